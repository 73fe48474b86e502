"""What every estimator comes down to: utilities with their gradients in the coefficients, and a covariance."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...choice.network import Network
from ...errors import InputError, UnsupportedError
from ...model.arguments import partition_of as read_partitions
from ...model.problem import PricingProblem
from ...support.checks import brief, listing, number, require_known
from ...support.numerics import Array, Label
from ...uncertainty import Ellipsoid, Fixed
from ...uncertainty.covariance import covariance_root


class Estimate(NamedTuple):
    """A number and its gradient in the estimated coefficients."""

    value: float
    gradient: Array


def confidence_problem(
    network: Network,
    utilities: Mapping[Label, Estimate],
    price_slopes: Mapping[Label, Estimate],
    covariance: Any,
    names: Sequence[Label],
    *,
    costs: Any,
    partitions: Any,
    level: float | None,
) -> PricingProblem:
    """`utilities` are at price 0 for each leaf; leaves without a price slope form the outside option.

    The log-sum of the outside option is subtracted from every utility. The ellipsoid's radius is the root of
    the χ² quantile whose degrees of freedom are the number of directions in which (a, b) is uncertain.
    """
    outside = [leaf for leaf in network.products if leaf not in price_slopes]
    zero = Estimate(0.0, np.zeros(len(names)))
    if outside:
        network, zero = _without(network, outside, utilities)
    products = network.products
    partition_of = _by_slope(price_slopes, products) if partitions is None else read_partitions(partitions, products)
    slopes: dict[Label, Estimate] = {}
    for product, partition in partition_of.items():
        own = price_slopes[product]
        if not own.value < 0:
            raise InputError(
                f"the price coefficient of {brief(product)} is {own.value:g}; it must be negative, as the estimator "
                "reports it, or profit has no bound"
            )
        if not _same(slopes.setdefault(partition, own), own):
            raise InputError(
                f"product {brief(product)} has another price coefficient than the rest of partition "
                f"{brief(partition)}; give it its own partition"
            )
    center = {
        "a": {i: utilities[i].value - zero.value for i in products},
        "b": {n: -x.value for n, x in slopes.items()},
    }
    if level is None:
        return PricingProblem(network, costs=costs, partitions=partition_of, uncertainty=Fixed(**center))

    from scipy.stats import chi2

    if not 0 < number(level, "the confidence level") < 1:
        raise InputError(f"the confidence level is {level:g}; give a fraction such as 0.95, or None for no uncertainty")
    jacobian = np.array(
        [*(utilities[i].gradient - zero.gradient for i in products), *(-x.gradient for x in slopes.values())]
    )
    used = np.flatnonzero(jacobian.any(axis=0))  # the variance of the others may well be undefined
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"the covariance has shape {matrix.shape}; give a row and a column for each of {listing(names)}"
        )
    root = covariance_root(matrix[np.ix_(used, used)], [names[k] for k in used.tolist()])
    unit = Ellipsoid.from_root(center, jacobian[:, used] @ root, 1.0)
    ellipsoid = unit.with_radius(float(np.sqrt(chi2.ppf(level, max(unit.dimension, 1)))))
    least, center_b = unit.b_range()[0], unit.origin[len(products) :]
    if (reach := np.max((center_b - least) / center_b)) * ellipsoid.radius >= 1:
        raise InputError(
            f"at level {level:g} the price coefficient cannot be told from 0, so no price is safe; the largest valid "
            f"level is just below {chi2.cdf(reach**-2, unit.dimension):.4g} (radius {1 / reach:.6g})"
        )
    return PricingProblem(network, costs=costs, partitions=partition_of, uncertainty=ellipsoid)


def _without(
    network: Network, outside: Collection[Label], utilities: Mapping[Label, Estimate]
) -> tuple[Network, Estimate]:
    """The network of the products alone, and the log-sum of the outside alternatives."""
    require_known(outside, utilities, "outside", "alternative")
    is_outside = {leaf: leaf in outside for leaf in network.products}
    if (branches := network.branches(is_outside)) is None:
        raise UnsupportedError(
            f"a nest holds both a priced product and one of the alternatives {listing(outside)}, which have no "
            "price to set. Those must be in nests of their own; or use a ChoiceBlock, with them as rivals"
        )
    leaves = list(outside)
    log_g, log_mix = network.subforest(leaves, [branches[True]]).evaluate(
        np.array([utilities[i].value for i in leaves])
    )
    zero = Estimate(float(log_g[0]), np.exp(log_mix) @ np.array([utilities[i].gradient for i in leaves]))

    for nest in reversed(list(network.nests)):
        is_outside[nest] = is_outside[network.children[nest][0][0]]
    kept = [node for node, dropped in is_outside.items() if not dropped]
    mu = {nest: x for nest, x in network.nests.items() if not is_outside[nest]}
    return Network.from_edges([network.root, *kept], mu, [e for e in network.edges if not is_outside[e[1]]]), zero


def _same(first: Estimate, second: Estimate) -> bool:
    return bool(np.allclose([first.value, *first.gradient], [second.value, *second.gradient], rtol=1e-9, atol=0))


def _by_slope(slopes: Mapping[Label, Estimate], products: Sequence[Label]) -> dict[Label, Label]:
    """A partition for each distinct price coefficient, named after its first product; "all" if there is one."""
    leaders: list[Label] = []
    result = {}
    for product in products:
        result[product] = next((leader for leader in leaders if _same(slopes[leader], slopes[product])), product)
        leaders += [product] if result[product] == product else []
    return result if len(leaders) > 1 else dict.fromkeys(products, "all")
