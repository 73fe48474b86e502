"""Any estimator whose utilities are linear in its coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...choice.network import Network
from ...errors import InputError
from ...model.arguments import partition_of as read_partitions
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, number, require_known, require_unique, vector
from ...support.numerics import Label
from ...tolerances import SAME_NEST_PARAMETER
from .assembly import pricing_problem
from .fitted import Estimate, Fitted, warn_unused
from .labels import as_list, as_pandas, covariance_by_name


def from_coefficients(
    network: Any,
    coefficients: Mapping[Label, float],
    covariance: Any,
    design: Any,
    *,
    price: Any,
    costs: Mapping[Label, float] | None = None,
    partitions: Mapping[Label, Any] | None = None,
    outside: Iterable[Label] = (),
    offset: Mapping[Label, float] | None = None,
    level: float | None = 0.95,
    rivals: Mapping[Label, Any] | None = None,
    no_purchase: bool = True,
) -> PricingProblem:
    """The problem in which utility_i = offset_i + Σ_k design[i][k]·coefficient_k + price coefficient·price_i.

    Args:
        network: over the products, the rivals and the `outside` alternatives.
        coefficients: the estimates by name. The price coefficient is negative, as estimators report it.
        covariance: a DataFrame labelled by name, in which absent coefficients are fixed; or an array in the
            order of `coefficients`.
        design: a DataFrame with a row an alternative and a column a coefficient, or a mapping of such rows.
            It leaves out the prices of the products and of the rivals.
        price: the name of the price coefficient, or a mapping from each partition to one.
        outside: the alternatives that have no price to set. Without any, not buying has utility 0.
        level: the confidence level of the ellipsoid, or None to take the estimates as certain.
        rivals: the products of others, each with its price or a range (low, high).
        no_purchase: False if everyone chooses one of the network's alternatives.
    """
    network = network if isinstance(network, Network) else Network(network)
    if not isinstance(no_purchase, (bool, np.bool_)):
        raise InputError(f"no_purchase is {brief(no_purchase)}; give True or False")
    given = as_dict(as_pandas(coefficients), "coefficients")
    names = list(given)
    estimates, axes = vector(given, names, "the estimate", "coefficient"), np.eye(len(names))
    rows, outside = _rows(design), as_list(outside)
    require_known([*rows, *outside], dict.fromkeys(network.products), "the design or outside", "alternative")
    offset = {} if offset is None else as_pandas(offset)
    utilities = {}
    for leaf, constant in zip(
        network.products, vector(offset, network.products, "the offset", "alternative", default=0.0)
    ):
        if leaf not in rows:
            raise InputError(f"the design has no row for {brief(leaf)}; add one, if only of zeros")
        row = vector(rows[leaf], names, f"the design's row {brief(leaf)}", "coefficient", default=0.0)
        utilities[leaf] = Estimate(number(constant + row @ estimates, f"the utility of {brief(leaf)}"), row)

    partition_of = read_partitions(as_pandas(partitions), [leaf for leaf in network.products if leaf not in outside])
    name_of = as_dict(price, "price") if hasattr(price, "items") else dict.fromkeys(partition_of.values(), price)
    require_known(partition_of.values(), name_of, "partitions, going by price,", "partition")
    require_known(name_of.values(), names, "price", "coefficient")
    slopes = {}
    for product, partition in partition_of.items():
        k = names.index(name_of[partition])
        if utilities[product].gradient[k]:
            raise InputError(
                f"the design gives {brief(product)} a value for the price coefficient {brief(names[k])}; set it to 0, "
                "as the price is yet to be chosen (a rival's goes in rivals)"
            )
        slopes[product] = Estimate(estimates[k], axes[k])

    fitted = Fitted(
        network, utilities, slopes, names, covariance_by_name(covariance, names), bool(no_purchase) and not outside
    )
    problem = pricing_problem(
        fitted, level=level, costs=costs, partitions=partition_of, rivals=rivals, keep_outside=not no_purchase
    )
    used = {*(name_of[n] for n in partition_of.values()), *(name for row in rows.values() for name in row)}
    warn_unused(
        [name for name, x in zip(names, estimates) if name not in used and not _is_nest_parameter(x, network)],
        "neither the design nor price",
        "Give it a column of the design, if only of zeros; a nest's parameter belongs in the network",
    )
    return problem


def _rows(design: Any) -> dict[Label, dict[Label, Any]]:
    design = as_pandas(design)
    if hasattr(design, "columns"):
        require_unique(design.index, "in the design, the alternative")
        require_unique(design.columns, "in the design, the coefficient")
        design = design.to_dict(orient="index")
    return {i: as_dict(row, f"the design's row {brief(i)}") for i, row in as_dict(design, "the design").items()}


def _is_nest_parameter(estimate: float, network: Network) -> bool:
    """Whether the network holds it as μ, as a logsum parameter 1/μ or as ρ = 1 - 1/μ."""
    mu = np.array(list(network.nests.values()))
    return bool(np.isclose(estimate, [mu, 1 / mu, 1 - 1 / mu], rtol=SAME_NEST_PARAMETER, atol=0).any())
