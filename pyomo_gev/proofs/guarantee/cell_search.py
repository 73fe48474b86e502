"""Branch and bound over a region, to show that a term never falls below its target.

See "Branching" in docs/maths/guarantee.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array, dense
from ...tolerances import FIRST_TRY, OUTLINE_SLACK, THIN
from ..budget import BATCH, OVERHEAD, Budget
from ..intervals import Interval
from .cells import Cells
from .descent import lower_term
from .minorant import Minorant, Quadratic
from .term import Term

LARGEST_CELL = 30_000_000  # numbers in one cell's tangents or curvature; a larger block is not attempted
BENDING_WEIGHT = 0.1  # how much the bending that a bound ignores counts in choosing where to split
CHEAP_BATCH = OVERHEAD / 10  # in work: cells up to this add little to the time of a batch
FIRST_CELLS = 8  # the branching starts with at least so many, or else with the whole region
FIRST_EFFORT = 0.01  # of the budget, for a gap that is closer than was asked for
WIDENING = 30.0  # between the gaps that are tried in turn
MOST_INEQUALITIES = 12  # learned for a set that gives none


class Verdict(NamedTuple):
    """With neither a proof nor a counterexample, the budget ran out."""

    proved: bool
    counterexample: Array | None = None  # a point of the region at which the term is below its target


class _OpenCells(NamedTuple):
    """The cells of a batch that no bound has ruled out. The first axis is the cell."""

    box: Interval
    anchors: Array  # cell × coordinate
    log_ratios: Array  # at the anchors
    errors: Array  # about how much of the bound's error each coordinate's width causes: cell × coordinate


def widening_gaps(prove: Callable[[float, Budget], bool], tol: float, budget: Budget) -> bool:
    """Try to prove a bound within `tol`, and return whether that worked. `prove` takes a gap and a budget.

    The closest gaps come first, with a third of the budget; then gaps from wide to narrow, so that whatever the budget
    buys is kept. Some of the budget is left for later proofs.
    """
    if prove(tol * FIRST_TRY, budget.part(FIRST_EFFORT)) or prove(tol / 2, budget.part(0.35)):
        return True
    allowed = budget.part(0.5)
    widest = max(math.floor(math.log(1 / tol, WIDENING)), 0)
    return all(prove(tol / 2 * WIDENING**power, allowed) for power in range(widest, -1, -1))


def prove_target(term: Term, anchor: Array, budget: Budget) -> Verdict:
    """Whether the term reaches its target throughout its region. `anchor` is the lowest point known."""
    region = term.region
    if term.target.sign <= 0 and term.net.min() >= 0:  # B is empty
        return Verdict(True)
    if term.target.sign >= 0 and term.net.max() <= 0:  # A is empty
        return Verdict(False, anchor)
    if not region.dimension:
        return Verdict(True) if term.log_ratio_at(anchor) >= 0 else Verdict(False, anchor)
    if max(len(region.block.forest.child), region.dimension) * region.dimension > LARGEST_CELL:
        return Verdict(False)
    return _CellSearch(term, anchor).run(budget)


class _CellSearch:
    """Cells are boxes in the coordinates `point @ axes`, which turn each ball to the curvature's principal axes."""

    def __init__(self, term: Term, anchor: Array) -> None:
        self.term = term
        self.region = region = term.region
        self.minorant = Minorant(term)
        self.whole = Cells(region.box[None], *region.inequalities, region.balls)  # the one cell that holds the region
        self.axes = np.eye(region.dimension)
        self.anchor = anchor
        self.slopes = dense(region.slopes)
        edges = len(self.minorant.forest.child) + len(self.minorant.paths)
        self.work_a_cell = (edges + region.dimension) * region.dimension

    def run(self, budget: Budget) -> Verdict:
        first = self._quadratic(self.whole, self.anchor[None])
        if self._first_cell_suffices(first):
            return Verdict(True)
        self._turn_balls(first.curvature[0])
        box = self.whole.box
        is_turned = bool(self.whole.balls)  # so the first cell's errors are those of other coordinates
        is_cheap = FIRST_CELLS * self.work_a_cell <= CHEAP_BATCH and not is_turned
        return self._branch(self._split(box, _errors(first, box)) if is_cheap else box, budget)

    def _quadratic(self, cells: Cells, anchors: Array) -> Quadratic:
        utilities = self.region.origin + anchors @ self.slopes.T
        return self.minorant.at(utilities, self.slopes, partial(cells.highest, anchors=anchors))

    def _first_cell_suffices(self, quadratic: Quadratic) -> bool:
        (gradient,) = quadratic.gradient
        least = float(self.region.lowest(quadratic.gradient)[0])
        if not quadratic.curvature.any() and quadratic.value[0] >= gradient @ self.anchor - least:
            return True  # the log ratio is above its tangent, which the set's own minimize_linear bounds
        self._learn(-gradient, -least)
        return bool(self.whole.below_quadratic(quadratic, self.anchor[None]).value[0] >= 0)

    def _turn_balls(self, curvature: Array) -> None:
        """A turned unit ball has the same box, and in these axes Gershgorin's theorem loses least."""
        for span in self.whole.balls:
            _, self.axes[span, span] = np.linalg.eigh(curvature[span, span])
        self.whole = self.whole._replace(rows=self.whole.rows @ self.axes)
        self.anchor = self.anchor @ self.axes
        self.slopes = self.slopes @ self.axes

    def _branch(self, first: Interval, budget: Budget) -> Verdict:
        """Depth first, a batch of cells at a time. Every cell must be ruled out, so their order does not matter."""
        batch = max(int(BATCH / self.work_a_cell), 1)
        waiting = [first]
        while waiting:
            boxes = waiting.pop()
            if len(boxes.low) > batch:
                waiting.append(boxes[batch:])
                boxes = boxes[:batch]
            for_inequalities = 1 + max(len(self.whole.rows) - 2, 0) / 3
            if not budget.spend((len(boxes.low) * self.work_a_cell + OVERHEAD) * for_inequalities):
                return Verdict(False)

            cells = self._open_cells(boxes)
            if cells is None:
                continue
            counterexample = self._counterexample(cells)
            if counterexample is not None:
                return Verdict(False, counterexample)
            waiting.append(self._split(cells.box, cells.errors))
        return Verdict(True)

    def _split(self, box: Interval, errors: Array) -> Interval:
        """Each box halved, and again while the batch stays cheap. Axes: cell × coordinate."""
        box, errors = _halves(box, errors)
        while 2 * len(errors) * self.work_a_cell <= CHEAP_BATCH:
            box, errors = _halves(box, errors)
        return box

    def _open_cells(self, boxes: Interval) -> _OpenCells | None:
        """What two bounds leave of these boxes (cell × coordinate). The second is anchored at the first's least."""
        holds_anchor = boxes.contains(self.anchor).all(axis=1, keepdims=True)
        anchors = np.where(holds_anchor, self.anchor, boxes.middle)
        for _ in range(2):
            cells = self.whole._replace(box=boxes)
            quadratic = self._quadratic(cells, anchors)
            bound = cells.below_quadratic(quadratic, anchors)
            still_open = ~(bound.value >= 0)
            if not still_open.any():
                return None
            boxes = bound.box[still_open]
            last_anchors = anchors[still_open]
            anchors = boxes.clip(bound.point[still_open])

        return _OpenCells(boxes, last_anchors, quadratic.value[still_open], _errors(quadratic, bound.box)[still_open])

    def _counterexample(self, cells: _OpenCells) -> Array | None:
        """The lowest anchor, put back inside the region, if the term is below its target there.

        If it is below only outside the region, the outline learns an inequality that may cut that anchor off. Such an
        outline misleads the cells, so a local search within the region looks for a counterexample too.
        """
        if not cells.log_ratios.min() < 0:
            return None
        anchor = cells.anchors[cells.log_ratios.argmin()] @ self.axes.T
        inside = self.region.project(anchor)
        if self.term.log_ratio_at(inside) < 0:
            return inside
        if self.region.outline_is_exact or len(self.whole.rows) >= MOST_INEQUALITIES:
            return None
        normal = anchor - inside
        if not self._learn(normal @ self.axes, -float(self.region.lowest(-normal[None])[0])):
            return None
        lower = lower_term(self.term, inside, FIRST_TRY)
        return lower if self.term.log_ratio_at(lower) < 0 else None

    def _learn(self, row: Array, limit: float) -> bool:
        """Cut the cells by row·u ≤ limit, which holds throughout the region. Returns whether that is news."""
        size = np.abs(row).max()
        if self.region.outline_is_simple or not size > OUTLINE_SLACK:
            return False
        if (np.abs(self.whole.rows - row / size).max(axis=1) <= THIN).any():
            return False
        rows = np.vstack([row / size, self.whole.rows])
        limits = np.append(limit / size, self.whole.limits)
        self.whole = self.whole._replace(rows=rows, limits=limits)
        return True


def _errors(quadratic: Quadratic, box: Interval) -> Array:
    """About how much of a bound's error each coordinate's width causes. Axes: cell × coordinate."""
    curvatures = np.diagonal(quadratic.curvature, axis1=1, axis2=2)
    return (curvatures + BENDING_WEIGHT * (quadratic.bending + quadratic.gradient**2)) * box.width**2


def _halves(box: Interval, errors: Array) -> tuple[Interval, Array]:
    """Each box halved along the coordinate that causes most of its error, with the errors that then remain."""
    split = np.eye(box.low.shape[1], dtype=bool)[errors.argmax(axis=1)]
    lower = Interval(box.low, np.where(split, box.middle, box.high))
    upper = Interval(np.where(split, box.middle, box.low), box.high)
    return Interval.concatenate([lower, upper]), np.tile(np.where(split, errors / 4, errors), (2, 1))
