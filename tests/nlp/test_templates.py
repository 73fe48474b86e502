"""Rows that call a template are the rows written out."""

import numpy as np
import pyomo.environ as pyo
import pytest
from generate import random_market

from pyomo_gev.formulations.cut_rows import add_requirement
from pyomo_gev.formulations.price_master import add_prices
from pyomo_gev.formulations.requirement import Requirement
from pyomo_gev.model.scenario import Scenario
from pyomo_gev.support.template import Template


def test_calls_are_solved_and_evaluated():
    distance = Template(3, lambda _, given: pyo.exp(given[2]) * (given[0] - given[1]) ** 2)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.0)
    m.goal = pyo.Objective(expr=distance([m.x[0], 1, 0]) + distance([m.x[0], 4, np.log(2)]) + distance([*m.x[:], 1]))
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    assert [x.value for x in m.x.values()] == pytest.approx([3, 3])
    assert m.goal() == pytest.approx(6)


@pytest.mark.parametrize("radius", [0.5, 500], ids=["shifted", "tracking"])
@pytest.mark.parametrize("seed", range(6))
def test_a_master_allows_the_level_that_its_prices_earn(seed, radius):
    market = random_market(seed, scale="plain", features={"rivals"}).market
    z = np.linspace(1, 2, market.space.size)
    requirement = Requirement(market, 1.0, np.zeros(len(market.products)))
    requirement.add(Scenario.nominal(market), market.space.prices(z))
    m = pyo.ConcreteModel()
    at = add_prices(m, market, z, np.ones(len(z)), radius, np.zeros(len(z), dtype=bool))
    m.level = pyo.Var(initialize=0.1)
    m.rows = pyo.Block()
    add_requirement(m.rows, requirement, at._replace(by_templates=True), m.level)
    m.goal = pyo.Objective(expr=m.level, sense=pyo.maximize)
    m.step.fix(0.3)
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    assert m.level.value == pytest.approx(requirement.least(market.space.prices(z + 0.3)), rel=1e-5, abs=1e-7)
