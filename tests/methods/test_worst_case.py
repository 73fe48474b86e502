import numpy as np
import pytest
from attack import attack_guarantee
from brute import small_problem
from generate import random_problem, with_limits
from reference import EXPECTED, MARKETS, outcome, scenarios

import pyomo_gev as gev


def test_nominal_tuna_prices(case):
    problem = case("tuna-confidence")
    prices = gev.study.nominal_prices(problem)
    worst = gev.worst_case(problem, prices)
    assert outcome(problem, prices, problem.nominal.a, problem.nominal.b)[0] == pytest.approx(0.0071617, abs=5e-8)
    assert worst.exact and worst.profit == pytest.approx(0.0064158, abs=5e-8)


def test_shelf_prices_have_an_exact_worst_case(case):
    problem = case("tuna-confidence")
    prices = dict(zip(problem.products, [0.79, 0.85, 1.79, 0.79, 1.49, 3.39, 0.75]))
    worst = gev.worst_case(problem, prices)
    assert worst.exact and "(exact)" in str(worst)
    assert outcome(problem, prices, worst.scenario.a, worst.scenario.b)[0] == pytest.approx(worst.profit, rel=1e-6)
    attack_guarantee(problem, prices, worst.profit, {}, 0)


@pytest.mark.parametrize("name", [*MARKETS, *(name for name in EXPECTED if name.startswith(("coupled", "network")))])
def test_uneven_prices_in_the_reference_problems(case, name):
    problem, rng = case(name), np.random.default_rng(0)
    usual, b = gev.study.nominal_prices(problem), problem.nominal.b
    prices = {i: x + rng.uniform(-0.3, 0.3) / b[problem.partition_of[i]] for i, x in usual.items()}
    worst = gev.worst_case(problem, prices, tol=1e-4)
    assert worst.exact
    attack_guarantee(problem, prices, worst.profit, worst.limits, 0)


def test_a_time_limit_leaves_a_bracket():
    problem = small_problem(0, "box", family="paired", size=4)
    prices = {i: cost + margin for (i, cost), margin in zip(problem.costs.items(), (3, -1, 0.2, 1.5))}
    rough, close = gev.worst_case(problem, prices, time_limit=0), gev.worst_case(problem, prices)
    assert close.exact and rough.profit < close.profit <= rough.attained
    assert "proved" in str(rough) and "worst found" in str(rough)


@pytest.mark.parametrize("seed", range(16))
def test_any_prices_are_bracketed(seed):
    rng, problem = np.random.default_rng(seed), random_problem(seed)
    problem = with_limits(problem, seed) if seed % 4 == 0 else problem
    b, noise = problem.nominal.b, rng.choice([0.05, 0.5, 3])
    best = gev.study.nominal_prices(problem)
    prices = {i: x + noise * rng.normal() / b[problem.partition_of[i]] for i, x in best.items()}
    worst = gev.worst_case(problem, prices)
    profits, sales = outcome(problem, prices, *scenarios(problem, rng, 1000))
    assert profits.min() >= worst.profit - 1e-9 * abs(worst.profit)
    assert outcome(problem, prices, worst.scenario.a, worst.scenario.b)[0] == pytest.approx(worst.attained, rel=1e-9)
    assert all(sales[name].max() <= report.peak_sales * (1 + 1e-9) for name, report in worst.limits.items())


@pytest.mark.parametrize("seed", range(8))
def test_constant_markups_are_exact(seed):
    rng, problem = (
        np.random.default_rng(seed),
        random_problem(seed, kind="mixture", scale="plain", coupled=False),
    )
    markups = dict(zip(problem.partitions, rng.uniform(-1, 8, 4)))
    prices = {i: c + markups[problem.partition_of[i]] for i, c in problem.costs.items()}
    worst = gev.worst_case(problem, prices)
    assert worst.exact
    assert outcome(problem, prices, *scenarios(problem, rng, 1000))[0].min() >= worst.profit - 1e-9


def test_the_highest_demand_in_an_ellipsoid_is_bracketed():
    ellipse = gev.Ellipsoid({"a": {"x": 1, "y": 1}, "b": {"all": 1}}, np.diag([1, 0.5, 0]), radius=1)
    problem = gev.PricingProblem(
        gev.nested({"k": ["x", "y"]}, mu=2),
        uncertainty=ellipse,
        limits=[gev.Limit("all", weights={"all": 1}, limit=1)],
    )
    angle = np.linspace(0, 2 * np.pi, 100_001)
    sales = outcome(problem, {"x": 2, "y": 2}, {"x": 1 + np.cos(angle), "y": 1 + np.sin(angle) / 2**0.5}, {"all": 1})[
        1
    ]["all"]
    assert sales.max() <= gev.worst_case(problem, {"x": 2, "y": 2}).limits["all"].peak_sales <= sales.max() * (1 + 1e-5)


def test_a_missing_price_is_named(case):
    with pytest.raises(gev.InputError, match="no value for product 'B'"):
        gev.worst_case(case("two-product-logit"), {"A": 1})
