"""One sweep over a batch of boxes: steps 1 to 3 of the upper bound, at a cost that is linear in prices and in cases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import ACCUMULATED
from ..intervals import Interval
from ..signed_logs import SignedLog
from .boxes import Boxes, Menu, Scale
from .cases import LARGEST_LOG, NOT_OFFERED
from .dominance import Rises, dominated, rises_of
from .interpolation import Curvature, along_axis, bounds_by_slice, curvature_of, ends_of, values_on_grid
from .separation import first_order_bound, fixed_part, remainders, remainders_at_centre, rise_within, separate_values
from .single_terms import SingleTerms
from .slopes import Slopes, couplings_of, slopes_of, slopes_of_terms, stationary_parts
from .totals import Choices, Totals, leaf_ranges, narrow_totals
from .trees import Tree


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """F, the function that is maximised, with the markups that it is maximised over."""

    trees: list[Tree]
    terms: SingleTerms
    whole: Interval  # the markups' ranges, all finite
    menu: Menu
    scale: Scale
    shared_decay: Array  # β by markup
    slices: int  # in each range
    grid_points: int  # of the grid on the slices' ends; 0 if there are too many markups for one
    split_totals: bool  # whether the search splits totals, and so keeps them with each box

    def value(self, z: Array) -> Array:
        """Axes: batch × markup in, and batch out."""
        singles = self.terms.values(z) + self.menu.bonus_of(z, self.whole)
        return sum(tree.cases.value(z) for tree in self.trees) + singles.sum(axis=-1)


class _OnGrid(NamedTuple):
    values: Array  # an axis for each markup, and then box
    curvature: Curvature

    def plus(self, other: _OnGrid) -> _OnGrid:
        with np.errstate(invalid="ignore"):
            return _OnGrid(self.values + other.values, Curvature(*map(np.add, self.curvature, other.curvature)))


class _Summands(NamedTuple):
    """What some cases add to steps 2 and 3. No array goes by case, so a sweep needs little memory for any number."""

    empty: Array  # by box
    slopes: Slopes  # of F, over the totals' ranges
    separate: SignedLog  # h at the middle of each slice, and then at each value of the menu
    separate_slopes: Slopes  # of h
    constant: Array  # by box: the fixed prices and the remainders
    first_order: Array  # by box
    rises: Rises | None  # only with a menu
    grid: _OnGrid | None

    def plus(self, other: _Summands) -> _Summands:
        return _Summands(
            empty=self.empty | other.empty,
            slopes=self.slopes.plus(other.slopes),
            separate=self.separate + other.separate,
            separate_slopes=self.separate_slopes.plus(other.separate_slopes),
            constant=self.constant + other.constant,
            first_order=self.first_order + other.first_order,
            rises=self.rises and other.rises and self.rises.plus(other.rises),
            grid=self.grid and other.grid and self.grid.plus(other.grid),
        )


class Sweep(NamedTuple):
    """A markup's *options* are its slices, and after those the values of its menu."""

    boxes: Boxes  # with their new bounds and totals
    slices: Interval  # box × slice × markup, cut down to where the slopes allow a maximum
    option_bounds: Array  # box × option × markup: on F with the markup in that option; -inf if it is ruled out
    candidates: Array  # box × markup: where F seems greatest
    slice_errors: Array  # box × markup: what the width of the slices adds to the bound
    errors: list[Array]  # by tree, box × case × nest: what each remainder adds to its value at the centre


class _Options(NamedTuple):
    """Axes: box × slice × markup, or box × option × markup."""

    choices: Choices
    slices: Interval
    points: Array  # the middle of each slice, and each value
    present: Array  # whether the option may hold the maximum
    singles: Array  # φ and the bonus at each point
    term_slopes: Slopes  # of φ


class _Bounds(NamedTuple):
    by_option: Array
    candidates: Array
    slice_errors: Array


def sweep(total: WeightedSum, boxes: Boxes, centre: Array | None = None) -> Sweep:
    """With a `centre`, the bound of `interpolation` is added, on a grid that is finest there.

    That needs ranges without menus, and totals that were not split.
    """
    options = _options_of(total, boxes, centre)
    summands = None
    errors = []
    kept = []
    for tree, known in zip_longest(total.trees, boxes.totals or []):
        totals, empty = narrow_totals(tree, options.choices, known)
        own, own_errors = _of_tree(total, tree, options, totals, empty, on_grid=centre is not None)
        summands = own if summands is None else summands.plus(own)
        errors.append(own_errors)
        kept += [totals] if total.split_totals else []
    assert summands is not None

    stationary, options = _narrow_by_slopes(total, summands, options)
    bounds = _bound_by_separation(total, summands, options, stationary)
    if summands.grid is not None:
        bounds = _bound_on_grid(total, summands.grid, options, bounds)
    bounds.by_option[summands.empty] = -np.inf
    bound = np.minimum(boxes.bound, bounds.by_option.max(axis=1).min(axis=1))
    return Sweep(replace(boxes, totals=kept or None, bound=bound), stationary, *bounds, errors)


def _options_of(total: WeightedSum, boxes: Boxes, centre: Array | None) -> _Options:
    if centre is None:
        slices, has_slice = boxes.slices(total.scale, total.slices)
    else:
        slices, has_slice = boxes.grid_slices(total.scale._replace(origin=centre), total.slices)
    points = np.concatenate([slices.middle, np.broadcast_to(total.menu.values.T, boxes.has_value.shape)], axis=1)
    singles = total.terms.values(np.nan_to_num(points, nan=0.0, posinf=NOT_OFFERED))
    singles[:, 2 * total.slices :] += np.nan_to_num(total.menu.bonus.T)
    present = np.concatenate([has_slice, boxes.has_value], axis=1)
    term_slopes = slopes_of_terms(total.terms.slopes(slices), slices, total.shared_decay)
    return _Options(boxes.choices(total.menu), slices, points, present, singles, term_slopes)


def _of_tree(
    total: WeightedSum, tree: Tree, options: _Options, totals: Totals, empty: Array, *, on_grid: bool
) -> tuple[_Summands, Array]:
    """This tree's summands, and its entry in `Sweep.errors`."""
    couplings = couplings_of(tree, totals)
    slopes = slopes_of(tree, couplings, options.slices, total.shared_decay)
    centre = couplings_of(tree, totals.centre())
    most = remainders(tree, totals, centre)
    grid = None
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(most - remainders_at_centre(tree, totals, centre), nan=np.inf, posinf=np.inf)
        if on_grid:
            curvature = curvature_of(tree, options.choices, totals, couplings, options.slices)
            grid = _OnGrid(values_on_grid(tree, totals, ends_of(options.slices)), curvature)
    summands = _Summands(
        empty=empty,
        slopes=slopes,
        separate=separate_values(tree, centre, np.where(np.isfinite(options.points), options.points, 0.0)),
        separate_slopes=slopes_of(tree, centre, options.slices, total.shared_decay) if tree.levels else slopes,
        constant=fixed_part(tree, centre) + most.sum(axis=(1, 2)),
        first_order=first_order_bound(tree, totals, *leaf_ranges(tree, options.choices)),
        rises=rises_of(tree, couplings, options.choices.hull, options.points) if total.menu.values.size else None,
        grid=grid,
    )
    return summands, np.clip(errors, 0, np.exp(LARGEST_LOG))


def _narrow_by_slopes(total: WeightedSum, summands: _Summands, options: _Options) -> tuple[Interval, _Options]:
    """Step 2: what is left of the slices, and the options without those that cannot hold the maximum."""
    slopes = options.term_slopes.plus(summands.slopes)
    stationary, allowed = stationary_parts(options.slices, slopes, total.whole)
    present = options.present.copy()
    present[:, : 2 * total.slices] &= allowed
    if summands.rises is not None:
        for_values = [(0, 0), (0, total.menu.values.shape[1]), (0, 0)]
        reach = np.pad(rise_within(options.slices, slopes, total.shared_decay).value(), for_values)
        present &= ~dominated(summands.rises, options.points, options.singles, reach, present)
    return stationary, options._replace(present=present)


def _bound_by_separation(total: WeightedSum, summands: _Summands, options: _Options, stationary: Interval) -> _Bounds:
    """Step 3: the lower of the separated bound and the first-order one."""
    values, most = _separate_bounds(total, summands, options)
    by_option = np.minimum(
        _with_the_others(most, summands.constant), _with_the_others(_terms_alone(total, options), summands.first_order)
    )
    points = np.concatenate([stationary.middle, options.points[:, 2 * total.slices :]], axis=1)
    candidates = np.take_along_axis(points, values.argmax(axis=1)[:, None], axis=1)[:, 0]
    with np.errstate(invalid="ignore"):
        return _Bounds(by_option, candidates, most.max(axis=1) - values.max(axis=1))


def _separate_bounds(total: WeightedSum, summands: _Summands, options: _Options) -> tuple[Array, Array]:
    """h + φ at the point of each option, and a bound on it within the option. Both are -inf for one that is absent."""
    slopes = options.term_slopes.plus(summands.separate_slopes)
    huge = np.exp(LARGEST_LOG)
    values = np.where(options.points == NOT_OFFERED, 0.0, summands.separate.value()).clip(-huge) + options.singles
    most = values + ACCUMULATED * np.abs(options.singles)
    most[:, : 2 * total.slices] += rise_within(options.slices, slopes, total.shared_decay).value()
    most[most > huge] = np.inf
    return np.where(options.present, values, -np.inf), np.where(options.present, most, -np.inf)


def _terms_alone(total: WeightedSum, options: _Options) -> Array:
    """A bound on φ and the bonus within each option."""
    most = options.singles + ACCUMULATED * np.abs(options.singles)
    most[:, : 2 * total.slices] += total.terms.slopes(options.slices).size * options.slices.width / 2
    return np.where(options.present, most, -np.inf)


def _bound_on_grid(total: WeightedSum, cases: _OnGrid, options: _Options, known: _Bounds) -> _Bounds:
    """The bounds lowered by those from the grid of the slices' ends, with the grid's best points as candidates."""
    ends = ends_of(options.slices)
    singles = total.terms.values(ends)
    terms = _OnGrid(
        np.asarray(sum(along_axis(singles, axis) for axis in range(ends.shape[-1]))),
        Curvature(total.terms.concavity(options.slices), np.abs(singles).max(axis=1).sum(axis=1)),
    )
    values, (concavity, size) = cases.plus(terms)
    with np.errstate(invalid="ignore"):
        by_slice = bounds_by_slice(values + ACCUMULATED * size, options.slices, options.present, concavity)
    candidates = _best_points(values, ends, known.candidates)
    return _Bounds(np.minimum(known.by_option, by_slice), candidates, known.slice_errors)


def _best_points(values: Array, ends: Array, otherwise: Array) -> Array:
    """Each box's best point of the grid, or `otherwise` if its values could not be found. Axes: box × markup."""
    flat = values.reshape(-1, len(ends))
    places = np.array(np.unravel_index(flat.argmax(axis=0), values.shape[:-1])).T
    best = np.take_along_axis(ends, places[:, None], axis=1)[:, 0]
    return np.where(np.isfinite(flat.max(axis=0))[:, None], best, otherwise)


def _with_the_others(most: Array, constant: Array) -> Array:
    """From a bound on each markup's function by option, a bound on the sum when one markup is held to one option."""
    most = np.where(np.isnan(most), np.inf, most)  # a failure of arithmetic rules nothing out
    constant = np.where(np.isnan(constant), np.inf, constant)
    best = most.max(axis=1, keepdims=True)
    finite = np.where(np.isfinite(best), best, 0.0)
    others = finite.sum(axis=2, keepdims=True) - finite + ACCUMULATED * np.abs(finite).sum(axis=2, keepdims=True)
    unbounded = (best == np.inf).any(axis=2, keepdims=True) | (constant == np.inf)[:, None, None]
    ruled_out = (most == -np.inf) | (best == -np.inf).any(axis=2, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.where(ruled_out, -np.inf, np.where(unbounded, np.inf, most + others + constant[:, None, None]))
