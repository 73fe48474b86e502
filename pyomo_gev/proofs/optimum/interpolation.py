"""A second bound in step 3, for few markups: F on a grid, and what its curvature allows between the points.

The values are exact, so cases that cancel do so here, which they cannot in the remainders of `separation`.
See "Few markups" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...choice.forest import Level
from ...support.numerics import Array, log_positive
from ...tolerances import ACCUMULATED
from ..budget import CASE_BATCH
from ..intervals import Interval
from .cases import ABSENT, LARGEST_LOG
from .slopes import Couplings, by_markup, changes_of_couplings, sales_and_rates
from .totals import Choices, Totals, leaf_ranges
from .trees import Tree


class Curvature(NamedTuple):
    """What one tree adds. It is infinite or NaN where the numbers are too large to work with."""

    concavity: Array  # box × slice × markup: at least -∂²F/∂z_i² with z_i in the slice and the others in the box
    size: Array  # by box: at least Σ w·|net|·P


class _NodeRanges(NamedTuple):
    """Throughout each box."""

    values: Interval  # V: box × case × node
    means: Interval  # M
    branching: list[Interval]  # p, for each of the tree's levels: box × case × edge


def curvature_of(tree: Tree, choices: Choices, totals: Totals, couplings: Couplings, slices: Interval) -> Curvature:
    """A leaf adds sales·rate to the slope in its markup, as in step 2. Here both factors are differentiated again."""
    leaves = np.arange(tree.moving)
    nest = tree.parent[leaves]
    earns = tree.cases.earns[:, leaves]
    nodes = _node_ranges(tree, choices, totals)
    derivatives = _derivatives_of_totals(tree, nodes, slices.low.shape[-1])

    def in_own_markup(by_nest: Interval) -> Interval:
        """Axes: markup × box × case × nest in, and box × 1 × case × moving leaf out."""
        return by_nest.map(lambda ends: np.moveaxis(ends[tree.markup, :, :, nest], 0, -1)[:, None])

    d_log_scale, d_threshold = map(in_own_markup, changes_of_couplings(tree, derivatives))
    log_sales, log_doubt, rate = sales_and_rates(tree, couplings, slices, np.zeros(slices.low.shape[-1]))
    with np.errstate(invalid="ignore", over="ignore"):
        by_sales = (tree.decay - d_log_scale) * rate
        by_rate = (earns - d_threshold) * tree.decay
        factor = by_sales.high + by_rate.high + ACCUMULATED * (by_sales.size + by_rate.size)
        most_sales = np.inf if tree.level_form else tree.cases.log_weight[:, None] + ACCUMULATED
        logs = np.minimum(log_sales + np.copysign(log_doubt, factor), most_sales)
        return Curvature(by_markup(tree, factor, logs, slices.low.shape[-1]).value(), _size_of_sum(tree, nodes))


def _node_ranges(tree: Tree, choices: Choices, totals: Totals) -> _NodeRanges:
    forest = tree.forest
    utilities, nets = leaf_ranges(tree, choices)
    values = Interval.concatenate([utilities, totals.value], axis=-1)
    branching = []
    for level in tree.levels:
        children, parents = forest.child[level.edges], forest.parent[level.edges]
        mu = forest.edge_mu[:, level.edges]
        branching.append(_branching(values[..., children] * mu, values[..., parents] * mu))
    return _NodeRanges(values, Interval.concatenate([nets, totals.mean], axis=-1), branching)


def _derivatives_of_totals(tree: Tree, nodes: _NodeRanges, markups: int) -> Totals:
    """The ranges of ∂V/∂z_i and ∂M/∂z_i, from the leaves up. Axes: markup × box × case × nest.

    They come from V = log Σ exp(μV_j)/μ and M = Σ p_j·M_j.
    """
    forest = tree.forest
    own = (tree.cases.markup == np.arange(markups)[:, None])[:, None, None]
    dv = _at_leaves(own * -tree.cases.b, nodes.values.low.shape)
    dm = _at_leaves(own * tree.cases.earns, nodes.values.low.shape)
    for level, branching in zip(tree.levels, nodes.branching):
        children, parents = forest.child[level.edges], forest.parent[level.edges]
        _store_mean(dv, level, dv[..., children], branching)
        d_log_branching = (dv[..., children] - dv[..., parents]) * forest.edge_mu[:, level.edges]
        leads = nodes.means[..., children] - nodes.means[..., parents]
        _store_mean(dm, level, dm[..., children] + d_log_branching * leads, branching)
    return Totals(dv[..., forest.n_leaves :], dm[..., forest.n_leaves :])


def _at_leaves(slopes: Array, shape: tuple[int, ...]) -> Interval:
    """The leaves' slopes (markup × 1 × case × leaf) as ranges by markup and in this shape, with room for the nests."""
    ends = np.zeros((2, len(slopes), *shape))
    ends[..., : slopes.shape[-1]] = slopes
    return Interval(*ends)


def _store_mean(by_node: Interval, level: Level, by_child: Interval, branching: Interval) -> None:
    """Give each nest of the level the range of Σ p_j·(its child's number)."""
    summands = by_child.scaled(branching)
    by_node.low[..., level.nodes] = np.add.reduceat(summands.low, level.starts, axis=-1)
    by_node.high[..., level.nodes] = np.add.reduceat(summands.high, level.starts, axis=-1)


def _size_of_sum(tree: Tree, nodes: _NodeRanges) -> Array:
    """A case adds its weight times M at the root, or in level form times exp(V)·M at each child of the root."""
    forest = tree.forest
    sizes = nodes.means.size  # for a nest it is replaced by a bound on the mean of |net|
    for level, branching in zip(tree.levels, nodes.branching):
        by_child = branching.high * sizes[..., forest.child[level.edges]]
        sizes[..., level.nodes] = np.add.reduceat(by_child, level.starts, axis=-1)
    tops = forest.child[forest.levels[-1].edges] if tree.level_form else np.array([forest.n_nodes - 1])
    log_weights = nodes.values.high[..., tops] * float(tree.level_form) + tree.cases.log_weight[:, None]
    weights = np.where(log_weights > LARGEST_LOG, np.inf, np.exp(np.minimum(log_weights, LARGEST_LOG)))
    with np.errstate(invalid="ignore", over="ignore"):
        return (weights * sizes[..., tops]).sum(axis=(1, 2))


def _branching(log_y: Interval, log_sum: Interval) -> Interval:
    """The range of p = y/(y + the others). A child is likeliest at its highest y, with the others at their lowest."""
    least_others = log_positive(-np.expm1(np.minimum(log_y.low - log_sum.low, 0)) - ACCUMULATED) + log_sum.low
    most_others = np.log(ACCUMULATED - np.expm1(np.minimum(log_y.high - log_sum.high, 0))) + log_sum.high
    return (-(Interval(least_others, most_others) - log_y).map(lambda odds: np.logaddexp(0, odds))).exp()


class _OnGrid(NamedTuple):
    """A node's totals. Axes: one for each markup × box × case. Those of markups that it does not hold have length 1."""

    value: Array
    mean: Array


def values_on_grid(tree: Tree, totals: Totals, points: Array) -> Array:
    """The tree's part of F at every combination of the points, which are box × point × markup.

    Axes: one for each markup, and then box. It is NaN for a box whose numbers are too far apart to work with.
    """
    boxes, points_a_markup, markups = points.shape
    size = max(2 * CASE_BATCH // (boxes * points_a_markup**markups), 1)
    if len(tree.cases) <= size:
        return _batch_on_grid(tree, totals, points)
    batches = [slice(first, first + size) for first in range(0, len(tree.cases), size)]
    return np.asarray(sum(_batch_on_grid(tree[batch], totals[:, batch], points) for batch in batches))


def _batch_on_grid(tree: Tree, totals: Totals, points: Array) -> Array:
    cases, forest = tree.cases, tree.forest
    highest = totals.value.high  # the unit of each nest's sums
    nodes = [_leaf_on_grid(tree, leaf, points) for leaf in range(forest.n_leaves)]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for k in range(len(forest.start) - 2):
            y, net = _weights_and_net(tree, k, nodes, highest[..., k])
            size = sum(y)
            nodes.append(_OnGrid(highest[..., k] + np.log(size) / cases.mu[:, k], net / size))
        y, net = _weights_and_net(tree, len(forest.start) - 2, nodes, highest[..., -1])
        log_weight = cases.log_weight + highest[..., -1] * tree.level_form
        by_case = net if tree.level_form else net / sum(y)
        total = np.einsum("...bc,bc->...b", by_case, np.exp(log_weight))

    may_underflow = (cases.mu * totals.value.width > LARGEST_LOG) & (highest > ABSENT / 2)
    may_underflow[..., -1] &= not tree.level_form  # where nothing is divided by the sum, that does no harm
    return np.where(may_underflow.any(axis=(1, 2)) | (log_weight > LARGEST_LOG).any(axis=1), np.nan, total)


def _leaf_on_grid(tree: Tree, leaf: int, points: Array) -> _OnGrid:
    cases = tree.cases
    z = along_axis(points, cases.markup[leaf])[..., None] if leaf < tree.moving else np.zeros(1)
    return _OnGrid(cases.a[:, leaf] - cases.b[:, leaf] * z, cases.earns[:, leaf] * z + cases.offset[:, leaf])


def _weights_and_net(tree: Tree, k: int, nodes: list[_OnGrid], unit: Array) -> tuple[list[Array], Array]:
    """For nest k: each child's y, and Σ y·M, relative to the value `unit`. The smallest arrays come first."""
    forest = tree.forest
    children = [nodes[child] for child in forest.child[forest.start[k] : forest.start[k + 1]]]
    children.sort(key=lambda child: child.value.size)
    y = [np.exp(tree.cases.mu[:, k] * (child.value - unit)) for child in children]
    return y, np.asarray(sum(weight * child.mean for weight, child in zip(y, children)))


def bounds_by_slice(values: Array, slices: Interval, present: Array, concavity: Array) -> Array:
    """A bound on F with one markup in one slice. Axes: box × slice × markup.

    `values` is F on the grid of `ends_of(slices)`. Within a cell, F is at most the greatest value at a corner plus
    Σ_i concavity_i·width_i²/8. Each point is raised by the most that its cells need.
    """
    count = slices.low.shape[-1]
    with np.errstate(invalid="ignore", over="ignore"):
        rises = np.where(slices.width > 0, concavity.clip(0) * slices.width**2 / 8, 0.0)
        rises = np.where(present, np.nan_to_num(rises, nan=np.inf, posinf=np.inf), -np.inf)
        by_point = np.concatenate([rises[:, :1], np.maximum(rises[:, :-1], rises[:, 1:]), rises[:, -1:]], axis=1)
        raised = values + sum(along_axis(by_point, axis) for axis in range(count))
        raised = np.where(np.isnan(raised), np.inf, raised)
    faces = [raised.max(axis=tuple(other for other in range(count) if other != axis)) for axis in range(count)]
    by_face = np.array(faces).T  # box × point × markup
    return np.maximum(by_face[:, :-1], by_face[:, 1:])


def ends_of(slices: Interval) -> Array:
    """Of slices that follow each other without a gap. Axes: box × point × markup."""
    return np.concatenate([slices.low, slices.high[:, -1:]], axis=1)


def along_axis(by_point: Array, axis: int) -> Array:
    """One markup's entries of an array box × point × markup, with the axes of the grid."""
    shape = [-1 if other == axis else 1 for other in range(by_point.shape[-1])]
    return by_point[:, :, axis].T.reshape(*shape, len(by_point))
