"""One model that is written in several ways has one answer, which enumeration and SCIP confirm."""

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from blocks import single, solve
from generate import random_problem
from reference import ROOT
from shops import ALL, HIGH, LOW, MARKUPS, VISITS, sales, shared_capacity, shop
from spies import Spy

import pyomo_gev as gev
from pyomo_gev.support.clock import Clock

sys.path.insert(0, str(ROOT / "solvers"))
import jobs  # noqa: E402


def network(seed, count=3, unit=1.0):
    """Unlike markets under a capacity of a third of what they would sell. Mixing markups pays here."""
    m = pyo.ConcreteModel()
    problems = [random_problem([seed, k], kind="box", scale="plain", coupled=False, partitions=2) for k in range(count)]
    m.market = gev.RobustPricingBlock(range(count), problem=dict(enumerate(problems)))
    sold = sum(one.peak_sales({"g0": 1}) for one in m.market.values())
    m.bought = pyo.Var(bounds=(0, unit * pyo.value(sold) / 3))
    m.capacity = pyo.Constraint(expr=unit * sold <= m.bought)
    m.goal = pyo.Objective(
        expr=sum(one.profit for one in m.market.values()) - 0.1 * m.bought / unit, sense=pyo.maximize
    )
    return m


@cache
def plain_answer(seed):
    return solve(network(seed)).problem.lower_bound


def idle_binary(m):
    m.idle = pyo.Var(within=pyo.Binary)
    m.goal.expr -= m.idle


def slack_price(m):
    m.slack = pyo.Constraint(expr=m.market[0].markup["g0"] <= 1000)


def idle_ceiling(m):
    m.ceiling = pyo.Var()
    m.slack = pyo.Constraint(expr=m.market[0].markup["g0"] <= m.ceiling)


def slack_curve(m):
    m.slack = pyo.Constraint(expr=m.bought**2 <= 1000)


def minimising(m):
    m.goal.expr = -m.goal.expr
    m.goal.sense = pyo.minimize


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("change", [idle_binary, slack_price, idle_ceiling, slack_curve, minimising, None])
def test_another_way_of_writing_a_model(seed, change):
    m = network(seed, unit=1.0 if change else 1e6)
    if change:
        change(m)
    solve(m)
    assert abs(m.goal()) == pytest.approx(plain_answer(seed), rel=1e-3)


@pytest.mark.parametrize("count", [7, 8])
def test_any_number_of_equal_markets_earns_what_one_does(count):
    solve(m := shared_capacity(count))
    assert m.goal() == pytest.approx((MARKUPS * sales(LOW) - 0.8 * sales(HIGH)).max(), rel=1e-5)


def test_a_whole_number_of_trucks_against_enumeration():
    m = shared_capacity(2)
    m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.fleet = pyo.Constraint(expr=m.size <= 70 * m.trucks)
    m.goal.expr += 0.8 * m.size - 60 * m.trucks
    by_trucks = [(MARKUPS * sales(LOW))[sales(HIGH) <= 70 * n].max() - 60 * n for n in range(1, 12)]
    results = solve(m)
    assert m.trucks.value == 1 + np.argmax(by_trucks)
    assert m.goal() == pytest.approx(max(by_trucks), rel=1e-4)
    assert results.problem.upper_bound >= max(by_trucks)


def test_against_scip():
    pytest.importorskip("pyscipopt")
    known = [
        shop(lift).replace(uncertainty=gev.Fixed({i: a + lift for i, a in LOW.items()}, {"all": 0.9}))
        for lift in (0, 1)
    ]
    found = []
    for block in (gev.RobustPricingBlock, gev.ChoiceBlock):
        m = pyo.ConcreteModel()
        bounded = {k: one.replace(price_bounds={"small": (1, 7), "large": (4, 4)}) for k, one in enumerate(known)}
        m.shop = block(range(2), problem=bounded)
        robust = block is gev.RobustPricingBlock
        sold = [
            one.peak_sales(product_weights={"small": 1}) if robust else one.probability["small"]
            for one in m.shop.values()
        ]
        m.stock = pyo.Constraint(expr=sum(sold) <= 0.2)
        m.goal = pyo.Objective(expr=m.shop[0].profit + 2 * m.shop[1].profit, sense=pyo.maximize)
        results = pyo.SolverFactory("gev.decomposition" if robust else "scip_direct").solve(m)
        pyo.assert_optimal_termination(results)
        found.append((m.goal(), results.problem.upper_bound))
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_the_bound_holds_under_a_floor_on_sales():
    floor = 0.9999
    box = gev.Box({"a": {"p": 8}, "b": {"all": 1}}, {"a": {"p": 8.5}, "b": {"all": 1}})
    m = single(gev.PricingProblem(gev.multinomial(["p"]), costs={"p": -2}, uncertainty=box))
    m.floor = pyo.Constraint(expr=m.east.least_sales(ALL) >= floor)
    price = 8 - np.log(floor / (1 - floor))
    assert solve(m).problem.upper_bound >= (price + 2) * floor * (1 - 1e-6)


def test_a_limit_at_level_zero_and_an_objective_of_the_users_variables():
    spread = [[0.01, 0], [0, 0.001]]
    sets = [gev.Ellipsoid({"a": {i: a}, "b": {i: 1}}, spread, radius=2) for i, a in (("p", 2), ("q", 1))]
    ratio = gev.Limit("mix", weights={"p": 1, "q": -2}, limit=0)
    parts = {"p": "p", "q": "q"}
    problem = gev.PricingProblem(gev.multinomial(["p", "q"]), partitions=parts, uncertainty=sets, limits=[ratio])
    m = single(problem)
    m.total = pyo.Var()
    m.earned = pyo.Constraint(expr=m.total <= 1e-6 * m.east.profit)
    m.goal.expr = m.total
    results = solve(m)
    assert m.total.value == pytest.approx(1e-6 * gev.solve(problem).profit, rel=1e-5)
    is_closed = results.problem.upper_bound <= m.total.value * (1 + 1e-6)
    assert is_closed == (results.solver.termination_condition == "optimal")


def test_the_duals_are_the_bid_prices():
    job = jobs.Airline(routes=4)
    by_hand = job.model_by_hand()
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(by_hand))
    m = job.model()
    with ThreadPoolExecutor(2) as pool:
        results = solve(m, executor=pool)
    assert job.earned(m) >= m.goal() * (1 - 1e-9)
    assert by_hand.goal() * (1 - 1e-4) <= m.goal() <= results.problem.upper_bound <= m.goal() * (1 + 1e-4)
    expected = [by_hand.dual[leg] for leg in by_hand.leg.values()]
    assert [m.dual[leg] for leg in m.leg.values()] == pytest.approx(expected, rel=2e-3, abs=1e-3)


def test_tied_prices_are_bounded_as_one_population():
    job = jobs.Chain(stores=4)
    results = solve(m := job.model())
    assert job.earned(m) >= m.goal() >= job.by_hand() * (1 - 1e-4)
    assert results.problem.upper_bound <= m.goal() * (1 + 1e-4)


def test_products_that_a_big_m_prices_out_against_enumeration():
    job = jobs.Assortment(products=5, offered=2)
    results = solve(m := job.model())
    assert job.earned(m) >= m.goal() == pytest.approx(job.by_hand(), rel=1e-5)
    assert m.goal() <= results.problem.upper_bound <= m.goal() * 1.02


def test_an_early_stop_returns_a_plan_with_integers():
    job = jobs.LotSizing(weeks=3)
    m = job.model()
    results = pyo.SolverFactory("gev.decomposition").solve(m, max_rounds=1)
    assert results.solver.termination_condition == "maxIterations"
    assert job.earned(m) >= m.goal() > 0


@pytest.mark.parametrize(("before", "limit", "loss"), [(0, 3.5, 1e-2), (50, 100, 1e-5)])
def test_a_rough_plan_comes_first_when_time_is_short(monkeypatch, before, limit, loss):
    """On this clock each master takes a second, and nothing else takes any time."""
    job, spy = jobs.Airline(routes=6, ellipsoid=True), Spy()
    best = solve(job.model()).problem.lower_bound
    monkeypatch.setattr(Clock, "seconds", property(lambda clock: before + len(spy.models)))
    m = job.model()
    pyo.SolverFactory("gev.decomposition").solve(m, master_solver=spy, time_limit=limit)
    assert all(market.solution.profit >= market.profit.value for market in m.market.values())
    assert all(leg.uslack() >= -1e-9 for leg in m.leg.values())
    assert m.goal() == pytest.approx(best, rel=loss)


@pytest.mark.parametrize("written", ["in the problem", "with binaries", "through a variable"])
@pytest.mark.parametrize("seed", [0, 2])
def test_points_far_above_the_usual_prices_against_enumeration(seed, written):
    """Few rooms push all rates up together, which no sum of single moves from the usual rates foresees."""
    job = jobs.Hotel(seed)
    hotel = job.markets[0]
    points = np.linspace(hotel.low.min(), hotel.high.max(), 12)
    menus = {i: points[(low <= points) & (points <= high)] for i, low, high in zip(hotel.own, hotel.low, hotel.high)}
    guests = list(zip(job.guests, job.markets))
    best = max(
        sum(count * market.worst(rates) for count, market in guests)
        for rates in map(np.array, itertools.product(*menus.values()))
        if (sum(count * market.shares(rates).max(axis=0) for count, market in guests) <= job.rooms).all()
    )
    m = job.model()
    if written == "in the problem":
        m.market[0].problem = hotel.problem(price_points=points.tolist())
    else:
        m.chosen = pyo.Var([(i, k) for i, menu in menus.items() for k in range(len(menu))], within=pyo.Binary)
        m.rate = pyo.Var(hotel.own)
        m.on_menu = pyo.ConstraintList()
        for i, menu in menus.items():
            m.on_menu.add(sum(m.chosen[i, :]) == 1)
            rate = sum(point * m.chosen[i, k] for k, point in enumerate(menu.tolist()))
            if written == "through a variable":
                m.on_menu.add(m.rate[i] == rate)
                rate = m.rate[i]
            m.on_menu.add(m.market[0].price[i] == rate)
    results = solve(m)
    assert m.goal() == pytest.approx(best, rel=1e-3)
    assert m.goal() <= best * (1 + 1e-9) <= results.problem.upper_bound


def test_shared_prices_on_points_against_enumeration():
    points = [2.99, 3.49, 3.99, 4.49]
    problems = {k: shop(k, price_points=points) for k in range(2)}
    m = pyo.ConcreteModel()
    m.shop = gev.RobustPricingBlock(range(2), problem=problems)
    m.same = pyo.Constraint(list(LOW), rule=lambda m, i: m.shop[0].price[i] == m.shop[1].price[i])
    m.goal = pyo.Objective(expr=VISITS * (m.shop[0].profit + m.shop[1].profit), sense=pyo.maximize)
    results = solve(m)
    plans = [dict(zip(LOW, prices)) for prices in itertools.product(points, repeat=2)]
    earned = [VISITS * sum(gev.worst_case(one, plan).profit for one in problems.values()) for plan in plans]
    assert m.shop[1].solution.prices == pytest.approx(plans[np.argmax(earned)])
    assert m.goal() == pytest.approx(max(earned), rel=1e-5) and results.problem.upper_bound >= max(earned)


def test_an_optional_product_and_few_changes():
    today = {"small": 2.5, "large": 3.0}
    problem = shop(optional=["large"], listing_costs={"large": 0.05}, current_prices=today, max_changes=1)
    m = single(problem)
    solve(m)
    assert m.goal() == pytest.approx(gev.solve(problem).profit, rel=1e-5)
    m.east.offered["large"].fix(0)
    solve(m)
    alone = (MARKUPS / (1 + np.exp(0.9 * (1 + MARKUPS) - LOW["small"]))).max()
    assert m.goal() == pytest.approx(alone, rel=1e-5)
    assert list(m.east.solution.offered) == ["small"]


@pytest.mark.parametrize("kind", ["classes", "draws"])
def test_a_capacity_on_many_kinds_of_customer_does_what_the_same_limit_does(kind):
    base = shop(price_bounds=dict.fromkeys(LOW, (1, 7)))
    if kind == "classes":
        sets = [shop(lift).uncertainty for lift in (0, 1)]
        who = [gev.CustomerClass(k, share=0.5, share_range=(0.4, 0.6), uncertainty=one) for k, one in enumerate(sets)]
        customers = {"classes": who}
    else:
        a = np.random.default_rng(0).normal(2.5, 0.5, (6, 10, 2))
        customers = {"population": gev.Population(a, 0.9, products=list(LOW), tail=0.5)}
    problem = gev.PricingProblem(base.network, costs=base.costs, price_bounds=base.price_bounds, **customers)
    m = single(problem)
    m.capacity = pyo.Constraint(expr=m.east.peak_sales(ALL) <= 0.3)
    solve(m)
    direct = gev.solve(problem.replace(limits=gev.Limit(weights=ALL, limit=0.3)))
    assert m.goal() == pytest.approx(direct.profit, rel=1e-5)
    assert m.east.peak_sales(ALL).value <= 0.3


@pytest.mark.parametrize("seed", [2, 8])
def test_a_scarce_capacity_goes_to_the_same_markets_whether_columns_or_the_master_lead(seed):
    values = []
    for change in (slack_curve, idle_ceiling):
        m = network(seed, count=8)
        m.bought.setub(m.bought.ub / 5)
        change(m)
        values.append(solve(m).problem.lower_bound)
    assert values[0] == pytest.approx(values[1], rel=1e-3)


@pytest.mark.parametrize("bounds", [{}, {"price_bounds": {"small": (1, 30)}}])
@pytest.mark.parametrize("lift", [-20, -26, -32])
def test_a_store_that_sells_next_to_nothing_changes_neither_the_plan_nor_the_bound(lift, bounds):
    def solved(lifts):
        m = pyo.ConcreteModel()
        problems = {k: shop(one, **bounds) for k, one in enumerate(lifts)}
        m.shop = gev.RobustPricingBlock(list(problems), problem=problems, optional=True)
        m.capacity = pyo.Constraint(expr=sum(one.peak_sales(ALL) for one in m.shop.values()) <= 0.6)
        rents = [0.3 * min(np.exp(lift + 1), 1) * one.open for lift, one in zip(lifts, m.shop.values())]
        m.goal = pyo.Objective(expr=sum(one.profit for one in m.shop.values()) - sum(rents), sense=pyo.maximize)
        return solve(m).problem

    without, beside = solved([0, 0.5, -0.5]), solved([0, 0.5, -0.5, lift])
    assert beside.lower_bound == pytest.approx(without.lower_bound, rel=1e-4)
    assert without.lower_bound <= beside.upper_bound <= 1.001 * without.upper_bound
