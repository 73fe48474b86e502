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
from .confidence import Estimate, confidence_problem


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
) -> PricingProblem:
    """The problem in which utility_i = offset_i + Σ_k design[i][k]·coefficient_k + price coefficient·price_i.

    Args:
        network: over the products, and over the `outside` alternatives if there are any.
        coefficients: the estimates by name. The price coefficient is negative, as estimators report it.
        covariance: a DataFrame labelled by name, in which absent coefficients are fixed; or an array in the
            order of `coefficients`.
        design: a DataFrame with a row an alternative and a column a coefficient, or a mapping of such rows.
            It leaves out the products' prices.
        price: the name of the price coefficient, or a mapping from each partition to one.
        outside: the alternatives that mean not buying. Without any, not buying has utility 0.
        level: the confidence level of the ellipsoid, or None to take the estimates as certain.
    """
    network = network if isinstance(network, Network) else Network(network)
    names = list(as_dict(coefficients, "coefficients"))
    estimates, axes = vector(coefficients, names, "the estimate", "coefficient"), np.eye(len(names))
    if hasattr(design, "columns"):
        require_unique(design.index, "in the design, the alternative")
        require_unique(design.columns, "in the design, the coefficient")
        design = design.to_dict(orient="index")
    rows, outside = as_dict(design, "the design"), [outside] if isinstance(outside, str) else list(outside)
    require_known([*rows, *outside], dict.fromkeys(network.products), "the design or outside", "alternative")
    offsets = vector({} if offset is None else offset, network.products, "the offset", "alternative", default=0.0)
    utilities = {}
    for leaf, constant in zip(network.products, offsets):
        if leaf not in rows:
            raise InputError(f"the design has no row for {brief(leaf)}; add one, if only of zeros")
        row = vector(rows[leaf], names, f"the design's row {brief(leaf)}", "coefficient", default=0.0)
        utilities[leaf] = Estimate(number(constant + row @ estimates, f"the utility of {brief(leaf)}"), row)

    partition_of = read_partitions(partitions, tuple(leaf for leaf in network.products if leaf not in outside))
    name_of = as_dict(price, "price") if hasattr(price, "items") else dict.fromkeys(partition_of.values(), price)
    require_known(partition_of.values(), name_of, "partitions, going by price,", "partition")
    require_known(name_of.values(), names, "price", "coefficient")
    slopes = {}
    for product, partition in partition_of.items():
        k = names.index(name_of[partition])
        if utilities[product].gradient[k]:
            raise InputError(
                f"the design gives {brief(product)} a value for the price coefficient {brief(names[k])}; set it to 0, "
                "as the price is yet to be chosen"
            )
        slopes[product] = Estimate(estimates[k], axes[k])

    if hasattr(covariance, "columns"):
        require_known(covariance.columns, names, "the covariance", "coefficient")
        if set(covariance.index) != set(covariance.columns) or not (
            covariance.index.is_unique and covariance.columns.is_unique
        ):
            raise InputError("the covariance has other row labels than column labels; label both by coefficient")
        covariance = covariance.reindex(index=names, columns=names, fill_value=0.0)
    return confidence_problem(
        network, utilities, slopes, covariance, names, costs=costs, partitions=partition_of, level=level
    )
