"""Separable markets whose profit is far from concave in their sales, against a grid over each market's prices."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from blocks import solve
from generate import random_problem

import pyomo_gev as gev
from pyomo_gev.embedding.steps import descent

PRICES = np.append(np.linspace(0.5, 9, 171), 40)


def two_products(rng):
    """A problem, and for each pair of prices on the grid its worst profit and its shares (corner × pair × product)."""
    low = rng.uniform([1, 0], [4, 2])
    high = low + rng.uniform([0.2, 1], [1, 3])
    b = rng.uniform([0.8, 0.5], [1, 1])
    sets = [gev.Box({"a": {k: low[k]}, "b": {k: b[k]}}, {"a": {k: high[k]}, "b": {k: 1}}) for k in range(2)]
    problem = gev.PricingProblem(gev.multinomial([0, 1]), uncertainty=sets, partitions={0: 0, 1: 1})
    prices = np.array(list(itertools.product(PRICES, repeat=2)))
    is_high = np.array(list(itertools.product((False, True), repeat=2)))[:, None]
    g = np.exp(np.where(is_high, high - b * prices, low - prices))
    shares = g / (1 + g.sum(axis=2, keepdims=True))
    return problem, (shares * prices).sum(axis=2).min(axis=0), shares


def model_of(problems):
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(range(len(problems)), problem=dict(enumerate(problems)))
    m.goal = pyo.Objective(expr=sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    return m


def best_split(profits, peaks, capacity, cells=4000):
    """A knapsack by dynamic programming. Sales are rounded up, so real prices earn this."""
    best = np.zeros(cells + 1)  # by the capacity that is used at most
    for profit, peak in zip(profits, peaks):
        by_cell = np.full(cells + 2, -np.inf)
        np.maximum.at(by_cell, np.ceil(peak / capacity * cells).astype(int).clip(max=cells + 1), profit)
        best = np.array([(best[used::-1] + by_cell[: used + 1]).max() for used in range(cells + 1)])
    return best[-1]


@pytest.mark.parametrize(("count", "seed", "sales"), [(5, 0, 0.1), (10, 1, 0.1), (10, 4, 0.2), (10, 6, 0.08)])
def test_one_capacity_against_a_knapsack(count, seed, sales):
    rng, capacity = np.random.default_rng(seed), sales * count
    problems, profits, shares = zip(*(two_products(rng) for _ in range(count)))
    m = model_of(problems)
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales({0: 1}) for x in m.market.values()) <= capacity)
    bounds = solve(m).problem
    on_grid = best_split(profits, [one[..., 0].max(axis=0) for one in shares], capacity)
    assert on_grid <= bounds.upper_bound and on_grid * (1 - 1e-4) <= bounds.lower_bound <= 1.01 * on_grid


@pytest.mark.parametrize(("kinds", "gap"), [(1, 2e-4), (2, 2e-3), (3, 5e-3), (4, 0.05)])
def test_the_bound_counts_the_peak_of_each_kind_of_sales(kinds, gap):
    rng = np.random.default_rng(kinds)
    problems, profits, shares = zip(*(two_products(rng) for _ in range(9)))
    bills = np.array([[0.9, 0], [0, 0.6], [0.2, 0.2], [0.05, 0.1]])[:kinds]
    m = model_of(problems)
    m.goal.expr -= sum(x.peak_sales(dict(enumerate(bill))) for x in m.market.values() for bill in bills.tolist())
    bounds = solve(m).problem
    on_grid = sum((profit - (one @ bills.T).max(axis=0).sum(axis=1)).max() for profit, one in zip(profits, shares))
    assert on_grid * (1 - gap) <= bounds.lower_bound <= 1.01 * on_grid
    assert on_grid <= bounds.upper_bound <= (1 + gap) * bounds.lower_bound


@pytest.mark.parametrize(("seed", "on_peak", "on_least"), [(0, 2, 5), (5, 2, 5), (6, 0, 3), (11, 0, 3)])
def test_a_reward_for_sales_that_raises_a_hill_at_low_prices(seed, on_peak, on_least):
    rng = np.random.default_rng(seed)
    problems, profits, shares = zip(*(two_products(rng) for _ in range(9)))
    m = model_of(problems)
    m.goal.expr += sum(on_least * x.least_sales({0: 1}) - on_peak * x.peak_sales({0: 1}) for x in m.market.values())
    bounds = solve(m).problem
    nets = [on_least * one[..., 0].min(axis=0) - on_peak * one[..., 0].max(axis=0) for one in shares]
    on_grid = sum((profit + net).max() for profit, net in zip(profits, nets))
    assert on_grid <= bounds.lower_bound <= bounds.upper_bound <= 1.01 * on_grid


def random_markets(kind, count, seed, capacity):
    options = {"family": "nested", "kind": kind, "scale": "plain", "coupled": False}
    m = model_of([random_problem([seed, k], partitions=2 + k % 2, **options) for k in range(count)])
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales({"g0": 1}) for x in m.market.values()) <= capacity * count)
    return m


def test_known_parameters_make_the_model_convex_and_the_answer_optimal():
    assert solve(random_markets("fixed", 16, 0, 0.1)).solver.termination_condition == "optimal"


def test_cuts_that_are_left_out_do_not_send_the_master_in_a_circle(monkeypatch):
    visited = {}
    has_converged = descent._Descent._has_converged

    def noting(self, proposal, step):
        visited.setdefault(self, []).append(self.x[self.search.is_markup])
        return has_converged(self, proposal, step)

    monkeypatch.setattr(descent._Descent, "_has_converged", noting)
    solve(random_markets("mixture", 32, 15, 0.12))
    assert visited
    for points in visited.values():
        for first, second, third in zip(points, points[1:], points[2:]):
            assert np.abs(third - first).max() > 0.01 * np.abs(second - first).max()
