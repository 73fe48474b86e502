"""Step 3 of the upper bound: F as a sum of one function for each markup, and a remainder for each nest.

See "The bound on a box" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

import numpy as np

from ...support.numerics import Array
from ...tolerances import ACCUMULATED, UNDERFLOW
from ..intervals import Interval
from ..signed_logs import SignedLog
from .cases import LARGEST_LOG
from .slopes import Couplings, Slopes, by_markup, leaf_terms
from .totals import Totals
from .trees import Tree


def separate_values(tree: Tree, centre: Couplings, z: Array) -> SignedLog:
    """h_i = Σ A·exp(μu)·(net - θ) over markup i's leaves, rounded up. Axes: box × slice × markup."""
    log_sales, lead = leaf_terms(tree, centre, z)
    return by_markup(tree, lead + ACCUMULATED * np.abs(lead), log_sales, z.shape[-1])


def rise_within(slices: Interval, slopes: Slopes, shared_decay: Array) -> SignedLog:
    """How far a function with these slopes can rise from the middle of each slice. Axes: box × slice × markup."""
    reach = slices.width / 2
    log_upwards = slopes.most.log_gain + np.maximum(-shared_decay, 0) * reach
    log_downwards = slopes.least.log_loss + np.maximum(shared_decay, 0) * reach
    return SignedLog.of(reach, np.maximum(log_upwards, log_downwards))


def fixed_part(tree: Tree, centre: Couplings) -> Array:
    """The same sum as h over the leaves whose price is fixed. Axes: box."""
    cases, leaves = tree.cases, slice(tree.moving, tree.forest.n_leaves)
    nest = tree.parent[leaves]
    log_sales = centre.log_scale.low[..., nest] + cases.mu[:, nest] * cases.a[:, leaves]
    return _above(cases.offset[:, leaves] - centre.threshold.low[..., nest], log_sales).sum(axis=(1, 2))


def remainders(tree: Tree, totals: Totals, centre: Couplings) -> Array:
    """The most of A′·exp(μ′V)·(M - θ′) - A·exp(μV)·(M - θ) over each nest's ranges. Axes: box × case × nest.

    It is linear in M, and has at most one stationary point in V. So it is greatest at one of six points.
    """
    mu, parent_mu = tree.cases.mu, tree.parent_mu
    log_flow = centre.log_scale.low + mu * totals.value.middle  # through the nest, at the centre

    means = np.array([totals.mean.low, totals.mean.high])
    gain = means - _parent_thresholds(tree, centre)
    loss = means - centre.threshold.low
    moves = _extreme_moves(tree, gain, loss, reach=totals.value.width / 2)

    top = np.maximum(parent_mu * moves, mu * moves)
    gains = gain * np.exp(parent_mu * moves - top)
    losses = loss * np.exp(mu * moves - top)
    rounding = ACCUMULATED * (np.abs(gains) + np.abs(losses))
    most = _above(gains - losses + rounding, log_flow + top).max(axis=(0, 1))
    return np.where(mu > parent_mu, most, 0.0)


def _parent_thresholds(tree: Tree, centre: Couplings) -> Array:
    """θ′ of each nest, which is 0 for the root. Axes: box × case × nest."""
    thresholds = centre.threshold.low[..., tree.parent[tree.forest.n_leaves :]]
    thresholds[..., -1] = 0
    return thresholds


def _extreme_moves(tree: Tree, gain: Array, loss: Array, reach: Array) -> Array:
    """The moves v of V from the centre at which gain·exp(μ′v) - loss·exp(μv) can be greatest within the `reach`.

    They are the two ends and the stationary point. Axes: move, and then those of `gain`.
    """
    mu, parent_mu = tree.cases.mu, tree.parent_mu
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        stationary = np.nan_to_num(np.log(parent_mu * gain / (mu * loss)) / (mu - parent_mu))
    return np.array(np.broadcast_arrays(-reach, reach, np.clip(stationary, -reach, reach)))


def remainders_at_centre(tree: Tree, totals: Totals, centre: Couplings) -> Array:
    """What the remainders are at the centre, where the bound is exact. Axes: box × case × nest."""
    log_flow = centre.log_scale.low + tree.cases.mu * totals.value.middle
    return _above(centre.threshold.low - _parent_thresholds(tree, centre), log_flow)


def first_order_bound(tree: Tree, totals: Totals, leaves: Interval, nets: Interval) -> Array:
    """A bound from the ranges alone, which is the better one while they are wide. Axes: box.

    `leaves` and `nets` are the ranges of the leaves' utilities and nets: box × case × leaf.
    """
    log_weight = tree.cases.log_weight
    if not tree.level_form:
        return _above(totals.mean.high[..., -1], log_weight).sum(axis=1)
    top = tree.forest.child[tree.forest.levels[-1].edges]
    values = Interval.concatenate([leaves, totals.value], axis=-1)[..., top]
    means = np.concatenate([nets.high, totals.mean.high], axis=-1)[..., top]
    return _above(means, log_weight[:, None] + np.where(means > 0, values.high, values.low)).sum(axis=(1, 2))


def _above(factors: Array, logs: Array) -> Array:
    """At least factor·exp(log): rounded up, and infinite if it is positive and too large to work with."""
    with np.errstate(over="ignore"):
        values = np.maximum(factors * np.exp(np.minimum(logs, LARGEST_LOG)), -1 / UNDERFLOW)
    return np.where((logs > LARGEST_LOG) & (factors > 0), np.inf, values + ACCUMULATED * np.abs(values))
