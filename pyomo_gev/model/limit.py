"""Limits on expected sales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, located
from ..support.checks import FrozenDict, as_dict, brief, listing, number
from ..support.numerics import Array, Label
from ..tolerances import FEASIBLE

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
            self.limit = interval(limit, "the limit")
            self.weights = _coefficients(weights, "weights")
            self.product_weights = _coefficients(product_weights, "product_weights")
            self.penalty = None if penalty is None else number(penalty, "the penalty", least=0)

    def replace(self, **changes: Any) -> Limit:
        """A copy with some of the constructor's arguments changed."""
        return Limit(**{**vars(self), **changes})

    def __repr__(self) -> str:
        return f"Limit({', '.join(f'{k}={brief(v)}' for k, v in vars(self).items() if v is not None)})"


class LimitTable(NamedTuple):
    """weights·sales ≤ levels, one row a limit. A hard limit's penalty is infinite."""

    names: tuple[Label, ...]
    weights: Array
    levels: Array
    penalties: Array

    @property
    def hard(self) -> Array:
        return np.isinf(self.penalties)

    @property
    def rates(self) -> Array:
        """What each unit of excess costs; nothing for a hard limit, which is never exceeded."""
        return np.where(self.hard, 0, self.penalties)

    def charge(self, sales: Array) -> Any:
        """The penalties due on these weighted sales, along the last axis."""
        return np.maximum(sales - self.levels, 0) @ self.rates

    def broken(self, sales: Array) -> Array:
        """Which hard limits these weighted sales exceed by more than rounding."""
        return self.hard & ~(sales <= self.levels + FEASIBLE * np.abs(self.levels))

    def names_of(self, chosen: Array) -> str:
        return listing([name for name, is_chosen in zip(self.names, chosen) if is_chosen])


def ends(value: Coefficient) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)


def interval(value: Any, what: str) -> Coefficient:
    """A number, or a pair (low, high)."""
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
    return FrozenDict({key: interval(x, f"the weight of {brief(key)}") for key, x in given.items()})
