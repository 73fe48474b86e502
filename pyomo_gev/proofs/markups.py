"""A problem whose partitions vary on their own, judged at partition-constant markups in NumPy alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..choice.shares import log_shares
from ..model.guarantee import Guarantee
from ..model.limit import LimitTable
from ..model.problem import PricingProblem
from ..model.scenario import Scenario
from ..support.numerics import Array, logsumexp
from .corners import peak_sales, worst_profit
from .extremes import DemandRange, Extreme


class Assessment(NamedTuple):
    """What some markups are sure to give."""

    z: Array
    lowest: list[Extreme]
    highest: list[Extreme]
    low: Array  # proved bounds on each log Gⁿ
    high: Array
    profit: float  # proved, after penalties
    rates: Array  # the penalty rates due in the worst case
    peaks: Array  # proved, one for each row of the market's weights

    @property
    def log_odds(self) -> Array:
        """Each log Gⁿ in the scenario of least demand."""
        return np.array([extreme.attained for extreme in self.lowest])

    @property
    def shares(self) -> Array:
        return np.exp(log_shares(self.log_odds))

    @property
    def turnover(self) -> float:
        """The natural size of the profit, also where gains and losses cancel."""
        return max(abs(self.profit), float(np.abs(self.z) @ self.shares), 1e-300)


class MarkupBounds:
    """The scenarios found so far, and the weighted sales that are watched: the limits' and any others."""

    def __init__(self, problem: PricingProblem, limits: LimitTable) -> None:
        self.problem, self.limits = problem, limits
        self.ranges = [DemandRange(demand) for demand in problem.market.partition_demands]
        self.weights = limits.weights

    def assess(self, z: Array) -> Assessment:
        lowest = [one.lowest(x) for one, x in zip(self.ranges, z)]
        highest = [one.highest(x) for one, x in zip(self.ranges, z)]
        low, high = np.array([x.proved for x in lowest]), np.array([x.proved for x in highest])
        corner, rates = worst_profit(z, self.limits, low, high)
        profit = 0.0 if 0 < corner.value < 1e-300 else corner.value  # below this, floats lose their digits
        return Assessment(z, lowest, highest, low, high, profit, rates, peak_sales(self.weights, low, high))

    def worst_case(self, assessment: Assessment) -> tuple[float, Scenario]:
        """The worst scenario that has been found, and its profit."""
        high = np.array([extreme.attained for extreme in assessment.highest])
        corner, _ = worst_profit(assessment.z, self.limits, assessment.log_odds, high)
        points = [
            (up if is_high else down).u for down, up, is_high in zip(assessment.lowest, assessment.highest, corner.high)
        ]
        return corner.value, Scenario(self.problem.market, [one.demand for one in self.ranges], points)

    def plan(self, assessment: Assessment) -> Guarantee:
        prices = self.problem.market.costs + assessment.z[self.problem.market.part]
        peaks = assessment.peaks[: len(self.limits.names)]
        return Guarantee(prices, assessment.profit, self.worst_case(assessment)[1], peaks)

    def broken(self, assessment: Assessment) -> Array:
        """Which hard limits some scenario may exceed."""
        return self.limits.hard & (assessment.peaks[: len(self.limits.names)] > self.limits.levels)

    def slopes(self, z: Array) -> Array:
        """b in each partition's scenario of least demand."""
        return np.array([one.below.slope(x) for one, x in zip(self.ranges, z)])

    def ceilings(self) -> Array:
        """The most that each row of weights may sell: the hard limits' levels, and otherwise infinity."""
        levels = np.full(len(self.weights), np.inf)
        levels[: len(self.limits.names)] = np.where(self.limits.hard, self.limits.levels, np.inf)
        return levels

    def retreat(self, assessment: Assessment, ceilings: Array) -> Assessment:
        """Nearby markups whose peaks are within the ceilings, if moving for one row at a time finds some.

        A peak is at most r when Σ_{d>r} (d - r)·G_high ≤ r + Σ_{d<r} (r - d)·G_low. For r > 0 the markups on the
        left rise, and otherwise those on the right fall, by Newton's method on the log of that side.
        """
        for _ in range(25):
            rows = np.flatnonzero(assessment.peaks > ceilings)
            z, low, high = assessment.z.copy(), assessment.low.copy(), assessment.high.copy()
            for d, r in zip(self.weights[rows], ceilings[rows]):
                over, under = d > r, d < r
                left = logsumexp(np.append(np.log(d[over] - r) + high[over], np.log(-r) if r < 0 else -np.inf))
                right = logsumexp(np.append(np.log(r - d[under]) + low[under], np.log(r) if r > 0 else -np.inf))
                step = max(left - right, 0) + 1e-10
                if not np.isfinite(step):
                    return assessment
                if r > 0:
                    change = over * step / np.array([-one.above.slope(x) for one, x in zip(self.ranges, z)])
                else:
                    change = under * -step / self.slopes(z)
                high += np.array([one.above.slope(x) for one, x in zip(self.ranges, z)]) * change
                low -= self.slopes(z) * change
                z += change
            if not len(rows):
                break
            assessment = self.assess(z)
        return assessment
