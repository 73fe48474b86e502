"""Restrictions on the prices of separable markets change nothing while they are slack, and hold when they bind."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from blocks import solve
from test_hills import PRICES, best_split, model_of, two_products

COUNT = 9
CAPACITY = 0.08 * COUNT


def scarce(seed, **changes):
    """A model whose markets have several hills; and on the grid, each one's profits and peak sales."""
    rng = np.random.default_rng(seed)
    problems, profits, shares = zip(*(two_products(rng) for _ in range(COUNT)))
    m = model_of([problem.replace(**changes) for problem in problems])
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales({0: 1}) for x in m.market.values()) <= CAPACITY)
    m.rows = pyo.ConstraintList()
    return m, profits, [one[..., 0].max(axis=0) for one in shares]


def prices(m):
    return [price for market in m.market.values() for price in market.price.values()]


def bounds_on_all(m):
    for price in prices(m):
        price.setub(1000)


RESTRICTIONS = {
    "one row": lambda m: m.rows.add(m.market[0].price[0] >= -20),
    "bounds": bounds_on_all,
    "a basket": lambda m: m.rows.add(sum(prices(m)) <= 1e4),
    "a curve": lambda m: m.rows.add(m.market[0].price[1] * m.market[1].price[1] <= 1e6),
    "a cap that only priced-out products reach": lambda m: m.rows.add(m.market[0].price[0] <= 35),
}


@cache
def unrestricted(seed):
    return solve(scarce(seed)[0]).problem


@pytest.mark.parametrize("way", [*RESTRICTIONS, "in the problem"])
@pytest.mark.parametrize("seed", [1, 6])
def test_a_slack_restriction_changes_neither_the_plan_nor_the_bound(seed, way):
    changes = {"price_bounds": {0: (-20, 1000)}, "markups": "partition"} if way == "in the problem" else {}
    m = scarce(seed, **changes)[0]
    RESTRICTIONS.get(way, id)(m)
    bounds = solve(m).problem
    assert bounds.lower_bound == pytest.approx(unrestricted(seed).lower_bound, rel=1e-5)
    assert bounds.upper_bound == pytest.approx(unrestricted(seed).upper_bound, rel=1e-4)


@pytest.mark.parametrize("as_bounds", [False, True])
def test_caps_that_bind_only_under_the_capacity_against_a_knapsack(as_bounds):
    m, profits, peaks = scarce(1)
    cap = 6.5
    for market in m.market.values():
        assert market.price[0].value < cap
        market.price[0].setub(cap) if as_bounds else m.rows.add(market.price[0] <= cap)
    bounds = solve(m).problem
    is_allowed = np.repeat(PRICES, len(PRICES)) <= cap + 1e-9
    on_grid = best_split([one[is_allowed] for one in profits], [one[is_allowed] for one in peaks], CAPACITY)
    assert max(market.price[0].value for market in m.market.values()) == pytest.approx(cap, rel=1e-6)
    assert on_grid * (1 - 1e-3) <= bounds.lower_bound <= 1.01 * on_grid
    assert on_grid <= bounds.upper_bound < unrestricted(1).lower_bound


def test_optional_markets_under_slack_bounds():
    values = []
    for restrict in (id, bounds_on_all):
        m = scarce(6)[0]
        m.open = pyo.Var(range(COUNT), within=pyo.Binary)
        m.capacity.set_value(sum(m.open[k] * x.peak_sales({0: 1}) for k, x in m.market.items()) <= CAPACITY)
        m.goal.expr = sum(m.open[k] * (x.profit - 0.45) for k, x in m.market.items())
        restrict(m)
        values.append(solve(m).problem.lower_bound)
        assert {one.value for one in m.open.values()} == {0, 1}
    assert values[0] == pytest.approx(values[1], rel=1e-4)
