"""The studies on markets with rivals, ranges, bounds, rules and today's prices."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import outcome

import pyomo_gev as gev

ODD = r"_$\nonsense{$"


def cafe(**changes):
    lower = {"a": {"tea": 1.8, ODD: 2.4, "kiosk": 2.0}, "b": {"all": 0.9}}
    upper = {"a": {"tea": 2.2, ODD: 2.8, "kiosk": 2.3}, "b": {"all": 1.1}}
    problem = gev.PricingProblem(
        gev.nested({"coffee": [ODD, "kiosk"]}, mu=1.7, alone=["tea"]),
        uncertainty=gev.Box(lower, upper),
        costs={"tea": 0.4, ODD: 0.6},
        rivals={"kiosk": (2.2, 2.6)},
        current_prices={"tea": 2.0, ODD: 2.5},
        price_bounds={"tea": (1.8, 2.2), ODD: (None, 3.0)},
        rules=[gev.PriceRule("ladder", weights={ODD: 1, "tea": -1}, min=0.6)],
    )
    return problem.replace(**changes)


def profit(problem, prices, scenario):
    return outcome(problem, prices, scenario.a, scenario.b, scenario.rival_prices)[0]


@pytest.mark.parametrize("no_purchase", [True, False])
def test_today_is_compared_over_the_rivals_range(no_purchase):
    problem = cafe(no_purchase=no_purchase)
    table = gev.study.compare(problem, baselines=["DET", "SA2"], samples=80, seed=1)
    draws = gev.study.sample(problem, 80, seed=1)
    theirs = [x.rival_prices["kiosk"] for x in draws]
    profits = [profit(problem, problem.current_prices, x) for x in draws]
    assert 2.2 <= min(theirs) < 2.25 and 2.55 < max(theirs) <= 2.6
    assert list(table.index) == ["RO", "DET", "SA2", "today"]
    assert table.loc["today", ["nominal", "mean", "sampled_worst"]].tolist() == pytest.approx(
        [profit(problem, problem.current_prices, problem.nominal), np.mean(profits), min(profits)]
    )
    assert table.at["today", "proved_worst"] == pytest.approx(gev.solve(problem).current.profit, rel=1e-5)
    assert (table["proved_worst"] <= table["sampled_worst"]).all()


def test_the_row_today_needs_every_price_and_gives_way_to_the_users():
    assert list(gev.study.premium(cafe(current_prices={"tea": 2})).index) == ["RO", "DET"]
    mine = {"tea": 1.9, ODD: 2.9}
    table = gev.study.premium(cafe(), {"today": mine})
    assert table.at["today", "nominal"] == pytest.approx(profit(cafe(), mine, cafe().nominal))


def test_baselines_keep_the_bounds_and_rules():
    problem = cafe()
    nominal = gev.study.nominal_prices(problem)
    for prices in (nominal, gev.study.sampled_prices(problem, 3, samples=20)):
        assert set(prices) == {"tea", ODD} and gev.worst_case(problem, prices).feasible
    tea, coffee = np.meshgrid(np.linspace(1.8, 2.2, 81), np.linspace(2.4, 3, 121))
    best = profit(problem, {"tea": tea, ODD: coffee}, problem.nominal)[coffee - tea >= 0.6 - 1e-12].max()
    assert profit(problem, nominal, problem.nominal) == pytest.approx(best, rel=1e-4)


def test_a_sweep_keeps_the_rivals_and_today(case):
    problem = case("tuna-one-brand")
    table = gev.study.sweep(problem, radius=[0, problem.uncertainty[0].radius], baselines=[], samples=10)
    solution = gev.solve(problem)
    assert table["proved_worst"].iloc[2:].tolist() == pytest.approx([solution.profit, solution.current.profit], 1e-5)
    assert table["proved_worst"].iloc[1] == pytest.approx(table["nominal"].iloc[1])


def test_the_premium_against_the_reference(case):
    problem = case("tuna-one-brand")
    table, robust, tuned = gev.study.premium(problem), gev.solve(problem), gev.study.nominal_prices(problem)
    cost = profit(problem, tuned, problem.nominal) - profit(problem, robust.prices, problem.nominal)
    gain = robust.profit - gev.worst_case(problem, tuned).profit
    assert table.loc["RO", ["premium", "protection"]].tolist() == pytest.approx([cost, gain], rel=1e-3)
    assert min(cost, gain) > 0 and table.loc["DET", ["premium", "protection"]].tolist() == [0, 0]


def test_the_premium_marks_prices_that_break_a_limit_or_a_rule(case):
    assert gev.study.premium(case("limit-hard"))["feasible"].to_dict() == {"RO": True, "DET": False}
    assert gev.study.premium(cafe())["feasible"].to_dict() == {"RO": True, "DET": True, "today": False}


@pytest.mark.parametrize(
    "name", ["tuna-one-brand", "swissmetro-rail", "limit-steep-penalty", "limit-two-penalties", "scale-large-prices"]
)
def test_the_losses_add_up(case, name):
    problem = case(name)
    solution = gev.solve(problem)
    table = gev.study.exposure(problem, solution)
    fall = profit(problem, solution.prices, problem.nominal) - solution.profit
    assert table["loss"].sum() == pytest.approx(fall, rel=1e-4)
    assert table["percent"].sum() == pytest.approx(100) and table["loss"].is_monotonic_decreasing


def test_each_loss_against_moves_of_one_parameter_at_a_time():
    problem, prices = cafe(), {"tea": 2.2, ODD: 2.9}
    table = gev.study.exposure(problem, prices)
    today = {**problem.current_prices, "kiosk": 2.4}

    def earned(point):
        b = point["b", "all"]
        a = {i: point["utility", i] + b * x for i, x in today.items()}
        return outcome(problem, prices, a, {"all": b}, {"kiosk": point["rival price", "kiosk"]})[0]

    steps = np.linspace(0, 1, 4001)
    path = {key: row.nominal + steps * (row.worst - row.nominal) for key, row in table.iterrows()}
    before = {key: values[:-1] for key, values in path.items()}
    losses = [np.sum(earned(before) - earned(before | {key: path[key][1:]})) for key in path]
    assert table["loss"].tolist() == pytest.approx(losses, rel=1e-3)
    assert table.loc[("rival price", "kiosk"), ["nominal", "worst"]].tolist() == pytest.approx([2.4, 2.2])
    assert [earned(table["nominal"]), earned(table["worst"])] == pytest.approx(
        [profit(problem, prices, problem.nominal), gev.worst_case(problem, prices).profit], rel=1e-5
    )


def test_when_everyone_buys_utilities_are_measured_against_the_rivals():
    table = gev.study.exposure(cafe(no_purchase=False))
    assert ("utility", "kiosk") not in table.index and (table.loc["utility", "loss"] > 0).all()


def test_known_parameters_cost_nothing(case):
    table = gev.study.exposure(case("certain-network"))
    assert table.empty
    gev.plot.exposure(table, ax=Figure().subplots()).figure.savefig(io.BytesIO())


def test_the_plots_draw_their_data_and_keep_names_as_text():
    problem, figure = cafe(), Figure()
    solution = gev.solve(problem)
    exposure, premium = gev.study.exposure(problem, solution), gev.study.premium(problem, {ODD: solution})
    changes, losses, costs = figure.subplots(1, 3)
    assert gev.plot.changes(solution, ax=changes) is changes
    assert gev.plot.exposure(exposure, ax=losses) is losses
    assert gev.plot.premium(premium, ax=costs) is costs
    figure.savefig(io.BytesIO())

    moves = {i: 100 * (x / problem.current_prices[i] - 1) for i, x in solution.prices.items()}
    assert changes.lines[-1].get_xdata() == pytest.approx(list(moves.values()))
    bars = {i: (bar.get_x(), bar.get_x() + bar.get_width()) for i, bar in zip(moves, changes.patches)}
    assert bars["tea"] == pytest.approx((-10, 10)) and bars[ODD] == pytest.approx((changes.get_xlim()[0], 20))
    assert [bar.get_width() for bar in losses.patches] == pytest.approx(exposure["loss"].tolist())
    assert costs.lines[0].get_xdata() == pytest.approx(premium["guarantee"].tolist())
    assert [label.get_text() for label in costs.get_yticklabels()] == ["RO", "DET", "today (infeasible)", ODD]


def test_long_plots_keep_the_largest_rows(case):
    solution = gev.solve(case("tuna-one-brand"))
    ax = gev.plot.changes(solution, rows=1)
    assert ax.get_ylabel() == "the largest 1 of 3" and ax.get_yticklabels()[0].get_text().startswith("Bumble Bee Solid")
    table = gev.study.exposure(solution.problem, solution)
    widths = [abs(bar.get_width()) for bar in gev.plot.exposure(table, rows=5).patches]
    assert sorted(widths) == pytest.approx(sorted(table["loss"].abs())[-5:])


def test_plots_of_the_wrong_thing_say_what_to_give():
    for plot, given, message in [
        (gev.plot.changes, cafe(), "give a Solution"),
        (gev.plot.changes, gev.solve(cafe(current_prices=None)), "current_prices"),
        (gev.plot.exposure, gev.study.premium(cafe()), "study.exposure"),
        (gev.plot.premium, cafe(), "study.premium"),
    ]:
        with pytest.raises(gev.InputError, match=message):
            plot(given)
