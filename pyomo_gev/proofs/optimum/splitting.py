"""Step 4 of the upper bound: where to cut a box on which narrowing has stalled. No bound rests on the choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...support.numerics import Array
from ...tolerances import TINY
from ..intervals import Interval
from .boxes import Boxes, Scale
from .cases import means_by_node
from .sweep import Sweep, WeightedSum
from .totals import Totals, leaf_ranges
from .trees import Tree

WORTH_SPLITTING = 0.5  # of the distance from a box's bound to the target


def widths(total: WeightedSum, boxes: Boxes) -> Array:
    """How much of each markup is left, on its scale. Axes: box × markup."""
    choices = boxes.choices(total.menu)
    return total.scale.width(choices.hull) + (choices.offered & choices.dropped)


def split(total: WeightedSum, boxes: Boxes, found: Sweep, which: Array, target: float, times: int) -> Boxes:
    """Some boxes as a sweep left them, each halved several times. `which` are their places in that sweep."""
    errors = [one[which].clip(TINY, 1 / TINY) for one in found.errors]
    slice_errors = np.nan_to_num(found.slice_errors[which], nan=1 / TINY).clip(TINY, 1 / TINY)
    by_total = np.zeros(len(boxes), dtype=bool)
    if total.split_totals:
        # Narrower totals shrink only the remainders. Otherwise a markup has two peaks, or its slices are too wide.
        to_remove = np.maximum(slice_errors.sum(axis=1), WORTH_SPLITTING * np.minimum(boxes.bound - target, 1 / TINY))
        by_total = sum(error.sum(axis=(1, 2)) for error in errors) >= to_remove
    pieces = []
    if by_total.any():
        cut = boxes[by_total]
        for copies in (2**k for k in range(times)):
            cut = Boxes.concatenate(_split_total(total, cut, [np.tile(x[by_total], (copies, 1, 1)) for x in errors]))
        pieces.append(cut)
    if not by_total.all():
        cut = boxes[~by_total]
        blame = slice_errors[~by_total] + _blame(total, cut, [error[~by_total] for error in errors])
        for copies in (2**k for k in range(times)):
            cut = Boxes.concatenate(_split_markup(total, cut, np.tile(blame, (copies, 1))))
        pieces.append(cut)
    return Boxes.concatenate(pieces)


def _blame(total: WeightedSum, boxes: Boxes, errors: list[Array]) -> Array:
    """The remainders' errors, shared among the markups by the most that they sell in each nest. Axes: box × markup."""
    choices = boxes.choices(total.menu)
    blame = np.zeros(choices.offered.shape)
    for tree, error in zip(total.trees, errors):
        forest = tree.forest
        values = forest.values(leaf_ranges(tree, choices)[0].high)
        by_leaf = forest.pull_back(values, np.pad(error, [(0, 0), (0, 0), (forest.n_leaves, 0)]))
        np.add.at(blame.T, tree.markup, by_leaf[..., : tree.moving].sum(axis=1).T)
    return blame


def _split_markup(total: WeightedSum, boxes: Boxes, blame: Array) -> list[Boxes]:
    """The markup that is widest, weighted by its blame. Whether its product is offered at all is settled first."""
    choices = boxes.choices(total.menu)
    chosen = np.arange(blame.shape[1]) == (np.sqrt(blame) * widths(total, boxes)).argmax(axis=1)[:, None]
    at = np.where(choices.dropped, choices.hull.high, total.scale.along(choices.hull, 0.5))
    return list(boxes.halves(total.menu, chosen, at))


def _split_total(total: WeightedSum, boxes: Boxes, errors: list[Array]) -> list[Boxes]:
    """The wider total of the nest whose remainder is largest."""
    assert boxes.totals is not None
    ranges = [_stacked(totals) for totals in boxes.totals]
    scales = [_scale_of(tree, total.scale.origin) for tree in total.trees]
    scores = []
    for tree, both, scale, error in zip(total.trees, ranges, scales, errors):
        matters = tree.cases.mu > tree.parent_mu
        scores.append(scale.width(both) * (matters * np.sqrt(error))[:, None])
    flat = np.hstack([score.reshape(len(boxes), -1) for score in scores])
    chosen = np.arange(flat.shape[1]) == flat.argmax(axis=1)[:, None]
    by_tree = np.split(chosen, np.cumsum([score[0].size for score in scores])[:-1], axis=1)

    below, above = [], []
    for both, scale, cut in zip(ranges, scales, by_tree):
        cut = cut.reshape(both.low.shape)
        middle = scale.along(both, 0.5)
        below.append(_unstacked(Interval(both.low, np.where(cut, middle, both.high))))
        above.append(_unstacked(Interval(np.where(cut, middle, both.low), both.high)))
    return [replace(boxes, totals=below), replace(boxes, totals=above)]


def _stacked(totals: Totals) -> Interval:
    """Axes: box × (V, M) × case × nest."""
    return Interval.concatenate([totals.value[:, None], totals.mean[:, None]], axis=1)


def _unstacked(both: Interval) -> Totals:
    return Totals(both[:, 0], both[:, 1])


def _scale_of(tree: Tree, z: Array) -> Scale:
    """For V and M, around their values at z. A unit of either moves a nest's demand about e-fold."""
    cases = tree.cases
    values = tree.forest.values(cases.utilities(z))
    means = means_by_node(tree.forest, values, cases.nets(z))
    net_unit = (np.abs(cases.earns) / np.maximum(np.abs(cases.b), TINY)).mean(axis=1, where=cases.markup >= 0)
    net_unit = np.where(net_unit > 0, net_unit, np.abs(cases.offset).max(axis=1) + TINY)
    nests = slice(tree.forest.n_leaves, None)
    return Scale(np.array([values[:, nests], means[:, nests]]), np.array([1 / cases.mu, net_unit[:, None] / cases.mu]))
