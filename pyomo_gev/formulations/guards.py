"""The master with guards, for when the adversary would rather raise demand than lower it.

Its variables are the markups z and bounds y ≤ log Gⁿ ≤ Y, each held by the cuts that the scenarios give. An
average margin Σ m_n p_n is at least v in every scenario exactly when

    Σ_n min((m_n - v)·exp(y_n), (m_n - v)·exp(Y_n)) ≥ v.

One such guard covers all 2^N corners in O(N) terms. It serves for profit (one guard for each set of exceeded
limits) and, with m = -weights, for peak sales. Guards are not convex.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Var, VarList, exp, quicksum, value

from ..proofs.markups import Assessment, MarkupBounds
from ..support.numerics import Array, logsumexp
from .share_master import Frame, cautious


def add_guards(
    master: Any,
    block: Any,
    market: MarkupBounds,
    frame: Frame,
    margin: float,
    *,
    at: Assessment,
    pieces: Iterable[Array],
    pinned: bool,
    reach: float | None,
) -> None:
    """Fill the sub-block `master`. `pieces` are the penalty rates to guard against.

    If `pinned`, each y equals the cut nearest the reference, so that shares follow markups exactly.
    Each markup stays within `reach` units of the reference, if that is given.
    """
    parts = range(len(frame.z))
    master.low, master.high = Var(parts, initialize=0.0), Var(parts, initialize=0.0)
    master.cuts, master.guards, master.deficit = ConstraintList(), ConstraintList(), VarList()
    for n, one in enumerate(market.ranges):
        block.scaled_share[n].setlb(None)
        block.scaled_markup[n].bounds = (reach and -reach, reach)
        z, slopes = block.scaled_markup[n], one.below.b / frame.b[n]
        heights = one.below.h - one.below.b * frame.z[n] - frame.log_odds[n]
        kept = [int(np.argmin(heights))] if pinned else slice(None)
        _hold_below(master.cuts, master.low[n], z, heights[kept], slopes[kept])
        heights = one.above.h - one.above.b * frame.z[n] + at.high[n]
        _hold_below(master.cuts, -master.high[n], z, heights, one.above.b / frame.b[n])

    master.market = Var(initialize=0.0)  # log(1 + Σ G) at lowest demand
    master.share = Constraint(
        parts, rule={n: block.scaled_share[n] == exp(master.low[n] - master.market) for n in parts}
    )
    sold = quicksum(p * block.scaled_share[n] for n, p in enumerate(np.exp(frame.log_shares).tolist()))
    master.shares_sum_to_one = Constraint(expr=sold + exp(frame.log_outside - master.market) == 1)

    weights, limits = cautious(market.weights, margin), market.limits
    for j, row in enumerate(weights):
        if j >= len(limits.names) or limits.hard[j]:  # a penalised limit acts through the guards on profit
            # Weighted sales lie between the least and the greatest weight, counting 0 for not buying.
            sign = (row <= min(row.min(), 0)).astype(int) - (row >= max(row.max(), 0))
            level = -float(frame.peaks[j]) * block.scaled_peak[j]
            _add_guard(master, frame, at, (-row).tolist(), level, float(frame.peaks[j]), np.abs(row), sign)

    markups = [float(frame.z[n]) + block.scaled_markup[n] / float(frame.b[n]) for n in parts]
    for rates in pieces:
        margins = [z - charge for z, charge in zip(markups, (rates @ weights[: len(rates)]).tolist())]
        level = frame.profit * (block.scaled_profit + margin) - float(rates @ limits.levels)
        _add_guard(master, frame, at, margins, level, frame.profit, 1 / frame.b, np.zeros(len(parts)))


def _add_guard(
    master: Any,
    frame: Frame,
    at: Assessment,
    margins: Sequence[Any],
    level: Any,
    size: float,
    units: Array,
    sign: Array,
) -> None:
    """Σ m·p ≥ level in every scenario, as Σ (m - level)·G_low - deficit·(G_high - G_low) ≥ level.

    The deficit is max(level - m, 0). `size` and `units` are the natural sizes of the level and of each m, and
    `sign` is that of m - level where it is known beforehand.
    """
    now, level_now = np.array([value(m) for m in margins]), value(level)
    sides, size = np.array([frame.log_odds, at.high]), max(size, abs(level_now))
    corner = np.where(now < level_now - 1e-6 * size, sides[1], sides[0])
    log_market = float(np.logaddexp(0, logsumexp(corner)))
    size = max(size, float(np.abs(now) @ np.exp(corner - log_market)))
    terms = []
    for n, margin in enumerate(margins):
        unit = float(max(abs(now[n] - level_now), size, units[n]))
        net = (margin - level) / unit
        low, high = (sides[:, n] - log_market + np.log(unit) - np.log(size)).tolist()
        if sign[n] < 0 and high < 10:
            terms.append(net * exp(master.high[n] + high))
            continue
        terms.append(net * exp(master.low[n] + low))
        if sign[n] <= 0 and at.high[n] > at.low[n]:
            deficit, shrink = master.deficit.add(), max(high, 0.0)  # in a unit that keeps its term of order 1
            deficit.value = min(max(-value(net), 0) * float(np.exp(min(shrink, 700))), 1.0)
            deficit.bounds = (0, 1e3)
            master.guards.add(float(np.exp(-shrink)) * deficit >= -net)
            terms.append(deficit * (exp(master.low[n] + (low - shrink)) - exp(master.high[n] + (high - shrink))))
    master.guards.add(quicksum(terms) >= level * float(np.exp(-log_market) / size))


def _hold_below(constraints: Any, y: Any, z: Any, heights: Array, slopes: Array) -> None:
    """y ≤ h - b·z for every cut, and y within a short way of the least of them.

    Without the second part, an interior-point barrier pushes y down to where exp(y) has no gradient left.
    """
    cuts = [h - b * z for h, b in zip(heights.tolist(), slopes.tolist())]
    if len(cuts) == 1:
        constraints.add(y == cuts[0])
        return
    for cut in cuts:
        constraints.add(y <= cut)
    constraints.add(quicksum(exp(y - cut) for cut in cuts) >= 0.5)
