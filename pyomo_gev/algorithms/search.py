"""A search for markups beyond the reach of a local solver, such as pricing a whole partition out.

At a fixed profit level every guard is a sum over the partitions of a function of that partition's markup. On a
grid, letting each partition mix its markups turns "can the level be beaten?" into a small linear program. At
most one partition a guard then mixes distant markups, and branching on those finds real ones. The search only
proposes starting points: it proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import Array, logsumexp
from ..choice.markups import log_shares
from ..market import Assessment, Market

MOST_NODES = 24
NEAR = 0.2  # markups this close, in units of 1/b, are not mixed but averaged


def better_markups(market: Market, at: Assessment, ceilings: Array, pieces: Sequence[Array]) -> Array | None:
    """Markups that, by the cuts, stay within the ceilings and beat `at` (or are feasible, if `at` is not)."""
    b = market.slopes(at.z)
    grid = np.array([_grid(market, at, n, b[n]) for n in range(len(b))])
    low = np.array([one.below(z) for one, z in zip(market.ranges, grid)])
    high = np.array([-one.above(z) for one, z in zip(market.ranges, grid)])

    guards = [(-market.weights[j], 0.0, -ceilings[j]) for j in np.flatnonzero(np.isfinite(ceilings))]
    if (at.peaks <= ceilings).all():
        limits = market.limits
        guards += [(-rates @ limits.weights, 1.0, at.profit - rates @ limits.levels) for rates in pieces]
    rows, needs = [], []
    for constant, per_markup, level in guards:
        now = constant + per_markup * at.z
        corner = np.where(now < level, at.high, at.low)
        log_market = np.logaddexp(0, logsumexp(corner))
        size = (
            at.turnover if per_markup else max(abs(level), np.abs(now) @ np.exp(corner - log_market), 1e-300)
        )
        net = constant[:, None] + per_markup * grid - level
        rows.append(net * np.exp(np.minimum(np.where(net < 0, high, low) - log_market - np.log(size), 14)))
        needs.append(level * np.exp(-log_market) / size)
    program = _Mixing(np.clip(rows, -1e6, 1e6), np.array(needs), np.abs(grid - at.z[:, None]).argmin(axis=1))

    nodes = [np.ones(grid.shape, dtype=bool)]
    for _ in range(MOST_NODES):
        if not nodes:
            break
        gain, mix = program.solve(allowed := nodes.pop())
        if gain <= 1e-6:
            continue
        z = (mix * grid).sum(axis=1)
        spread = (mix * np.abs(grid - z[:, None])).sum(axis=1) * b
        influence = (mix * np.abs(program.rows).max(axis=0)).sum(axis=1)
        n = int(np.argmax(spread * (influence > 1e-6)))
        if spread[n] > NEAR and influence[n] > 1e-6:
            right = grid[n] > z[n]
            for side in sorted((right, ~right), key=lambda side: mix[n, side].sum()):
                nodes.append(allowed.copy())
                nodes[-1][n] &= side
            continue
        shares = np.exp(log_shares(np.array([one.below(x) for one, x in zip(market.ranges, z)])))
        if gain > 1e-3 or np.abs(shares - at.shares).sum() > 0.02 * at.shares.sum():
            return z
    return None


def _grid(market: Market, at: Assessment, n: int, b: float) -> Array:
    """Markups near the current one, and those that take the lowest or highest demand from ample to nil."""
    one, scale = market.ranges[n], min(float(logsumexp(at.log_odds)), 0.0)
    odds = scale + np.concatenate([np.arange(-24, -6, 0.5), np.arange(-6, 4, 0.025), np.arange(4, 10, 0.25)])
    lows = np.min((one.below.h - odds[:, None]) / one.below.b, axis=1)
    highs = np.max((one.above.h + odds[:, None]) / one.above.b, axis=1)
    return np.concatenate([at.z[n] + np.arange(-100, 101) * 0.02 / b, lows, highs])


class _Mixing:
    """max gain such that Σ_n Σ_g mix[n, g]·rows[j, n, g] ≥ needs[j] + gain, by column generation."""

    def __init__(self, rows: Array, needs: Array, start: Array) -> None:
        self.rows, self.needs = rows, needs
        self.columns = np.zeros(rows.shape[1:], dtype=bool)
        self.columns[np.arange(len(start)), start] = True

    def solve(self, allowed: Array) -> tuple[float, Array]:
        from scipy import sparse
        from scipy.optimize import linprog

        parts, mix = np.arange(len(allowed)), np.zeros(allowed.shape)
        prices, gain = np.full(len(self.needs), 1 / len(self.needs)), -np.inf
        for _ in range(25):
            worth = np.where(allowed, np.tensordot(prices, self.rows, 1), -np.inf)
            bound = worth.max(axis=1).sum() - prices @ self.needs
            if bound <= 1e-6:
                return bound, mix
            if gain >= min(bound, 1) * 0.98:
                break
            self.columns[parts, worth.argmax(axis=1)] = True
            n, g = np.nonzero(self.columns & allowed)
            result = linprog(
                np.append(np.zeros(len(n)), -1),
                A_ub=np.column_stack([-self.rows[:, n, g], np.ones(len(self.needs))]),
                b_ub=-self.needs,
                A_eq=sparse.csr_array(
                    (np.ones(len(n)), (n, np.arange(len(n)))), shape=(len(parts), len(n) + 1)
                ),
                b_eq=np.ones(len(parts)),
                bounds=[(0, None)] * len(n) + [(None, None)],
            )
            if result.status != 0:
                break
            gain, prices, mix[n, g] = result.x[-1], -result.ineqlin.marginals, result.x[:-1]
        return gain, mix
