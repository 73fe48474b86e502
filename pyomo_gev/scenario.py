"""One value of all the parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import Array, Label, brief
from .demand import Demand

if TYPE_CHECKING:
    from .problem import PricingProblem


class Scenario(Mapping[str, Any]):
    """A point of the uncertainty set: `a` by product and `b` by partition.

    For partitions under a mixture, `weights[partition][segment]` is the customer mix that gives it.
    The three are attributes and also keys, so a scenario serves wherever a point is asked for.
    """

    def __init__(self, problem: PricingProblem, demands: Sequence[Demand], points: Sequence[Array]) -> None:
        self._problem, self._demands, self._points = problem, tuple(demands), tuple(points)

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return assemble(self._problem, self._demands, self._points)

    @cached_property
    def a(self) -> dict[Label, float]:
        return dict(zip(self._problem.products, self._arrays[0].tolist()))

    @cached_property
    def b(self) -> dict[Label, float]:
        return dict(zip(self._problem.partitions, self._arrays[1].tolist()))

    @cached_property
    def weights(self) -> dict[Label, dict[Label, float]]:
        mixes = ((demand.set, demand.set._weights(u)) for demand, u in zip(self._demands, self._points))
        return {partition: mix for source, mix in mixes if mix for partition in source.partitions}

    def __getitem__(self, key: str) -> Any:
        if key not in tuple(self):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(("a", "b", "weights") if self.weights else ("a", "b"))

    def __len__(self) -> int:
        return 3 if self.weights else 2

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={brief(value)}' for key, value in self.items())})"


def assemble(problem: PricingProblem, demands: Sequence[Demand], points: Sequence[Array]) -> tuple[Array, Array]:
    """a and b in the problem's order, from a u (or a batch of them) for each block."""
    batch = points[0].shape[:-1]
    a, b = np.empty((*batch, len(problem.products))), np.empty((*batch, len(problem.partitions)))
    for demand, u in zip(demands, points):
        a[..., demand.rows], b[..., demand.columns] = demand.parameters(u)
    return a, b
