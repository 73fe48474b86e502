"""Known parameters: limits, and the prices that give target shares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..choice.inverse import utilities_for_shares
from ..choice.markups import optimal_profit
from ..choice.shares import log_shares
from ..errors import InputError, SolverError
from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem, require_problem
from ..model.solution import Status
from ..support.checks import brief, listing, vector
from ..support.numerics import Array, Label
from .adversaries import Adversaries
from .dual import best_multipliers, require_feasible
from .loop import Method


def best_prices(problem: PricingProblem, a: Array, b: Array) -> tuple[Array, float, Array]:
    """The optimal prices in one scenario, an upper bound on their profit, and the limits' multipliers."""
    part, limits = problem.market.part, problem.market.limits

    def respond(shift: Any) -> tuple[float, Array, Array]:
        costs = problem.market.costs + shift
        h, log_mix = problem.market.partition_forest.evaluate(a - b[part] * costs)
        level = optimal_profit(h, b)
        return level, costs + (level + 1 / b)[part], np.exp(log_shares(h - b * level - 1)[part] + log_mix)

    nu = best_multipliers(lambda shift: respond(shift)[2], limits, b.max()) if problem.limits else np.zeros(0)
    level, prices, _ = respond(nu @ limits.weights)
    return prices, level + float(nu @ limits.levels), nu


class KnownWithLimits(Method):
    """One round: the dual gives the upper bound, and the profit is evaluated at its prices."""

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> None:
        super().__init__(problem, adversaries, tol)
        limits, scenario = problem.market.limits, problem.nominal
        require_feasible(limits)
        prices, self.upper, self.shadow_prices = best_prices(problem, *scenario.arrays)
        profit, shares = problem.market.outcome(prices, *scenario.arrays)
        sales = limits.weights @ shares
        if (broken := limits.hard & ~(sales - limits.levels <= 1e-9 * (np.abs(limits.weights) @ shares))).any():
            names = [name for name, is_broken in zip(limits.names, broken) if is_broken]
            raise SolverError(
                f"no prices were found that meet the hard limit {listing(names)}; ease it or give it a penalty"
            )
        self.offer(Guarantee(prices, float(profit), scenario, sales))

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        yield self.result(), Status.OPTIMAL if self.gap <= self.tol else Status.ITERATION_LIMIT


def prices_for_shares(
    problem: PricingProblem, shares: Mapping[Label, float], *, parameters: Mapping[str, Any] | None = None
) -> dict[Label, float]:
    """The prices at which each product has the given purchase probability.

    `parameters` is a point `{"a": ..., "b": ...}`, such as `problem.nominal` or a solution's `worst_case`.
    It may be left out if the problem's parameters are known.
    """
    if parameters is None and not require_problem(problem).market.certain:
        raise InputError(
            "the parameters are uncertain, so no one set of prices gives these shares; say at which to aim, "
            "as with parameters=problem.nominal"
        )
    point = problem.nominal if parameters is None else parameters
    a, b = (
        vector(point.get("a"), problem.products, "a", "product"),
        vector(point.get("b"), problem.partitions, "b", "partition"),
    )
    for n in np.flatnonzero(b <= 0):
        raise InputError(f"b of partition {brief(problem.partitions[n])} is {b[n]:g}; give a positive one")
    target = vector(shares, problem.products, "the share", "product")
    for i in np.flatnonzero(target <= 0):
        raise InputError(
            f"the share of product {brief(problem.products[i])} is {target[i]:g}, but every product sells at any "
            "price; give a positive share or drop the product"
        )
    if target.sum() >= 1:
        raise InputError(f"the shares sum to {target.sum():g}; they must sum to less than 1, as some buy nothing")
    prices = (a - utilities_for_shares(problem.network.forest, target)) / b[problem.market.part]
    return dict(zip(problem.products, prices.tolist()))
