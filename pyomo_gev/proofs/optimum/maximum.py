"""The one upper bound: the maximum of a weighted sum of cases, and of terms in single markups.

See "The maximum of a weighted sum" in docs/maths/upper-bound.md. The steps are in `totals`, `slopes`, `separation`
and `splitting`, and `sweep` takes a batch of boxes through the first three.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import LP_RANGE, TINY, UNDERFLOW
from ..best_first import Bounded, best_first
from ..budget import BATCH, CASE_BATCH, OVERHEAD, Budget
from ..intervals import Interval
from .boxes import Boxes, Menu, Scale
from .cases import ABSENT, NOT_OFFERED, Cases
from .ends import highest_markups, lowest_markups, pays_to_break_even
from .single_terms import SingleTerms
from .splitting import split, widths
from .sweep import Sweep, WeightedSum, sweep
from .trees import Tree, can_unfold

FEWEST_SLICES, MOST_SLICES = 3, 12  # in each range
SLICES_OF_GRID = {1: 12, 2: 8, 3: 4, 4: 3, 5: 2, 6: 2}  # at least, in each range, by the number of markups
CHEAP_GRID = 12_000  # points times cases, up to which a grid adds little to the time of a sweep
WORK_A_SLICE = 2  # of one leaf of one case, in the unit of a budget
WORK_OF_TOTALS = 8  # in slices
POINTS_A_UNIT = 12  # of a grid, for one case
MOST_MERGED = 10_000  # cases; finding the alike among more would take several copies of them
NARROWED = 0.85  # a box is swept again without a cut if its widths or its gap fell to this part
CHEAP_SWEEP, LARGEST_SWEEP = 3 * OVERHEAD, 2 * BATCH  # in work
MOST_CUTS = 6  # of a box between two sweeps
ROUGHLY = 0.1  # of the distance by which the maximum exceeds the starts


class Maximum(NamedTuple):
    bound: float  # proved
    z: Array  # by markup: the best point found
    value: float  # theirs


class _Tolerance(NamedTuple):
    slack: float
    enough: float
    roughly: bool


def maximum(
    lists: Sequence[Cases],
    box: Interval,
    starts: Array,
    *,
    slack: float,
    budget: Budget,
    terms: SingleTerms | None = None,
    menu: Menu | None = None,
    enough: float = -math.inf,
    roughly: bool = False,
) -> Maximum:
    """Maximise the sum of the cases and the terms over a box of markups, or over the values of a menu.

    If the budget allows, the bound is at most `slack` above the best value, or else is `enough`. With `roughly`, a
    maximum that is far above the `starts` (start × markup) is bounded only to a part of that distance.

    The box may have infinite ends, but in level form no lower end may be. The bound is infinite if they cannot be
    made finite, or if a network has too many paths.
    """
    count = len(box.low)
    terms = SingleTerms.linear(np.zeros(count)) if terms is None else terms
    menu = Menu.none(count) if menu is None else menu
    lists = [cases.merged() if len(cases) <= MOST_MERGED else cases for cases in Cases.joined(lists)]
    starts = _allowed(np.atleast_2d(starts), box, menu)
    singles = terms.values(starts) + menu.bonus_of(starts, box)
    values = sum(cases.value(starts) for cases in lists) + singles.sum(axis=1)
    start = Maximum(math.inf, starts[values.argmax()], float(values.max()))
    if math.isnan(start.value):
        return start
    if not count:
        return start._replace(bound=start.value)
    if not all(can_unfold(cases.forest) for cases in lists):
        return start

    trees = [Tree.of(batch) for cases in lists for batch in cases.batches()]
    del lists  # a population's are as large as it is
    if not (len(terms.weight) or menu.values.size) and pays_to_break_even(trees, box):
        box = Interval(np.maximum(box.low, 0), box.high)
    whole = _finite(trees, terms, box, menu, start)
    if not np.isfinite(whole.width).all() or not all(_is_representable(tree, whole, menu) for tree in trees):
        return start
    beyond = terms.gain_beyond(whole.high, np.isinf(box.high) & menu.ranged)
    if beyond == math.inf:
        return start
    total = _weighted_sum(trees, terms, whole, menu, start.z)
    search = _Search(total, start, _Tolerance(slack, enough - beyond, roughly), budget)
    bound = search.run()
    return search.best._replace(bound=bound + beyond)


def _allowed(starts: Array, box: Interval, menu: Menu) -> Array:
    """Each markup as it is if it is allowed, and otherwise moved into its range or to the nearest value."""
    if not menu.values.size:
        return box.clip(np.where(starts == NOT_OFFERED, 0.0, starts))
    finite = np.where(starts == NOT_OFFERED, 0.0, starts)
    distances = np.nan_to_num(np.abs(menu.values - finite[..., None]), nan=np.inf, posinf=1 / TINY)
    nearest = menu.values[np.arange(len(menu.values)), distances.argmin(axis=-1)]
    listed = (menu.values == starts[..., None]).any(axis=-1)
    return np.where(listed, starts, np.where(menu.ranged, box.clip(finite), nearest))


def _finite(trees: list[Tree], terms: SingleTerms, box: Interval, menu: Menu, start: Maximum) -> Interval:
    """Ranges that hold the maximum. A markup without a range gets the point 0, which is not used."""
    listed = np.isfinite(menu.values)
    near = np.where(start.z == NOT_OFFERED, box.clip(0.0), np.where(menu.ranged, box.clip(start.z), start.z))
    ranges = Interval.where(menu.ranged, box, Interval(np.full(len(near), np.inf), np.full(len(near), -np.inf)))
    low = np.minimum(ranges.low, np.where(listed, menu.values, np.inf).min(axis=1, initial=np.inf))
    high = np.maximum(ranges.high, np.where(listed, menu.values, -np.inf).max(axis=1, initial=-np.inf))
    hull = Interval(np.minimum(low, near), np.maximum(high, near))

    optional = (menu.values == NOT_OFFERED).any(axis=1)
    if np.isinf(hull.high).any():
        hull = Interval(hull.low, np.maximum(highest_markups(trees, hull.high, optional), near))
    can_be_floored = trees and np.isfinite(hull.high).all() and not any(tree.level_form for tree in trees)
    if np.isinf(hull.low).any() and can_be_floored:
        most_bonus = np.nan_to_num(menu.bonus).max(axis=1, initial=0).sum()
        most_terms = terms.most(hull) + np.abs(terms.by_term(hull.high)) @ optional[terms.markup]
        lowest = lowest_markups(trees, hull, start.value - most_terms - most_bonus)
        hull = Interval(np.minimum(lowest, near), hull.high)
    return Interval.where(menu.ranged, box.intersect(hull), Interval.around(np.zeros(len(near)), 0.0))


def _is_representable(tree: Tree, whole: Interval, menu: Menu) -> bool:
    """Whether every customer who has nothing else to choose keeps to utilities above `ABSENT`."""
    cases, moving = tree.cases, slice(tree.moving)
    captive = (cases.a[:, tree.moving :] < ABSENT / 2).all(axis=1) & (not tree.level_form)
    listed = np.abs(np.where(np.isfinite(menu.values), menu.values, 0.0)).max(axis=1, initial=0)
    fall = np.abs(cases.b[captive, moving]) * np.maximum(whole.size, listed)[tree.markup]
    return bool((fall < -ABSENT / 4).all())


def _weighted_sum(trees: list[Tree], terms: SingleTerms, whole: Interval, menu: Menu, start: Array) -> WeightedSum:
    origin = np.where(start == NOT_OFFERED, whole.clip(0.0), start)
    shared_decay = _shared_decay(trees, origin)
    unit = 1 / np.where(shared_decay == 0, 1 / (1 + whole.width), np.abs(shared_decay))
    nests = sum(int((tree.cases.mu > tree.parent_mu).sum()) for tree in trees)
    count = len(origin)
    has_grid = nests > 0 and count in SLICES_OF_GRID and not menu.values.size
    slices = _slice_count(trees, count, nests, has_grid)
    grid_points = (2 * slices + 1) ** count if has_grid else 0
    batches = []
    for tree in trees:
        by_case = tree.forest.n_leaves * (2 * slices + menu.values.shape[1])
        size = max(CASE_BATCH // by_case, 1)
        batches += [tree[first : first + size] for first in range(0, len(tree.cases), size)]
    split_totals = 0 < nests < count and not (has_grid or menu.values.size)
    scale = Scale(origin, unit)
    return WeightedSum(batches, terms, whole, menu, scale, shared_decay, slices, grid_points, split_totals)


def _slice_count(trees: list[Tree], markups: int, nests: int, has_grid: bool) -> int:
    """In each range."""
    if not has_grid:
        return int(np.clip(markups if nests else np.inf, FEWEST_SLICES, MOST_SLICES))
    cheap_points = (CHEAP_GRID / sum(len(tree.cases) for tree in trees)) ** (1 / markups)
    return int(np.clip((cheap_points - 1) / 2, SLICES_OF_GRID[markups], MOST_SLICES))


def _shared_decay(trees: list[Tree], z: Array) -> Array:
    """β: the mean of μ·b over each markup's sales at z. Any β would be valid."""
    log_sales = [(tree.cases.log_shares(z) + tree.cases.log_weight[:, None])[:, : tree.moving] for tree in trees]
    top = np.full(len(z), -np.inf)
    for tree, logs in zip(trees, log_sales):
        np.maximum.at(top, tree.markup, logs.max(axis=0))
    sales, weighted = np.zeros((2, len(z)))
    for tree, logs in zip(trees, log_sales):
        relative = np.exp(logs - top[tree.markup])
        sales += np.bincount(tree.markup, relative.sum(axis=0), len(z))
        weighted += np.bincount(tree.markup, (relative * tree.decay).sum(axis=0), len(z))
    return weighted / np.maximum(sales, UNDERFLOW)


class _Search:
    """Branch and bound. The open boxes are one batch, whose highest are swept together."""

    def __init__(self, total: WeightedSum, start: Maximum, tolerance: _Tolerance, budget: Budget) -> None:
        self.total = total
        self.first_value = start.value
        self.best = start
        self.tolerance = tolerance
        self.budget = budget
        options = 2 * total.slices + total.menu.values.shape[1]
        nodes = sum(len(tree.cases) * tree.forest.n_nodes for tree in total.trees)
        self.work_a_box = WORK_A_SLICE * (options + WORK_OF_TOTALS) * (nodes + 2 * len(start.z))
        self.cases = sum(len(tree.cases) for tree in total.trees)
        self.on_grid = False  # until narrowing first stalls, unless the grid is cheap
        if 0 < total.grid_points * self.cases <= CHEAP_GRID:
            self._use_grid()

    def run(self) -> float:
        roots = _as_node(self._sweep(self._root()))  # this sweep is free, so that there is always a bound
        return max(best_first(roots, self._branch, self._target, self._is_hopeless), self._target())

    def _target(self) -> float:
        slack, enough, roughly = self.tolerance
        leeway = ROUGHLY * (self.best.value - self.first_value) if roughly else 0.0
        return max(enough, self.best.value + max(slack, leeway))

    def _is_hopeless(self) -> bool:
        """Whether the best markups already show a caller who wants a rough bound that it would be of no use."""
        return self.tolerance.roughly and self.best.value - self.first_value > LP_RANGE

    def _root(self) -> Boxes:
        total = self.total
        middle = total.scale.along(total.whole, 0.5)
        ranges = Interval(np.array([[total.whole.low, middle]]), np.array([[middle, total.whole.high]]))
        has_range = np.broadcast_to(total.menu.ranged, ranges.low.shape)
        return Boxes(ranges, has_range, ~np.isnan(total.menu.values.T)[None], None, np.array([np.inf]))

    def _branch(self, node: Bounded[Boxes]) -> list[Bounded[Boxes]] | None:
        bounds = node.part.bound
        ranked = np.argsort(-bounds, kind="stable")[: (bounds > self._target()).sum()]
        highest = ranked[: max(LARGEST_SWEEP // self.work_a_box, 1)]
        if not self.budget.spend(len(highest) * self.work_a_box + OVERHEAD * len(self.total.trees)):
            return None
        return _as_node(Boxes.concatenate([self._sweep(node.part[highest]), node.part[ranked[len(highest) :]]]))

    def _sweep(self, boxes: Boxes) -> Boxes:
        """What is left of the boxes after one sweep. Those that were hardly narrowed are split."""
        found = sweep(self.total, boxes, self.best.z if self.on_grid else None)
        self._try(found.candidates[found.boxes.bound > self._target()])
        target = self._target()
        is_open = np.flatnonzero(found.boxes.bound > target)
        after = self._narrowed(found, target)[is_open]
        if not len(after):
            return after
        left = widths(self.total, after).sum(axis=1)
        had = widths(self.total, boxes[is_open]).sum(axis=1)
        lowered = after.bound - target < NARROWED / 2 * (boxes.bound[is_open] - target)
        stalled = (left >= NARROWED * had) & ~lowered

        if self.total.grid_points and not self.on_grid and (left > had / 2).any():
            self._use_grid()

        # While a sweep costs little more than its overhead, it may as well take more boxes.
        spare_cuts = min(int(math.log2(CHEAP_SWEEP / (self.work_a_box * len(after)))), MOST_CUTS)
        if spare_cuts > 0 and left.sum() > had.sum() / 4:
            stalled[:] = True
        if not stalled.any():
            return after
        cut = split(self.total, after[stalled], found, is_open[stalled], target, max(spare_cuts, 1))
        return Boxes.concatenate([after[~stalled], cut])

    def _use_grid(self) -> None:
        self.work_a_box = 2 * self.work_a_box + self.total.grid_points * (self.cases + 4) // POINTS_A_UNIT
        self.on_grid = True

    def _narrowed(self, found: Sweep, target: float) -> Boxes:
        """Without the options in which F cannot exceed the target."""
        kept = found.option_bounds > target
        slices = 2 * self.total.slices
        boxes = found.boxes.around(found.slices, kept[:, :slices], self.total.scale)
        return replace(boxes, has_value=kept[:, slices:])

    def _try(self, candidates: Array) -> None:
        values = self.total.value(candidates) if len(candidates) else np.zeros(0)
        if values.max(initial=-np.inf) > self.best.value:
            self.best = Maximum(math.inf, candidates[values.argmax()], float(values.max()))


def _as_node(boxes: Boxes) -> list[Bounded[Boxes]]:
    return [Bounded(float(boxes.bound.max()), boxes)] if len(boxes) else []
