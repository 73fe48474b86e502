"""Larch's logit and nested logit, also with mixtures and latent classes."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ....errors import InputError, warn
from ....model.problem import PricingProblem
from ....support.checks import as_dict, brief, listing
from ....support.numerics import Label
from ..conversion.cautions import warn_nonlinear, warn_not_converged, warn_price_in_availability, warn_unused
from ..conversion.convert import convert, has_ellipsoid
from ..conversion.estimates import Estimates
from ..conversion.request import Request
from ..formulas import holds
from ..labels import as_list
from ..multiples import warn_of_multiples
from .cases import LarchCases
from .covariance import latest_covariance
from .model import LarchModel

_CASES_COMPARED = 200  # in the search for multiples of a price


def from_larch(
    model: Any,
    case: Label | Iterable[Label],
    *,
    prices: Mapping[Label, str],
    rivals: Iterable[Label] | Mapping[Label, Any] | None = None,
    costs: Mapping[Label, float] | None = None,
    partitions: Mapping[Label, Any] | None = None,
    level: float | None = 0.95,
    names: Mapping[Label, str] | None = None,
    derived: Mapping[str, str] | None = None,
    weights: Any = None,
    decision: str | None = None,
    draws: int | None = None,
    tastes: int | None = None,
    seed: int | None = 0,
) -> PricingProblem:
    """The pricing problem under a fitted `larch.Model` or `LatentClass`, with its nests, mixtures and availability.

    The covariance is the robust one if the model holds one.

    Args:
        case: the id of a case in the model's data, or a list of them for a sample. Their prices are today's.
        prices: the price variable of each product and rival, by the alternative's name or code. The other
            alternatives are outside alternatives. The problem and the other arguments go by name.
        names: other names for the alternatives, by their names or codes.

    `gev.estimators` describes the other arguments.
    """
    if not hasattr(model, "utility_co") and not hasattr(model, "class_membership_model"):
        raise InputError(f"the model is {brief(model)}; give one larch.Model or larch.LatentClass")
    if model.datatree is None:
        raise InputError("the model has no data; set its datatree to data that hold the case")
    _require_the_datas_alternatives(model)
    ids = as_list(np.asarray(case, object).tolist())
    if not ids:
        raise InputError("case is empty; give the id of a case, or a list of them")
    prices = as_dict(prices, "prices")
    formulas = _formulas(derived, prices.values())
    fitted = LarchModel(model, ids, _estimates(model, level), prices, as_dict(names or {}, "names"), formulas)
    weights = fitted.cases.variable(weights)[:, 0] if isinstance(weights, str) else weights
    request = Request(level, draws, seed, tastes, weights, decision, costs, rivals, partitions)
    problem = convert(fitted, request)

    _warn_of_parameters(fitted)
    _warn_of_prices(fitted, formulas)
    if not (getattr(model, "_most_recent_estimation_result", None) or {}).get("success", True):
        warn_not_converged("Larch")
    if has_ellipsoid(fitted, request):
        _warn_if_size_is_nonlinear(fitted)
    return problem


def _require_the_datas_alternatives(model: Any) -> None:
    """A model keeps its tree of alternatives when it gets other data."""
    root = model.datatree.root_dataset
    if hasattr(model, "utility_co") and root.dc.ALTID in root.coords:
        in_data = root.dc.altids().tolist()
        if len(in_data) != len(model.graph.elementals):
            raise InputError(
                f"the model's data have the alternatives {listing(in_data)}, but its graph has "
                f"{listing(model.graph.elementals)}; set model.graph = None, and add any nests again"
            )


def _formulas(derived: Any, prices: Iterable[str]) -> dict[str, str]:
    """They are in the language of Larch's own data expressions."""
    formulas = {} if derived is None else as_dict(derived, "derived")
    for name, formula in formulas.items():
        try:
            ast.parse(formula.strip(), mode="eval")
        except (AttributeError, SyntaxError):
            raise InputError(f"the formula of {brief(name)} is {brief(formula)}; give an expression as for X") from None
        if not any(holds(formula, str(price)) for price in prices):
            raise InputError(f"the formula of {brief(name)} is {brief(formula)}, which holds no price; write it in one")
    return {str(name): formula for name, formula in formulas.items()}


def _estimates(model: Any, level: float | None) -> Estimates:
    free = np.asarray(model.pholdfast) == 0
    return Estimates(
        [str(name) for name in model.pnames],
        np.array(model.pvals, dtype=float),
        None if level is None else np.where(np.outer(free, free), latest_covariance(model), 0.0),
        free,
        np.array(model.pminimum, dtype=float),
        np.array(model.pmaximum, dtype=float),
    )


def _warn_of_parameters(fitted: LarchModel) -> None:
    estimates = fitted.estimates
    in_tastes = {str(name) for mixture in fitted.mixtures for name in mixture.param_names()}
    in_nests = set()
    for one in filter(None, [*fitted.utilities, fitted.membership]):
        in_tastes |= {fitted.names[term.parameter] for term in one.terms()}
        in_tastes |= {str(one.model.quantity_scale), *(str(term.param) for term in one.model.quantity_ca)}
        in_nests |= {str(parameter) for _, parameter in one.model.graph.nodes(data="parameter")}
    warn_unused(
        [name for name, free in zip(fitted.names, estimates.free) if free and name not in in_tastes | in_nests],
        "no utility and no nest",
        "Restore what used it, or call remove_unused_parameters() and estimate again",
    )
    if estimates.covariance is None:
        return
    tables = [table for one in fitted.utilities for table in (one.design, one.sizes)] + fitted.per_price
    idle = {fitted.names[term.parameter] for one in fitted.utilities for term in one.terms()}
    idle -= {fitted.names[k] for table in tables for k in np.flatnonzero(table.any(axis=(0, 1)))}
    certain = estimates.free & (np.diag(estimates.covariance) == 0)
    pinned = [name for name, is_certain in zip(fitted.names, certain) if is_certain and name in in_tastes - idle]
    if pinned:
        warn(
            f"Larch gives the estimated parameter {listing(pinned)} no variance, as it does at a bound, so it counts "
            "as certain and the guarantee may be too high; widen its bounds and estimate again"
        )


def _warn_of_prices(fitted: LarchModel, derived: Mapping[str, str]) -> None:
    """Of those in an availability, and of terms that seem to be computed from one."""
    moving = [*dict.fromkeys(fitted.prices.values()), *derived]
    _warn_of_availabilities(fitted, moving)
    _warn_of_computed_terms(fitted, moving)


def _warn_of_availabilities(fitted: LarchModel, moving: list[str]) -> None:
    """`moving` are the variables that change with a price."""
    conditions = {}
    for one in fitted.utilities:
        conditions["the alternatives"] = one.model.availability_ca_var or ""
        conditions |= {f"alternative {code}": x for code, x in (one.model.availability_co_vars or {}).items()}
    for alternative, condition in conditions.items():
        held = sorted(variable for variable in moving if holds(str(condition), variable))
        if held:
            warn_price_in_availability(alternative, held)


def _warn_of_computed_terms(fitted: LarchModel, moving: list[str]) -> None:
    tree = fitted.cases.tree
    cases = LarchCases(tree, np.arange(min(len(tree.caseids()), _CASES_COMPARED)), fitted.cases.shape[1])
    by_case = [x for x, data in cases.root.items() if data.dims == (tree.CASEID,) and data.dtype.kind in "iuf"]
    traits = [cases.variable(name)[:, :1] for name in by_case if name not in moving]
    for variable in dict.fromkeys(fitted.prices.values()):
        places = [j for j, name in fitted.prices.items() if name == variable]
        columns = {}
        for one in fitted.utilities:
            for term in one.terms():
                inside = np.isin(places, np.arange(cases.shape[1])[term.alternatives])
                if inside.any() and not holds(term.expression, variable):
                    columns[term.expression] = np.where(inside, one.loaded(term, cases)[:, places], np.nan)
        warn_of_multiples(variable, cases.variable(variable)[:, places], columns, traits)


def _warn_if_size_is_nonlinear(fitted: LarchModel) -> None:
    model = fitted.model
    free = {name for name, is_free in zip(fitted.names, fitted.estimates.free) if is_free}
    sizes = list(dict.fromkeys(str(term.param) for term in model.quantity_ca))
    alone = len(sizes) == 1 and str(model.quantity_scale) not in free
    nonlinear = [name for name in sizes if name in free]
    if nonlinear and not alone:
        warn_nonlinear(f"the size term is not linear in {listing(nonlinear)}")
