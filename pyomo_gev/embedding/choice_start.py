"""Good starting prices for a `ChoiceBlock`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..choice.forest import Forest
from ..choice.markups import optimal_profit
from ..choice.shares import log_denominator, log_outside
from ..support.numerics import Array, logsumexp
from ..tolerances import SETTLED_START

# Starting prices only have to be near an optimum; the user's solver does the rest.
CLOSED_FORM_ROUNDS, MOST_START_STEPS = 8, 40


class Start(NamedTuple):
    """The search for starting prices. Arrays go by product."""

    forest: Forest
    a: Array
    b: Array
    costs: Array
    earns: Array
    no_purchase: bool

    def closed_form(self, prices: Array, free: Array, high: Array) -> Array:
        """The closed form applied to each free product as if it were a partition, with the rest as outside options.

        It is exact when all prices are free and b is constant within each top nest.
        """
        forest, a, b, costs = self[:4]
        prices = np.where(free, costs + 1 / b, prices)
        if not self.no_purchase and free.all():  # only the highest allowed prices hold the others down
            free = np.isinf(high)
            prices = np.where(free, prices, high)
        for _ in range(CLOSED_FORM_ROUNDS if free.any() and (self.no_purchase or not free.all()) else 0):
            log_g, log_mix = forest.evaluate(a - b * prices)
            log_odds = log_g + log_mix
            outside = logsumexp(np.append(log_odds[~free], log_outside(self.no_purchase)))
            level = optimal_profit((log_odds - outside + b * (prices - costs))[free], b[free])
            prices = np.where(free, costs + level + 1 / b, prices)
        return prices

    def improved(self, prices: Array, low: Array, high: Array) -> Array:
        """The best prices on the way to those at which R + 1/b_i = D_i, or a bound is in the way.

        R is the profit, and D_i the derivative of log(∂G/∂u_i) along the margins. D_i rises by at most μ with the
        product's own margin, μ being that of its nest, so a step of 1/μ does not overshoot.
        """
        forest, a, b, costs = self[:4]
        if not self.no_purchase and self.earns.all() and np.isinf(high).all():
            return prices  # profit has no bound but for the user's own constraints
        mu = np.ones(forest.n_nodes)
        np.maximum.at(mu, forest.child, forest.mu[forest.parent - forest.n_leaves])
        best, most = prices, -np.inf
        for _ in range(MOST_START_STEPS):
            margins, utilities = self.earns * (prices - costs), a - b * prices
            log_g, log_mix = forest.evaluate(utilities)
            profit = margins @ np.exp(log_g - log_denominator(log_g, self.no_purchase) + log_mix)
            best, most = (prices, profit) if profit >= most else (best, most)
            step = self.earns * (profit + 1 / b - forest.derivative(utilities, margins)) / mu[: len(a)]
            before, prices = prices, np.clip(prices + step, low, high)
            if np.abs(b * (prices - before)).max() < SETTLED_START:
                break
        return best
