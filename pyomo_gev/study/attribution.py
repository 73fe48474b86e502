"""Which uncertain parameters the guarantee is lost to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..methods.worst_case import worst_case
from ..model.market import Market
from ..model.problem import PricingProblem, require_problem
from ..model.scenario import Scenario
from ..model.solution import Solution
from ..support.numerics import Array, Label
from ..tolerances import CENTRAL_STEP
from .baselines import robust_prices

STEPS = 200  # of the midpoint rule, after which the losses add up to about five digits


def exposure(
    problem: PricingProblem, prices: Solution | Mapping[Label, float] | None = None, *, solver: Any = None
) -> pd.DataFrame:
    """The fall in profit from the nominal scenario to the worst one, split among the parameters that move.

    `prices` are the robust ones by default. The rows, with the largest loss first, are of three kinds:

        utility, product       a - b·(today's price); a itself for a product without one
        b, partition           the price sensitivity, which acts on the change from today's prices
        rival price, product   for a rival with a range

    The columns are the parameter's `nominal` and `worst` value, its `loss` of profit per customer, and that loss as
    a `percent` of the whole. All parameters move together along a straight line, and each is charged for its own
    part of every step (the Aumann-Shapley rule). A loss is negative where the set ties a helpful move to a harmful one.
    If everyone buys, only differences of utility count, so the rivals' mean utility is held still (or that of all
    products, if there is no rival).
    """
    market = require_problem(problem).market
    given = robust_prices(problem, solver) if prices is None else prices
    given = given.prices if isinstance(given, Solution) else given
    x, pivot = market.read_prices(given), np.nan_to_num(market.current)
    ends = problem.nominal, worst_case(problem, given, solver=solver).scenario
    start, end = (_coordinates(market, scenario, x, pivot) for scenario in ends)
    if not market.no_purchase:
        end = _without_common_shift(market, start, end)
    labels = [
        *(("utility", i) for i in market.products),
        *(("b", n) for n in market.partitions),
        *(("rival price", i) for i in market.products),
    ]
    table = pd.DataFrame(
        {"nominal": start, "worst": end, "loss": _losses(market, start, end, pivot)},
        index=pd.MultiIndex.from_tuples(labels, names=["parameter", "of"]),
    )[start != end]
    table["percent"] = 100 * table["loss"] / (table["loss"].sum() or 1)
    return table.sort_values("loss", ascending=False, kind="stable")


def _coordinates(market: Market, scenario: Scenario, prices: Array, pivot: Array) -> Array:
    """Estimates of a and b move together, and would get large losses that cancel. Utilities at the pivot do not."""
    a, b = scenario.arrays
    return np.concatenate([a - b[market.part] * pivot, b, scenario.with_rivals(prices)])


def _without_common_shift(market: Market, start: Array, end: Array) -> Array:
    size, move = len(market.products), end - start
    base = np.ones(size, dtype=bool) if market.own.all() else ~market.own
    move[:size] -= move[:size][base].mean()
    return start + move


def _losses(market: Market, start: Array, end: Array, pivot: Array) -> Array:
    limits, splits = market.limits, np.cumsum([len(market.products), len(market.partitions)])

    def shares(t: float, shift: Any = 0.0) -> Array:
        utility, b, prices = np.split(start + t * (end - start), splits)
        return market.shares(prices - pivot, utility + shift, b)

    slopes, sales = np.zeros(len(start)), limits.weights @ shares(0)
    for t in (np.arange(STEPS) + 0.5) / STEPS:
        _, b, prices = np.split(start + t * (end - start), splits)
        before, sales = sales, limits.weights @ shares(t + 0.5 / STEPS)
        excess = np.maximum(sales - limits.levels, 0) - np.maximum(before - limits.levels, 0)
        charged = np.divide(excess, sales - before, out=1.0 * (sales > limits.levels), where=sales != before)
        margins = market.margins(prices) - (charged * limits.rates) @ limits.weights
        # The Jacobian of the shares is symmetric, so profit's gradient is their derivative along the margins.
        nudge = CENTRAL_STEP / (np.abs(margins).max() or 1)
        gradient = (shares(t, nudge * margins) - shares(t, -nudge * margins)) / (2 * nudge)
        by_b = np.bincount(market.part, gradient * (pivot - prices), len(b))
        slopes += np.concatenate([gradient, by_b, -b[market.part] * gradient])
    return slopes / STEPS * (start - end)
