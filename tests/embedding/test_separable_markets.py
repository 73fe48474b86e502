"""Many markets that meet only through linear terms, against a master that moves first and against enumeration."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from attack import attack_guarantee
from blocks import solve
from generate import random_problem

import pyomo_gev as gev
from pyomo_gev.model.guarantee import LimitReport


def markets(count, seed=0, kind="mixture", optional=False):
    """Unlike markets, with a capacity of half of what they would sell."""
    problems = [
        random_problem([seed, k], family="nested", kind=kind, scale="plain", coupled=False, partitions=1 + k % 2)
        for k in range(count)
    ]
    m, sizes = pyo.ConcreteModel(), np.random.default_rng(seed).uniform(50, 200, count).tolist()
    m.market = gev.RobustPricingBlock(range(count), problem=dict(enumerate(problems)), optional=optional)
    m.sales = pyo.Expression(expr=sum(n * x.peak_sales({"g0": 1}) for n, x in zip(sizes, m.market.values())))
    m.most = pyo.Param(initialize=pyo.value(m.sales) / 2, mutable=True)
    m.capacity = pyo.Constraint(expr=m.sales <= m.most)
    rents = sum(30 * x.open for x in m.market.values()) if optional else 0
    m.goal = pyo.Objective(expr=sum(n * x.profit for n, x in zip(sizes, m.market.values())) - rents, sense=pyo.maximize)
    return m


def master_first(m):
    """A constraint that holds a markup beside a variable of the user's takes the lead from the columns."""
    m.ceiling = pyo.Var()
    m.slack = pyo.Constraint(expr=m.market[0].markup["g0"] <= m.ceiling)
    return m


@pytest.mark.parametrize("kind", ["mixture", "box"])
def test_columns_first_and_master_first_agree_and_bound_each_other(kind):
    m, general = markets(8, kind=kind), markets(8, kind=kind)
    ours, theirs = solve(m).problem, solve(master_first(general)).problem
    assert theirs.lower_bound <= ours.upper_bound <= 1.02 * ours.lower_bound and ours.lower_bound <= theirs.upper_bound
    assert pyo.value(m.goal) == pytest.approx(ours.lower_bound) and ours.lower_bound >= theirs.lower_bound * (1 - 1e-4)
    assert m.capacity.uslack() >= -1e-9
    for market in m.market.values():
        limited = market.problem.replace(limits=gev.Limit("x", weights={"g0": 1}, limit=1))
        peak = LimitReport(pyo.value(market.peak_sales({"g0": 1})), 1, None, None)
        attack_guarantee(limited, market.solution.prices, pyo.value(market.profit), {"x": peak}, 0)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_the_dual_of_the_capacity(sense):
    m = markets(8)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.goal.set_value(-int(sense) * m.goal.expr + 1000)
    m.goal.sense = sense
    bounds = solve(m).problem
    before, dual = pyo.value(m.goal), m.dual[m.capacity]
    assert bounds.lower_bound - 1e-9 <= before <= bounds.upper_bound + 1e-9 < bounds.lower_bound + 20
    m.most.value += 0.5
    solve(m)
    assert dual == pytest.approx((pyo.value(m.goal) - before) / 0.5, rel=2e-2)


def test_equal_markets_get_at_least_what_an_equal_split_gives(case):
    problem, m = case("limit-hard"), pyo.ConcreteModel()
    (limit,), alone = problem.limits, gev.solve(problem).profit
    m.market = gev.RobustPricingBlock(range(60), problem=problem.replace(limits=()))
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales(limit.weights) for x in m.market.values()) <= 60 * limit.limit)
    m.goal = pyo.Objective(expr=sum(x.profit for x in m.market.values()) / 60, sense=pyo.maximize)
    with ThreadPoolExecutor(2) as pool:
        bounds = solve(m, executor=pool).problem
    assert alone * (1 - 1e-5) <= bounds.lower_bound and alone <= bounds.upper_bound <= 1.001 * bounds.lower_bound


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as pool:
        first, second = (solve(markets(8), executor=x).problem for x in (None, pool))
    assert (first.lower_bound, first.upper_bound) == (second.lower_bound, second.upper_bound)


def test_two_capacities_a_floor_and_bought_capacity():
    def model():
        m = markets(8, seed=1)
        m.bought = pyo.Var(bounds=(0, 20))
        m.capacity.set_value(m.sales <= m.most + m.bought)
        m.other = pyo.Constraint(expr=sum(m.market[k].peak_sales({"g1": 1}) for k in (1, 3, 5)) <= 0.4)
        m.floor = pyo.Constraint(expr=m.market[0].least_sales({"g0": 1}) >= 0.4)
        m.goal.expr -= 0.5 * m.bought
        return m

    ours, theirs = solve(m := model()).problem, solve(master_first(model())).problem
    assert theirs.lower_bound <= ours.upper_bound and ours.lower_bound >= theirs.lower_bound * (1 - 1e-4)
    assert ours.upper_bound <= 1.02 * ours.lower_bound
    assert min(m.capacity.uslack(), m.other.uslack(), m.floor.lslack()) >= -1e-9


def test_no_neighbouring_choice_of_markets_is_better():
    bounds = solve(m := markets(8, optional=True)).problem
    chosen = [market.open.value for market in m.market.values()]
    assert set(chosen) == {0, 1} and bounds.upper_bound <= 1.02 * bounds.lower_bound
    for flipped in range(0, 8, 2):
        for k, market in m.market.items():
            market.open.fix(1 - chosen[k] if k == flipped else chosen[k])
        assert solve(m).problem.lower_bound <= bounds.lower_bound * (1 + 1e-4)


def test_many_markets_that_cannot_earn_enough():
    m = markets(8)
    m.greedy = pyo.Constraint(expr=sum(x.profit for x in m.market.values()) >= 999)
    assert pyo.SolverFactory("gev.decomposition").solve(m).solver.termination_condition == "infeasible"


def test_many_markets_stop_at_the_time_limit():
    results = pyo.SolverFactory("gev.decomposition").solve(markets(8, optional=True), timelimit=0)
    assert results.solver.termination_condition == "maxTimeLimit"


def test_four_optional_markets_against_enumeration():
    m, values = markets(4, 5, "polyhedron", optional=True), []
    m.most.value *= 0.3
    bounds = solve(m).problem
    for choice in itertools.product((0, 1), repeat=4):
        for market, chosen in zip(m.market.values(), choice):
            market.open.fix(chosen)
        values.append(solve(m).problem.lower_bound)
    assert bounds.upper_bound >= max(values) and bounds.lower_bound == pytest.approx(max(values), rel=1e-4)
