import io
import logging
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import stress
from generate import random_problem
from pyomo.contrib import pyros
from reference import EXPECTED, evaluate, outcome, scenarios
from scipy.optimize import minimize
from spies import Spy, crash

import pyomo_gev as gev
from pyomo_gev.nlp.subsolver import Subsolver

WEIGHTS = {"group0": 1, "group1": 1}


def solve(m, **options):
    results = pyo.SolverFactory("gev.decomposition").solve(m, **options)
    pyo.assert_optimal_termination(results)
    return results


def single(problem):
    m = pyo.ConcreteModel()
    m.east = gev.RobustPricingBlock(problem=problem)
    m.goal = pyo.Objective(expr=m.east.profit, sense=pyo.maximize)
    return m


def sampled(block):
    """Profits, and sales under WEIGHTS, at the prices that the model shows."""
    problem = block.problem.replace(limits=[gev.Limit("sales", weights=WEIGHTS, limit=9)])
    prices = {i: pyo.value(block.price[i]) for i in problem.products}
    profits, sales = outcome(problem, prices, *scenarios(problem, np.random.default_rng(0), 1000))
    return profits, sales["sales"]


@pytest.fixture
def free(case):
    return case("limit-hard").replace(limits=())


@pytest.fixture
def shared(free):
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(["east", "west"], problem=free)
    m.most = pyo.Param(initialize=0.3, mutable=True)
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales(WEIGHTS) for x in m.market.values()) <= m.most)
    m.goal = pyo.Objective(expr=sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "name",
    [x for x in EXPECTED if "coupled" not in x and x not in ("tuna-confidence", "limit-certain-products")],
)
def test_one_block_gives_the_reference_result(case, name, capfd):
    results = solve(m := single(case(name)))
    assert pyo.value(m.goal) == pytest.approx(EXPECTED[name]["profit"], rel=1e-5, abs=0)
    assert m.east.solution.profit == pytest.approx(pyo.value(m.goal), rel=1e-12, abs=0)
    if not name.startswith("limit"):
        assert results.solver.termination_condition == "optimal" == m.east.solution.status
        assert m.east.solution.prices == pytest.approx(EXPECTED[name]["prices"], rel=1e-3, abs=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{}, {"solver": "pounce"}, {"options": {"master_solver": "pounce"}}], ids=str)
def test_two_markets_sharing_twice_the_limit_earn_twice_the_profit(shared, options):
    solve(shared, **options)
    assert pyo.value(shared.goal) == pytest.approx(2 * EXPECTED["limit-hard"]["profit"], rel=1e-5)
    profits, sales = zip(*map(sampled, shared.market.values()))
    assert sum(x.min() for x in profits) >= pyo.value(shared.goal)
    assert sum(x.max() for x in sales) <= 0.3
    assert shared.market["east"].solution.status == "local"


@pytest.mark.parametrize("seed", range(10))
def test_random_blocks_agree_with_solve(seed):
    assert stress.embedded(seed).profit > 0


def test_resolving_reuses_cuts_and_follows_changes(shared, free):
    def solves():
        solve(shared, solver=(spy := Spy()), master_solver="gev.ipopt")
        return len(spy.models)

    assert solves() > solves()
    shared.most.value = 5
    assert solve(shared).solver.termination_condition == "optimal"
    assert pyo.value(shared.goal) == pytest.approx(2 * gev.solve(free).profit, rel=1e-5)
    shared.market["west"].deactivate()
    with pytest.raises(gev.InputError, match=r"market\[west\].*deactivated"):
        solve(shared)
    shared.capacity.set_value(shared.market["east"].peak_sales(WEIGHTS) <= 0.15)
    shared.goal.set_value(shared.market["east"].profit)
    solve(shared)
    assert pyo.value(shared.goal) == pytest.approx(EXPECTED["limit-hard"]["profit"], rel=1e-5)


def test_duals_are_in_the_models_own_units(shared):
    shared.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    shared.capacity.set_value(1e6 * shared.capacity.body <= 1e6 * shared.most)
    solve(shared)
    before, dual = pyo.value(shared.goal), shared.dual[shared.capacity]
    shared.most.value += 1e-3
    solve(shared)
    assert dual == pytest.approx((pyo.value(shared.goal) - before) / 1e3, rel=1e-2)


def test_nested_blocks_with_the_users_variables_and_a_minimised_cost(free):
    m = pyo.ConcreteModel()
    m.region = pyo.Block([1, 2], rule=lambda b, k: b.add_component("pricing", gev.RobustPricingBlock(problem=free)))
    m.capacity, m.income = pyo.Var(bounds=(0, None)), pyo.Var()
    m.enough = pyo.Constraint(
        expr=sum(k * 1e5 * b.pricing.peak_sales(WEIGHTS) for k, b in m.region.items()) <= m.capacity
    )
    m.earned = pyo.Constraint(expr=m.income == sum(k * 1e5 * b.pricing.profit for k, b in m.region.items()))
    m.cost = pyo.Objective(expr=2 * m.capacity - m.income)
    solve(m)
    (profits, sales), sizes = zip(*(sampled(b.pricing) for b in m.region.values())), np.array([1e5, 2e5])
    assert sizes @ np.min(profits, axis=1) >= m.income.value and sizes @ np.max(sales, axis=1) <= m.capacity.value
    level = m.capacity.value / 3e5
    alone = [
        gev.solve(free.replace(limits=[gev.Limit(weights=WEIGHTS, limit=x)])).profit - 2 * x
        for x in (0.9 * level, level, 1.1 * level)
    ]
    assert -pyo.value(m.cost) / 3e5 == pytest.approx(max(alone), rel=1e-5)


@pytest.mark.parametrize(
    "rule",
    [
        lambda b: b.price["p0_0"] <= 1.8,  # a markup below the profit, so the adversary raises this demand
        lambda b: b.markup["group0"] == 6,
        lambda b: b.markup["group0"] >= 90,  # a share of 1e-30
        lambda b: b.markup["group0"] >= b.markup["group1"] + 1,
        lambda b: b.share["group0"] >= 0.6,
        lambda b: b.share["group2"] <= 0.05,
        lambda b: b.share["group2"] <= 1e-7,
        lambda b: b.share["group2"] + 0.01 * b.markup["group2"] == 0.1,
    ],
)
def test_side_constraints_keep_the_guarantee_and_true_shares(free, rule):
    m = single(free)
    m.side = pyo.Constraint(expr=rule(m.east))
    solve(m)
    assert min(m.side.lslack(), m.side.uslack()) >= -1e-8
    assert sampled(m.east)[0].min() >= pyo.value(m.goal)
    assert gev.worst_case(free, m.east.solution.prices).attained == pytest.approx(pyo.value(m.goal), rel=1e-6)
    z = [pyo.value(x) for x in m.east.markup.values()]
    lows = np.exp([one.lowest(x).attained for one, x in zip(m.east.state.bounds.ranges, z)])
    assert [pyo.value(x) for x in m.east.share.values()] == pytest.approx(lows / (1 + lows.sum()), rel=1e-6)


def test_a_price_cap_against_a_direct_search(free):
    m = single(free)
    m.cap = pyo.Constraint(expr=m.east.markup["group0"] <= 0.5)
    solve(m)

    def loss(z):
        markups = dict(zip(free.partitions, [0.5, *z]))
        return -gev.worst_case(free, {i: c + markups[free.partition_of[i]] for i, c in free.costs.items()}).profit

    assert pyo.value(m.goal) == pytest.approx(-minimize(loss, [2, 2], method="Nelder-Mead", tol=1e-3).fun, rel=1e-5)


def test_a_cap_on_both_price_and_share_is_not_met_by_understating_the_share(free):
    m = single(free)
    m.price = pyo.Constraint(expr=m.east.markup["group2"] <= 3)
    m.share = pyo.Constraint(expr=m.east.share["group2"] <= 0.3)
    solve(m)
    assert pyo.value(m.east.share["group2"]) == pytest.approx(0.3, abs=1e-7)
    assert pyo.value(m.east.markup["group2"]) <= 3 + 1e-7
    assert sampled(m.east)[0].min() >= pyo.value(m.goal)


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.east.profit >= 100)), "infeasible"),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=m.east.peak_sales(WEIGHTS) <= -0.1)),
            "infeasible",
        ),
        (lambda m: m.add_component("c", pyo.Constraint(expr=9 * m.east.peak_sales(WEIGHTS) <= 0)), "infeasible"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.east.share["group0"] >= 1.1)), "infeasible"),
        (lambda m: m.goal.set_value(m.east.profit + m.x), "unbounded"),
    ],
)
def test_infeasible_and_unbounded_models_load_nothing(free, change, verdict):
    m = single(free)
    m.x = pyo.Var(initialize=7, bounds=(0, None))
    change(m)
    before = [pyo.value(x) for x in (m.x, m.east.profit, *m.east.price.values(), *m.east.share.values())]
    results = pyo.SolverFactory("gev.decomposition").solve(m)
    assert results.solver.termination_condition == verdict and not len(results.solution)
    assert [
        pyo.value(x) for x in (m.x, m.east.profit, *m.east.price.values(), *m.east.share.values())
    ] == pytest.approx(before)
    assert m.goal.active and m.component("gev_scaled") is None
    with pytest.raises(gev.SolverError, match="no solution"):
        _ = m.east.solution


def test_loading_later(shared):
    before = pyo.value(shared.goal)
    results = solve(shared, load_solutions=False)
    assert pyo.value(shared.goal) == pytest.approx(before)
    shared.solutions.load_from(results)
    assert pyo.value(shared.goal) == pytest.approx(results.problem.lower_bound) != before
    assert shared.market["east"].solution.profit == pytest.approx(pyo.value(shared.market["east"].profit))


def test_limits_options_and_the_log(free, capsys):
    solver, m = pyo.SolverFactory("gev.decomposition"), single(free)
    assert solver.solve(m, timelimit=0).solver.termination_condition == "maxTimeLimit"
    solver.options["max_rounds"] = 1
    assert solver.solve(m, tol=1e-9, tee=True).solver.termination_condition == "maxIterations"
    assert m.east.solution.status == "iteration_limit" and sampled(m.east)[0].min() >= pyo.value(m.goal)
    assert "lower bound" in capsys.readouterr().out
    with pytest.raises(gev.InputError, match="Did you mean 'master_solver'"):
        solver.solve(m, options={"master_solvr": "pounce"})


def test_a_master_solver_that_fails_or_lies(free):
    m = single(free)
    m.x = pyo.Var(bounds=(0, 1), initialize=0)
    m.goal.set_value(m.east.profit + m.x)
    with pytest.raises(gev.SolverError, match="master.*'east'"):
        solve(m, master_solver=Spy(crash))
    with pytest.raises(gev.SolverError, match="not optimal"):
        solve(m, master_solver=Spy(lambda model, results, calls: results.solution.clear()))
    assert m.x.value == 0


@pytest.mark.parametrize("solved", [False, True])
def test_blocks_survive_cloning_pickling_and_printing(shared, free, solved):
    shared.demand = gev.ChoiceBlock(problem=free)
    if solved:
        solve(shared)
    before = pyo.value(shared.goal)
    for twin in (shared.clone(), pickle.loads(pickle.dumps(shared))):
        twin.pprint(text := io.StringIO())
        assert "market[east]" in text.getvalue()
        twin.most.value = 0.2
        solve(twin)
        assert sum(sampled(x)[1].max() for x in twin.market.values()) <= 0.2
        assert pyo.value(twin.demand.profit) == pyo.value(shared.demand.profit)
    assert pyo.value(shared.goal) == before


def test_abstract_models(free):
    m = pyo.AbstractModel()
    m.markets = pyo.Set()
    m.market = gev.RobustPricingBlock(m.markets, problem=free)
    m.goal = pyo.Objective(rule=lambda m: sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    solve(instance := m.create_instance({None: {"markets": {None: [1, 2]}}}))
    assert pyo.value(instance.goal) == pytest.approx(2 * gev.solve(free).profit, rel=1e-5)


def test_what_a_block_cannot_take(case):
    with pytest.raises(gev.UnsupportedError, match="per_partition"):
        single(case("tuna-confidence"))
    with pytest.raises(gev.InputError, match="Did you mean 'value'"):
        single(case("tuna-periods")).east.peak_sales({"valu": 1})


def optimise(m):
    m.goal = pyo.Objective(expr=m.demand.profit, sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))


@pytest.mark.parametrize("lifted", [None, True])
def test_a_choice_block_finds_the_closed_form(case, lifted):
    m = pyo.ConcreteModel()
    m.demand = gev.ChoiceBlock(problem=case("certain-network"), lifted=lifted)
    assert pyo.value(m.demand.profit) == pytest.approx(EXPECTED["certain-network"]["profit"])  # its starting point
    for price in m.demand.price.values():
        price.value -= 0.5
    optimise(m)
    assert m.demand.price.extract_values() == pytest.approx(EXPECTED["certain-network"]["prices"], rel=1e-4)
    assert pyo.value(m.demand.no_purchase + sum(m.demand.probability.values())) == pytest.approx(1)


def test_a_choice_block_with_the_users_components():
    network, b = gev.nested({"k": ["x", "y", "rival"]}, mu=2), {"x": 0.5, "y": 0.8, "rival": 0.6}
    m = pyo.ConcreteModel()
    m.a = pyo.Param(list(b), initialize={"x": 3, "y": 4, "rival": 2}, mutable=True)
    m.base, m.theirs = pyo.Var(), pyo.Param(initialize=4, mutable=True)
    m.demand = gev.ChoiceBlock(
        network=network,
        a=m.a,
        b=b,
        costs={"x": 1, "y": 2},
        prices={"x": m.base, "y": 1.2 * m.base, "rival": m.theirs},
        rivals=["rival"],
    )
    m.a["x"], m.theirs.value = 3.5, 3
    optimise(m)

    def loss(x):
        prices = {"x": x[0], "y": 1.2 * x[0], "rival": 3}
        shares = evaluate(network.to_networkx(), {i: m.a[i].value - b[i] * prices[i] for i in b})[1]
        return -(prices["x"] - 1) * shares["x"] - (prices["y"] - 2) * shares["y"]

    assert m.base.value == pytest.approx(minimize(loss, [4]).x[0], rel=1e-4)


@pytest.mark.parametrize("a", [(800, 800), (800, 1), (-800, -800), (1, -800)])
def test_a_choice_block_does_not_overflow_when_its_params_jump(a):
    network = gev.nested({"k": ["x", "y"]}, mu=5)
    m = pyo.ConcreteModel()
    m.a = pyo.Param(["x", "y"], initialize=1, mutable=True)
    m.demand = gev.ChoiceBlock(network=network, a=m.a, b=1)
    m.a.store_values(dict(zip("xy", a)))
    expected = network.probabilities({i: m.a[i].value - m.demand.price[i].value for i in "xy"})
    assert {i: pyo.value(m.demand.probability[i]) for i in "xy"} == pytest.approx(expected)
    m.demand.initialize()
    optimise(m)
    known = gev.PricingProblem(network, uncertainty=gev.Fixed(dict(zip("xy", a)), {"all": 1}))
    assert pyo.value(m.goal) == pytest.approx(gev.solve(known).profit, rel=1e-6)


@pytest.mark.parametrize("name", ["gev.ipopt", "pounce"])
def test_pyros_over_a_choice_block_agrees_with_solve(name):
    network, costs = gev.nested({"k": ["x", "y"]}, mu=1.5), {"x": 1, "y": 1.5}
    covariance = np.array([[0.2, -0.05, 0.005], [-0.05, 0.1, 0], [0.005, 0, 0.01]])
    ours = gev.solve(
        gev.PricingProblem(
            network,
            costs=costs,
            uncertainty=gev.Ellipsoid({"a": {"x": 3, "y": 3.5}, "b": {"all": 1}}, covariance, radius=1),
        )
    )
    m = pyo.ConcreteModel()
    m.a, m.b = (
        pyo.Param(["x", "y"], initialize={"x": 3, "y": 3.5}, mutable=True),
        pyo.Param(initialize=1, mutable=True),
    )
    m.demand = gev.ChoiceBlock(network=network, a=m.a, b=m.b, costs=costs)
    m.goal = pyo.Objective(expr=m.demand.profit, sense=pyo.maximize)
    solver = Subsolver(name).solver
    results = pyo.SolverFactory("pyros").solve(
        m,
        first_stage_variables=[m.demand.price],
        second_stage_variables=[],
        uncertain_params=[m.a, m.b],
        uncertainty_set=pyros.EllipsoidalSet([3, 3.5, 1], covariance, 1),
        local_solver=solver,
        global_solver=solver,
        objective_focus="worst_case",
        robust_feasibility_tolerance=1e-7,
        progress_logger=logging.getLogger("quiet"),
    )
    assert results.final_objective_value == pytest.approx(ours.profit, rel=1e-5)
    assert m.demand.price.extract_values() == pytest.approx(ours.prices, rel=2e-3)


@pytest.mark.parametrize("name", ["gev.ipopt", "pounce"])
def test_a_plain_solver_refuses_a_robust_block(free, name):
    m = single(free)
    for _ in range(2):
        with pytest.raises(ValueError, match="SolveWithGevDecomposition"):
            Subsolver(name).solver.solve(m.clone())
        solve(m, master_solver=name)


@pytest.mark.parametrize("rule", [lambda b: b.profit <= 0.1, lambda b: b.peak_sales(WEIGHTS) >= 0.999])
def test_a_bound_pushed_the_wrong_way_is_refused(free, rule):
    m = single(free)
    m.wrong, before = pyo.Constraint(expr=rule(m.east)), pyo.value(m.east.profit)
    with pytest.raises(gev.UnsupportedError, match="'wrong' asks for less profit or more peak sales"):
        solve(m)
    assert pyo.value(m.east.profit) == pytest.approx(before)


@pytest.mark.parametrize("name", ["RobustPricingBlock", "ChoiceBlock"])
def test_calls_that_pyomo_would_misread(free, name):
    for args, keywords in (([free], {}), ([[1, 2]], {"rule": lambda b, i: free})):
        with pytest.raises(gev.InputError, match="problem="):
            getattr(gev, name)(*args, **keywords)


def test_results_load_in_any_order_and_into_a_new_model(shared):
    fresh, saved = shared.clone(), []
    for most in (0.3, 0.01, 5):
        shared.most.value = most
        saved.append((most, solve(shared, load_solutions=False)))
    for most, results in saved:
        shared.solutions.load_from(results)
        assert pyo.value(shared.goal) == pytest.approx(results.problem.lower_bound, rel=1e-12)
        assert sum(sampled(x)[1].max() for x in shared.market.values()) <= most
        assert sum(x.solution.profit for x in shared.market.values()) == pytest.approx(pyo.value(shared.goal))
    shared.most.value = 0.1
    shared.solutions.store_to(results := solve(shared))
    fresh.solutions.load_from(results)
    assert pyo.value(fresh.goal) == pyo.value(shared.goal)


@pytest.mark.parametrize("name", ["limit-hard", "limit-two-penalties", "scale-large-prices"])
def test_the_master_holds_at_the_loaded_point(case, name):
    solve(m := single(case(name)))
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    assert min(min(row.lslack(), row.uslack()) for row in rows) >= -1e-9 * max(1, pyo.value(m.goal))


@pytest.mark.parametrize("master", [None, "pounce"])
def test_a_solved_model_holds_on_to_nothing_deleted(shared, master, caplog):
    solve(shared, master_solver=master)
    solve(shared, master_solver=master, load_solutions=False)
    pickle.dumps(shared)
    assert len(shared.clone().solutions) == 1 and not caplog.records


def test_a_block_that_the_model_does_not_use_gets_its_own_best_prices(free, case):
    m = single(free)
    m.goal.set_value(1e4 * m.east.profit)
    m.west = gev.RobustPricingBlock(problem=case("limit-hard"))
    assert solve(m).problem.lower_bound == pytest.approx(1e4 * gev.solve(free).profit, rel=1e-5)
    assert m.west.solution.profit == pytest.approx(EXPECTED["limit-hard"]["profit"], rel=1e-5)
    m = single(case("limit-hard"))
    m.del_component(m.goal)
    solve(m)
    assert m.east.solution.profit == pytest.approx(EXPECTED["limit-hard"]["profit"], rel=1e-5)


@pytest.mark.parametrize("seed", [7102, 7103, 7110, 7125, 7154])
def test_a_market_that_is_not_worth_serving(seed):
    problem = random_problem(seed, scale="plain", coupled=False)
    m = single(problem)
    m.capacity = pyo.Var(bounds=(0, None))
    m.enough = pyo.Constraint(expr=m.east.peak_sales(dict.fromkeys(problem.partitions, 1)) <= m.capacity)
    m.goal.set_value(m.east.profit - 200 * m.capacity)
    solve(m)
    assert abs(pyo.value(m.goal)) < 1e-9 and m.enough.uslack() > -1e-13


def test_an_objective_that_rewards_a_markup(free):
    m = single(free)
    m.goal.set_value(m.east.markup["group0"])
    assert pyo.SolverFactory("gev.decomposition").solve(m).solver.termination_condition == "unbounded"
    m.cap = pyo.Constraint(expr=m.east.markup["group0"] <= 5000)
    solve(m)
    assert pyo.value(m.goal) == pytest.approx(5000)


def test_loose_master_options_do_not_give_a_false_optimum(free):
    m = single(free)
    m.x = pyo.Var(bounds=(0, 1), initialize=0)
    m.goal.set_value(m.east.profit + m.x)
    loose = dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), 0.5) | {"mu_init": 0.1}
    with pytest.raises(gev.SolverError, match="not optimal"):
        solve(m, master_options=loose)


@pytest.mark.parametrize(
    ("a", "built", "b", "fixed"), [(2, 1e3, 1e3, 0), (2, 1e3, 1e3, 5), (2, 1, 10, 0), (-20, 1, 1, 0)]
)
def test_a_bounded_choice_block_does_not_stop_where_nothing_sells(a, built, b, fixed):
    network, m = gev.nested({"k": ["x", "y"]}, mu=2), pyo.ConcreteModel()
    m.b = pyo.Param(initialize=built, mutable=True)
    m.demand = gev.ChoiceBlock(network=network, a=a, b=m.b)
    m.demand.price.setlb(0)
    m.b.value = b
    m.loss = pyo.Objective(expr=fixed - m.demand.profit)
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    known = gev.PricingProblem(network, uncertainty=gev.Fixed(dict.fromkeys("xy", a), {"all": b}))
    assert pyo.value(m.demand.profit) == pytest.approx(gev.solve(known).profit, rel=1e-6, abs=0)


def test_components_that_cover_only_some_products():
    network, m = gev.multinomial(["x", "y"]), pyo.ConcreteModel()
    m.misspelt, m.sparse = pyo.Var(["x", "Y"]), pyo.Param(["x", "y"], initialize={"y": 3})
    m.wider = pyo.Var(["x", "y", "z"])
    with pytest.raises(gev.InputError, match="'misspelt' names the unknown product 'Y'"):
        m.wrong = gev.ChoiceBlock(network=network, a=1, b=1, prices=m.misspelt)
    m.some = gev.ChoiceBlock(network=network, a=1, b=1, prices=m.sparse)
    m.all = gev.ChoiceBlock(network=network, a=1, b=1, prices=m.wider)
    assert list(m.some.own_price) == ["x"] and pyo.value(m.some.price["y"]) == 3
    assert m.all.price["y"].expr is m.wider["y"]
