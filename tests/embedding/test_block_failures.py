"""Models without an answer, solvers that fail or lie, and stopping early."""

import pyomo.environ as pyo
import pytest
from blocks import WEIGHTS, sampled, single, solve
from shops import ALL, shop
from spies import Spy, crash

import pyomo_gev as gev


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


@pytest.mark.parametrize("rule", [lambda b: b.profit <= 0.1, lambda b: b.peak_sales(WEIGHTS) >= 0.999])
def test_a_bound_pushed_the_wrong_way_is_refused(free, rule):
    m = single(free)
    m.wrong, before = pyo.Constraint(expr=rule(m.east)), pyo.value(m.east.profit)
    with pytest.raises(gev.UnsupportedError, match="'wrong' asks for less profit or more peak sales"):
        solve(m)
    assert pyo.value(m.east.profit) == pytest.approx(before)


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


def test_an_objective_that_rewards_peak_sales_is_not_met_by_overstating_them(free):
    m = single(free)
    m.sold = pyo.Var(bounds=(0, 5))
    m.counted = pyo.Constraint(expr=m.sold == m.east.peak_sales(WEIGHTS))
    m.goal.expr += 0.1 * m.sold
    with pytest.raises(gev.UnsupportedError, match="only an upper bound"):
        solve(m)


def test_a_variable_that_only_reports_peak_sales_gets_their_proved_value(free):
    m = single(free)
    m.sold = pyo.Var(bounds=(0, 50))
    m.counted = pyo.Constraint(expr=m.sold == m.east.peak_sales(WEIGHTS))
    solve(m)
    watched = free.replace(limits=gev.Limit(name="sold", weights=WEIGHTS, limit=50))
    assert m.sold.value == pytest.approx(gev.worst_case(watched, m.east.solution.prices).limits["sold"].peak_sales)


def test_an_equation_that_only_slack_can_meet_is_named(free):
    m = single(free)
    m.target = pyo.Constraint(expr=m.east.peak_sales(WEIGHTS) == 0.999)
    with pytest.warns(gev.GevWarning, match="'target' holds only"):
        solve(m)
    assert m.east.solution.profit == pytest.approx(gev.solve(free).profit)


@pytest.mark.parametrize("count", [1, 2])
def test_a_floor_on_the_sales_of_markets_that_are_priced_out_is_no_fault_of_the_solver(count):
    m = pyo.ConcreteModel()
    m.shop = gev.RobustPricingBlock(range(count), problem=shop())
    m.dear = pyo.Constraint(range(count), rule=lambda m, k: (140, m.shop[k].markup["all"], 141))
    m.floor = pyo.Constraint(expr=sum(one.least_sales(ALL) for one in m.shop.values()) >= 0.2)
    m.goal = pyo.Objective(expr=sum(one.profit for one in m.shop.values()), sense=pyo.maximize)
    results = pyo.SolverFactory("gev.decomposition").solve(m)
    assert results.solver.termination_condition in ("infeasible", "noSolution") and not len(results.solution)


def test_the_master_gets_no_cuts_for_a_market_that_is_priced_out():
    """Nothing would hold such a market's values up against its cuts, so Ipopt would lower them for ever."""
    found = []
    for count in (2, 3):
        m, spy = pyo.ConcreteModel(), Spy()
        m.shop = gev.RobustPricingBlock(range(count), problem=lambda _, k: shop(k / 4))
        m.dear = pyo.Constraint(range(2, count), rule=lambda m, k: m.shop[k].markup["all"] >= 80)
        m.capacity = pyo.Constraint(expr=sum(one.peak_sales(ALL) for one in m.shop.values()) <= 0.6)
        m.goal = pyo.Objective(expr=sum(one.profit for one in m.shop.values()), sense=pyo.maximize)
        solve(m, master_solver=spy)
        found.append((len(spy.models[0].market), m.goal()))
    assert found[1] == pytest.approx(found[0], rel=1e-5)
    assert 0 < m.shop[2].profit.value < 1e-20 and 0 < m.shop[2].peak_sales(ALL).value < 1e-20
