"""The optimal markups under known parameters, in closed form."""

from __future__ import annotations

import math

import numpy as np

from ..support.numerics import Array, logsumexp
from ..tolerances import CANCELLATION


def optimal_profit(h: Array, b: Array) -> float:
    """The R that solves R = Σ_n exp(h_n - b_n R - 1)/b_n; the markups R + 1/b_n earn it.

    h_n is log Gⁿ at zero markup. With one b this is W(Σ exp(h - 1))/b, W being Lambert's function.
    log R - log Σ is concave and increasing in R, so Newton's method climbs to the root from any point below.
    It starts from a lower bound on what the best partition earns alone.
    """
    x, log_b = h - 1, np.log(b)
    large = np.maximum(x, 1)
    log_level = float(np.max(np.where(x > 1, np.log(large - np.log(large)), -np.logaddexp(0, -x)) - log_b))
    for _ in range(200):
        level = math.exp(log_level)
        terms = x - b * level - log_b
        total = logsumexp(terms)
        step = (total - log_level) / (1 + level * (np.exp(terms - total) @ b))
        log_level += math.log1p(step)
        if step < CANCELLATION:
            break
    return math.exp(log_level)
