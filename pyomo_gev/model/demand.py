"""An uncertainty set placed in a problem, and its demand in NumPy where it covers whole nests."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..choice.forest import Forest
from ..support.checks import listing
from ..support.numerics import Array, Label
from ..uncertainty.base import UncertaintySet, frank_wolfe_gap


@dataclass(frozen=True, eq=False)
class PlacedSet:
    """Products and partitions are in the order of the set. `rows` and `columns` place them in the problem."""

    set: UncertaintySet
    part: Array  # each product's partition
    rows: Array
    columns: Array

    @property
    def name(self) -> Label:
        """The partition, or the tuple of partitions of a coupled set."""
        return self.set.partitions[0] if len(self.columns) == 1 else self.set.partitions

    def __str__(self) -> str:
        return f"block {listing(self.set.partitions)}"

    def __deepcopy__(self, memo: dict[int, Any]) -> PlacedSet:
        return self

    def parameters(self, u: Array) -> tuple[Array, Array]:
        w = self.set.point(u)
        return w[..., : len(self.rows)], w[..., len(self.rows) :]

    def utilities(self, u: Array, prices: Array) -> Array:
        a, b = self.parameters(u)
        return a - b[..., self.part] * prices

    def slopes(self, prices: Array) -> Any:
        """The derivatives of the utilities in u, sparse if the set's matrix is."""
        n = len(self.rows)
        return self.set.matrix[:n] - self.set.matrix[n:][self.part] * prices[:, None]


class BlockScenario(NamedTuple):
    """One block's part of a scenario, with its demand at zero markup."""

    u: Array
    h: Array  # log Gⁿ by partition
    b: Array  # by partition
    mix: Array  # P(product | its partition)


@dataclass(frozen=True, eq=False)
class Demand(PlacedSet):
    """A block that is priced with one markup a partition: all that its adversary needs, and nothing of the others."""

    forest: Forest  # one root a partition
    costs: Array

    def scenario(self, u: Array) -> BlockScenario:
        a, b = self.parameters(u)
        h, log_mix = self.forest.evaluate(a - b[self.part] * self.costs)
        return BlockScenario(u, h, b, np.exp(log_mix))

    def chain(self, by_utility: Array, markups: Array | float) -> Array:
        """The gradient in u of a function whose gradient in the utilities is given, at each partition's markup."""
        _, slopes, _, b_slopes = self.affine
        return by_utility @ slopes - (np.bincount(self.part, by_utility, len(self.columns)) * markups) @ b_slopes

    @cached_property
    def affine(self) -> tuple[Array, Any, Array, Any]:
        """The utilities at zero markup and then b, each as its value at u = 0 and its derivatives."""
        n, origin = len(self.rows), self.set.origin
        return origin[:n] - origin[n:][self.part] * self.costs, self.slopes(self.costs), origin[n:], self.set.matrix[n:]

    def gap(self, u: Array, gradient: Array) -> float:
        """The Frank-Wolfe gap: a convex function with this gradient at u falls by no more within the set."""
        gap = frank_wolfe_gap(self.set, u, gradient) if len(u) else 0.0
        return gap if math.isfinite(gap) else math.inf

    @cached_property
    def nominal(self) -> BlockScenario:
        return self.scenario(np.asarray(self.set.nominal(), dtype=float))
