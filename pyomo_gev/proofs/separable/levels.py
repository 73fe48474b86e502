"""Proof that no markups reach a profit level in a separable market.

The sections cited are those of docs/maths/separable.md. At a level, requirement j reads Σ_n g_jn(z_n) ≥ need_j. Here
g is net·G, with G the lowest demand where net ≥ 0 and the highest where it is negative. For any multipliers y ≥ 0,
markups that meet all requirements give Σ_n Σ_j y_j·g_jn(z_n) ≥ y·need. So the level is out of reach if that fails even
when each partition maximises its own sum, which is a problem in one dimension.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array, logsumexp
from ...tolerances import ACCUMULATED, CANCELLATION, TINY, UNDERFLOW
from ..intervals import Interval
from ..signed_logs import SignedLog
from .envelope import Envelope, KnownDemand
from .two_exponentials import Decay, candidate_maxima

VANISHED = 2 * math.log(UNDERFLOW)  # a log G that is negligible beside even the smallest profit that counts
NARROWING_PASSES = 2


class LagrangianBound(NamedTuple):
    """What some multipliers y prove about a box of markups."""

    excess: float  # the most by which Σ y·g exceeds y·need; if it is negative, no markups meet the requirements
    rise: float  # no markups reach a level that is higher by this much
    z: Array  # each partition's maximiser


class _Segments(NamedTuple):
    """Ranges of a markup within which no line changes, and no net changes its sign. Both arrays go by segment."""

    partition: Array
    z: Interval


class LevelRequirements(NamedTuple):
    """The requirements at one level, with net = earns·z + offset ("The requirements at a level")."""

    demand: KnownDemand
    earns: Array  # 1 for a piece of the profit, and 0 for a hard limit: requirement
    offsets: Array  # requirement × partition
    needs: Array  # requirement

    def take(self, chosen: Array) -> LevelRequirements:
        """Some of the requirements."""
        return LevelRequirements(self.demand, self.earns[chosen], self.offsets[chosen], self.needs[chosen])

    def factors(self, z: Array) -> tuple[Array, Array]:
        """net, and the log G that goes with it. Axes: partition × column gives requirement × partition × column."""
        net = self.earns[:, None, None] * z + self.offsets[:, :, None]
        return net, np.where(net >= 0, self.demand.low(z), self.demand.high(z))

    def terms(self, z: Array) -> SignedLog:
        """g, on the axes of `factors`."""
        return SignedLog.of(*self.factors(z))

    # "The bound"

    def bound(self, log_y: Array, box: Interval, beyond: Array) -> LagrangianBound:
        """For multipliers by requirement and a box by partition.

        `beyond` marks the partitions whose markup may also exceed the box, where their demand has vanished.
        """
        maxima, z = self.maxima(log_y, box)
        maxima = np.where(beyond, maxima.clip(0), maxima)
        if np.isposinf(maxima).any():
            return LagrangianBound(math.inf, math.inf, z)
        with np.errstate(over="ignore"):
            excess = float(maxima.sum() - SignedLog.of(self.needs, log_y).value().sum())
        if not excess > 0:
            return LagrangianBound(excess, 0.0 if excess <= 0 else math.inf, z)
        # Each piece of the profit tightens at least as fast as the level rises.
        log_rise = math.log(excess) - logsumexp(log_y[self.earns > 0])
        return LagrangianBound(excess, math.exp(log_rise) if log_rise < -VANISHED / 2 else math.inf, z)

    def falls_below(self, log_y: Array, z: Array) -> Array:
        """For hard limits alone: whether Σ_j y_j·g_jn only falls as the markup drops below z ("No feasible prices").

        It does if it is not positive at z, and the highest demand grows no slower than the lowest. Axis: partition.
        """
        terms = self.terms(z[:, None])[..., 0]
        sums = SignedLog(terms.sign, terms.log + log_y[:, None]).sum(axis=0)
        _, b_low = self.demand.low.line_at(z[:, None])
        _, b_high = self.demand.high.line_at(z[:, None])
        return (sums.sign <= 0) & (b_high >= b_low * (1 - CANCELLATION))[:, 0]

    # "The maximum in one markup"

    def maxima(self, log_y: Array, box: Interval, choosing: Array | None = None) -> tuple[Array, Array]:
        """Each partition's greatest Σ_j y_j·g_jn within its range, and the markup that gives it.

        y goes by requirement, and may go by partition too. `choosing` are offsets, no lower than the true ones, whose
        nets choose between the lowest and the highest demand. Any choice gives an upper bound.
        """
        choosing = self.offsets if choosing is None else choosing
        segments = self._segments(box, choosing)
        owner = segments.partition
        gaining = self.earns[:, None] * segments.z.middle + choosing[:, owner] >= 0  # requirement × segment
        log_y = np.broadcast_to(log_y.reshape(len(self.earns), -1), choosing.shape)[:, owner]
        gain = self._sum_on(segments, np.where(gaining, log_y, -np.inf), self.demand.low)
        loss = self._sum_on(segments, np.where(gaining, -np.inf, log_y), self.demand.high).negated()

        segment, t = candidate_maxima(gain, loss, segments.z.width)
        sums = SignedLog.difference(gain.take(segment).log(t), loss.take(segment).log(t))
        return _greatest(sums, segments.z.low[segment] + t, owner[segment])

    def _segments(self, box: Interval, offsets: Array) -> _Segments:
        """The ranges cut at the kinks of the envelopes and at the zeros of the nets."""
        kinks = [self.demand.low.starts[:, 1:], self.demand.high.starts[:, 1:], -offsets[self.earns > 0].T]
        ends = np.sort(box[:, None].clip(np.column_stack([box.low, box.high, *kinks])), axis=1)
        pieces = Interval(ends[:, :-1], ends[:, 1:])  # partition × piece
        is_kept = pieces.low != pieces.high
        is_kept[:, 0] |= ~is_kept.any(axis=1)  # a range that is a single point
        return _Segments(np.nonzero(is_kept)[0], pieces[is_kept])

    def _sum_on(self, segments: _Segments, log_y: Array, envelope: Envelope) -> Decay:
        """Σ_j y_j·net_j·G on each segment, in the distance t from its start. y is requirement × segment."""
        log_unit = np.maximum(log_y.max(axis=0), 4 * VANISHED)
        y = np.exp(log_y - log_unit)
        earns = self.earns[:, None]
        start = segments.z.low
        h, b = envelope.line_of(segments.partition, segments.z.middle)
        return Decay(
            constant=(y * (earns * start + self.offsets[:, segments.partition])).sum(axis=0),
            slope=(y * earns).sum(axis=0),
            log_scale=log_unit + h - b * start,
            b=b,
        )

    # "The range is finite"

    def narrowed(self, box: Interval) -> Interval | None:
        """The box with higher lower ends, as no partition can lose more than the others gain. None if nothing remains.

        If an end is infinite, the pieces of the profit come first, as they make every end finite.
        """
        passes = [self] * NARROWING_PASSES
        if not np.isfinite(box.low).all():
            passes.insert(0, self.take(self.earns > 0))
        for requirements in passes:
            log_losses = requirements._affordable_losses(box)
            if log_losses is None:
                return None
            box = Interval(box.clip(requirements._markups_that_lose(log_losses).max(axis=0)), box.high)
        return box

    def _greatest_terms(self, box: Interval) -> SignedLog:
        """Each g at its own maximum within the box. Axes: requirement × partition."""
        box = Interval(box.clip(-1 / TINY), box.high)
        of_piece = box.clip(self.demand.low.best_markups(-self.offsets))
        of_limit = np.where(self.offsets > 0, box.low, box.high)
        z = np.where(self.earns[:, None] > 0, of_piece, of_limit)
        own = np.arange(len(z))
        return self.terms(z.T)[own, :, own]

    def _affordable_losses(self, box: Interval) -> Array | None:
        """The log of the most that each partition can lose in each requirement, if the others are at their greatest.

        Axes: requirement × partition. None if some requirement fails even when all are at their greatest.
        """
        greatest = self._greatest_terms(box)
        needs = SignedLog.of(self.needs[:, None])
        total_gain = np.logaddexp(logsumexp(greatest.log_gain)[:, None], needs.log_loss)
        total_loss = np.logaddexp(logsumexp(greatest.log_loss)[:, None], needs.log_gain)
        if (total_gain + ACCUMULATED < total_loss).any():
            return None
        gain = np.logaddexp(_sums_of_others(greatest.log_gain), needs.log_loss)
        loss = np.logaddexp(_sums_of_others(greatest.log_loss), needs.log_gain)
        with np.errstate(divide="ignore", invalid="ignore"):  # log(gain - loss), with ACCUMULATED of the gain to spare
            return gain + np.log(ACCUMULATED - np.expm1(np.fmin(loss - gain, 0)))

    def _markups_that_lose(self, log_losses: Array) -> Array:
        """The markups below which -g exceeds these losses; -inf if it never does. Axes: requirement × partition."""
        from scipy.special import wrightomega

        high = self.demand.high
        with np.errstate(divide="ignore", invalid="ignore"):
            of_limit = np.where(self.offsets < 0, high.markups_for(log_losses - np.log(-self.offsets)), -np.inf)
        # In a piece of the profit, s = -net solves s·exp(h + b·offset + b·s) = loss on each line.
        log_losses = np.maximum(log_losses[..., None], 2 * VANISHED)
        s = wrightomega(log_losses + np.log(high.b) - high.h - high.b * self.offsets[..., None]) / high.b
        return np.where(self.earns[:, None] > 0, -self.offsets - s.min(axis=-1), of_limit)


def _greatest(sums: SignedLog, z: Array, partition: Array) -> tuple[Array, Array]:
    """Each partition's greatest sum, which is infinite if it overflows, and its markup. The arrays go by candidate.

    Of equal sums, it is the one at the highest markup.
    """
    values = sums.value()
    greatest = _maxima_by(partition, values)
    is_best = ~(values < greatest[partition])
    if np.isinf(greatest).any():
        sizes = np.where(is_best, sums.sign * np.where(np.isinf(values), sums.log, 0.0), -np.inf)
        is_best &= ~(sizes < _maxima_by(partition, sizes)[partition])
    return greatest, _maxima_by(partition[is_best], z[is_best])


def _maxima_by(partition: Array, values: Array) -> Array:
    """Each partition's greatest value. Every partition has one."""
    maxima = np.full(partition.max(initial=-1) + 1, -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(maxima, partition, values)
    return maxima


def _sums_of_others(logs: Array) -> Array:
    """For each entry, the log of the sum of the others in its row."""
    nothing = np.full((len(logs), 1), -np.inf)
    before = np.logaddexp.accumulate(np.hstack([nothing, logs[:, :-1]]), axis=1)
    after = np.logaddexp.accumulate(np.hstack([nothing, logs[:, :0:-1]]), axis=1)[:, ::-1]
    return np.logaddexp(before, after)
