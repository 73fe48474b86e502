"""Branch and price over the markups of any market: it bounds a local optimum, or finds better markups.

In each box, `weights` proposes weights on the cuts and the rules, and `proofs.optimum.lagrangian` makes a bound of
them. Its maximisers are the next columns. A box in which a part still mixes distant markups is split between them.
See "The weights" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...proofs.best_first import Bounded, best_first
from ...proofs.budget import FULL_BUDGET, OVERHEAD, Budget
from ...proofs.intervals import Interval
from ...proofs.optimum.lagrangian import lagrangian_bound
from ...proofs.optimum.single_terms import SingleTerms
from ...support.numerics import Array
from ...tolerances import FEASIBLE, LOCAL_WINDOW, UNDERFLOW
from .pool import Pool
from .weights import Weighing, WeightProgram

MOST_PROGRAMS = 12  # in one box
MOST_TRIED = 8  # markups of one box that are judged as a new start
DISTINCT = 10 * LOCAL_WINDOW  # in units of 1/b: markups that differ by less are one optimum
MENDABLE = 0.01  # of a hard limit: the most by which a new start may exceed it
NEAR = 3.0  # in units of 1/b: a long range is cut this far above its lower column, and then at doubling distances
DEEPEST = 40.0  # in units of 1/b: how far below the incumbent a markup that has no proved lower end is searched
LEFT_OPEN = 0.2  # of a gap that no weights can close in a box, this much more is left open
# For each part, and for each markup of the largest up to a number, if either exceeds the budget of one guarantee.
PART_BUDGET, MARKUP_BUDGET, MARKUPS_COUNTED = 2_000_000, 5_000_000, 24


class PriceBox(NamedTuple):
    markups: Interval
    columns: list[Array]  # by part: column × markup
    weighing: Weighing | None = None


class GlobalSearch:
    """Around the markups `incumbent`, which guarantee `lower`.

    If `lower` is None, no prices are known that keep the hard limits. The level is then their least slack: a bound
    below 0 proves that none do, and `better` markups keep them in the known scenarios.
    """

    def __init__(self, pool: Pool, incumbent: Array, lower: float | None, scale: float, tol: float) -> None:
        """`scale` is that of the level, and `tol` the gap relative to it."""
        self.pool = pool
        self.space = pool.market.space
        self.incumbent = incumbent
        self.seeks_feasible = lower is None
        self.lower = -2 * tol * scale if lower is None else lower
        self.gap = 0.95 * tol * scale
        self.system = pool.cut_system(incumbent, lower)
        self.rules = SingleTerms.of_rules(self.space.rule_rows, incumbent, pool.units)
        self.program = WeightProgram(self.system, self.space, self.rules, pool.units, scale)
        self.better: Array | None = None
        self.seeks_better = True

    def full_budget(self, check: Callable[[], object]) -> Budget:
        sizes = [len(part.markups) for part in self.system.parts]
        by_size = max(PART_BUDGET * len(sizes), MARKUP_BUDGET * min(max(sizes), MARKUPS_COUNTED))
        return Budget(max(FULL_BUDGET, by_size) * self.system.effort, check)

    def run(self, upper: float, budget: Budget, starts: Sequence[Array] = (), seek_better: bool = True) -> float:
        """A proved bound, at most `upper`. With `seek_better` it stops once the known cuts show `better` markups."""
        self.seeks_better = seek_better
        has_ends = np.isfinite(self.system.lowest)
        low = np.where(has_ends, self.system.lowest, self.incumbent - DEEPEST * self.pool.units)
        whole = Interval(low if self.seeks_feasible else np.minimum(low, self.incumbent), self.space.high)
        known = np.array([self.incumbent, *starts])
        columns = [known[:, part.markups] for part in self.system.parts]
        roots = self._children(
            [whole], Bounded(upper if has_ends.all() else math.inf, PriceBox(whole, columns)), budget
        )
        closed = self.lower + self.gap
        bound = best_first(
            roots, lambda node: self._branch(node, budget), lambda: closed, lambda: self.better is not None
        )
        return min(max(bound, self.lower), upper) if has_ends.all() else upper

    def shadow_prices(self) -> Array | None:
        """By limit: the multipliers of the tangent program at the incumbent, in which every rule takes part."""
        columns = [self.incumbent[None, part.markups] for part in self.system.parts]
        bounds = Interval(self.space.low, self.space.high)
        weighing = self.program.solve(columns, bounds, self.lower, left_out=np.zeros(0, dtype=int))
        if weighing is None or not self._fall(weighing) > 0:
            return None
        return self._limit_multipliers(weighing)

    def _limit_multipliers(self, weighing: Weighing) -> Array:
        return weighing.credit_values @ self.system.limit_rates / self._fall(weighing)

    def _fall(self, weighing: Weighing) -> float:
        """How fast the weighted sum falls as the level rises."""
        return float(weighing.credit_values @ self.system.level_rate)

    def _branch(self, node: Bounded[PriceBox], budget: Budget) -> list[Bounded[PriceBox]] | None:
        box = node.part
        if box.weighing is None:
            return None
        self.better = self._better_markups(box, box.weighing) if self.seeks_better else None
        split = None if self.better is not None else self._split(box, box.weighing)
        if split is None or not budget.spend(OVERHEAD):
            return None
        return self._children(box.markups.halves(*split), node, budget)

    def _children(
        self, boxes: Sequence[Interval], parent: Bounded[PriceBox], budget: Budget
    ) -> list[Bounded[PriceBox]]:
        narrowed = (self.space.narrowed(box.low, box.high) for box in boxes)
        return [self._price(Interval(*ends), parent, budget) for ends in narrowed if ends is not None]

    def _price(self, markups: Interval, parent: Bounded[PriceBox], budget: Budget) -> Bounded[PriceBox]:
        """Column generation in one box, until its bound is about as low as any weights could make it."""
        parts = self.system.parts
        columns = [_distinct(markups[part.markups].clip(own)) for part, own in zip(parts, parent.part.columns)]
        # A rule that favours a markup without a cap would pay without end for raising it.
        left_out = self.rules.row[self.rules.endless(np.isinf(markups.high))]
        box, bound, level = PriceBox(markups, columns), parent.bound, self.lower
        for _ in range(MOST_PROGRAMS):
            affordable = budget.spend(OVERHEAD * (3 + len(parts)))
            weighing = self.program.solve(columns, markups, level, left_out) if affordable else None
            if weighing is None:
                break
            box = PriceBox(markups, columns, weighing)
            level = max(weighing.level, self.lower)
            room = self.lower + self.gap - level
            margin = room / 2 if room > self.gap / 10 else LEFT_OPEN * (level - self.lower)
            if level + margin >= bound:
                break
            found = lagrangian_bound(
                self.system,
                self.rules,
                weighing.weights,
                markups,
                level + margin,
                starts=columns,
                slack=max(margin, level - weighing.level) * self._fall(weighing) / 4,
                budget=budget.part(0.7),
            )
            bound = min(bound, found.bound)
            more = [_distinct(np.vstack(pair)) for pair in zip(columns, found.maximisers)]
            if found.bound <= level + 1.5 * margin or sum(map(len, more)) == sum(map(len, columns)):
                break
            columns = more
        return Bounded(bound, box)

    def _main_columns(self, box: PriceBox, weighing: Weighing) -> Array:
        return self.program.assembled([own[portions.argmax()] for own, portions in zip(box.columns, weighing.portions)])

    def _better_markups(self, box: PriceBox, weighing: Weighing) -> Array | None:
        """Markups that beat the incumbent by the known cuts: the mix's mean, its main columns, or one part's newest."""
        means = [portions @ own / portions.sum() for own, portions in zip(box.columns, weighing.portions)]
        trials = np.tile(self._main_columns(box, weighing), (min(2 + len(box.columns), MOST_TRIED), 1))
        trials[0] = self.program.assembled(means)
        for z, part, own in zip(trials[2:], self.system.parts, box.columns):
            z[part.markups] = own[-1]
        units = self.pool.units
        for z in _distinct(trials):
            z = self.space.nearest(z, 1 / units)
            if np.abs((z - self.incumbent) / units).max() > DISTINCT and self._beats_incumbent(z, weighing):
                return z
        return None

    def _beats_incumbent(self, z: Array, weighing: Weighing) -> bool:
        """The local search can mend a small excess over a hard limit, at about the limit's multiplier."""
        levels = self.pool.levels
        profit, sales = self.pool.estimate(self.space.prices(z))
        excess = np.maximum(sales - levels, 0)
        if self.seeks_feasible:
            return bool((excess <= LOCAL_WINDOW * np.abs(levels)).all())
        if (excess > MENDABLE * np.abs(levels)).any() or not self._fall(weighing) > 0:
            return not excess.any() and profit > self.lower + self.gap
        multipliers = self._limit_multipliers(weighing)[self.pool.market.limits.hard]
        cost = excess @ (2 * multipliers + abs(self.lower) / np.maximum(np.abs(levels), UNDERFLOW))
        return profit - cost > self.lower + self.gap

    def _split(self, box: PriceBox, weighing: Weighing) -> tuple[int, float] | None:
        """A markup and where to cut it: one that a broken rule needs capped, or else the one that is mixed most."""
        z = self._main_columns(box, weighing)
        return self._cap_for_a_rule(box, z) or self._between_columns(box, weighing, z)

    def _cap_for_a_rule(self, box: PriceBox, z: Array) -> tuple[int, float] | None:
        rules = self.rules
        broken = np.bincount(rules.row, rules.by_term(z))[rules.row] < -FEASIBLE
        uncapped = rules.markup[broken & rules.endless(np.isinf(box.markups.high))]
        if not len(uncapped):
            return None
        n = int(uncapped[0])
        return n, max(z[n], self.incumbent[n]) + NEAR * self.pool.units[n]

    def _between_columns(self, box: PriceBox, weighing: Weighing, z: Array) -> tuple[int, float] | None:
        units = self.pool.units
        spreads = np.zeros(len(z))
        others = z.copy()  # by markup: its value in the column that differs most
        for part, own, portions in zip(self.system.parts, box.columns, weighing.portions):
            moves = np.minimum(np.abs(own - z[part.markups]) / units[part.markups], NEAR)
            squares = portions[:, None] * moves**2 * (moves > DISTINCT)
            spreads[part.markups] = squares.sum(axis=0)
            others[part.markups] = own[squares.argmax(axis=0), np.arange(len(part.markups))]
        n = int(spreads.argmax())
        low, high = sorted((z[n], others[n]))
        reach = max(NEAR * units[n], low - self.incumbent[n])
        return (n, min((low + high) / 2, low + reach)) if spreads[n] > UNDERFLOW else None


def _distinct(columns: Array) -> Array:
    """In their order."""
    return columns[np.sort(np.unique(columns, axis=0, return_index=True)[1])] if columns.shape[1] else columns[:1]
