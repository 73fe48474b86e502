"""Markets with rivals, bounds and limits in a linear model: the bound on its objective, and the choice of stores."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from blocks import solve
from generate import random_problem

import pyomo_gev as gev
from pyomo_gev.embedding.steps.columns import Columns
from pyomo_gev.embedding.steps.improvement import Improvement
from pyomo_gev.embedding.steps.pricing import ValueCut

OURS = {"ours": 1}


def duel(spread=0.2, rival=2.0, **options):
    """One product against a rival, in a nest."""
    low = {"a": {"ours": 2 - spread, "theirs": 2 - spread}, "b": {"all": 1}}
    high = {"a": {"ours": 2 + spread, "theirs": 2 + spread}, "b": {"all": 1}}
    network = gev.nested({"both": ["ours", "theirs"]}, mu=1.5)
    return gev.PricingProblem(network, costs=OURS, uncertainty=gev.Box(low, high), rivals={"theirs": rival}, **options)


def frontier(spread, rival):
    """Profit, peak sales and least sales on a grid of prices, in closed form."""
    prices = np.linspace(1, 12, 1101)

    def share(sign):
        ours, theirs = np.exp(1.5 * (2 + sign * spread - prices)), np.exp(1.5 * (2 - sign * spread - rival))
        return ours / (ours + theirs) / (1 + (ours + theirs) ** (-1 / 1.5))

    return (prices - 1) * share(-1), share(1), share(-1), prices


def pair(spread, *, optional=False):
    m = pyo.ConcreteModel()
    m.store = gev.RobustPricingBlock([0, 1], problem={0: duel(spread, 2.0), 1: duel(spread, 3.0)}, optional=optional)
    m.goal = pyo.Objective(expr=m.store[0].profit + 2 * m.store[1].profit, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize("kind", ["capacity", "floor", "revenue"])
def test_the_plan_and_the_bound_against_a_grid_of_prices(kind, spread):
    m, grids = pair(spread), [frontier(spread, rival) for rival in (2.0, 3.0)]
    profits, peaks, sales, prices = np.array(grids).transpose(1, 0, 2)
    if kind == "capacity":
        ours, least = [-x.peak_sales(product_weights=OURS) for x in m.store.values()], -0.3
        robust = -peaks
    elif kind == "floor":
        ours, robust, least = [x.least_sales(product_weights=OURS) for x in m.store.values()], sales, 0.8
    else:
        ours, robust = [x.revenue() for x in m.store.values()], sales * prices
        least = 0.99 * robust.max(axis=1).sum()
    m.shared = pyo.Constraint(expr=sum(ours) >= least)
    scores = np.add.outer(profits[0], 2 * profits[1])
    best = scores[np.add.outer(*robust) >= least].max()
    bounds = solve(m).problem
    assert best < 0.99 * scores.max(), "the constraint binds"
    assert best * (1 - 1e-6) <= bounds.lower_bound <= best * 1.005
    assert best <= bounds.upper_bound <= bounds.lower_bound * (1 + 1e-4)


def test_a_constraint_that_is_not_linear_is_left_out_of_the_bound():
    m, alone = pair(0.2), sum(n * gev.solve(duel(0.2, rival)).profit for n, rival in ((1, 2.0), (2, 3.0)))
    m.same = pyo.Constraint(expr=m.store[0].price["ours"] ** 3 == m.store[1].price["ours"] ** 3)
    bounds = solve(m).problem
    assert bounds.lower_bound == pytest.approx((frontier(0.2, 2.0)[0] + 2 * frontier(0.2, 3.0)[0]).max(), rel=1e-4)
    assert bounds.lower_bound < alone <= bounds.upper_bound <= alone * (1 + 1e-3)


@pytest.mark.parametrize(("rents", "room"), [((0.1, 0.5), 0.2), ((0.05, 0.9), 0.3), ((0.2, 0.2), 0.6), ((1, 2), 1)])
def test_which_stores_with_rivals_to_open(rents, room):
    m, grids = pair(0.3, optional=True), [frontier(0.3, rival) for rival in (2.0, 3.0)]
    m.shared = pyo.Constraint(expr=sum(x.peak_sales(product_weights=OURS) for x in m.store.values()) <= room)
    m.goal.expr -= sum(rent * x.open for rent, x in zip(rents, m.store.values()))
    scores = {}
    for x, y in itertools.product((0, 1), repeat=2):
        profits = x * (grids[0][0][:, None] - rents[0]) + y * (2 * grids[1][0] - rents[1])
        scores[x, y] = profits[x * grids[0][1][:, None] + y * grids[1][1] <= room].max()
    bounds, best = solve(m).problem, max(scores, key=scores.get)
    assert tuple(x.open.value for x in m.store.values()) == best
    assert scores[best] * (1 - 1e-6) <= bounds.lower_bound <= min(scores[best] + 0.005, bounds.upper_bound)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("rivals", [True, False], ids=["general", "by market"])
def test_the_bound_with_a_hundred_million_customers(rivals, domain):
    """Each sale that is certain earns a rebate, through two variables of the user's."""
    problem = duel(0.2) if rivals else duel(0.2).replace(rivals=None, costs={"ours": 1, "theirs": 1}, markups=None)
    found = []
    for customers in (1e3, 1e8):
        m = pyo.ConcreteModel()
        m.store = gev.RobustPricingBlock(problem=problem, optional=True)
        m.sold, m.claimed = pyo.Var(bounds=(0, None), initialize=0), pyo.Var(within=domain, initialize=0)
        m.sales = pyo.Constraint(expr=m.sold <= customers * m.store.least_sales({"all": 1}))
        m.claim = pyo.Constraint(expr=m.claimed <= m.sold)
        gain = m.store.profit - 1.1 * gev.solve(problem).profit * m.store.open
        m.goal = pyo.Objective(expr=customers * gain + 0.3 * m.claimed, sense=pyo.maximize)
        bounds = solve(m).problem
        found.append((bounds.lower_bound / customers, bounds.upper_bound / customers))
    assert 0 < found[0][0] <= found[1][1] and found[1][0] == pytest.approx(found[0][0], rel=2e-2)


def test_a_store_of_which_only_the_choice_is_used_adds_nothing_to_the_objective():
    m = pair(0.2, optional=True)
    m.either = pyo.Constraint(expr=m.store[0].open + m.store[1].open <= 1)
    m.goal.set_value(m.store[0].profit - 0.1 * m.store[0].open)
    bounds, best = solve(m).problem, frontier(0.2, 2.0)[0].max() - 0.1
    assert bounds.lower_bound == pytest.approx(best, rel=1e-3) and bounds.upper_bound >= best


def test_a_store_that_is_worth_opening_though_it_may_hardly_sell():
    m = pair(0.2, optional=True)
    m.shelf = pyo.Constraint(expr=m.store[0].peak_sales(product_weights=OURS) <= 1e-7)
    m.goal.expr += 0.5 * m.store[0].open
    assert solve(m).problem.lower_bound == pytest.approx(0.5 + 2 * frontier(0.2, 3.0)[0].max(), rel=1e-4)


def test_optimal_is_relative_to_the_objective_though_a_closed_store_dwarfs_it():
    m = pair(0.3, optional=True)
    m.shared = pyo.Constraint(expr=m.store[0].peak_sales(product_weights=OURS) <= 0.1)
    m.goal.set_value(m.store[0].profit + 1e6 * (m.store[1].profit - m.store[1].open))
    results = solve(m)
    profits, peaks = frontier(0.3, 2.0)[:2]
    gap = results.problem.upper_bound / results.problem.lower_bound - 1
    assert results.problem.lower_bound >= profits[peaks <= 0.1].max() * (1 - 1e-6)
    assert (results.solver.termination_condition == "optimal") == (gap <= 1e-6)


@pytest.mark.parametrize(("rise", "reward"), [(6, 0.0), (6, 0.02), (6, -0.02), (20, 0.0), (20, 0.005)])
def test_the_bound_where_two_big_ms_may_price_a_product_out(rise, reward):
    """One store must pause, for either reason. Its product still sells a little, and its price has a worth."""
    m = pyo.ConcreteModel()
    stores = {k: duel(0.3, 2.0 + k, price_bounds={"ours": (1.5, 5 + rise)}) for k in range(2)}
    m.store = gev.RobustPricingBlock(range(2), problem=stores)
    m.paused = pyo.Var(range(2), ["strike", "repair"], within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for k, store in m.store.items():
        m.rows.add(store.price["ours"] >= 1.5 + (rise + 1) * m.paused[k, "strike"])
        m.rows.add(store.price["ours"] >= 1.5 + (rise + 2) * m.paused[k, "repair"])
        m.rows.add(store.price["ours"] <= 4 + (rise + 1) * sum(m.paused[k, :]))
    m.rows.add(sum(m.paused[:, "strike"]) >= 1)
    m.rows.add(sum(m.paused[:, "repair"]) >= 1)
    m.goal = pyo.Objective(expr=sum(x.profit + reward * x.price["ours"] for x in m.store.values()), sense=pyo.maximize)

    def best(k, low, high):
        prices = np.linspace(low, high, 2001)
        ours, theirs = np.exp(1.5 * (1.7 - prices)), np.exp(1.5 * (0.3 - k))
        return ((prices - 1) * ours / (ours + theirs) / (1 + (ours + theirs) ** (-1 / 1.5)) + reward * prices).max()

    one_pauses = max(best(k, 3.5 + rise, 5 + rise) + best(1 - k, 1.5, 4) for k in range(2))
    bounds = solve(m).problem
    assert bounds.lower_bound == pytest.approx(one_pauses, rel=1e-5)
    assert one_pauses * (1 - 1e-9) <= bounds.upper_bound
    assert reward < 0 or bounds.upper_bound <= one_pauses * 1.03


def test_a_set_up_is_needed_for_the_least_that_any_price_sells():
    """With fractional set-ups the duals are small, so the cuts at them would let the sales fall to nothing."""
    m = pyo.ConcreteModel()
    m.store = gev.RobustPricingBlock(problem=duel(0.3, price_bounds={"ours": (2, 3)}))
    m.made = pyo.Var(within=pyo.Binary)
    m.supply = pyo.Constraint(expr=m.store.peak_sales(product_weights=OURS) <= 100 * m.made)
    m.moves = pyo.Constraint(expr=m.store.price["ours"] <= 10 + m.made)
    m.goal = pyo.Objective(expr=m.store.profit - 0.1 * m.made, sense=pyo.maximize)
    profits, _, _, prices = frontier(0.3, 2.0)
    best = profits[(prices >= 2) & (prices <= 3)].max() - 0.1
    bounds = solve(m).problem
    assert best * (1 - 1e-6) <= bounds.lower_bound <= bounds.upper_bound <= best * 1.001


@pytest.mark.filterwarnings("error::pyomo_gev.GevWarning")
def test_a_cut_that_says_nothing_does_not_spoil_the_others(monkeypatch):
    begin = Columns.__init__

    def with_idle_cut(columns, search, *arguments, **options):
        begin(columns, search, *arguments, **options)
        place = search.places[0]
        columns.cuts.append(ValueCut(place.values[:1], np.ones(1), 1e20, place.gate))

    monkeypatch.setattr(Columns, "__init__", with_idle_cut)
    bounds = solve(pair(0.3, optional=True)).problem
    best = frontier(0.3, 2.0)[0].max() + 2 * frontier(0.3, 3.0)[0].max()
    assert best <= bounds.upper_bound <= 1.001 * best


def test_a_mix_keeps_its_meaning_when_the_markets_cuts_change(monkeypatch):
    """The branching returns to earlier mixes."""
    allotment, calls = Improvement._allotment, []

    def with_other_cuts(improvement, group, mix, x):
        before = allotment(improvement, group, mix, x)
        cuts = group.cuts
        group.cuts = cuts[::-1] * 2
        calls.append(allotment(improvement, group, mix, x) == before)
        group.cuts = cuts
        return before

    monkeypatch.setattr(Improvement, "_allotment", with_other_cuts)
    m = pair(1.5)
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales(product_weights=OURS) for x in m.store.values()) <= 0.3)
    solve(m, tol=1e-10)
    assert calls and all(calls)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_ladder_between_prices_without_bounds_leaves_the_bound_near_that_without_it(seed):
    m = pyo.ConcreteModel()
    options = {"kind": "box", "scale": "plain", "coupled": False, "partitions": 3}
    m.market = gev.RobustPricingBlock(range(2), problem=lambda _, k: random_problem([seed, k], **options))
    m.goal = pyo.Objective(expr=sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    sales = sum(x.peak_sales({"g0": 1}) for x in m.market.values())
    m.capacity = pyo.Constraint(expr=sales <= pyo.value(sales) / 2)
    free = solve(m).problem.upper_bound
    m.ladder = pyo.ConstraintList()
    for x in m.market.values():
        step = x.markup["g0"] - x.markup["g1"]
        m.ladder.add(step <= pyo.value(step) - 0.5)
    bounds = solve(m).problem
    assert bounds.lower_bound < free and bounds.upper_bound <= 1.05 * free
