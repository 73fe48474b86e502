"""Known parameters: limits, and the prices that give target shares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._common import Array, Label, brief, listing, vector
from ..choice.inverse import utilities_for_shares
from ..choice.markups import log_shares, optimal_profit
from ..errors import InputError, SolverError
from ..problem import PricingProblem, require_problem
from ..solution import Plan, Status
from .adversaries import Adversaries
from .dual import best_multipliers, require_feasible
from .run import Method


def best_prices(problem: PricingProblem, a: Array, b: Array) -> tuple[Array, float, Array]:
    """The optimal prices in one scenario, an upper bound on their profit, and the limits' multipliers."""
    part, limits = problem._part, problem._limits

    def respond(shift: Any) -> tuple[float, Array, Array]:
        costs = problem._costs + shift
        h, log_mix = problem._forest.evaluate(a - b[part] * costs)
        level = optimal_profit(h, b)
        return level, costs + (level + 1 / b)[part], np.exp(log_shares(h - b * level - 1)[part] + log_mix)

    nu = best_multipliers(lambda shift: respond(shift)[2], limits, b.max()) if problem.limits else np.zeros(0)
    level, prices, _ = respond(nu @ limits.weights)
    return prices, level + float(nu @ limits.levels), nu


class KnownWithLimits(Method):
    """One round: the dual gives the upper bound, and the profit is evaluated at its prices."""

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> None:
        super().__init__(problem, adversaries, tol)
        limits, scenario = problem._limits, problem.nominal
        require_feasible(limits)
        prices, self.upper, self.shadow_prices = best_prices(problem, *scenario._arrays)
        profit, shares = problem._outcome(prices, *scenario._arrays)
        sales = limits.weights @ shares
        if (broken := limits.hard & ~(sales - limits.levels <= 1e-9 * (np.abs(limits.weights) @ shares))).any():
            names = [name for name, is_broken in zip(limits.names, broken) if is_broken]
            raise SolverError(
                f"no prices were found that meet the hard limit {listing(names)}; ease it or give it a penalty"
            )
        self.offer(Plan(prices, float(profit), scenario, sales))

    def rounds(self) -> Iterator[tuple[Plan, Status | None]]:
        yield self.result(), Status.OPTIMAL if self.gap <= self.tol else Status.ITERATION_LIMIT


def prices_for_shares(
    problem: PricingProblem, shares: Mapping[Label, float], *, parameters: Mapping[str, Any] | None = None
) -> dict[Label, float]:
    """The prices at which each product has the given purchase probability.

    `parameters` is a point `{"a": ..., "b": ...}`, such as `problem.nominal` or a solution's `worst_case`.
    It may be left out if the problem's parameters are known.
    """
    if parameters is None and not require_problem(problem)._certain:
        raise InputError(
            "the parameters are uncertain, so no one set of prices gives these shares; say at which to aim, "
            "as with parameters=problem.nominal"
        )
    point = problem.nominal if parameters is None else parameters
    a, b = (
        problem._by_product(point.get("a"), "a"),
        vector(point.get("b"), problem.partitions, "b", "partition"),
    )
    for n in np.flatnonzero(b <= 0):
        raise InputError(f"b of partition {brief(problem.partitions[n])} is {b[n]:g}; give a positive one")
    target = problem._by_product(shares, "the share")
    for i in np.flatnonzero(target <= 0):
        raise InputError(
            f"the share of product {brief(problem.products[i])} is {target[i]:g}, but every product sells at any "
            "price; give a positive share or drop the product"
        )
    if target.sum() >= 1:
        raise InputError(f"the shares sum to {target.sum():g}; they must sum to less than 1, as some buy nothing")
    prices = (a - utilities_for_shares(problem.network._forest, target)) / b[problem._part]
    return dict(zip(problem.products, prices.tolist()))
