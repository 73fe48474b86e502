"""Larch's logit and nested logit, whose nest parameters are logsum parameters: 1/μ."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ...choice.network import Network
from ...errors import InputError, UnsupportedError, warn
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, listing, number, require_known, require_unique
from ...support.numerics import Array, Label
from ...tolerances import PINNED_VARIANCE
from .agreement import require_agreement
from .assembly import pricing_problem
from .fitted import (
    Estimate,
    Fitted,
    network_without,
    warn_nonlinear,
    warn_not_converged,
    warn_price_in_availability,
    warn_unused,
)
from .labels import as_list, as_pandas
from .larch_case import Case, holds


def from_larch(
    model: Any,
    case: Label,
    *,
    prices: Mapping[Label, str],
    rivals: Iterable[Label] | Mapping[Label, Any] | None = None,
    costs: Mapping[Label, float] | None = None,
    partitions: Mapping[Label, Any] | None = None,
    level: float | None = 0.95,
) -> PricingProblem:
    """The pricing problem of one case of a fitted `larch.Model`, with its nests and its availability.

    Args:
        case: the id of a case in the model's data. Its prices are today's.
        prices: the price variable of each product and rival, by the alternative's name or code. The other
            alternatives are outside alternatives. The problem and the other arguments go by name.
        rivals: the priced alternatives that others sell: a list of them at their observed prices, or a mapping
            from each to its price or a range (low, high).
        level: the confidence level, with the logsum parameters held at their estimates; or None. The covariance is
            the robust one if the model holds it.
    """
    _require_gev(model)
    one, label = Case(model, case), _labels(model.graph)
    leaves = [label[code] for code in one.codes]
    place = {code: j for j, code in enumerate(one.codes)} | {leaf: j for j, leaf in enumerate(leaves)}
    given = as_dict(prices, "prices")
    require_known(given, place, "prices", "alternative")
    require_unique((leaves[place[key]] for key in given), "in prices, the alternative")
    priced = {place[key]: str(variable) for key, variable in given.items() if one.available[place[key]]}
    one.require_own_prices(priced)

    utilities = {leaves[j]: one.utility(j) for j in np.flatnonzero(one.available).tolist()}
    slopes = {leaves[j]: one.slope(j, variable) for j, variable in priced.items()}
    observed = {leaves[j]: one.price(j, variable) for j, variable in priced.items()}
    for i, price in observed.items():
        (value, gradient), slope = utilities[i], slopes[i]
        utilities[i] = Estimate(value - price * slope.value, gradient - price * slope.gradient)
    unavailable = [leaf for leaf in leaves if leaf not in utilities]
    whole = _network(model.graph, dict(zip(one.names, one.values)), "Estimate again with that bound", default=1.0)
    fitted = Fitted(
        network_without(whole.in_order(leaves), unavailable),
        utilities,
        slopes,
        one.names,
        None if level is None else _covariance(model),
        observed=observed,
        unavailable=unavailable,
    )
    problem = pricing_problem(fitted, level=level, costs=costs, partitions=partitions, rivals=rivals)
    theirs = np.array(model.probability(start_case=one.row, stop_case=one.row + 1))[0, one.available]
    require_agreement(problem, fitted, observed, theirs, "Larch")
    _warn(one, fitted, priced.values())
    return problem


def larch_network(tree: Any, parameters: Mapping[str, float], *, unavailable: Iterable[Label] = ()) -> Network:
    """The `Network` of a tree such as a Larch model's `graph`, for `from_coefficients`.

    Each nest has a node attribute `parameter`: a key of `parameters`, or a number. Nodes are labelled by their
    attribute `name` where they have one. The `unavailable` alternatives are left out.
    """
    whole = _network(tree, as_dict(as_pandas(parameters), "parameters"), "If this is mu, give its reciprocal")
    absent = as_list(unavailable)
    require_known(absent, whole.products, "unavailable", "alternative")
    return network_without(whole, absent)


def _labels(tree: Any) -> dict[Label, Label]:
    label = {node: node if name is None else str(name) for node, name in tree.nodes(data="name")}
    require_unique(label.values(), "the node name")
    return label


def _network(tree: Any, values: Mapping[str, float], remedy: str, default: float | None = None) -> Network:
    label, logsums = _labels(tree), {}
    for node, parameter in tree.nodes(data="parameter"):
        if tree.in_degree(node) > 1:
            raise InputError(f"{brief(label[node])} has several parents; give a cross-nested model to gev.Network")
        if tree.in_degree(node) and tree.out_degree(node):
            what = f"nest {brief(label[node])}"
            if isinstance(parameter, str):
                require_known([str(parameter)], values, what, "parameter")
                parameter = values[str(parameter)]
            logsums[node] = number(default if parameter is None else parameter, f"the logsum parameter of {what}")
            if not 0 < logsums[node] <= 1:
                raise InputError(f"{what} has the logsum parameter {logsums[node]:g}; it must lie in (0, 1]. {remedy}")
    for parent, child in tree.edges:
        if parent in logsums and logsums.get(child, 0) > logsums[parent]:
            raise InputError(
                f"nest {brief(label[child])} has the logsum parameter {logsums[child]:.12g}, above the "
                f"{logsums[parent]:.12g} of its parent {brief(label[parent])}, so the model is not one of utility "
                "maximisation. Merge the two nests, or estimate again with a constraint that keeps it below"
            )
    mu = {label[node]: 1 / logsum for node, logsum in logsums.items()}
    return Network.from_edges(label.values(), mu, [(label[k], label[j], 1.0) for k, j in tree.edges])


def _require_gev(model: Any) -> None:
    if any(kind.__name__ == "LatentClass" for kind in type(model).__mro__):
        raise UnsupportedError("a latent class model is not a GEV model; convert the model of one class")
    if not hasattr(model, "utility_co") or not hasattr(model, "probability"):
        raise InputError(f"the model is {brief(model)}; give one larch.Model")
    if len(getattr(model, "mixtures", ())):
        raise UnsupportedError("a mixed logit has random coefficients, and is not a GEV model; fit it without mixtures")
    if getattr(model, "groupid", None) is not None or model.use_streaming:
        raise UnsupportedError("the model's data are grouped or streamed; set groupid=None and use_streaming=False")
    if model.datatree is None:
        raise InputError("the model has no data; set its datatree to data that hold the case")


def _covariance(model: Any) -> Array:
    """The one behind the standard errors that Larch reports."""
    kinds = ("robust_covariance_matrix", "covariance_matrix", "ihess")
    held = {kind: model.parameters[kind].to_numpy().astype(float) for kind in kinds if kind in model.parameters}
    matrix = next((x for x in held.values() if x.any()), None)
    if matrix is None:
        raise InputError("the model holds no covariance; call its calculate_parameter_covariance(), or give level=None")
    if "covariance_matrix" in held and "ihess" in held:  # with the binding constraints, and without
        pinned = np.abs(np.diag(held["covariance_matrix"])) <= PINNED_VARIANCE * np.diag(held["ihess"])
        matrix[pinned] = matrix[:, pinned] = 0
    return (matrix + matrix.T) / 2


def _warn(one: Case, fitted: Fitted, prices: Collection[str]) -> None:
    model = one.model
    functions = [model.utility_ca, model.quantity_ca, *model.utility_co.values()]
    used = {str(term.param) for function in functions for term in function}
    used |= {str(model.quantity_scale), *(str(x) for _, x in model.graph.nodes(data="parameter"))}
    warn_unused(
        [name for name, free in zip(one.names, one.free) if free and name not in used],
        "no utility and no nest",
        "Restore what used it, or call remove_unused_parameters() and estimate again",
    )
    conditions = {"the alternatives": model.availability_ca_var or ""}
    conditions |= {f"alternative {code}": x for code, x in (model.availability_co_vars or {}).items()}
    for alternative, condition in conditions.items():
        if held := sorted({variable for variable in prices if holds(str(condition), variable)}):
            warn_price_in_availability(alternative, held)
    if not (getattr(model, "_most_recent_estimation_result", None) or {}).get("success", True):
        warn_not_converged("Larch")
    if fitted.covariance is None:
        return
    if nonlinear := one.nonlinear_parameters():
        warn_nonlinear(f"the size term is not linear in {listing(nonlinear)}")
    moves = np.any([x.gradient for x in (*fitted.utilities.values(), *fitted.slopes.values())], axis=0)
    if pinned := [one.names[k] for k in np.flatnonzero(moves & (np.diag(fitted.covariance) == 0))]:
        warn(
            f"Larch gives the estimated parameter {listing(pinned)} no variance, as it does at a bound, so it counts "
            "as certain and the guarantee may be too high; widen its bounds and estimate again"
        )
