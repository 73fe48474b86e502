"""The convex master in share space.

With partition shares p, p_0 = 1 - Σp and θ_n = markup_n·p_n, each scenario k is one linear cut:

    profit ≤ Σ θ_n - penalties,    t_n ≤ -p_n log(p_n/p_0),    b_nk θ_n ≤ h_nk p_n + t_n.

It takes demand at its lowest everywhere, so it is a relaxation. Every variable is measured from a reference
point, in units of its size there, which keeps shares of 1e-10 and prices of 1e5 alike of order 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, ConstraintList, NonNegativeReals, Var, log, quicksum

from ..proofs.markups import Assessment, MarkupBounds
from ..support.numerics import Array, logsumexp

SMALLEST_UNIT = 1e-4  # of the largest share; a smaller unit would hide a partition from the solver


class Frame(NamedTuple):
    """The origins and units of a pricing block's variables."""

    z: Array
    b: Array  # a markup's unit is 1/b
    log_odds: Array
    profit: float
    peaks: Array

    @classmethod
    def plain(cls, market: MarkupBounds) -> Frame:
        """Money as it is, and shares in units of an equal split with not buying."""
        zeros = np.zeros(len(market.ranges))
        return cls(zeros, zeros + 1, zeros, 1.0, np.ones(len(market.weights)))

    @classmethod
    def around(cls, market: MarkupBounds, at: Assessment, *, floor: bool = False) -> Frame:
        z, log_odds = at.z.copy(), at.log_odds
        least = log_odds.max() + np.log(SMALLEST_UNIT)
        for n in np.flatnonzero(floor & (log_odds < least)):
            cuts = market.ranges[n].below
            z[n], log_odds[n] = np.min((cuts.h - least) / cuts.b), least
        frame = cls(z, market.slopes(z), log_odds, at.turnover, at.peaks)
        sizes = np.abs(market.weights) @ np.exp(frame.log_shares)
        sizes = sizes if floor else np.maximum(sizes, np.abs(at.peaks))
        profit = max(float(np.abs(z) @ np.exp(frame.log_shares)), 1e-300) if floor else at.turnover
        return frame._replace(profit=profit, peaks=np.where(sizes > 0, sizes, 1.0))

    @property
    def log_outside(self) -> float:
        return -float(np.logaddexp(0, logsumexp(self.log_odds)))

    @property
    def log_shares(self) -> Array:
        return self.log_odds + self.log_outside


def cautious(weights: Array, margin: float) -> Array:
    """Weights raised a little, so that a solver's tolerance cannot break a limit."""
    return weights + margin * np.abs(weights)


def add_master(master: Any, block: Any, market: MarkupBounds, frame: Frame, margin: float) -> None:
    """Fill the sub-block `master` with the constraints that tie the variables of `block` together."""
    parts = range(len(frame.z))
    x, unit = block.scaled_share, np.exp(frame.log_shares)
    master.outside = Var(within=NonNegativeReals, initialize=1.0)
    master.theta, master.t = Var(parts, initialize=0.0), Var(parts, initialize=0.0)
    sold = quicksum(float(unit[n]) * x[n] for n in parts)
    master.shares_sum_to_one = Constraint(expr=sold + float(np.exp(frame.log_outside)) * master.outside == 1)
    master.entropy, master.markup, master.cuts = Constraint(parts), Constraint(parts), ConstraintList()
    for n, one in enumerate(market.ranges):
        x[n].setlb(0)
        block.scaled_markup[n].bounds = (None, None)
        x[n].value, block.scaled_markup[n].value = 1.0, 0.0
        master.entropy[n] = master.t[n] <= -x[n] * log(x[n] / master.outside)
        master.markup[n] = block.scaled_markup[n] * x[n] == master.theta[n]
        heights = one.below.h - one.below.b * frame.z[n] - frame.log_odds[n]
        for h, b in zip(heights.tolist(), (one.below.b / frame.b[n]).tolist()):
            master.cuts.add(b * master.theta[n] <= h * x[n] + master.t[n])

    limits = market.limits
    penalised = np.flatnonzero(~limits.hard & (limits.penalties > 0)).tolist()
    master.excess = Var(penalised, within=NonNegativeReals, initialize=0.0)
    master.sales, master.overshoot = ConstraintList(), Constraint(penalised)
    for j, weights in enumerate(cautious(market.weights, margin) * unit / frame.peaks[:, None]):
        block.scaled_peak[j].value = float(weights.sum())
        sales = quicksum(w * x[n] for n, w in enumerate(weights.tolist()) if w)
        if j in penalised:
            master.overshoot[j] = sales - float(limits.levels[j] / frame.peaks[j]) <= master.excess[j]
        else:
            master.sales.add(sales <= block.scaled_peak[j])

    size = (unit / frame.profit).tolist()
    earned = quicksum(size[n] * (float(frame.z[n]) * x[n] + master.theta[n] / float(frame.b[n])) for n in parts)
    paid = quicksum(float(limits.penalties[t] * frame.peaks[t] / frame.profit) * master.excess[t] for t in penalised)
    block.scaled_profit.value = float(frame.z @ size)
    master.guarantee = Constraint(expr=block.scaled_profit <= (1 - margin) * earned - paid)


def follow(master: Any, block: Any, frame: Frame, at: Assessment) -> None:
    """Set the master's own variables to fit those of `block`, which show `at`."""
    master.outside.value = float(np.exp(frame._replace(log_odds=at.log_odds).log_outside - frame.log_outside))
    for n, rise in enumerate((at.log_odds - frame.log_odds).tolist()):
        x = block.scaled_share[n].value
        master.theta[n].value, master.t[n].value = block.scaled_markup[n].value * x, -x * rise
    for t, excess in master.excess.items():
        excess.value = 0.0
        excess.value = max(-master.overshoot[t].uslack(), 0.0)
