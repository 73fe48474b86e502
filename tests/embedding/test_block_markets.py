"""Robust blocks with rivals, bounds, rules and coupled sets, and what a model can ask of them."""

import numpy as np
import pyomo.environ as pyo
import pytest
import stress
from attack import Adversary
from blocks import single, solve
from reference import MARKETS

import pyomo_gev as gev


def least_found(block, weights):
    """The least weighted sales of products that an attack finds at the block's prices."""
    problem = block.problem.replace(limits=gev.Limit("x", product_weights=weights, limit=1e9))
    return Adversary(problem, np.random.default_rng(0)).least(block.solution.prices, lambda profit, sales: sales["x"])


def members(problem, partition):
    return {i: 1 for i in problem.products if problem.partition_of[i] == partition}


@pytest.mark.parametrize(
    "name", [name for name in MARKETS if name not in ("cars-one-firm", "rivals-network-four-sets")]
)
def test_one_block_reaches_the_reference_profit(case, name):
    results = solve(m := single(problem := case(name)))
    assert pyo.value(m.goal) == pytest.approx(MARKETS[name]["profit"], rel=1e-4)
    assert results.problem.upper_bound >= MARKETS[name]["profit"] * (1 - 1e-7)
    assert {i: pyo.value(x) for i, x in m.east.price.items()} == pytest.approx(m.east.solution.prices)
    stress.check_guarantee(problem, m.east.solution, 0)


@pytest.mark.parametrize("name", ["nested-partitioned", "coupled-mixture", "rivals-coupled-mixture"])
def test_a_floor_on_sales_holds_in_every_scenario(case, name):
    m, n = single(problem := case(name)), problem.partitions[0]
    m.floor = pyo.Constraint(expr=m.east.least_sales({n: 1}) >= 0.3)
    solve(m)
    assert least_found(m.east, members(problem, n)) >= 0.3 - 1e-9
    direct = gev.solve(problem.replace(limits=gev.Limit(weights={n: -1}, limit=-0.3)))
    assert pyo.value(m.goal) == pytest.approx(direct.profit, rel=1e-4)


def test_a_cap_on_single_products(case):
    limit = gev.Limit(product_weights={"p0_0": 1, "p1_1": 0.5}, limit=0.05)
    m = single(problem := case("limit-hard").replace(limits=(), markups="product"))
    m.cap = pyo.Constraint(expr=m.east.peak_sales(product_weights=limit.product_weights) <= limit.limit)
    solve(m)
    assert pyo.value(m.goal) == pytest.approx(gev.solve(problem.replace(limits=limit)).profit, rel=1e-4)
    assert -least_found(m.east, {i: -w for i, w in limit.product_weights.items()}) <= limit.limit


@pytest.mark.parametrize("name", ["nested-partitioned", "catsup-own-slopes"])
def test_guaranteed_revenue(case, name):
    m = single(problem := case(name))
    solve(m)
    usual, best = gev.worst_case(problem.replace(costs=None), m.east.solution.prices).profit, pyo.value(m.goal)
    m.growth = pyo.Constraint(expr=m.east.revenue() >= 1.02 * usual)
    solve(m)
    assert least_found(m.east, prices := m.east.solution.prices) >= 1.02 * usual * (1 - 1e-9)
    assert gev.worst_case(problem.replace(costs=None), prices).profit == pytest.approx(1.02 * usual, rel=1e-5)
    assert 0.8 * best < pyo.value(m.goal) < best


@pytest.mark.parametrize("name", ["nested-partitioned", "catsup-own-slopes"])
def test_revenue_and_sales_that_are_first_asked_for_after_the_solve(case, name):
    solve(m := single(problem := case(name)))
    weights = {problem.partitions[0]: 1}
    limits = [gev.Limit(side, weights={problem.partitions[0]: side}, limit=9) for side in (1, -1)]
    worst = gev.worst_case(problem.replace(costs=None, limits=limits), m.east.solution.prices)
    shown = [pyo.value(x) for x in (m.east.revenue(), m.east.peak_sales(weights), -m.east.least_sales(weights))]
    assert shown == pytest.approx([worst.profit, *(x.peak_sales for x in worst.limits.values())], rel=1e-4)


def test_the_most_revenue_is_the_most_profit_without_costs(case):
    m = single(problem := case("tuna-periods").replace(markups="product"))
    m.goal.set_value(m.east.revenue())
    solve(m)
    assert pyo.value(m.goal) == pytest.approx(gev.solve(problem.replace(costs=None)).profit, rel=1e-4)


def test_one_national_price_in_regions_with_different_freight(case):
    near, m = case("tuna-periods").replace(markups="product"), pyo.ConcreteModel()
    far = near.replace(costs={i: cost + 0.02 * k for k, (i, cost) in enumerate(near.costs.items())})
    m.region = gev.RobustPricingBlock(["near", "far"], problem={"near": near, "far": far})
    m.same = pyo.Constraint(near.products, rule=lambda m, i: m.region["near"].price[i] == m.region["far"].price[i])
    m.goal = pyo.Objective(expr=m.region["near"].profit + m.region["far"].profit, sense=pyo.maximize)
    solve(m)
    best = [gev.solve(problem) for problem in (near, far)]
    halfway = {i: (best[0].prices[i] + best[1].prices[i]) / 2 for i in near.products}
    assert sum(gev.worst_case(x, halfway).profit for x in (near, far)) - 1e-9 <= pyo.value(m.goal)
    assert pyo.value(m.goal) < best[0].profit + best[1].profit
    assert m.region["near"].solution.prices == pytest.approx(m.region["far"].solution.prices, rel=1e-8)


def test_a_constraint_on_prices_does_what_the_same_rule_does(case):
    m = single(problem := case("swissmetro-rail"))
    m.gap = pyo.Constraint(expr=m.east.price["sm"] - m.east.price["train"] <= 0.3)
    solve(m)
    direct = gev.solve(problem.replace(rules=gev.PriceRule(weights={"sm": 1, "train": -1}, max=0.3)))
    assert pyo.value(m.goal) == pytest.approx(direct.profit, rel=1e-5) and direct.profit < gev.solve(problem).profit


def test_a_constraint_that_the_bounds_of_the_problem_rule_out(case):
    m = single(case("swissmetro-rail").replace(price_bounds={"sm": (1, 2)}))
    m.dear = pyo.Constraint(expr=m.east.price["sm"] >= 2.5)
    assert pyo.SolverFactory("gev.decomposition").solve(m).solver.termination_condition == "infeasible"
