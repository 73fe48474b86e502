"""The reduced problem with limits, solved exactly over a market's cuts, and the refining of those cuts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..choice.markups import optimal_profit
from ..choice.shares import log_shares
from ..proofs.certificate import Question
from ..proofs.markups import MarkupBounds
from ..support.numerics import Array
from .adversaries import Adversaries, Task
from .dual import best_multipliers


class Relaxed(NamedTuple):
    z: Array
    upper: float  # proved: no prices guarantee more
    multipliers: Array


class Envelope:
    """All partitions' cuts as arrays, padded by repeating the last cut."""

    def __init__(self, market: MarkupBounds) -> None:
        cuts = [one.below for one in market.ranges]
        slots = np.arange(max(map(len, cuts)))
        self.h, self.b, self.starts = (
            np.array([getattr(one, name)[np.minimum(slots, len(one) - 1)] for one in cuts])
            for name in ("h", "b", "starts")
        )

    def respond(self, costs: Array) -> tuple[Array, Array]:
        """Each partition's markup z that maximises (z - cost)·G, and its log G."""
        z = np.maximum(costs[:, None] + 1 / self.b, self.starts).min(axis=1)
        return z, (self.h - self.b * z[:, None]).min(axis=1)

    def solve(self, shift: Array, level: float) -> tuple[float, Array, Array]:
        """The best profit when costs are shifted, its markups and their log G; from a guess at that profit.

        The line that supports the cuts at each best markup is a mix of two cuts, and so lies above a scenario.
        Every level after the first is therefore an upper bound, and they fall to the optimum.
        """
        for k in range(50):
            z, log_g = self.respond(level + shift)
            b = np.clip(1 / (z - shift - level), self.b[:, 0], self.b[:, -1])
            level, before = optimal_profit(log_g + b * (z - shift), b), level
            if level >= before * (1 - 1e-14) and (k or level <= before):
                break
        return level, *self.respond(level + shift)


def relax(market: MarkupBounds, start: Relaxed | None = None) -> Relaxed:
    """The optimum when demand is taken at the lowest that the cuts allow."""
    envelope, limits, level = Envelope(market), market.limits, 0.0

    def shares(shift: Array) -> Array:
        nonlocal level
        level, _, log_g = envelope.solve(shift, level)
        return np.exp(log_shares(log_g))

    nu = np.zeros(0)
    if limits.names:
        nu = best_multipliers(shares, limits, envelope.b.max(), None if start is None else start.multipliers)
    level, z, _ = envelope.solve(nu @ limits.weights, level)
    return Relaxed(z, level + float(nu @ limits.levels), nu)


def refine(
    adversaries: Adversaries, markets: Sequence[MarkupBounds], markups: Sequence[Array], accuracy: float
) -> list[float]:
    """Add each partition's scenario of least demand at its markup. Returns how far each market's cuts were off."""
    pairs = [(one, x) for market, z in zip(markets, markups) for one, x in zip(market.ranges, z)]
    tasks = [Task(one.demand, Question("markup", np.array([x]), np.zeros(1)), one.best(x)) for one, x in pairs]
    errors = []
    for (one, x), scenario in zip(pairs, adversaries.ask(tasks, accuracy)):
        errors.append(one.below(x) - (scenario.h[0] - scenario.b[0] * x))
        one.learn(scenario)
    return [float(part.max()) for part in np.split(np.array(errors), np.cumsum(list(map(len, markups)))[:-1])]


def reach(
    adversaries: Adversaries, markets: Sequence[MarkupBounds], log_odds: Sequence[Array], accuracy: float
) -> list[Array]:
    """The markups at which the lowest demand has these log odds. The scenarios behind them become cuts."""
    pairs = [(one, y) for market, odds in zip(markets, log_odds) for one, y in zip(market.ranges, odds)]
    starts = (one.best(np.min((one.below.h - y) / one.below.b)) for one, y in pairs)
    tasks = [
        Task(one.demand, Question("share", np.zeros(1), np.array([-y])), start)
        for (one, y), start in zip(pairs, starts)
    ]
    markups = []
    for (one, y), scenario in zip(pairs, adversaries.ask(tasks, accuracy)):
        markups.append((scenario.h[0] - y) / scenario.b[0])
        one.learn(scenario)
    return np.split(np.array(markups), np.cumsum(list(map(len, log_odds)))[:-1])
