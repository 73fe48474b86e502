"""Biogeme's logit, nested logit and cross-nested logit."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...choice.families import cross_nested
from ...errors import InputError, UnsupportedError
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, listing, optional, require_known, require_unique
from ...support.numerics import Label
from .confidence import Estimate, confidence_problem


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
) -> PricingProblem:
    """The pricing problem of one choice situation under Biogeme's `EstimationResults`.

    Args:
        utilities: the model's utility expressions, for the alternatives that are available.
        situation: the value of each variable in them, such as a row of the data.
        prices: each product's price variable. The other alternatives together are the outside option.
        nests: the model's `NestsForNestedLogit` or `NestsForCrossNestedLogit`; None for a logit.
        names: product names by alternative, which `costs` and `partitions` then use.
        level: the confidence level, for the robust covariance with μ and α held at their estimates; or None.
    """
    if not hasattr(results, "get_beta_values"):
        raise InputError(f"results is {brief(results)}; give the EstimationResults that Biogeme's estimate returns")
    utilities, prices = as_dict(utilities, "utilities"), as_dict(prices, "prices")
    require_known([*prices, *(names or {})], utilities, "prices or names", "alternative")
    require_unique(prices.values(), "the price variable")
    if not prices or len(prices) == len(utilities):
        raise InputError("prices must name some alternatives and leave at least one out, as the outside option")
    label = {alternative: (names or {}).get(alternative, alternative) for alternative in utilities}
    require_unique(label.values(), "the name")
    evaluate = _Evaluator(results, {**as_dict(situation, "situation"), **dict.fromkeys(prices.values(), 0.0)})

    at_zero, slopes = {}, {}
    for alternative, utility in utilities.items():
        own = prices.get(alternative)
        if foreign := (_variables(utility) & set(prices.values())) - {own}:
            raise UnsupportedError(
                f"the utility of alternative {alternative} depends on another's price, {listing(foreign)}; "
                "each may hold only its own"
            )
        at_zero[label[alternative]] = base = evaluate(utility)
        if own is not None:
            one, far = evaluate(utility, {own: 1.0}), evaluate(utility, {own: 1000.0})
            slopes[label[alternative]] = slope = Estimate(
                (far.value - base.value) / 1000, (far.gradient - base.gradient) / 1000
            )
            if own not in _variables(utility) or not np.isclose(
                one.value - base.value, slope.value, rtol=1e-6, atol=1e-14
            ):
                raise UnsupportedError(
                    f"the utility of alternative {alternative} is not linear in {own!r}; name the variable that "
                    "the price coefficient multiplies"
                )

    members, mu = dict[Label, Any](), dict[Label, float]()
    for k, nest in enumerate(nests or ()):
        weights = getattr(nest, "dict_of_alpha", None) or dict.fromkeys(nest.list_of_alternatives, 1.0)
        if inside := {label[i]: evaluate(alpha).value for i, alpha in weights.items() if i in label}:
            name = nest.name if nest.name and nest.name not in {*members, *label.values()} else f"nest {k + 1}"
            members[name], mu[name] = inside, evaluate(nest.nest_param).value
    alone = [name for name in label.values() if not any(name in inside for inside in members.values())]
    network = cross_nested(members, mu=mu, alone=alone).in_order(list(label.values()))
    covariance = None if level is None else results.robust_variance_covariance_matrix
    return confidence_problem(
        network, at_zero, slopes, covariance, evaluate.names, costs=costs, partitions=partitions, level=level
    )


class _Evaluator:
    """Expressions at the estimates. Biogeme's results omit fixed parameters, which keep their own values."""

    def __init__(self, results: Any, situation: dict[str, float]) -> None:
        self.names, self.betas, self.situation = (
            list(results.beta_names),
            results.get_beta_values(),
            situation,
        )

    def __call__(self, expression: Any, changes: Mapping[str, float] | None = None) -> Estimate:
        import pandas as pd

        if isinstance(expression, Real):
            return Estimate(float(expression), np.zeros(len(self.names)))
        free = [node.name for node in _nodes(expression) if type(node).__name__ == "Beta" and node.status == 0]
        require_known(free, self.betas, "an expression", "estimated parameter")
        row = {**self.situation, **(changes or {})}
        if missing := _variables(expression) - set(row):
            raise InputError(f"the situation has no value for the variable {listing(missing)}; add it")
        frame = pd.DataFrame([{"_": 0.0, **{name: row[name] for name in _variables(expression)}}])
        output = optional("biogeme.jax_calculator.single_formula", "biogeme").get_value_and_derivatives(
            expression,
            numerically_safe=False,
            use_jit=False,
            betas={name: self.betas[name] for name in free},
            database=optional("biogeme.database", "biogeme").Database("situation", frame),
            gradient=bool(free),
            hessian=False,
            bhhh=False,
            named_results=bool(free),
        )
        gradient = output.gradient if free else {}
        return Estimate(float(output.function), np.array([float(gradient.get(name, 0)) for name in self.names]))


def _nodes(expression: Any) -> list[Any]:
    nodes = [] if isinstance(expression, Real) else [expression]
    for node in nodes:
        nodes += node.get_children()
    return nodes


def _variables(expression: Any) -> set[str]:
    return {node.name for node in _nodes(expression) if type(node).__name__ == "Variable"}
