"""A bound on profit less some peak bills in a separable market, for many markets at once.

See "The frontier of one market" in docs/maths/separable.md. Bill k charges d_kn for a sale in partition n, and its peak
is the most that it comes to in any scenario. Suppose that some markups reach the value C, and have the peaks r. They
then meet the requirements "profit ≥ C + Σr" and "peak_k ≤ r_k". So for any multipliers y ≥ 0,

    F(r) = Σ_n max_z [(z - v)·G + Σ_k y_k·(r_k - d_kn)·G] - v + y·r ≥ 0,    with v = C + Σr.

While each G stays with one scenario, F is convex in r. If one y makes it negative at all corners of a box, no such
markups have their peaks within it. Raising C lowers F at least as much, so C plus what remains of F is a bound.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array, log_positive
from ...tolerances import NO_SCALE
from ..intervals import Interval
from .envelope import KnownDemand
from .levels import VANISHED, LevelRequirements


class _Effort(NamedTuple):
    """How the boxes of peaks are searched."""

    first_ends: tuple[float, ...]  # where each peak's range is first cut, in units of the best known peak
    generations: tuple[tuple[int, float], ...]  # how many y are tried before the next halving; the first step in log y


EFFORTS = {  # by the number of bills
    1: _Effort((0, 0.3, 0.55, 0.75, 0.88, 0.96, 1.04, 1.13, 1.3, 1.6, 2.2, 4), ((8, 0.5), (5, 0.2), (5, 0.08))),
    2: _Effort((0, 0.5, 0.85, 1.15, 1.6, 3), ((5, 0.3), (3, 0.2), (3, 0.2), (3, 0.1), (3, 0.1), (3, 0.05), (3, 0.05))),
    3: _Effort((0, 0.6, 1.4, 3), ((4, 0.3), *[(2, 0.2)] * 6, *[(2, 0.1)] * 6)),
}
MOST_TERMS = 30_000  # of one market with several bills: its first boxes × their corners × its partitions
MOST_HALVED = 12  # boxes of one market in a generation


class Frontiers(NamedTuple):
    """Markets with equally many partitions and equally many bills, each with a value to prove."""

    demand: KnownDemand  # the partitions of one market after another
    charges: Array  # d: market × bill × partition
    targets: Array  # C: market

    def take(self, markets: Array) -> Frontiers:
        demand = self.demand.of_markets(markets, self.charges.shape[2])
        return Frontiers(demand, self.charges[markets], self.targets[markets])


class _Boxes(NamedTuple):
    """Boxes of the peaks r that are not yet ruled out."""

    market: Array  # box
    peaks: Interval  # box × bill
    log_y: Array  # the multipliers to try next: box × bill
    excess: Array  # the least bound on F throughout the box that any y has given

    def take(self, chosen: Array) -> _Boxes:
        return _Boxes(self.market[chosen], self.peaks[chosen], self.log_y[chosen], self.excess[chosen])

    def halved(self) -> _Boxes:
        """Each across its longest side."""
        peaks = self.peaks
        is_cut = np.arange(peaks.low.shape[1]) == peaks.width.argmax(axis=1)[:, None]
        lower = Interval(peaks.low, np.where(is_cut, peaks.middle, peaks.high))
        upper = Interval(np.where(is_cut, peaks.middle, peaks.low), peaks.high)
        twice = self.take(np.tile(np.arange(len(self.market)), 2))
        return twice._replace(peaks=Interval.concatenate([lower, upper]))

    def ranks(self) -> Array:
        """For each box, how many of its market's come before it, with the greatest excess first."""
        order = np.lexsort((-self.excess, self.market))
        ordered_markets = self.market[order]
        return (np.arange(len(order)) - np.searchsorted(ordered_markets, ordered_markets))[np.argsort(order)]


def affordable_bills(charges: Array) -> int:
    """Into how many bills these kinds of sales (kind × partition) may go, as the boxes multiply with each."""
    count = min(len(charges), max(EFFORTS))
    while count > 1:
        sides = len(EFFORTS[count].first_ends) + np.unique(charges, axis=1).shape[1]
        if (2 * sides) ** count * charges.shape[1] <= MOST_TERMS:
            break
        count -= 1
    return count


def frontier_bounds(markets: Frontiers, peaks: Array, log_y: Array) -> Array:
    """A proved bound for each market, which is its target if that can be shown.

    `peaks` and `log_y` (market × bill) are guesses.
    """
    effort = EFFORTS[peaks.shape[1]]
    excess = np.zeros(len(markets.targets))  # of the boxes that are left open
    boxes = _first_boxes(markets.charges, peaks, log_y, effort.first_ends)
    for generation, (tries, first_step) in enumerate(effort.generations, start=1):
        boxes = _rule_out(markets, boxes, tries, first_step, excess)
        is_left = (boxes.ranks() >= MOST_HALVED) | (generation == len(effort.generations))
        np.maximum.at(excess, boxes.market[is_left], boxes.excess[is_left])
        boxes = boxes.take(~is_left).halved()
    return markets.targets + excess


def _first_boxes(charges: Array, peaks: Array, log_y: Array, first_ends: tuple[float, ...]) -> _Boxes:
    """All possible peaks, cut finely around the best known ones. They are cut at each d, where r - d changes sign."""
    least = charges.min(axis=2, keepdims=True, initial=0)
    possible = Interval(least, charges.max(axis=2, keepdims=True, initial=0))  # market × bill × 1
    span = possible.width[..., 0]
    peaks = np.where(np.abs(peaks) < NO_SCALE * span, span / 4, peaks)
    ends = np.concatenate([peaks[..., None] * first_ends, charges, possible.low, possible.high], axis=2)
    ends = np.sort(possible.clip(ends), axis=2)
    sides = Interval(ends[..., :-1], ends[..., 1:])  # market × bill × side
    is_kept = sides.width > 0
    is_kept[..., 0] |= ~is_kept.any(axis=2)  # a range that is a single point

    bills = np.arange(charges.shape[1])
    choices = np.array(list(itertools.product(range(is_kept.shape[2]), repeat=len(bills))))  # box × bill
    market, box = np.nonzero(is_kept[:, bills, choices].all(axis=2))
    return _Boxes(market, sides[market[:, None], bills, choices[box]], log_y[market], np.full(len(market), np.inf))


def _rule_out(markets: Frontiers, boxes: _Boxes, tries: int, first_step: float, conceded: Array) -> _Boxes:
    """Search each box for a y that brings F down to what its market has `conceded`. Returns those with none found.

    F is convex in y. The steps in each log y double until its slope changes sign, and then halve.
    """
    step = np.full(boxes.log_y.shape, first_step)
    last_direction = np.zeros(step.shape)
    bracketed = np.zeros(step.shape, dtype=bool)
    for _ in range(tries):
        if not len(step):
            break
        excess, slope = _greatest_excess(markets.take(boxes.market), boxes.peaks, boxes.log_y)
        direction = -np.sign(slope)
        bracketed |= direction * last_direction < 0
        step = np.where(bracketed, step / 2, np.where(last_direction != 0, 2 * step, step))
        boxes = boxes._replace(log_y=boxes.log_y + direction * step, excess=np.fmin(boxes.excess, excess))

        still_open = boxes.excess > conceded[boxes.market]
        boxes = boxes.take(still_open)
        step = step[still_open]
        last_direction = direction[still_open]
        bracketed = bracketed[still_open]
    return boxes


def _greatest_excess(markets: Frontiers, peaks: Interval, log_y: Array) -> tuple[Array, Array]:
    """For each market and its box of peaks, the greatest F of the corners, and its derivatives in y there."""
    count, bills = log_y.shape
    at_high = np.array(list(itertools.product((False, True), repeat=bills)))  # corner × bill
    corners = np.where(at_high[:, None], peaks.high, peaks.low).reshape(-1, bills)
    box = np.tile(np.arange(count), len(at_high))  # of each corner
    excess, slope = _excess_at(markets.take(box), corners, peaks[box], log_y[box])
    greatest = excess.reshape(len(at_high), count).argmax(axis=0) * count + np.arange(count)
    return excess[greatest], slope[greatest]


def _excess_at(markets: Frontiers, r: Array, peaks: Interval, log_y: Array) -> tuple[Array, Array]:
    """F(r) by market, and its derivatives in y by market and bill. r lies in the box `peaks`."""
    demand = markets.demand
    count, bills, partitions = markets.charges.shape
    y = np.exp(log_y)
    level = markets.targets + r.sum(axis=1)
    least_level = markets.targets + peaks.low.sum(axis=1)
    offsets = _offsets(markets, level, r)
    choosing = _offsets(markets, least_level, peaks.middle)  # the same scenarios at all corners keep F convex

    # Below these markups the sum is negative, and beyond them demand has vanished.
    greatest_nets = np.maximum(peaks.high[..., None] - markets.charges, 0)
    low = (least_level[:, None] - (y[..., None] * greatest_nets).sum(axis=1)).ravel()
    markups = Interval(low, np.maximum(demand.high.markups_for(VANISHED), low))

    earns = (np.arange(1 + bills) == 0).astype(float)
    log_multipliers = np.repeat(np.vstack([np.zeros(count), log_y.T]), partitions, axis=1)
    maxima, z = LevelRequirements(demand, earns, offsets, np.zeros(1 + bills)).maxima(
        log_multipliers, markups, choosing
    )
    excess = maxima.clip(0).reshape(count, partitions).sum(axis=1) - level + (y * r).sum(axis=1)

    log_g = np.where(choosing[1:] >= 0, demand.low(z), demand.high(z))  # bill × (market and partition)
    terms = np.sign(offsets[1:]) * np.exp(np.minimum(log_positive(np.abs(offsets[1:])) + log_g, -VANISHED / 4))
    return excess, (terms * (maxima > 0)).reshape(bills, count, partitions).sum(axis=2).T + r


def _offsets(markets: Frontiers, level: Array, r: Array) -> Array:
    """Those of "profit ≥ level" and of each "peak ≤ r". Axes: requirement × (market and partition)."""
    of_peaks = (r[..., None] - markets.charges).transpose(1, 0, 2).reshape(r.shape[1], -1)
    return np.vstack([np.repeat(-level, markets.charges.shape[2]), of_peaks])
