"""Lists of known customers, against a plain recursion and finite differences."""

import numpy as np
import pytest
from generate import random_market
from known_customers import plain_value, random_cases

from pyomo_gev.proofs.optimum import cases as module
from pyomo_gev.proofs.optimum.cases import NOT_OFFERED, Cases


@pytest.mark.parametrize("seed", range(21))
def test_value_and_derivatives(seed):
    network, cases = random_cases(seed, markups=3)
    z = np.random.default_rng(seed).normal(1, 1, (4, 3))
    z[3, 1] = NOT_OFFERED
    assert cases.value(z) == pytest.approx(plain_value(network, cases, z), rel=1e-10)
    steps = 1e-5 * np.eye(3)
    for point, gradient in zip(z, cases.gradient(z)):
        differences = plain_value(network, cases, point + steps) - plain_value(network, cases, point - steps)
        assert gradient == pytest.approx(differences / 2e-5, rel=1e-6, abs=1e-8)
    direction = np.array([1.0, -2.0, 0.5])
    along = plain_value(network, cases, z[0] + np.outer([-1e-4, 0, 1e-4], direction))
    curvature = direction @ cases.hessian(z[0], np.ones(3)) @ direction
    assert curvature == pytest.approx(np.diff(along, 2)[0] / 1e-8, rel=1e-3, abs=1e-4)


def test_batches_and_joining_change_nothing(monkeypatch):
    network, cases = random_cases(3, count=7)
    z = np.array([[0.5, 1.5]])
    whole = cases.gradient(z, by_case=True)
    parts = [cases[:2].times(3.0), cases.times(0.0), cases[2:].times(3.0)]
    (joined,) = Cases.joined(parts)
    assert len(joined) == 7 and joined.value(z) == pytest.approx(3 * plain_value(network, cases, z))
    monkeypatch.setattr(module, "CASE_BATCH", 1)
    assert cases.gradient(z, by_case=True) == pytest.approx(whole)
    assert [len(long) for long in Cases.joined(parts)] == [2, 5]


@pytest.mark.parametrize("seed", range(4))
def test_a_scenario_as_a_case_earns_what_the_market_says(seed):
    problem = random_market(seed, scale="plain", features={"rivals", "span"})
    market, z = problem.market, np.linspace(1, 2, problem.market.space.size)
    earned = market.outcome(market.space.prices(z), *problem.nominal.arrays)[0]
    assert Cases.of_scenarios(market, [problem.nominal]).value(z) == pytest.approx(earned)
