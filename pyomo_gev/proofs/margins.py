"""The least of Σ m_i·P_i over the uncertainty set, for any margins m by product. It is not a convex problem.

A local search gives a scenario. For a proof, write f_i = ∂G/∂u_i, so that Σ m_i P_i ≥ L exactly where
Σ (m_i - L) f_i ≥ L. Within a partition whose least margin is m₀,

    Σ (m_i - L) f_i = (m₀ - L)·Gⁿ + A,    A = Σ (m_i - m₀) f_i ≥ 0.

Gⁿ is log-convex, and bounded above where m₀ < L. Along each path of the network, log f is linear in the
utilities less a sum of the nests' convex values, and Hoeffding's lemma bounds how far those can rise above
their tangents. So log A is at least its tangent less a known slack, and the whole has a convex lower bound.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..choice.shares import log_shares
from ..model.demand import Demand
from ..model.problem import PricingProblem
from ..support.numerics import Array, dense, logsumexp
from .corners import least_averages
from .extremes import DemandRange

Function = Callable[[Array], tuple[float, Array]]  # a value and its gradient


class Tangent(NamedTuple):
    """log A ≥ heights + slopes·(u - at) for each partition of a block, throughout its set."""

    at: Array
    heights: Array
    slopes: Array


class MarginBounds:
    def __init__(self, problem: PricingProblem, prices: Array, start: Sequence[Array], tol: float) -> None:
        self.problem, self.start, self.precision = problem, list(start), tol / 100
        # With the prices in place of the costs, a scenario's h is log Gⁿ at those prices.
        self.demands = [replace(demand, costs=prices[demand.rows]) for demand in problem.market.demands]
        self.low, self.high = np.empty((2, len(problem.partitions)))
        for n, part in enumerate(problem.market.partition_demands):
            one = DemandRange(demand := replace(part, costs=prices[part.rows]))
            self.low[n] = descend(_log_sum(demand, np.zeros(1)), demand, demand.nominal.u, self.precision)[1]
            self.high[n] = one.highest(0.0).proved

    def rough(self, margins: Array) -> float:
        """A proved bound that gives every product the least margin of its partition."""
        return float(least_averages(self._floors(margins)[None], self.low, self.high)[0][0])

    def least(self, margins: Array) -> tuple[float, list[Array]]:
        """A proved lower bound, and the lowest scenario found."""
        highs = [_toward_highest(demand) for demand in self.demands]
        starts = [self.start, highs, [demand.nominal.u for demand in self.demands]]
        value, points = min((self._search(margins, start) for start in starts), key=lambda pair: pair[0])
        floors, proved = self._floors(margins), self.rough(margins)
        tangents = [
            _tangent(d, u, (margins - floors[self.problem.market.part])[d.rows]) for d, u in zip(self.demands, points)
        ]
        ceiling = level = value
        for _ in range(10):
            bound = self._prove(floors, tangents, level)
            proved, ceiling = max(proved, bound), ceiling if bound >= level else level
            if ceiling - proved <= max(self.precision * abs(value), (value - proved) / 20):
                break
            level = (proved + ceiling) / 2
        return proved, points

    def _floors(self, margins: Array) -> Array:
        floors = np.full(len(self.low), np.inf)
        np.minimum.at(floors, self.problem.market.part, margins)
        return floors

    def _prove(self, floors: Array, tangents: Sequence[Tangent], level: float) -> float:
        """A proved lower bound, from a bound on Σ (m_i - level) f_i. It is `level` itself if that holds."""
        net = floors - level
        with np.errstate(divide="ignore"):
            gains, losses = np.log(np.maximum(net, 0)), np.log(np.maximum(-net, 0)) + self.high
        least = [
            descend(_log_sum(demand, gains[demand.columns], tangent), demand, tangent.at, self.precision)[1]
            for demand, tangent in zip(self.demands, tangents)
            if np.isfinite(np.append(gains[demand.columns], tangent.heights)).any()
        ]
        market = np.logaddexp(0, logsumexp(self.low))
        gain, loss = (np.exp(min(logsumexp(np.append(logs, -np.inf)) - market, 700)) for logs in (least, losses))
        return level + min(float(gain - loss - level * np.exp(-market)), 0.0)

    def _search(self, margins: Array, start: Sequence[Array]) -> tuple[float, list[Array]]:
        """Descend in one block at a time until the average margin stops falling."""
        points, log_g, means = list(start), np.empty(len(self.low)), np.empty(len(self.low))

        def average(demand: Demand, u: Array) -> tuple[float, Array]:
            scenario = demand.scenario(u)
            log_g[demand.columns] = scenario.h
            means[demand.columns] = np.bincount(demand.part, scenario.mix * margins[demand.rows])
            shares = np.exp(log_shares(log_g))
            return float(shares @ means), shares[demand.columns][demand.part] * scenario.mix

        log_g[:], means[:] = 0.0, 0.0
        for demand, u in zip(self.demands, points):
            value = average(demand, u)[0]
        for _ in range(10):
            before, size = value, max(float(np.exp(log_shares(log_g)) @ np.abs(means)), 1e-300)
            for k, demand in enumerate(self.demands):

                def function(u: Array, demand: Demand = demand, size: float = size) -> tuple[float, Array]:
                    total, shares = average(demand, u)
                    change = demand.forest.derivative(demand.utilities(u, demand.costs), margins[demand.rows])
                    return total / size, demand.chain(shares * (change - total) / size, demand.costs)

                points[k] = descend(function, demand, points[k], self.precision)[0]
                value = average(demand, points[k])[0]
            if before - value <= self.precision * size:
                break
        return value, points


def _toward_highest(demand: Demand) -> Array:
    return demand.set.project(demand.set.minimize_linear(-demand.chain(demand.nominal.mix, demand.costs)))


def _log_sum(demand: Demand, weights: Array, tangent: Tangent | None = None) -> Function:
    """The convex function log(Σ_n exp(weights_n)·Gⁿ + Σ_n exp(tangent_n))."""

    def function(u: Array) -> tuple[float, Array]:
        scenario = demand.scenario(u)
        lines = np.zeros(0) if tangent is None else tangent.heights + tangent.slopes @ (u - tangent.at)
        total = logsumexp(np.append(scenario.h + weights, lines))
        gradient = demand.chain(np.exp(scenario.h + weights - total)[demand.part] * scenario.mix, demand.costs)
        return float(total), gradient if tangent is None else gradient + np.exp(lines - total) @ tangent.slopes

    return function


def _tangent(demand: Demand, u: Array, surplus: Array) -> Tangent:
    """The lower bound on log A = log Σ surplus_i·f_i, taken at u."""
    forest, scenario, source = demand.forest, demand.scenario(u), demand.set
    totals = np.bincount(demand.part, scenario.mix * surplus)
    heights, slopes = np.full(len(totals), -np.inf), np.zeros((len(totals), len(u)))
    change = scenario.mix * forest.derivative(demand.utilities(u, demand.costs), surplus)
    moves = demand.slopes(demand.costs)
    for n in np.flatnonzero(totals > 1e-250).tolist():
        own = demand.part == n
        slopes[n] = demand.chain(own * change / totals[n], demand.costs)
        mu, slack = _largest_mu(demand, n), 0.0
        if mu > 1 and len(u):
            if own.sum() * len(u) > 1e7:
                continue
            relative = dense(moves[np.flatnonzero(own)]) - demand.chain(own * scenario.mix, demand.costs)
            width = np.max(-source.lowest(-relative) - relative @ u) - np.min(source.lowest(relative) - relative @ u)
            slack = (mu - 1) * min(mu * width**2 / 8, width)
        heights[n] = scenario.h[n] + np.log(totals[n]) - slack
    return Tangent(u, heights, slopes)


def _largest_mu(demand: Demand, n: int) -> float:
    forest = demand.forest
    inside = np.zeros(forest.n_nodes, dtype=bool)
    inside[: forest.n_leaves] = demand.part == n
    for level in forest.levels:
        inside[level.nodes] = inside[forest.child[level.edges][level.starts]]
    return float(forest.mu[inside[forest.n_leaves :]].max())


def descend(function: Function, demand: Demand, u: Array, precision: float) -> tuple[Array, float]:
    """Simplicial decomposition: the lowest point found and, for a convex function, a proved lower bound."""
    from scipy.optimize import minimize

    points, weights, bound = u[None], np.ones(1), -np.inf
    value, gradient = function(u)
    for _ in range(40):
        bound = max(bound, value - demand.gap(u, gradient))
        if value - bound <= precision:
            break
        vertex = demand.set.project(demand.set.minimize_linear(gradient))
        points = np.vstack([points[weights > 1e-12], vertex])

        def over_hull(mix: Array, points: Array = points) -> tuple[float, Array]:
            height, slope = function(mix @ points)
            return height, points @ slope

        weights = minimize(
            over_hull,
            np.append(weights[weights > 1e-12], 0),
            jac=True,
            method="SLSQP",
            constraints=[
                {"type": "eq", "fun": lambda mix: mix.sum() - 1, "jac": np.ones_like},
                {"type": "ineq", "fun": lambda mix: mix, "jac": lambda mix: np.eye(len(mix))},
            ],
            options={"ftol": 1e-15, "maxiter": 50},
        ).x.clip(0)
        if not weights.sum() > 0:
            break
        weights /= weights.sum()
        trial = function(weights @ points)
        if not trial[0] < value:
            break
        u, (value, gradient) = weights @ points, trial
    return u, max(bound, value - demand.gap(u, gradient))
