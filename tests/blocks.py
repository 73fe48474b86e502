"""What the tests of `RobustPricingBlock` share."""

import numpy as np
import pyomo.environ as pyo
from reference import outcome, scenarios

import pyomo_gev as gev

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
