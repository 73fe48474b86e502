"""What every estimator comes down to: utilities with their gradients in the coefficients, and a covariance."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...choice.network import Network
from ...errors import InputError, warn
from ...support.checks import listing
from ...support.numerics import Array, Label


class Estimate(NamedTuple):
    """A number and its gradient in the estimated coefficients."""

    value: float
    gradient: Array


@dataclass(frozen=True)
class Fitted:
    """One choice situation, in which alternative i has the utility `utilities[i]` + `slopes[i]`·price."""

    network: Network  # of the available alternatives
    utilities: Mapping[Label, Estimate]
    slopes: Mapping[Label, Estimate]  # an alternative without one has no price, and is an outside alternative
    coefficients: Sequence[Label]
    covariance: Any  # in the order of `coefficients`; not read if the estimates are taken as certain
    no_purchase: bool = False  # whether there is a further alternative, of utility 0, that the network lacks
    observed: Mapping[Label, float] = field(default_factory=dict)  # the prices in the data
    unavailable: Collection[Label] = ()

    @property
    def outside(self) -> list[Label]:
        return [leaf for leaf in self.network.products if leaf not in self.slopes]


def network_without(network: Network, leaves: Collection[Label]) -> Network:
    """The network less some alternatives, and less the nests that this leaves empty."""
    gone = set(leaves)
    if gone >= set(network.products):
        raise InputError("no alternative is available; take a choice situation in which some are")
    for nest in reversed(list(network.nests)):
        if all(child in gone for child, _ in network.children[nest]):
            gone.add(nest)
    mu = {nest: x for nest, x in network.nests.items() if nest not in gone}
    kept = [network.root, *(leaf for leaf in network.products if leaf not in gone), *mu]
    return Network.from_edges(kept, mu, [edge for edge in network.edges if edge[1] not in gone])


def warn_unused(names: Collection[Label], where: str, remedy: str) -> None:
    if names:
        warn(f"the estimated parameter {listing(names, 12)} is in {where}, so the prices ignore it. {remedy}")


def warn_not_converged(package: str) -> None:
    warn(f"{package} reports that the estimation did not converge, so the estimates may be far off; estimate again")


def warn_nonlinear(what: str) -> None:
    warn(
        f"{what}, so the set is the delta method's confidence ellipsoid of (a, b). The guarantee holds over that "
        "set, but need not hold over the confidence ellipsoid of the parameters themselves. For one that does, "
        "estimate a form that is linear in them"
    )


def warn_price_in_availability(alternative: str, variables: Collection[str]) -> None:
    warn(
        f"the availability of {alternative} depends on the price {listing(variables)}, but it is held as it is today "
        "whatever the new prices; give the problem price_bounds within which that is true"
    )
