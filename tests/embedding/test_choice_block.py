"""`ChoiceBlock` on its own, with the user's components, and under PyROS."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros
from reference import EXPECTED, evaluate
from scipy.optimize import minimize

import pyomo_gev as gev
from pyomo_gev.nlp.subsolver import Subsolver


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
