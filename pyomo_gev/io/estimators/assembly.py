"""From a fitted choice situation to one seller's pricing problem."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.arguments import partition_of as read_partitions
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, listing, require_known
from ...support.numerics import Array, Label
from ...tolerances import SAME_SLOPE
from ...uncertainty import Fixed, UncertaintySet
from .confidence import confidence_ellipsoid, read_covariance
from .fitted import Estimate, Fitted, network_without
from .labels import as_list, as_pandas


def pricing_problem(
    fitted: Fitted,
    *,
    level: float | None,
    costs: Any = None,
    partitions: Any = None,
    rivals: Any = None,
    keep_outside: bool = False,
) -> PricingProblem:
    """The problem of the seller who owns every alternative that has a price, but for the `rivals`.

    The outside alternatives become the option of not buying where that is exact. Otherwise they stay in the
    network, as rivals at price 0. When everyone buys, moving all utilities alike changes nothing, so one rival's a
    is held at its estimate and that direction costs no degree of freedom.
    """
    covariance = read_covariance(fitted.covariance, fitted.coefficients, level)
    network, outside, no_purchase = fitted.network, fitted.outside, fitted.no_purchase
    theirs = _rivals(rivals, fitted)
    _require_a_market(fitted, theirs)
    partition_of = _partitions(partitions, fitted)
    slopes = _partition_slopes(partition_of, fitted.slopes)
    if costs is not None:
        costs = _available(as_dict(as_pandas(costs), "the cost"), fitted.unavailable)
        require_known(costs, partition_of, "the cost", "product")
    today = {i: x for i, x in fitted.observed.items() if i not in theirs or np.array_equal(theirs[i], x)}

    zero = Estimate(0.0, np.zeros(len(fitted.coefficients)))
    if outside and not keep_outside and (log_sum := _exact_log_sum(fitted, covariance)) is not None:
        network, zero, no_purchase = network_without(network, outside), log_sum, True
    elif not no_purchase:
        zero = Estimate(0.0, fitted.utilities[[*outside, *theirs][0]].gradient)
        host = next(partition for product, partition in partition_of.items() if product not in theirs)
        theirs |= dict.fromkeys(outside, 0.0)  # at price 0 their b plays no part
        partition_of = {i: partition_of.get(i, host) for i in network.products}

    utilities = {i: fitted.utilities[i] for i in network.products}
    center = {
        "a": {i: x.value - zero.value for i, x in utilities.items()},
        "b": {n: -x.value for n, x in slopes.items()},
    }
    uncertainty: UncertaintySet = Fixed(**center)
    if level is not None:
        rows = [*(x.gradient - zero.gradient for x in utilities.values()), *(-x.gradient for x in slopes.values())]
        uncertainty = confidence_ellipsoid(center, np.array(rows), covariance, fitted.coefficients, level)
    return PricingProblem(
        network,
        uncertainty=uncertainty,
        costs=costs,
        partitions=partition_of,
        rivals=theirs,
        current_prices=today,
        no_purchase=no_purchase,
    )


def _exact_log_sum(fitted: Fitted, covariance: Array) -> Estimate | None:
    """The log-sum of the outside alternatives, if subtracting it from every utility is exact in every scenario.

    They must share no nest with a product. Their log-sum is convex in the coefficients, and is linear only if their
    utilities move alike.
    """
    leaves, network = fitted.outside, fitted.network
    branches = network.branches({leaf: leaf not in fitted.slopes for leaf in network.products})
    gradients = np.array([fitted.utilities[i].gradient for i in leaves])
    if branches is None or (gradients != gradients[0])[:, covariance.any(axis=0)].any():
        return None
    log_g = network.subforest(leaves, [branches[True]]).log_g(np.array([fitted.utilities[i].value for i in leaves]))
    return Estimate(float(log_g[0]), gradients[0])


def _available(by_product: Mapping[Label, Any], unavailable: Collection[Label]) -> dict[Label, Any]:
    return {i: x for i, x in by_product.items() if i not in unavailable}


def _rivals(given: Any, fitted: Fitted) -> dict[Label, Any]:
    """Each rival's price or range; the observed price for one that is only named."""
    given = as_pandas({} if given is None else given)
    listed = as_dict(given, "rivals") if hasattr(given, "items") else dict.fromkeys(as_list(given))
    listed = _available(listed, fitted.unavailable)
    require_known(listed, fitted.utilities, "rivals", "alternative")
    if unpriced := [i for i in listed if i not in fitted.slopes]:
        raise InputError(
            f"the rival {listing(unpriced)} is an outside alternative, which has no price in this model; leave it "
            "out of rivals, or make it one of the priced alternatives"
        )
    return {i: fitted.observed.get(i) if price is None else price for i, price in listed.items()}


def _require_a_market(fitted: Fitted, rivals: Collection[Label]) -> None:
    if len(rivals) == len(fitted.slopes):
        raise InputError(
            "the seller has no available product, so there is nothing to price; give an available alternative a "
            "price, and leave it out of rivals"
        )
    if not (fitted.no_purchase or rivals or fitted.outside):
        raise InputError(
            "every available alternative is the seller's and everyone chooses one, so profit has no bound; name "
            "some in rivals, or leave at least one without a price, as the outside option"
        )


def _partitions(given: Any, fitted: Fitted) -> dict[Label, Label]:
    """By default a partition for each price coefficient, named after its first product; "all" if there is one."""
    products = [i for i in fitted.network.products if i in fitted.slopes]
    if given is not None:
        given = as_dict(as_pandas(given), "partitions")
        if all(isinstance(members, (list, set)) for members in given.values()):
            given = {n: [i for i in members if i not in fitted.unavailable] for n, members in given.items()}
        else:
            given = _available(given, fitted.unavailable)
        return read_partitions(given, products)
    leaders: list[Label] = []
    result = {}
    for product in products:
        result[product] = next((i for i in leaders if _same(fitted.slopes[i], fitted.slopes[product])), product)
        leaders += [product] if result[product] == product else []
    return result if len(leaders) > 1 else dict.fromkeys(products, "all")


def _partition_slopes(partition_of: Mapping[Label, Label], slopes: Mapping[Label, Estimate]) -> dict[Label, Estimate]:
    result: dict[Label, Estimate] = {}
    for product, partition in partition_of.items():
        own = slopes[product]
        if own.value == 0:
            raise InputError(
                f"the price coefficient of {brief(product)} is 0 in this choice situation, so profit has no bound; it "
                "must be negative. Price for a customer who pays"
            )
        if not own.value < 0:
            raise InputError(
                f"the price coefficient of {brief(product)} is {own.value:g}; it must be negative, as the estimator "
                "reports it, or profit has no bound"
            )
        if not _same(result.setdefault(partition, own), own):
            raise InputError(
                f"product {brief(product)} has another price coefficient than the rest of partition "
                f"{brief(partition)}; give it its own partition"
            )
    return result


def _same(first: Estimate, second: Estimate) -> bool:
    return bool(np.allclose([first.value, *first.gradient], [second.value, *second.gradient], rtol=SAME_SLOPE, atol=0))
