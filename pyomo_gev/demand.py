"""One block of a problem: an uncertainty set with the partitions it covers, evaluated in NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._common import Array, Label, listing
from .choice.forest import Forest
from .errors import InputError
from .uncertainty import UncertaintySet


class State(NamedTuple):
    """A block at one point of its set, at zero markup."""

    u: Array
    h: Array  # log Gⁿ by partition
    b: Array  # by partition
    mix: Array  # P(product | its partition)


@dataclass(frozen=True, eq=False)
class Demand:
    """All that a block's adversary needs, and nothing of the other blocks.

    Products and partitions are in the order of the set. `rows` and `columns` place them in the problem.
    """

    set: UncertaintySet
    forest: Forest  # one root a partition
    costs: Array
    part: Array  # each product's partition
    rows: Array
    columns: Array

    @property
    def name(self) -> Label:
        """The partition, or the tuple of partitions of a coupled block."""
        return self.set.partitions[0] if len(self.columns) == 1 else self.set.partitions

    def __str__(self) -> str:
        return f"block {listing(self.set.partitions)}"

    def __deepcopy__(self, memo: dict[int, Any]) -> Demand:
        return self

    def parameters(self, u: Array) -> tuple[Array, Array]:
        w = self.set.point(u)
        return w[..., : len(self.costs)], w[..., len(self.costs) :]

    def utilities(self, u: Array, prices: Array) -> Array:
        a, b = self.parameters(u)
        return a - b[..., self.part] * prices

    def state(self, u: Array) -> State:
        a, b = self.parameters(u)
        h, log_mix = self.forest.evaluate(a - b[self.part] * self.costs)
        return State(u, h, b, np.exp(log_mix))

    def chain(self, by_utility: Array, prices: Array, by_b: Any = 0.0) -> Array:
        """The gradient in u of a function whose gradients in the utilities and in b are given."""
        by_b = by_b - np.bincount(self.part, by_utility * prices, len(self.columns))
        return np.concatenate([by_utility, by_b]) @ self.set.matrix

    def slopes(self, prices: Array) -> Any:
        """The derivatives of the utilities in u, sparse if the set's matrix is."""
        n = len(self.costs)
        return self.set.matrix[:n] - self.set.matrix[n:][self.part] * prices[:, None]

    def descent(self, u: Array, gradient: Array) -> float:
        """The Frank-Wolfe gap: a convex function with this gradient at u falls by no more within the set."""
        if not self.set.dimension:
            return 0.0
        gap = float(gradient @ u - self.set.lowest(gradient[None])[0])
        if gap < -1e-6 * (np.abs(gradient) @ (1 + np.abs(u))):
            raise InputError(
                f"{self}: a point from {type(self.set).__name__}.project beats its minimize_linear, so no bound can "
                "be proved; make the two describe the same set"
            )
        return max(gap, 0.0) if math.isfinite(gap) else math.inf

    @cached_property
    def nominal(self) -> State:
        return self.state(np.asarray(self.set.nominal(), dtype=float))
