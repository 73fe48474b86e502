"""Biogeme's logit, nested logit and cross-nested logit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import InputError, UnsupportedError
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, listing, number, optional, require_known, require_unique
from ...support.numerics import Array, Label
from .agreement import require_agreement, trial_prices
from .assembly import pricing_problem
from .biogeme_expressions import Evaluator, describe, free_parameters, read_expression, variables
from .biogeme_nests import nest_network, own_probabilities, read_nests
from .fitted import Estimate, Fitted, warn_nonlinear, warn_not_converged, warn_price_in_availability, warn_unused

_PRICE_STEP = 1000.0  # any step gives the slope of a linear utility; a long one loses fewer digits


def from_biogeme(
    results: Any,
    utilities: Mapping[int, Any],
    *,
    situation: Mapping[str, float],
    prices: Mapping[int, str],
    nests: Any = None,
    names: Mapping[int, Label] | None = None,
    costs: Mapping[Label, float] | None = None,
    partitions: Mapping[Label, Any] | None = None,
    level: float | None = 0.95,
    availability: Mapping[int, Any] | None = None,
    rivals: Iterable[Label] | Mapping[Label, Any] | None = None,
) -> PricingProblem:
    """The pricing problem of one choice situation under Biogeme's `EstimationResults`.

    Args:
        utilities: the model's utility expressions, by alternative.
        situation: the value of each variable in them, such as a row of the data. Its prices are today's.
        prices: the price variable of each product and rival. The other alternatives are outside alternatives.
        nests: the model's nests, as Biogeme's objects or as tuples; None for a logit.
        names: product names by alternative, which `costs`, `partitions` and `rivals` then use.
        level: the confidence level, for the robust covariance with μ and α held at their estimates; or None.
        availability: the model's availability conditions, by alternative. By default all are available.
        rivals: the priced alternatives that others sell: a list of them at their observed prices, or a mapping
            from each to its price or a range (low, high).
    """
    if not hasattr(results, "get_beta_values") or not hasattr(results, "algorithm_has_converged"):
        raise InputError(f"results is {brief(results)}; give the EstimationResults that Biogeme's estimate returns")
    given, prices = as_dict(utilities, "utilities"), as_dict(prices, "prices")
    utilities = {i: read_expression(x, f"the utility of alternative {i}") for i, x in given.items()}
    names = {} if names is None else as_dict(names, "names")
    require_known([*prices, *names], utilities, "prices or names", "alternative")
    prices = {i: getattr(variable, "name", variable) for i, variable in prices.items()}
    require_unique(prices.values(), "the price variable")
    label = {i: names.get(i, i) for i in utilities}
    require_unique(label.values(), "the name")
    evaluate, structure = Evaluator(results, _one_row(situation)), read_nests(nests, prices.values())
    offered = {i: utilities[i] for i in _available(availability, utilities, prices, evaluate)}

    at_zero, slopes, observed = {}, {}, {}
    for i, utility in offered.items():
        _require_linear_in_price(i, utility, prices, evaluate)
        at_zero[label[i]] = base = evaluate(utility, dict.fromkeys(prices.values(), 0.0))
        number(base.value, f"the utility of alternative {i} in this situation")
        if i in prices:
            far = evaluate(utility, {prices[i]: _PRICE_STEP})
            slopes[label[i]] = Estimate(
                (far.value - base.value) / _PRICE_STEP, (far.gradient - base.gradient) / _PRICE_STEP
            )
            today = evaluate.situation.get(prices[i])
            if today is not None and today == today:
                observed[label[i]] = number(today, f"the situation's {brief(prices[i])}")
    fitted = Fitted(
        nest_network(structure, {i: label[i] for i in offered}, evaluate),
        at_zero,
        slopes,
        evaluate.names,
        None if level is None else _covariance(results),
        observed=observed,
        unavailable=[label[i] for i in utilities if i not in offered],
    )
    problem = pricing_problem(fitted, level=level, costs=costs, partitions=partitions, rivals=rivals)
    trials = trial_prices(fitted)
    changes = [{prices[i]: trial[label[i]] for i in offered if i in prices} for trial in trials]
    for trial, theirs in zip(trials, own_probabilities(offered, structure, evaluate, changes)):
        require_agreement(problem, fitted, trial, theirs, "Biogeme")

    expressions = [*utilities.values(), *(x for nest in structure for x in (nest.mu, *nest.alphas.values()))]
    used = set().union(*map(free_parameters, expressions))
    warn_unused(
        [name for name in evaluate.names if name not in used],
        "no utility and no nest",
        "Give nests and every utility just as they entered the estimation, with any scale; use availability to "
        "leave an alternative out",
    )
    if not results.algorithm_has_converged:
        warn_not_converged("Biogeme")
    for i, utility in offered.items() if level is not None else ():
        if (part := evaluate.nonlinear_part(utility, evaluate.names, prices.values())) is not None:
            warn_nonlinear(f"the utility of alternative {i} is not linear in the parameters at {describe(part)}")
            break
    return problem


def _one_row(situation: Any) -> dict[str, Any]:
    if hasattr(situation, "columns"):
        if len(situation) != 1:
            raise InputError(f"the situation has {len(situation)} rows; give one, such as frame.iloc[0]")
        situation = situation.iloc[0]
    return as_dict(situation, "situation")


def _available(
    availability: Any, utilities: Mapping[int, Any], prices: Mapping[int, str], evaluate: Evaluator
) -> list[int]:
    given = dict.fromkeys(utilities, 1) if availability is None else as_dict(availability, "availability")
    require_known(given, utilities, "availability", "alternative")
    if missing := [i for i in utilities if i not in given]:
        raise InputError(f"availability has no condition for alternative {listing(missing)}; give 1 if it needs none")
    conditions = {i: read_expression(given[i], f"the availability of alternative {i}") for i in utilities}
    for i, condition in conditions.items():
        if held := sorted(variables(condition) & set(prices.values())):
            warn_price_in_availability(f"alternative {i}", held)
    if not (result := [i for i, condition in conditions.items() if evaluate(condition).value]):
        raise InputError("no alternative is available; take a choice situation in which some are")
    return result


def _require_linear_in_price(i: int, utility: Any, prices: Mapping[int, str], evaluate: Evaluator) -> None:
    own, held = prices.get(i), variables(utility)
    if foreign := sorted((held & set(prices.values())) - {own}):
        raise UnsupportedError(
            f"the utility of alternative {i} depends on another's price, {listing(foreign)}; each may hold only its own"
        )
    if own is None:
        return
    if own not in held:
        raise UnsupportedError(
            f"the utility of alternative {i} does not hold {own!r}, only {listing(sorted(held)) or 'constants'}; name "
            "the variable that the price coefficient multiplies"
        )
    if (part := evaluate.nonlinear_part(utility, [own], prices.values())) is not None:
        raise UnsupportedError(
            f"the utility of alternative {i} is not linear in {own!r}: it holds {describe(part)}. Estimate a model in "
            "which the price only multiplies its coefficient"
        )


def _covariance(results: Any) -> Array:
    try:
        if not results.variance_covariance_missing:
            return results.robust_variance_covariance_matrix
    except optional("biogeme.exceptions", "biogeme").BiogemeError:
        pass
    raise InputError("the results hold no covariance; use estimate() with second derivatives, or give level=None")
