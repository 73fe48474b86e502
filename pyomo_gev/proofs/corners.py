"""The exact worst profit and peak sales at given markups, when each partition varies on its own.

Each Gⁿ then ranges over an interval, and Σ m_n Gⁿ/(1 + Σ Gⁿ) is least when the partitions whose m_n exceeds
that least value are at their lowest and the others at their highest. So only the N + 1 splits of the
partitions sorted by m need a look, not all 2^N corners.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..choice.shares import log_denominator, log_shares
from ..errors import UnsupportedError
from ..model.limit import LimitTable
from ..support.numerics import Array

MOST_ENUMERATED = 14


class Corner(NamedTuple):
    value: float
    high: Array  # which partitions are at their highest demand


def least_averages(margins: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """For each row m, the least Σ m_n p_n over low ≤ log Gⁿ ≤ high, and which partitions are then high."""
    order = np.argsort(margins, axis=1)
    ranked, edge = np.take_along_axis(margins, order, axis=1), np.full((len(margins), 1), -np.inf)

    def totals(log_weights: Array) -> Array:
        """log Σ weight·G for each split: the first k partitions high and the rest low."""
        head = np.logaddexp.accumulate(log_weights + high[order], axis=1)
        tail = np.logaddexp.accumulate((log_weights + low[order])[:, ::-1], axis=1)[:, ::-1]
        return np.logaddexp(np.hstack([edge, head]), np.hstack([tail, edge]))

    market = log_denominator(totals(np.zeros(margins.shape)))
    with np.errstate(divide="ignore"):
        gains, losses = (totals(np.log(np.maximum(side * ranked, 0))) for side in (1, -1))
    averages = np.exp(gains - market) - np.exp(losses - market)
    return averages.min(axis=1), np.argsort(order, axis=1) < averages.argmin(axis=1)[:, None]


def peak_sales(weights: Array, low: Array, high: Array) -> Array:
    """For each row of weights, the greatest weighted sales."""
    return -least_averages(-weights, low, high)[0]


def worst_profit(markups: Array, limits: LimitTable, low: Array, high: Array) -> tuple[Corner, Array]:
    """The least profit after penalties, and the penalty rates that are due there.

    The penalty is the greatest of its linear pieces, one for each subset of limits that might be exceeded.
    """
    rates = penalty_pieces(limits, (low, high))
    values, corners = least_averages(markups - rates @ limits.weights, low, high)
    values = values + rates @ limits.levels
    k = int(np.argmin(values))
    return Corner(float(values[k]), corners[k]), rates[k]


def penalty_pieces(limits: LimitTable, demand: tuple[Array, Array] | None = None) -> Array:
    """One row of penalty rates for each subset of the penalised limits.

    With many limits and few partitions, given their `demand`, only the subsets exceeded at some corner.
    """
    rates = np.where(limits.hard, 0, limits.penalties)
    penalised = np.flatnonzero(rates)
    if len(penalised) <= MOST_ENUMERATED:
        exceeded = np.zeros((2 ** len(penalised), len(rates)), dtype=bool)
        exceeded[:, penalised] = _subsets(len(penalised))
    elif demand is not None and len(demand[0]) <= MOST_ENUMERATED:
        shares = np.exp(log_shares(np.where(_subsets(len(demand[0])), demand[1], demand[0])))
        exceeded = np.unique(shares @ limits.weights.T > limits.levels, axis=0)
    else:
        raise UnsupportedError(
            f"{len(penalised)} limits have a penalty, but under uncertainty at most {MOST_ENUMERATED} can be "
            f"evaluated (any number for partition-constant markups in at most {MOST_ENUMERATED} partitions); "
            "merge some or make them hard"
        )
    return exceeded * rates


def _subsets(n: int) -> Array:
    return (np.arange(2**n)[:, None] >> np.arange(n)) & 1 == 1
