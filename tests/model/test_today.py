"""Today's prices in the results."""

import json

import pytest
from reference import evaluate

import pyomo_gev as gev


def test_todays_prices_shares_and_guarantee(case):
    solution = gev.solve(problem := case("swissmetro-rail"))
    today, (a, b) = dict(problem.current_prices), (problem.nominal.a, problem.nominal.b)
    utilities = {i: a[i] - b[problem.partition_of[i]] * x for i, x in (today | dict(problem.rivals)).items()}
    shares = evaluate(problem.network.to_networkx(), utilities, no_purchase=False)[1]
    guarantee = gev.worst_case(problem, today).profit

    assert solution.current_shares == pytest.approx(shares) and solution.current.profit == pytest.approx(guarantee)
    frame, text = solution.to_frame(), solution.summary()
    assert frame["current_price"].to_dict() == today
    assert frame["change"].to_dict() == pytest.approx({i: solution.prices[i] - x for i, x in today.items()})
    assert frame["current_share"].to_dict() == pytest.approx({i: shares[i] for i in today})
    current = json.loads(json.dumps(solution.to_dict(), allow_nan=False))["current"]
    assert current["prices"] == today and current["feasible"] and current["profit"] == pytest.approx(guarantee)
    assert current["shares"] == pytest.approx(shares)
    assert (
        f"Today's prices guarantee {guarantee:.4g}"[:-1] in text and f"{solution.profit / guarantee - 1:+.1%}" in text
    )
    assert all(f"{solution.prices[i] / x - 1:+.1%}" in text for i, x in today.items())
    assert "Share today" in text and "from rivals" in text


def test_only_some_of_todays_prices(case):
    solution = gev.solve(case("swissmetro-rail").replace(current_prices={"sm": 1.0}))
    assert solution.current is None and solution.current_shares is None
    assert solution.to_dict()["current"] == {"prices": {"sm": 1.0}}
    assert solution.to_frame()["change"].isna().to_dict() == {"train": True, "sm": False}
    assert "nan" not in str(solution).lower() and "Change" in str(solution)


def test_none_of_todays_prices(case):
    solution = gev.solve(case("swissmetro-rail").replace(current_prices=None))
    assert "current" not in solution.to_dict() and "change" not in solution.to_frame() and "oday" not in str(solution)


def test_todays_prices_may_break_the_bounds(case):
    problem = case("swissmetro-rail")
    solution = gev.solve(problem.replace(price_bounds={"sm": (2 * problem.current_prices["sm"], None)}))
    assert not solution.current.feasible and "They do not keep the bounds of 'sm'" in str(solution)
