"""Reading the keywords of a `ChoiceBlock`, which may be numbers, mappings or Pyomo components."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo

from ..errors import InputError
from ..model.problem import PricingProblem
from ..support.checks import as_dict, brief, number, require_known
from ..support.numerics import Label


def with_defaults(problem: PricingProblem, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords, with what the problem says wherever they say nothing."""
    nominal, rivals = problem.nominal, read_rivals(given.get("rivals", problem.rivals))
    defaults = {key: getattr(problem, key) for key in ("network", "costs", "no_purchase", "rules")}
    defaults |= {"a": nominal.a, "b": {product: nominal.b[n] for product, n in problem.partition_of.items()}}
    defaults["price_bounds"] = {product: x for product, x in problem.price_bounds.items() if product not in rivals}
    known = {**problem.current_prices, **problem.rivals}
    return defaults | given | {"rivals": {i: known.get(i) if x is None else x for i, x in rivals.items()}}


def read_rivals(given: Any) -> dict[Label, Any]:
    """Each rival with its price, or None if only its name is given."""
    kind = given.dtype.kind if is_mapping(given) and hasattr(given, "dtype") else None  # a Series may hold names
    series_of_prices = kind == "f" or (kind == "i" and given.index.inferred_type != "integer")
    if series_of_prices or (isinstance(given, Mapping) and not hasattr(given, "ctype")):
        return dict(given.items())
    return dict.fromkeys([given] if isinstance(given, str) else () if given is None else given)


def is_indexed(given: Any) -> bool:
    return hasattr(given, "is_indexed") and given.is_indexed()


def is_mapping(given: Any) -> bool:
    return hasattr(given, "items") and not hasattr(given, "is_numeric_type")


def by_product(given: Any, products: tuple[Label, ...], what: str) -> dict[Label, Any]:
    require_usable(given, what)
    if is_indexed(given):
        keys = given if given.ctype is pyo.Param else given.index_set()  # a Param may be sparse
        values = {product: given[product] for product in products if product in keys}
        if len(values) < len(products):  # then another key is probably a misspelt product
            require_known(list(given.keys()), dict.fromkeys(products), f"the component '{given.name}'", "product")
    elif is_mapping(given):
        values = as_dict(given, what)
        hint = " (by product here; problem= takes it by partition)" if what == "b" else ""
        require_known(values, dict.fromkeys(products), what + hint, "product")
    else:
        values = dict.fromkeys(products, given)
    for i, x in values.items():
        if hasattr(x, "is_numeric_type"):
            require_usable(x, f"{what} of product {brief(i)}")
        else:
            values[i] = number(x, f"{what} of product {brief(i)}")
    return values


def require_usable(given: Any, what: str) -> None:
    """Refuse the components from which Pyomo could not even build an expression."""
    if hasattr(given, "is_constructed") and not given.is_constructed():
        raise InputError(f"{what} is a {given.ctype.__name__} that is not part of a model yet; add it before the block")
    if isinstance(given, pyo.Param) and not given.mutable and not given.is_indexed():
        require_values(given, what)


def require_values(given: Any, what: str) -> None:
    """Name the Var, Param or Expression without a value on which `given` rests."""
    stack = [given]
    while stack:
        part = stack.pop()
        if getattr(part, "is_expression_type", bool)() and all(x is not None for x in part.args):
            stack += reversed(part.args)
        elif hasattr(part, "ctype") and value_of(part) is None:
            kind = part.ctype.__name__
            remedy = {"Var": "give it a starting value", "Param": "give it a value"}.get(kind, "set it")
            raise InputError(f"{what} uses the {kind} '{part.name}', which has no value; {remedy}, as with initialize=")


def value_of(expression: Any) -> float | None:
    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(value, complex) else value
