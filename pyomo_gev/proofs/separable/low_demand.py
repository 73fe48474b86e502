"""The best profit of a separable market when demand is lowest everywhere: the paper's reduced problem.

See "The bound from low demand" in docs/maths/separable.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...choice.markups import optimal_profit
from ...support.numerics import Array
from ...tolerances import ROUNDING
from .envelope import Envelope

MOST_LEVELS = 50


class LowDemandOptimum(NamedTuple):
    profit: float  # proved: no markups guarantee more
    z: Array  # by partition
    log_g: Array  # at those markups


def best_at_low_demand(low: Envelope, shift: Array, guess: float) -> LowDemandOptimum:
    """The optimum when each partition's costs are raised by `shift`, from a guess at its profit.

    At each best markup, the line that supports the envelope lies above the lowest demand everywhere. The best profit
    against those lines is therefore an upper bound, and is the next level. The levels fall to the optimum.
    """
    level = guess
    for iteration in range(MOST_LEVELS):
        z = low.best_markups(level + shift)
        with np.errstate(divide="ignore"):  # beside a huge shift, the margin of 1/b is lost to rounding
            b = np.clip(1 / (z - shift - level), low.b[:, 0], low.b[:, -1])
        h = low(z) + b * (z - shift)  # of the supporting lines, at the raised costs
        previous = level
        level = optimal_profit(h, b)
        guess_was_too_low = iteration == 0 and level > previous
        if level >= previous * (1 - ROUNDING) and not guess_was_too_low:
            break
    z = low.best_markups(level + shift)
    return LowDemandOptimum(level, z, low(z))
