"""Many separable markets priced at once, each for given duals on its profit and on its sales."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from ...choice.shares import log_denominator
from ...proofs.guarantee.corners import least_averages
from ...proofs.guarantee.extremes import DemandRange
from ...proofs.guarantee.lines import Lines
from ...proofs.intervals import Interval
from ...proofs.separable.envelope import KnownDemand
from ...proofs.separable.frontier import Frontiers, affordable_bills, frontier_bounds
from ...proofs.separable.levels import VANISHED, LevelRequirements
from ...proofs.separable.low_demand import LowDemandOptimum, best_at_low_demand
from ...support.numerics import Array, log_positive, logsumexp
from ...support.parallel import gather
from ...tolerances import MARKET_GAP, MARKET_GAP_OF_BILLS, NEGLIGIBLE_TERM, POLISH, UNDERFLOW

MOST_STEPS = 12
MOST_STARTS = 4  # with one partition priced out
MARKETS_A_TASK = 50  # with one bill; a quarter as many for each further one
NO_DEMAND = 2 * VANISHED  # the log G of a partition that only pads a market


class ManyMarkets:
    """Each market's *values* are its profit, and then the least average of minus each later row of its `charges`.

    Its *objective* is the sum of its values times their `duals`. Markups are market × partition, and values and duals
    are market × value. Smaller markets are padded with partitions that sell nothing.
    """

    def __init__(self, ranges: Sequence[Sequence[DemandRange]], charges: Array) -> None:
        """`charges` are market × value × partition."""
        self.charges = charges
        self.partitions = charges.shape[2]
        self.earns = (np.arange(charges.shape[1]) == 0).astype(float)  # by value
        self.real = np.arange(self.partitions) < np.array([len(market) for market in ranges])[:, None]

        nothing_below = Lines()
        nothing_below.add(NO_DEMAND, 1.0)
        nothing_above = Lines()
        nothing_above.add(-NO_DEMAND, -1.0)
        below = []
        above = []
        for market in ranges:
            padding = self.partitions - len(market)
            below += [known.below for known in market] + [nothing_below] * padding
            above += [known.above for known in market] + [nothing_above] * padding
        self.demand = KnownDemand.of_lines(below, above)

    def _log_g(self, z: Array, markets: Array) -> Interval:
        """The lowest and highest log G, at a row of markups for each of these markets."""
        demand = self.demand.of_markets(markets, self.partitions)
        ends = Interval(demand.low(z.ravel()), demand.high(z.ravel()))
        return ends.map(lambda end: np.where(self.real[markets], end.reshape(z.shape), NO_DEMAND))

    def values(self, z: Array, markets: Array) -> tuple[Array, Array]:
        """These markets' values over the known scenarios, and the log of the 1 + G at which each is reached."""
        return self._least_averages(self.earns[:, None] * z[:, None] - self.charges[markets], z, markets)

    def _least_averages(self, margins: Array, z: Array, markets: Array) -> tuple[Array, Array]:
        """The same for any `margins`: market × value × partition."""
        log_g = self._log_g(z, markets).map(lambda end: np.repeat(end, margins.shape[1], axis=0))
        values, raised = least_averages(margins.reshape(-1, self.partitions), log_g.low, log_g.high)
        log_denominators = log_denominator(logsumexp(np.where(raised, log_g.high, log_g.low)))
        return values.reshape(margins.shape[:2]), log_denominators.reshape(margins.shape[:2])

    def priced_out(self, z: Array) -> Array:
        """Markups at which each market sells a negligible part of the least that it sells at z."""
        least_sold = logsumexp(self._log_g(z, np.arange(len(z))).low).clip(max=0)
        markups = self.demand.high.markups_for(np.repeat(least_sold + np.log(NEGLIGIBLE_TERM), self.partitions))
        return np.where(self.real, markups.reshape(z.shape), 0)

    def hilltops(self, z: Array, own: Array, duals: Array, far: Array) -> tuple[Array, Array]:
        """`improve` from z, from each market's `own` optimum, and from that with partitions priced out.

        Returns the markups (start × market × partition) and their objectives (start × market).
        """
        priced_out = [np.where(out, far, own) for out in self._to_price_out(duals)]
        starts = np.array([z, own, *priced_out, *self._for_rewards(own, duals, far)])
        markets = np.tile(np.arange(len(z)), len(starts))
        found, values = self.improve(starts.reshape(len(markets), -1), duals[markets], far[markets], markets)
        return found.reshape(starts.shape), (values * duals[markets]).sum(axis=1).reshape(starts.shape[:2])

    def slopes(self, z: Array, rungs: Array, duals: Array, far: Array) -> Array:
        """`improve` from z, with the partitions that could be priced out held at each of the `rungs` in turn.

        Axes: rung × market × partition gives start × market × partition.
        """
        masks = self._to_price_out(duals)
        starts = np.array([np.where(mask, rung, z) for mask in masks for rung in rungs])
        held = np.repeat(masks, len(rungs), axis=0).reshape(-1, self.partitions)
        markets = np.tile(np.arange(len(z)), len(starts))
        found, _ = self.improve(starts.reshape(held.shape), duals[markets], far[markets], markets, held)
        return found.reshape(starts.shape)

    def _for_rewards(self, own: Array, duals: Array, far: Array) -> list[Array]:
        """One more start if some sales are rewarded, as under a floor. That can raise a hill at low markups.

        The rewarded partitions start at their optimum for the lowest demand, and the others are priced out.
        """
        costs = _costs(duals, self.charges)
        is_rewarded = (costs < 0) & (duals[:, :1] > 0)  # market × partition
        z = own.copy()
        for m in np.flatnonzero(is_rewarded.any(axis=1)).tolist():
            z[m, self.real[m]] = self._at_low_demand(m, costs[m] / duals[m, 0], 0.0).z
            z[m] = np.where(is_rewarded[m], z[m], far[m])
        return [z] if is_rewarded.any() else []

    def _to_price_out(self, duals: Array) -> list[Array]:
        """Masks (market × partition): each of the partitions whose sales cost most, and then all whose sales cost."""
        costs = _costs(duals, self.charges.clip(0))  # a reward for the least sales does not offset the peak's
        costly = costs > 0
        ranks = np.argsort(np.argsort(-costs, axis=1), axis=1)
        count = min(int(costly.sum(axis=1).max()), MOST_STARTS)
        singles = [costly & (ranks == rank) for rank in range(count)]
        return singles if count == 1 else [*singles, costly]

    def improve(
        self, z: Array, duals: Array, far: Array, markets: Array, held: Array | None = None
    ) -> tuple[Array, Array]:
        """Markups, at most `far`, with a greater objective; and their values. It is a local search.

        Each row is for one of the `markets`. The markups of the mask `held` stay as they are.
        """
        is_free = np.ones(z.shape) if held is None else ~held
        z = z.copy()
        values, log_denominators = self.values(z, markets)
        lengths = np.ones(len(z))
        moving = np.flatnonzero(duals[:, 0] > 0)
        for _ in range(MOST_STEPS):
            if not len(moving):
                break
            log_y = log_positive(duals[moving]) - log_denominators[moving]
            best = self._best_markups(markets[moving], values[moving], log_y, far[moving])
            trial = z[moving] + lengths[moving, None] * is_free[moving] * (best - z[moving])
            new_values, new_log_denominators = self.values(trial, markets[moving])

            gains = ((new_values - values[moving]) * duals[moving]).sum(axis=1)
            better = gains > 0
            z[moving[better]] = trial[better]
            values[moving[better]] = new_values[better]
            log_denominators[moving[better]] = new_log_denominators[better]
            lengths[moving[~better]] *= 0.3
            moving = moving[np.abs(gains) > POLISH * (np.abs(new_values) * duals[moving]).sum(axis=1)]
        return z, values

    def _best_markups(self, markets: Array, values: Array, log_y: Array, far: Array) -> Array:
        """With each value's denominator held, each partition's global maximum. y is the dual over that denominator."""
        offsets = -self.charges[markets] - values[:, :, None]
        offsets = offsets.transpose(1, 0, 2).reshape(len(self.earns), -1)  # value × (market and partition)
        log_y = np.repeat((log_y - log_y[:, :1]).T, self.partitions, axis=1)  # the profit's is 0
        # Below this markup, a sale loses more profit than the other values can gain.
        low = -offsets[0] - (np.exp(np.minimum(log_y[1:], -VANISHED / 8)) * offsets[1:].clip(0)).sum(axis=0)

        demand = self.demand.of_markets(markets, self.partitions)
        requirements = LevelRequirements(demand, self.earns, offsets, np.zeros(len(self.earns)))
        _, z = requirements.maxima(log_y, Interval(np.minimum(low, far.ravel()), far.ravel()))
        return np.where(self.real[markets], z.reshape(far.shape), 0)

    def bounds(self, z: Array, duals: Array, executor: Executor | None = None) -> Array:
        """For each market, a proved bound on the objective of any markups. `z` are the best that are known.

        Low demand alone gives one. The frontier, in which the peaks of the sales count too, gives a closer one.
        """
        values, _ = self.values(z, np.arange(len(z)))
        costs = _costs(duals, self.charges)
        bounds = np.array([self._by_low_demand(m, duals[m, 0], costs[m], max(values[m, 0], 0)) for m in range(len(z))])

        bill_counts = np.array([affordable_bills(own[1:][dual[1:] > 0]) for own, dual in zip(self.charges, duals)])
        bill_counts *= duals[:, 0] > 0
        for count in np.unique(bill_counts[bill_counts > 0]).tolist():
            markets = np.flatnonzero(bill_counts == count)
            prices = duals[markets, 1:] / duals[markets, :1]
            charges = _bills(self.charges[markets, 1:], prices, values[markets, 1:], count)
            bounds[markets] = self._by_frontiers(
                markets, z[markets], charges, duals[markets, 0], bounds[markets], executor
            )
        return bounds

    def _by_frontiers(
        self, markets: Array, z: Array, charges: Array, on_profit: Array, known: Array, executor: Executor | None
    ) -> Array:
        """The `known` bounds, lowered to `on_profit` times the most that profit less the bills can be. Axes: market."""
        frontiers, peaks, log_y = self._frontiers(markets, z, charges)
        wanted = np.flatnonzero(frontiers.targets * on_profit < known)
        proved = _in_batches(frontiers, peaks, log_y, wanted, executor)
        with np.errstate(over="ignore"):
            return np.fmin(known, proved * on_profit)

    def _frontiers(self, markets: Array, z: Array, charges: Array) -> tuple[Frontiers, Array, Array]:
        """With targets a little above the values at z; and the peaks and the log multipliers there."""
        values, log_denominators = self._least_averages(np.concatenate([z[:, None], -charges], axis=1), z, markets)
        gap = MARKET_GAP if charges.shape[1] == 1 else MARKET_GAP_OF_BILLS
        targets = values.sum(axis=1) + gap * np.abs(values).sum(axis=1) + UNDERFLOW
        frontiers = Frontiers(self.demand.of_markets(markets, self.partitions), charges, targets)
        return frontiers, -values[:, 1:], log_denominators[:, :1] - log_denominators[:, 1:]

    def _by_low_demand(self, m: int, on_profit: float, costs: Array, guess: float) -> float:
        """A bound on one market's objective, with the sales in every value taken at the lowest demand."""
        if not on_profit > 0:
            return max(float(-costs[self.real[m]].min()), 0.0)
        return on_profit * self._at_low_demand(m, costs / on_profit, guess).profit

    def _at_low_demand(self, m: int, costs: Array, guess: float) -> LowDemandOptimum:
        """The best profit of one market, with these further `costs` by partition."""
        real = np.flatnonzero(self.real[m])
        return best_at_low_demand(self.demand.low.take(m * self.partitions + real), costs[real], guess)


def _costs(duals: Array, charges: Array) -> Array:
    """Of a sale, at the duals. Axes: market × partition."""
    return (duals[:, 1:, None] * charges[:, 1:]).sum(axis=1)


def _bills(charges: Array, prices: Array, sales: Array, count: int) -> Array:
    """What a sale costs in each of `count` bills, at these `prices` of each kind of `sales` (both market × kind).

    The dearest kinds have a bill each, and all the rest share the last. The peak of a sum is at most the sum of the
    peaks, so that can only raise the objective. `charges` and the result are market × kind or bill × partition.
    """
    order = np.lexsort((-np.abs(prices * sales), prices <= 0), axis=1)
    costs = np.take_along_axis(prices[..., None] * charges, order[..., None], axis=1)
    return np.add.reduceat(costs, np.arange(count), axis=1)


def _in_batches(frontiers: Frontiers, peaks: Array, log_y: Array, wanted: Array, executor: Executor | None) -> Array:
    """`frontier_bounds` of the wanted markets, in batches; and infinity for the others."""
    size = MARKETS_A_TASK // 4 ** (peaks.shape[1] - 1)
    batches = np.array_split(wanted, math.ceil(len(wanted) / size)) if len(wanted) else []
    calls = [(frontiers.take(batch), peaks[batch], log_y[batch]) for batch in batches]
    names = [f"{len(batch)} markets" for batch in batches]
    bounds = np.full(len(peaks), np.inf)
    for batch, proved in zip(batches, gather(executor, frontier_bounds, calls, names)):
        bounds[batch] = proved
    return bounds
