"""Limits on expected sales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._common import FrozenDict, Label, as_dict, brief, number
from .errors import InputError, located

Coefficient = float | tuple[float, float]


class Limit:
    """Σ weight·sales ≤ `limit`, where sales are shares of one customer.

    Give `weights` by partition or `product_weights` by product; what is left out weighs 0. The limit is hard
    unless it has a `penalty`, the cost of each unit of excess. A weight or the limit may be an interval
    (low, high), of which the highest weight and the lowest limit count.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        limit: Coefficient,
        weights: Mapping[Label, Coefficient] | None = None,
        product_weights: Mapping[Label, Coefficient] | None = None,
        penalty: float | None = None,
    ) -> None:
        self.name = name
        with located("a limit" if name is None else f"limit {brief(name)}"):
            if (weights is None) == (product_weights is None):
                raise InputError("give either weights (by partition) or product_weights, and not both")
            self.limit = _coefficient(limit, "the limit")
            self.weights = _coefficients(weights, "weights")
            self.product_weights = _coefficients(product_weights, "product_weights")
            self.penalty = None if penalty is None else number(penalty, "the penalty", least=0)

    def replace(self, **changes: Any) -> Limit:
        """A copy with some of the constructor's arguments changed."""
        return Limit(**{**vars(self), **changes})

    def __repr__(self) -> str:
        return f"Limit({', '.join(f'{k}={brief(v)}' for k, v in vars(self).items() if v is not None)})"


def ends(value: Coefficient) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)


def _coefficient(value: Any, what: str) -> Coefficient:
    if not isinstance(value, (list, tuple)):
        return number(value, what)
    if len(value) != 2 or number(value[0], what) > number(value[1], what):
        raise InputError(f"{what} is {brief(value)}; give a number, or an interval [low, high] with low <= high")
    return float(value[0]), float(value[1])


def _coefficients(values: Any, what: str) -> Mapping[Label, Coefficient] | None:
    if values is None:
        return None
    given = as_dict(values, what)
    if not given:
        raise InputError(f"{what} is empty; name at least one item that the limit counts")
    return FrozenDict({key: _coefficient(x, f"the weight of {brief(key)}") for key, x in given.items()})
