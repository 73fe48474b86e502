"""The lowest and highest demand of one partition at a markup, bounded in NumPy alone.

At markup z a scenario gives log Gⁿ = h - b·z, a line in z. The lowest demand is the least of these lines and
the highest is the greatest.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.demand import BlockScenario, Demand
from ..support.numerics import Array


class Extreme(NamedTuple):
    """The true extreme of log Gⁿ lies between `proved` and `attained`, which is reached at `u`."""

    proved: float
    attained: float
    u: Array


class Cuts:
    """The lower envelope of lines h - b·z, kept in order of increasing b."""

    def __init__(self) -> None:
        self.h, self.b, self.starts = np.zeros(0), np.zeros(0), np.zeros(0)

    def add(self, h: float, b: float) -> None:
        kept: list[tuple[float, float, float]] = []  # (b, h, the z from which this line is least)
        for slope, height in sorted([*zip(self.b.tolist(), self.h.tolist()), (float(b), float(h))]):
            if kept and slope - kept[-1][0] <= 1e-13 * abs(slope):
                if height >= kept[-1][1]:
                    continue
                kept.pop()
            while kept and (height - kept[-1][1]) / (slope - kept[-1][0]) <= kept[-1][2]:
                kept.pop()
            kept.append((slope, height, (height - kept[-1][1]) / (slope - kept[-1][0]) if kept else -np.inf))
        self.b, self.h, self.starts = np.array(kept).T

    def __call__(self, z: Any) -> Any:
        return np.min(self.h - np.multiply.outer(z, self.b), axis=-1)

    def slope(self, z: float) -> float:
        return float(self.b[np.argmin(self.h - self.b * z)])

    def __len__(self) -> int:
        return len(self.b)


class DemandRange:
    """What is known so far of one partition's extremes. It stays valid whatever model the partition is in."""

    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        self.scenarios: list[BlockScenario] = []
        self.below = Cuts()  # at least the lowest log Gⁿ
        self.above = Cuts()  # minus lines that touch the proved highest log Gⁿ
        self.learn(demand.nominal)

    def learn(self, scenario: BlockScenario) -> None:
        if not any(scenario is known for known in self.scenarios):
            self.scenarios.append(scenario)
            self.below.add(scenario.h[0], scenario.b[0])

    def best(self, z: float) -> BlockScenario:
        """The known scenario that proves the most about the lowest demand at z.

        Demand is flat near its minimum, so a scenario found for another markup can tie with the one found for z
        and yet prove far less.
        """
        heights = np.array([scenario.h[0] - scenario.b[0] * z for scenario in self.scenarios])
        tied = [self.scenarios[k] for k in np.flatnonzero(heights <= heights.min() + 1e-6)[-6:]]
        return tied[0] if len(tied) == 1 else max(tied, key=lambda scenario: self._bound(scenario, z).proved)

    def lowest(self, z: float) -> Extreme:
        return self._bound(self.best(z), z)

    def _bound(self, scenario: BlockScenario, z: float) -> Extreme:
        demand, attained = self.demand, float(scenario.h[0] - scenario.b[0] * z)
        descent = demand.gap(scenario.u, demand.chain(scenario.mix, demand.costs + z))
        return Extreme(attained - descent, attained, scenario.u)

    def highest(self, z: float) -> Extreme:
        """Exact over the set's vertices. Otherwise bracketed, by ascent from below and `_roof` from above."""
        if self._vertices is not None:
            points, h, b = self._vertices
            k = int(np.argmax(h - b * z))
            (h_top, b_top), attained, u = (h[k], b[k]), float(h[k] - b[k] * z), points[k]
        else:
            h_top, b_top, start = self._roof(z)
            attained, u = max((self._ascend(z, u) for u in (start, self.demand.nominal.u)), key=lambda x: x[0])
        self.above.add(-h_top, -b_top)
        return Extreme(max(float(h_top - b_top * z), attained), attained, u)

    def _lines(self, points: Array | None) -> tuple[Array, Array, Array] | None:
        demand = self.demand
        if points is None or len(points) * len(demand.forest.child) > 2e7:
            return None
        points = np.asarray(points, dtype=float)
        h = demand.forest.log_g(demand.utilities(points, demand.costs))[:, 0]
        return points, h, demand.parameters(points)[1][:, 0]

    @cached_property
    def _vertices(self) -> tuple[Array, Array, Array] | None:
        source = self.demand.set
        return self._lines(source.peak_candidates() if source.dimension else np.zeros((1, 0)))

    @cached_property
    def _enclosure(self) -> tuple[Array, Array] | None:
        lines = self._lines(self.demand.set._enclosure())
        return lines[1:] if lines is not None and lines[2].min() > 0 else None

    def _roof(self, z: float) -> tuple[float, float, Array]:
        """A line (h, b) that is at least the highest demand at z, and a promising u.

        Each product gets its own greatest utility; or, if that gives less, the set is enclosed in a polytope.
        """
        demand, source = self.demand, self.demand.set
        prices, n = demand.costs + z, len(demand.costs)
        slopes, tops, points = demand.slopes(prices), np.empty(n), []
        for i in range(n):
            row = slopes[i] if isinstance(slopes, np.ndarray) else slopes[[i]].toarray()[0]
            tops[i] = -source.lowest(-row[None])[0]
            points.append(source.minimize_linear(-row))
        log_g, log_mix = demand.forest.evaluate(demand.utilities(np.zeros(source.dimension), prices) + tops)
        center = source.project(np.exp(log_mix) @ np.array(points))
        b = float(demand.parameters(center)[1][0])
        h = float(log_g[0]) + b * z
        if self._enclosure is not None:
            heights, slants = self._enclosure
            k = int(np.argmax(heights - slants * z))
            if heights[k] - slants[k] * z < log_g[0]:
                h, b = heights[k], slants[k]
        return h, b, center

    def _ascend(self, z: float, u: Array) -> tuple[float, Array]:
        """Jump to the maximiser of the tangent while that gains; on a convex function it never loses."""
        demand, best = self.demand, (-np.inf, u)
        for _ in range(50):
            scenario = demand.scenario(u)
            height = float(scenario.h[0] - scenario.b[0] * z)
            if height <= best[0] + 1e-12:
                break
            best = height, u
            u = demand.set.project(demand.set.minimize_linear(-demand.chain(scenario.mix, demand.costs + z)))
        return best
