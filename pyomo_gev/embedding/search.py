"""A search for markups beyond the reach of a local solver, such as pricing a whole partition out.

At a fixed profit level every guard is a sum over the partitions of a function of that partition's markup. On a
grid, letting each partition mix its markups turns "can the level be beaten?" into a small linear program. At
most one partition a guard then mixes distant markups, and branching on those finds real ones. The search only
proposes starting points: it proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..choice.shares import log_shares
from ..proofs.extremes import DemandRange
from ..proofs.markups import Assessment, MarkupBounds
from ..support.numerics import Array

MOST_NODES = 40
NEAR = 0.2  # markups this close, in units of 1/b, are not mixed but averaged


def better_markups(
    market: MarkupBounds, at: Assessment, ceilings: Array, pieces: Sequence[Array], upper: float
) -> Array | None:
    """Markups that, by the cuts, stay within the ceilings and beat `at` (or are feasible, if `at` is not).

    Once there are some, the level is raised by bisection toward `upper`, a bound on the profit.
    """
    if not (at.peaks <= ceilings).all():
        return _reaching(market, at, ceilings, [], at.profit)
    best = _reaching(market, at, ceilings, pieces, at.profit)
    low, high = (np.sign(x) * (np.log(max(abs(x), 1e-300)) + 700) for x in (at.profit, upper))
    while best is not None and high - low > 0.02:
        middle = (low + high) / 2
        z = _reaching(market, at, ceilings, pieces, np.sign(middle) * np.exp(abs(middle) - 700))
        best, low, high = (best, low, middle) if z is None else (z, middle, high)
    return best


def _reaching(
    market: MarkupBounds, at: Assessment, ceilings: Array, pieces: Sequence[Array], profit: float
) -> Array | None:
    """Markups other than those of `at` that earn more than `profit` under each piece of the penalty."""
    b, limits = market.slopes(at.z), market.limits
    scale = np.log(np.clip(profit * b.min(), 1e-300, 1)) if profit > 0 else np.clip(at.log_odds.max(), -690, 0)
    grid = np.array([_grid(market.ranges[n], at.z[n], b[n], scale) for n in range(len(b))])
    low = np.array([one.below(z) for one, z in zip(market.ranges, grid)])
    high = np.array([-one.above(z) for one, z in zip(market.ranges, grid)])

    guards = [(-market.weights[j], 0.0, -ceilings[j]) for j in np.flatnonzero(np.isfinite(ceilings))]
    guards += [(-rates @ limits.weights, 1.0, profit - rates @ limits.levels) for rates in pieces]
    rows, needs = [], []
    for constant, per_markup, level in guards:
        size = max(abs(level), abs(profit) if per_markup else 0) or np.exp(scale)
        net = constant[:, None] + per_markup * grid - level
        with np.errstate(divide="ignore"):
            magnitude = np.log(np.abs(net)) + np.where(net < 0, high, low) - np.log(size)
        # A gain is capped lower than a loss, so that the one never seems to pay for the other.
        rows.append(np.sign(net) * np.exp(np.minimum(magnitude, np.where(net < 0, 16, 11))))
        needs.append(level / size)
    stakes = np.array([1.0 if per_markup or not pieces else 1e-2 for _, per_markup, _ in guards])
    program = _Mixing(np.array(rows), np.array(needs), stakes, np.abs(grid - at.z[:, None]).argmin(axis=1))

    nodes, reach = [np.ones(grid.shape, dtype=bool)], np.abs(program.rows).max(axis=0)
    for _ in range(MOST_NODES):
        if not nodes:
            break
        gain, mix = program.solve(allowed := nodes.pop())
        if gain <= 1e-6:
            continue
        # Each partition's markup is the average of its mix, weighted by how much each part matters.
        weights = mix * (reach + 1e-9)
        z = (weights * grid).sum(axis=1) / weights.sum(axis=1)
        spread = np.where(mix > 1e-12, np.abs(grid - z[:, None]), 0).max(axis=1) * b
        split = np.where(spread > NEAR, weights.sum(axis=1) * (1 - mix.max(axis=1)), 0)
        if split.max() > 1e-6:
            n = int(np.argmax(split))
            # Cut where the cheapest markup in the mix, on its own, would sell what its part of the mix does.
            used = np.flatnonzero(mix[n] > 1e-12)
            first = used[grid[n, used].argmin()]
            offset = np.clip(-np.log(mix[n, first]) / b[n], NEAR / 2 / b[n], np.ptp(grid[n, used]) / 2)
            right = grid[n] > grid[n, first] + offset
            for side in sorted((right, ~right), key=lambda side: mix[n, side].sum()):
                nodes.append(allowed.copy())
                nodes[-1][n] &= side
            continue
        shares = np.exp(log_shares(np.array([one.below(x) for one, x in zip(market.ranges, z)])))
        # A small gain close to the current markups is only the grid's error.
        moved = (np.abs(z - at.z) * b > 2 * NEAR) & (np.maximum(shares, at.shares) > 1e-7 * at.shares.sum())
        if gain > 1e-3 or moved.any():
            return z
    return None


def _grid(one: DemandRange, z: float, b: float, scale: float) -> Array:
    """Markups near z, and those that take the lowest demand (around `scale`) and the highest from nil to ample."""
    odds = np.concatenate([np.arange(-24, -6, 0.5), np.arange(-6, 4, 0.025), np.arange(4, 12, 0.1)])
    lows = np.min((one.below.h - scale - odds[:, None]) / one.below.b, axis=1)
    odds = np.concatenate([odds, scale + odds[::2]])
    highs = np.max((one.above.h + odds[:, None]) / one.above.b, axis=1)
    return np.concatenate([z + np.arange(-100, 101) * 0.02 / b, lows, highs])


class _Mixing:
    """max gain such that Σ_n Σ_g mix[n, g]·rows[j, n, g] ≥ needs[j] + stakes[j]·gain, by column generation."""

    def __init__(self, rows: Array, needs: Array, stakes: Array, start: Array) -> None:
        self.rows, self.needs, self.stakes = rows, needs, stakes
        self.columns = np.zeros(rows.shape[1:], dtype=bool)
        self.columns[np.arange(len(start)), start] = True

    def solve(self, allowed: Array) -> tuple[float, Array]:
        from scipy import sparse
        from scipy.optimize import linprog

        parts, mix = np.arange(len(allowed)), np.zeros(allowed.shape)
        prices, gain = np.full(len(self.needs), 1 / self.stakes.sum()), -np.inf
        for _ in range(40):
            worth = np.where(allowed, np.tensordot(prices, self.rows, 1), -np.inf)
            bound = worth.max(axis=1).sum() - prices @ self.needs
            if bound <= 1e-6:
                return bound, mix
            if gain >= 0.98 * bound:
                break
            self.columns[parts, worth.argmax(axis=1)] = True
            n, g = np.nonzero(self.columns & allowed)
            result = linprog(
                np.append(np.zeros(len(n)), -1),
                A_ub=np.column_stack([-self.rows[:, n, g], self.stakes]),
                b_ub=-self.needs,
                A_eq=sparse.csr_array((np.ones(len(n)), (n, np.arange(len(n)))), shape=(len(parts), len(n) + 1)),
                b_eq=np.ones(len(parts)),
                bounds=[(0, None)] * len(n) + [(None, None)],
            )
            if result.status != 0:
                break
            gain, prices, mix[n, g] = result.x[-1], -result.ineqlin.marginals, result.x[:-1]
        return gain, mix
