"""The proofs. They use NumPy alone, so no result rests on what a solver says of itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import Array, logsumexp
from ..blocks.adversary import Question
from ..demand import Demand, State


def gradient(demand: Demand, state: State, question: Question) -> Array:
    """The gradient in u of the log of the demand that a question comes down to."""
    z, terms = question.z, state.h - state.b * question.z + question.offset
    if question.kind == "share":
        z = (state.h + question.offset) / state.b
    elif question.kind == "profit":
        z, terms = z + 1 / state.b, terms - np.log(state.b)
    weights = np.exp(terms - logsumexp(terms))[demand.part] if len(terms) > 1 else 1.0
    return demand.chain(weights * state.mix, demand.costs + z[demand.part])


def shortfall(demand: Demand, state: State, question: Question) -> float:
    """A proved bound on how much further the adversary could lower that log."""
    return demand.descent(state.u, gradient(demand, state, question))


def guarantee(demands: Sequence[Demand], states: Sequence[State], z: Array, level: float) -> tuple[float, Array]:
    """A profit that the markups z earn in every scenario, and each block's Frank-Wolfe gap δ.

    `level` is a guess at that profit, at least 0 and below every markup. A profit L is earned where
    Σ (z_n - L)·Gⁿ ≥ L. Each block's F = Σ (z_n - level)·Gⁿ is log-convex, so it is at least F(state)·exp(-δ)
    throughout its set. The step from `level` to L is then taken at the slowest rate at which the sum can grow.
    """
    floors, gaps, spreads = [], [], []
    for demand, state in zip(demands, states):
        own = z[demand.columns]
        weights = np.log(own - level)
        gaps.append(shortfall(demand, state, Question("markup", own, weights)))
        floors.append(logsumexp(state.h - state.b * own + weights) - gaps[-1])
        spreads.append((weights.max(), weights.min()))
    total = logsumexp(np.array(floors))
    rising = level <= 0 or total > np.log(level)
    rate = logsumexp(np.array(floors) - np.array(spreads)[:, int(rising)])
    market = np.logaddexp(0, rate)
    return float(np.exp(total - market) + level * np.exp(rate - market)), np.array(gaps)


def by_partition(demands: Sequence[Demand], states: Sequence[State]) -> tuple[Array, Array]:
    """h and b in the problem's order of partitions."""
    order = np.argsort(np.concatenate([demand.columns for demand in demands]))
    return np.concatenate([s.h for s in states])[order], np.concatenate([s.b for s in states])[order]
