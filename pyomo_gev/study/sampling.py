"""Seeded draws from a problem's uncertainty set, and prices evaluated on all of them at once."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ..model.problem import PricingProblem, require_problem
from ..model.scenario import Scenario, assemble
from ..support.checks import count
from ..support.numerics import Array

MOST_NUMBERS_A_BATCH = 2_000_000


class Draws:
    """Independent uniform draws for each block. Different `stream`s of one seed are independent."""

    def __init__(self, problem: PricingProblem, size: int, seed: int, stream: int = 0) -> None:
        self.problem, self.size = require_problem(problem), count(size, "the number of samples", least=1)
        rng = np.random.default_rng([count(seed, "the seed"), stream])
        self.points = [np.asarray(demand.set.sample(rng, size), dtype=float) for demand in problem.market.sets]
        space, self.ranged = problem.market.space, problem.market.ranged
        self.rival_prices = rng.uniform(space.lower[self.ranged], space.upper[self.ranged], (size, self.ranged.sum()))

    def batches(self) -> Iterator[tuple[Array, Array, Array]]:
        """a, b and prices in which only the rivals' entries count, with a row a draw."""
        problem = self.problem
        step = max(1, MOST_NUMBERS_A_BATCH // len(problem.network.forest.child))
        for first in range(0, self.size, step):
            rivals = self.rival_prices[first : first + step]
            prices = np.tile(problem.market.space.base, (len(rivals), 1))
            prices[:, self.ranged] = rivals
            yield *assemble(problem.market.sets, [u[first : first + step] for u in self.points]), prices

    def evaluate(self, price_lists: list[Array]) -> tuple[Array, Array]:
        """By price list and draw: the profit after penalties, and whether a hard limit is exceeded."""
        limits, profits, breaks = self.problem.market.limits, [], []
        for a, b, rivals in self.batches():
            outcomes = (
                self.problem.market.outcome(np.where(self.ranged, rivals, prices), a, b) for prices in price_lists
            )
            rows = [(x, limits.broken(shares @ limits.weights.T).any(axis=1)) for x, shares in outcomes]
            profits.append([profit for profit, _ in rows])
            breaks.append([broken for _, broken in rows])
        return np.hstack(profits), np.hstack(breaks)


def sample(problem: PricingProblem, size: int = 1000, *, seed: int = 0) -> list[Scenario]:
    """Uniform draws from the uncertainty set: the ones that `compare` and `profits` use for this seed."""
    draws, market = Draws(problem, size, seed), problem.market
    rivals = (prices for batch in draws.batches() for prices in batch[2]) if draws.ranged.any() else repeat(None)
    return [Scenario(market, market.sets, points, prices) for points, prices in zip(zip(*draws.points), rivals)]
