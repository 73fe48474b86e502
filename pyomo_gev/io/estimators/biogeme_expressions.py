"""Biogeme's expressions: what they hold, whether they are linear, and their values."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, UnsupportedError
from ...support.checks import brief, listing, number, optional, require_known
from .fitted import Estimate

_SUMS = {"Plus", "Minus", "UnaryMinus", "MultipleSum"}
_PRODUCTS = {"Times", "MultipleProduct"}
_RANDOM = {"Draws", "RandomVariable", "MonteCarlo", "IntegrateNormal", "DistributedParameter"}


def _kinds(node: Any) -> set[str]:
    """The names of its classes; deprecated names such as bioMultSum are subclasses."""
    return {kind.__name__ for kind in type(node).__mro__}


def _nodes(expression: Any) -> list[Any]:
    nodes = [expression] if hasattr(expression, "get_children") else []
    for node in nodes:
        nodes += node.get_children()
    return nodes


def variables(expression: Any) -> set[str]:
    return {node.name for node in _nodes(expression) if "Variable" in _kinds(node)}


def free_parameters(expression: Any) -> set[str]:
    return {node.name for node in _nodes(expression) if "Beta" in _kinds(node) and node.status == 0}


def describe(expression: Any) -> str:
    """The expression as the user would write it."""
    text = re.sub(r"Beta\('(.*?)', [^()]*\)", r"\1", str(expression))
    return brief(re.sub(r"`(.*?)`", lambda match: match[1].removesuffix(".0"), text))


def read_expression(expression: Any, what: str) -> Any:
    """A number, or an expression without random terms in which each catalog is replaced by its selection."""
    if not hasattr(expression, "get_children"):
        return _as_number(expression, what)
    if any("MultipleExpression" in _kinds(node) for node in _nodes(expression)):
        expression = expression.deep_flat_copy()
    for node in reversed(_nodes(expression)):
        if _kinds(node) & _RANDOM:
            raise UnsupportedError(
                f"{what} holds the random term {describe(node)}, and a mixed logit is not a GEV model; estimate "
                "without it, and let nests carry the correlation"
            )
    return expression


def _as_number(value: Any, what: str) -> float:
    return float(value) if isinstance(value, (bool, np.bool_)) else number(value, what)


class Evaluator:
    """Expressions at the estimates. Biogeme's results omit fixed parameters, which keep their own values."""

    def __init__(self, results: Any, situation: Mapping[str, Any]) -> None:
        self.names, self.betas, self.situation = list(results.beta_names), results.get_beta_values(), situation

    def row(self, names: Collection[str], changes: Mapping[str, float]) -> dict[str, float]:
        row = {**self.situation, **changes}
        if missing := sorted(set(names) - set(row)):
            raise InputError(f"the situation has no value for the variable {listing(missing)}; add it")
        return {"_": 0.0} | {name: _as_number(row[name], f"the situation's {brief(name)}") for name in sorted(names)}

    def __call__(self, expression: Any, changes: Mapping[str, float] | None = None) -> Estimate:
        import pandas as pd

        if not hasattr(expression, "get_children"):
            return Estimate(float(expression), np.zeros(len(self.names)))
        free = sorted(free_parameters(expression))
        require_known(free, self.betas, "an expression", "estimated parameter")
        frame = pd.DataFrame([self.row(variables(expression), changes or {})])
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

    def nonlinear_part(self, expression: Any, symbols: Collection[str], prices: Collection[str]) -> Any:
        """A part of the expression that is not linear in the `symbols`, which are variables or parameters; or None.

        A term that the situation switches off does not count. Finding those takes evaluations, so it comes second.
        """

        def from_data(node: Any) -> float | None:
            if _kinds(node) & _PRODUCTS and any(from_data(factor) == 0 for factor in node.get_children()):
                return 0.0
            return None if free_parameters(node) or variables(node) & set(prices) else self(node).value

        for value in (lambda node: None, from_data):
            found: list[Any] = []
            if hasattr(expression, "get_children"):
                _depends(expression, symbols, value, found)
            if not found:
                return None
        return found[0]


def _depends(node: Any, symbols: Collection[str], value: Callable[[Any], float | None], found: list[Any]) -> bool:
    """Whether the node depends on the symbols. Parts that do so other than linearly are added to `found`."""

    def depends(child: Any) -> bool:
        return _depends(child, symbols, value, found)

    kinds, children = _kinds(node), node.get_children()
    if kinds & {"Variable", "Beta"}:
        return node.name in symbols
    if kinds & _SUMS or ("PowerConstant" in kinds and node.exponent == 1):
        return any(list(map(depends, children)))
    if kinds & _PRODUCTS:
        factors = 0 if any(value(child) == 0 for child in children) else sum(map(depends, children))
        linear, used = factors <= 1, factors > 0
    elif "LinearUtility" in kinds:
        counts = [depends(beta) + depends(x) for beta, x in node.list_of_terms]
        linear, used = max(counts) <= 1, any(counts)
    elif "Divide" in kinds:
        used, linear = depends(children[0]), not depends(children[1])
    elif "Elem" in kinds:
        key, branches = value(node.key_expression), node.dict_of_expressions
        linear = not depends(node.key_expression)
        used = any(list(map(depends, [branches[key]] if key in branches else branches.values())))
    elif "ConditionalSum" in kinds:
        linear = not any(depends(condition) for condition, _ in node.list_of_terms)
        used = sum(depends(term) for condition, term in node.list_of_terms if value(condition) != 0) > 0
    else:
        used = any(list(map(depends, children)))
        linear = not used
    if not linear:
        found.append(node)
    return used or not linear
