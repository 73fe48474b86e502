"""Guarantees and upper bounds against global optima that SCIP proves, in a formulation of its own."""

import itertools

import numpy as np
import pytest
from pyscipopt import Model, exp, log

import pyomo_gev as gev

NESTS, MU = {"k": ["x", "r"], "j": ["y"]}, {"k": 2.0, "j": 1.0}
NETWORK, COSTS = gev.nested(NESTS, mu=MU), {"x": 1.0, "y": 0.5}


def shares(model, utilities):
    """Of the nested logit, as variables."""
    result = {i: model.addVar(lb=0, ub=1) for i in utilities}
    logs = {k: model.addVar(lb=-40, ub=40) for k in [*NESTS, "all"]}
    model.addCons(logs["all"] == log(1 + sum(exp(logs[k] / MU[k]) for k in NESTS)))
    for k, members in NESTS.items():
        model.addCons(logs[k] == log(sum(exp(MU[k] * utilities[i]) for i in members)))
        for i in members:
            model.addCons(result[i] == exp(MU[k] * utilities[i] + (1 / MU[k] - 1) * logs[k] - logs["all"]))
    return result


def optimum(model, value, sense):
    model.hideOutput()
    model.setParam("limits/gap", 2e-4)
    model.setObjective(value, sense)
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    return sorted((model.getPrimalbound(), model.getDualbound()))


@pytest.mark.parametrize("kind", ["box", "ellipsoid"])
def test_the_worst_case_of_uneven_prices_against_a_rival_with_a_range(kind):
    center, half, prices = np.array([2.0, 1.0, 1.0]), np.array([1.0, 0.8, 0.2]), {"x": 3.5, "y": 0.9}

    def point(w):
        return {"a": {"x": w[0], "y": w[1], "r": 1.5}, "b": {"all": w[2]}}

    source = gev.Box(point(center - half), point(center + half))
    if kind == "ellipsoid":
        source = gev.Ellipsoid(
            point(center), np.diag(half**2), radius=1, parameters=[("a", "x"), ("a", "y"), ("b", "all")]
        )
    limit = gev.Limit(product_weights={"y": 1}, limit=0.3, penalty=1)
    problem = gev.PricingProblem(NETWORK, costs=COSTS, uncertainty=source, rivals={"r": (2, 3)}, limits=limit)

    ends = []
    for rate in (0, 1):  # the penalty is the greater of its two pieces
        model = Model()
        u, theirs, profit = [model.addVar(lb=-1, ub=1) for _ in center], model.addVar(lb=2, ub=3), model.addVar(lb=-9)
        if kind == "ellipsoid":
            model.addCons(sum(x * x for x in u) <= 1)
        w = point([c + h * x for c, h, x in zip(center.tolist(), half.tolist(), u)])
        p = shares(model, {i: w["a"][i] - w["b"]["all"] * x for i, x in (prices | {"r": theirs}).items()})
        model.addCons(profit >= sum((prices[i] - COSTS[i]) * p[i] for i in prices) - rate * (p["y"] - 0.3))
        ends.append(optimum(model, profit, "minimize"))
    (low, high), worst = np.min(ends, axis=0), gev.worst_case(problem, prices)
    assert worst.exact and low - 1e-5 <= worst.profit <= high + 1e-5


def test_the_best_prices_in_a_nest_with_a_rival_and_bounds():
    a, b, bounds = {"x": 3.0, "y": 1.0, "r": 2.0}, {"x": 1.0, "y": 0.6, "r": 0.8}, {"x": (1, 6), "y": (0.5, 2.2)}
    problem = gev.PricingProblem(
        NETWORK,
        costs=COSTS,
        partitions={i: i for i in a},
        uncertainty=gev.Fixed(a, b),
        rivals={"r": 2},
        price_bounds=bounds,
    )
    model = Model()
    prices = {i: model.addVar(lb=low, ub=high) for i, (low, high) in (bounds | {"r": (2, 2)}).items()}
    p, profit = shares(model, {i: a[i] - b[i] * prices[i] for i in a}), model.addVar(ub=9)
    model.addCons(profit <= sum((prices[i] - COSTS[i]) * p[i] for i in COSTS))
    (low, high), solution = optimum(model, profit, "maximize"), gev.solve(problem)
    assert solution.status == "optimal" and low - 1e-5 <= solution.upper_bound and solution.profit <= high + 1e-5


@pytest.mark.parametrize("rule", [False, True])
def test_the_best_prices_in_a_nest_with_a_rival_under_a_limit(rule):
    """Between two segments that differ in b. At the best prices, the first earns least and the second sells most."""
    segments = [({"x": 2.5, "y": 1.0, "r": 2.0}, 1.1), ({"x": 3.0, "y": 1.4, "r": 2.0}, 0.9)]
    mixture = gev.Mixture([{"share": 0.5, "a": a, "b": {"all": b}} for a, b in segments], radius=1)
    limit = gev.Limit(product_weights={"x": 1, "y": 0.5}, limit=0.3)
    rules = [gev.PriceRule(weights={"x": 1, "y": -1}, max=0.3)] * rule
    problem = gev.PricingProblem(NETWORK, costs=COSTS, uncertainty=mixture, rivals={"r": 2}, limits=limit, rules=rules)

    model = Model()
    prices, profit = {"x": model.addVar(lb=1, ub=6), "y": model.addVar(lb=0.5, ub=6), "r": 2}, model.addVar(ub=9)
    low, high = (shares(model, {i: a[i] - b * prices[i] for i in a}) for a, b in segments)
    model.addCons(profit <= sum((prices[i] - COSTS[i]) * low[i] for i in COSTS))
    model.addCons(high["x"] + 0.5 * high["y"] <= 0.3)
    model.addCons(prices["x"] - prices["y"] <= (0.3 if rule else 9))
    (low, high), solution = optimum(model, profit, "maximize"), gev.solve(problem)
    assert solution.status == "optimal" and low - 1e-5 <= solution.upper_bound and solution.profit <= high + 1e-5
    assert ("binds" in str(solution)) == rule


@pytest.mark.parametrize("penalty", [None, 6.0])
def test_the_best_markups_under_a_limit(penalty):
    """A logit's profit and sales are linear-fractional in each G, so the four corners of demand are all that matter."""
    ends = {"x": [(1.0, 1.2), (2.5, 0.8)], "y": [(0.5, 0.7), (1.0, 0.6)]}
    box = gev.Box(*({"a": {i: ends[i][k][0] for i in ends}, "b": {i: ends[i][1 - k][1] for i in ends}} for k in (0, 1)))
    limit = gev.Limit(weights={"x": 1, "y": 0.5}, limit=0.25, penalty=penalty)
    problem = gev.PricingProblem(
        gev.multinomial(list(ends)), partitions={i: i for i in ends}, uncertainty=box, limits=limit
    )

    model = Model()
    z, profit = {i: model.addVar(lb=0, ub=12) for i in ends}, model.addVar(ub=9)
    demands = {i: [model.addVar(ub=13) for _ in range(2)] for i in ends}
    for i in ends:
        for g, (a, b) in zip(demands[i], ends[i]):
            model.addCons(g == exp(a - b * z[i]))
    for x, y in itertools.product(*demands.values()):
        earned, excess = z["x"] * x + z["y"] * y - profit * (1 + x + y), x + 0.5 * y - 0.25 * (1 + x + y)
        model.addCons(earned >= 0)
        model.addCons(excess <= 0 if penalty is None else earned >= penalty * excess)
    (low, high), solution = optimum(model, profit, "maximize"), gev.solve(problem)
    assert solution.status == "optimal" and low - 1e-5 <= solution.upper_bound and solution.profit <= high + 1e-5
