"""The exact maximum of a gain less a loss, each a linear function times a falling exponential.

See "The maximum in one markup" in docs/maths/separable.md. Every array goes by problem.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...support.numerics import Array, log_positive

BISECTIONS = 40


class Decay(NamedTuple):
    """The function (constant + slope·t)·exp(log_scale - b·t), with b > 0."""

    constant: Array
    slope: Array
    log_scale: Array
    b: Array

    def log(self, t: Array) -> Array:
        """The log of its positive part."""
        return log_positive(self.constant + self.slope * t) + self.log_scale - self.b * t

    def negated(self) -> Decay:
        return Decay(-self.constant, -self.slope, self.log_scale, self.b)

    def rate_of_fall(self) -> Decay:
        """Minus its derivative."""
        return Decay(self.b * self.constant - self.slope, self.b * self.slope, self.log_scale, self.b)

    def take(self, index: Any) -> Decay:
        return Decay(self.constant[index], self.slope[index], self.log_scale[index], self.b[index])


def candidate_maxima(gain: Decay, loss: Decay, width: Array) -> tuple[Array, Array]:
    """Points of 0 ≤ t ≤ width among which gain - loss is greatest: the problem of each, and its t.

    Neither may be negative there. The gain's slope is at least 0 and the loss's at most 0, so the loss only falls.
    """
    gain_fall = gain.rate_of_fall()
    loss_fall = loss.rate_of_fall()
    ends = _brackets(gain_fall, loss_fall, width)  # end × problem
    is_new = ends != np.vstack([np.zeros(len(width)), ends[:-1]])
    with_peak, peaks = _peaks_between(gain_fall, loss_fall, ends)
    problems = np.concatenate([np.arange(len(width)), np.nonzero(is_new)[1], with_peak])
    return problems, np.concatenate([np.zeros(len(width)), ends[is_new], peaks])


def _brackets(gain_fall: Decay, loss_fall: Decay, width: Array) -> Array:
    """The ends of three brackets, on a new first axis. Each holds at most one stationary point, and none lies outside.

    The difference rises until the gain peaks. From there on it rises while loss_fall > gain_fall. The log of the ratio
    of those two has the derivative p′/(p + p′t) - q′/(q + q′t) - (b₁ - b₂), which is 0 at the roots of a quadratic.
    """
    p = gain_fall.constant
    dp = gain_fall.slope
    q = loss_fall.constant
    dq = loss_fall.slope
    k = gain_fall.b - loss_fall.b
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gain_peak = np.clip(np.nan_to_num(-p / dp), 0, width)
        roots = _quadratic_roots(k * dp * dq, k * (p * dq + q * dp), k * p * q + dq * p - dp * q)
    turns = np.sort(np.clip(np.nan_to_num(roots), gain_peak, width), axis=0)
    return np.array([gain_peak, *turns, width])


def _quadratic_roots(a: Array, b: Array, c: Array) -> Array:
    """Those of a·t² + b·t + c, on a new first axis, by the formula that does not cancel. NaN if they are not real."""
    half_sum = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
    return np.array([half_sum / a, c / half_sum])


def _peaks_between(gain_fall: Decay, loss_fall: Decay, ends: Array) -> tuple[Array, Array]:
    """By bisection, the peak in each bracket in which the difference first rises and then falls: problem and t."""
    rising = gain_fall.log(ends) < loss_fall.log(ends)
    has_peak = rising[:-1] & ~rising[1:]
    problems = np.nonzero(has_peak)[1]
    gain_fall = gain_fall.take(problems)
    loss_fall = loss_fall.take(problems)
    before = ends[:-1][has_peak]
    after = ends[1:][has_peak]
    for _ in range(BISECTIONS if len(problems) else 0):
        middle = (before + after) / 2
        rising = gain_fall.log(middle) < loss_fall.log(middle)
        before = np.where(rising, middle, before)
        after = np.where(rising, after, middle)
    return problems, before
