"""A search among price points for the best prices against some scenarios. It proves nothing."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from itertools import combinations, product

import numpy as np

from ..errors import InfeasibleError
from ..model.market import Market
from ..model.scenario import Scenario
from ..support.checks import brief, listing
from ..support.numerics import Array
from ..tolerances import FEASIBLE, ROUNDING, TINY

MOST_COMBINATIONS = 5000  # of neighbouring points that are all tried
MOST_PRODUCTS_PAIRED = 50  # with more, only one price moves at a time
MOST_MOVES = 200
BATCH = 1_000_000  # prices evaluated at once
SECONDS_FOR_RULES = 30


class PricePoints:
    """The seller's prices are ending + k·step for whole numbers k, which are what the arrays here hold."""

    def __init__(self, market: Market, start: Array, step: float, ending: float) -> None:
        self.market, self.step, self.ending, self.start = market, step, ending, start
        self.digits = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (step, ending, 0.0))
        space, own = market.space, market.own
        lower = np.where((start >= 0) & (space.upper >= 0), np.maximum(space.lower, 0), space.lower)
        self.aim, low, high = ((x[own] - ending) / step for x in (start, lower, space.upper))
        self.low, self.high = np.ceil(low - FEASIBLE), np.floor(high + FEASIBLE)
        for k in np.flatnonzero(self.low > self.high).tolist():
            raise InfeasibleError(
                f"no price point {ending:g} + k*{step:g} lies within the bounds of {brief(market.own_products[k])}; "
                "use a smaller step or another ending, or widen the bounds"
            )
        self.k = np.clip(np.round(self.aim), self.low, self.high)
        if space.rules.broken(self.prices(self.k)).any():
            self.k = self._nearest_within_rules()

    def prices(self, k: Array) -> Array:
        prices = np.tile(self.start, (*k.shape[:-1], 1))
        prices[..., self.market.own] = np.round(self.ending + k * self.step, self.digits)
        return prices

    def best(self, scenarios: Sequence[Scenario]) -> Array:
        """Every combination of the nearest points if there are few, and then moves of one or two prices."""
        n = len(self.k)
        for offsets in ((-1, 0, 1, 2), (0, 1)):
            if n * np.log(len(offsets)) <= np.log(MOST_COMBINATIONS):
                self._take(np.floor(self.aim) + np.array(list(product(offsets, repeat=n))), scenarios)
                break
        for _ in range(MOST_MOVES):
            if not (self._single_moves(scenarios) or (1 < n <= MOST_PRODUCTS_PAIRED and self._pair_moves(scenarios))):
                break
        return self.prices(self.k)

    def _single_moves(self, scenarios: Sequence[Scenario]) -> bool:
        """Rank the moves of one price, and make as many of the best together as pays."""
        n, size = len(self.k), max(BATCH // len(self.start), 1)
        which, signs = np.tile(np.arange(n), 2), np.repeat([-1, 1], n)
        scores = []
        for first in range(0, 2 * n, size):
            moves = (which[first : first + size, None] == np.arange(n)) * signs[first : first + size, None]
            scores.append(self._score(self.k + moves, scenarios))
        order, counts = np.lexsort(np.hstack(scores)), np.unique(np.geomspace(1, n, 20).astype(int))
        together = [np.bincount(which[order[:count]], signs[order[:count]], n) for count in counts]
        return self._take(self.k + np.array(together), scenarios)

    def _pair_moves(self, scenarios: Sequence[Scenario]) -> bool:
        axes = np.eye(len(self.k))
        moves = [s * i + t * j for i, j in combinations(axes, 2) for s, t in product((-1, 1), repeat=2)]
        return self._take(self.k + np.array(moves), scenarios)

    def _take(self, candidates: Array, scenarios: Sequence[Scenario]) -> bool:
        """Move to the best of these if it beats the present points."""
        candidates = np.vstack([self.k, candidates])
        losses, excesses = self._score(candidates, scenarios)
        best = np.lexsort((losses, excesses))[0]
        better = excesses[best] < excesses[0] or losses[best] < losses[0] - ROUNDING * abs(losses[0])
        self.k = candidates[best] if better else self.k
        return bool(better)

    def _score(self, candidates: Array, scenarios: Sequence[Scenario]) -> Array:
        """Minus the least profit, and by how much hard limits are exceeded: infinitely, outside bounds or rules."""
        market, limits, prices = self.market, self.market.limits, self.prices(candidates)
        profits, peaks = np.full(len(prices), np.inf), np.full((len(prices), len(limits.names)), -np.inf)
        for scenario in scenarios:
            profit, shares = market.outcome(scenario.with_rivals(prices), *scenario.arrays)
            profits, peaks = np.minimum(profits, profit), np.maximum(peaks, shares @ limits.weights.T)
        over = np.maximum(peaks - limits.levels, 0) / np.maximum(np.abs(limits.levels), TINY)
        allowed = ((self.low <= candidates) & (candidates <= self.high)).all(axis=1)
        allowed &= ~market.space.rules.broken(prices).any(axis=-1)
        return np.array([-profits, np.where(allowed, over @ limits.hard, np.inf)])

    def _nearest_within_rules(self) -> Array:
        """An integer program in the points and their distances from the unrounded prices."""
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        rules, n = self.market.space.rules, len(self.k)
        weights, eye = rules.weights[:, np.flatnonzero(self.market.own)], sparse.identity(n)
        size = abs(weights).sum(axis=1)
        low, high = (
            (end - rules.weights @ self.prices(self.k)) / (self.step * size) for end in (rules.low, rules.high)
        )
        offset, endless = self.aim - self.k, np.full(n, np.inf)
        result = milp(
            np.repeat([0, 1], n),
            integrality=np.repeat([1, 0], n),
            bounds=Bounds(np.append(self.low - self.k, -endless), np.append(self.high - self.k, endless)),
            constraints=LinearConstraint(
                sparse.bmat([[sparse.diags(1 / size) @ weights, None], [eye, eye], [-eye, eye]]),
                np.concatenate([low - FEASIBLE, offset, -offset]),
                np.concatenate([high + FEASIBLE, endless, endless]),
            ),
            options={"time_limit": SECONDS_FOR_RULES, "mip_rel_gap": 0.1},
        )
        k = self.k if result.x is None else self.k + np.round(result.x[:n])
        if (broken := rules.broken(self.prices(k))).any():
            raise InfeasibleError(
                f"no price points {self.ending:g} + k*{self.step:g} were found that keep the rule "
                f"{listing([name for name, x in zip(rules.names, broken) if x])} along with the other rules and the "
                "bounds; use a smaller step or another ending"
            )
        return k
