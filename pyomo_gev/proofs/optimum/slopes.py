"""Step 2 of the upper bound: the totals narrow each price on its own.

See "The totals narrow the prices" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.numerics import Array, log_positive
from ...tolerances import ACCUMULATED
from ..intervals import Interval
from ..signed_logs import SignedLog
from .totals import Totals
from .trees import Tree


class Couplings(NamedTuple):
    """All that a product feels of the other prices. Axes: box × case × nest.

    A leaf of the nest sells A·exp(μu), with the case's weight. Each sale that it gains displaces a net of θ.
    """

    log_scale: Interval  # log A
    threshold: Interval  # θ


class Slopes(NamedTuple):
    """Bounds on ∂F/∂z_i over each slice, after division by exp(-β_i·(z_i - the slice's middle)).

    Axes: box × slice × markup.
    """

    least: SignedLog
    most: SignedLog

    def plus(self, other: Slopes) -> Slopes:
        return Slopes(self.least + other.least, self.most + other.most)


def couplings_of(tree: Tree, totals: Totals) -> Couplings:
    """From the root down: log A = log A′ - (μ - μ′)·V and θ = (1 - μ′/μ)·M + (μ′/μ)·θ′, with ′ for the parent."""
    log_scale, threshold = changes_of_couplings(tree, totals)
    return Couplings(log_scale + tree.cases.log_weight[:, None], threshold)


def changes_of_couplings(tree: Tree, totals: Totals) -> Couplings:
    """Without the case's weight they are linear in the totals. So this also takes the totals' derivatives to theirs."""
    forest, mu = tree.forest, tree.cases.mu
    log_scale = totals.value * (tree.parent_mu - mu)
    threshold = totals.mean * (1 - tree.parent_mu / mu)
    for level in reversed(forest.levels[:-1]):
        own = slice(level.nodes.start - forest.n_leaves, level.nodes.stop - forest.n_leaves)
        parents = tree.parent[level.nodes]
        for end in (log_scale.low, log_scale.high):
            end[..., own] += end[..., parents]
        for end in (threshold.low, threshold.high):
            end[..., own] += end[..., parents] * (tree.parent_mu / mu)[:, own]
    return Couplings(log_scale, threshold)


def leaf_terms(tree: Tree, couplings: Couplings, z: Array) -> tuple[Array, Array]:
    """log(A·exp(μu)) and net - θ, at the middle of the couplings' ranges.

    Axes: box × slice × markup in, and box × slice × case × moving leaf out.
    """
    cases, leaves, nest = tree.cases, slice(tree.moving), tree.parent[: tree.moving]
    own = z[:, :, None, tree.markup]
    log_at_zero = couplings.log_scale.middle[..., nest] + cases.mu[:, nest] * cases.a[:, leaves]
    lead_at_zero = cases.offset[:, leaves] - couplings.threshold.middle[..., nest]
    return log_at_zero[:, None] - tree.decay * own, lead_at_zero[:, None] + cases.earns[:, leaves] * own


def sales_and_rates(
    tree: Tree, couplings: Couplings, slices: Interval, shared_decay: Array
) -> tuple[Array, Array, Interval]:
    """A leaf adds its sales A·exp(μu) times the rate earns - μb·(net - θ) to the slope in its markup.

    Returns the middle and the radius of the sales' log, after division by the `shared_decay` β; and the rate's range.
    Axes: box × slice × case × moving leaf.
    """
    nest, earns = tree.parent[: tree.moving], tree.cases.earns[:, : tree.moving]
    log_sales, lead = leaf_terms(tree, couplings, slices.middle)
    reach = slices.width[:, :, None, tree.markup] / 2

    log_doubt = couplings.log_scale.width[:, None, :, nest] / 2
    log_doubt = log_doubt + np.abs(tree.decay - shared_decay[tree.markup]) * reach + ACCUMULATED
    lead_doubt = couplings.threshold.width[:, None, :, nest] / 2 + np.abs(earns) * reach
    rate = Interval.around(earns - tree.decay * lead, np.abs(tree.decay) * lead_doubt + ACCUMULATED * np.abs(earns))
    return log_sales, log_doubt, rate


def slopes_of(tree: Tree, couplings: Couplings, slices: Interval, shared_decay: Array) -> Slopes:
    """Summed over each markup's leaves. `shared_decay` is β, by markup."""
    log_sales, log_doubt, rate = sales_and_rates(tree, couplings, slices, shared_decay)
    count = len(shared_decay)
    least = by_markup(tree, rate.low, log_sales - np.copysign(log_doubt, rate.low), count)
    most = by_markup(tree, rate.high, log_sales + np.copysign(log_doubt, rate.high), count)
    return Slopes(least, most)


def slopes_of_terms(derivatives: Interval, slices: Interval, shared_decay: Array) -> Slopes:
    """The range of φ′, divided in the same way."""
    log_doubt = np.abs(shared_decay) * slices.width / 2 + ACCUMULATED
    least = SignedLog.of(derivatives.low, -np.copysign(log_doubt, derivatives.low))
    return Slopes(least, SignedLog.of(derivatives.high, np.copysign(log_doubt, derivatives.high)))


def by_markup(tree: Tree, factors: Array, logs: Array, count: int) -> SignedLog:
    """Σ factor·exp(log) over the cases and each markup's leaves. Axes: batch × case × leaf in, batch × markup out."""
    firsts = np.flatnonzero(np.diff(tree.markup, prepend=-1))
    markups = tree.markup[firsts]
    logs = np.where(factors == 0, 2 * logs.min(initial=-1.0), logs)  # a zero must not set the scale
    top = np.zeros((*logs.shape[:-2], count))
    top[..., markups] = np.maximum.reduceat(logs.max(axis=-2), firsts, axis=-1)
    total = np.zeros(top.shape)
    scaled = factors * np.exp(logs - top[..., None, tree.markup])
    total[..., markups] = np.add.reduceat(scaled.sum(axis=-2), firsts, axis=-1)
    return SignedLog(np.sign(total), log_positive(np.abs(total)) + top)


def stationary_parts(slices: Interval, slopes: Slopes, whole: Interval) -> tuple[Interval, Array]:
    """What may hold the maximum over the `whole` box, and which slices have such a part.

    At the maximum each slope is 0, or pushes against an end of the whole box. Axes: box × slice × markup.
    """
    rising = slopes.least.sign > 0
    falling = slopes.most.sign < 0
    ruled_out = (rising & (slices.high < whole.high)) | (falling & (slices.low > whole.low))
    return Interval(np.where(rising, slices.high, slices.low), np.where(falling, slices.low, slices.high)), ~ruled_out
