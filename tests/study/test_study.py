import functools
import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import outcome
from tqdm import tqdm

import pyomo_gev as gev


@pytest.mark.parametrize("name", ["tuna-confidence", "network-four-sets", "limit-two-penalties"])
def test_a_comparison_against_scenarios_taken_one_by_one(case, name):
    problem = case(name)
    today = {i: 1.5 * cost + 0.1 for i, cost in problem.costs.items()}
    table = gev.study.compare(problem, {"today": today}, samples=60, seed=3)
    draws = gev.study.sample(problem, 60, seed=3)
    profits = np.array([outcome(problem, today, x.a, x.b)[0] for x in draws])
    assert list(table.index) == ["RO", "DET", "SA10", "SA50", "today"]
    assert table.loc["today", ["mean", "sampled_worst"]].tolist() == pytest.approx([profits.mean(), profits.min()])
    assert table.loc["today", "percentile_rank"] == pytest.approx(
        100 * (profits < table.loc["RO", "sampled_worst"]).mean()
    )
    assert (table["proved_worst"] <= table["sampled_worst"]).all()
    assert table["proved_worst"].idxmax() == "RO" and table["nominal"].idxmax() == "DET"
    assert gev.study.profits(problem, {"today": today}, samples=60, seed=3)["today"].to_numpy() == pytest.approx(
        profits
    )


def test_seeds_repeat_and_differ(case):
    first, again, other = (gev.study.sampled_prices(case("tuna-periods"), seed=seed) for seed in (0, 0, 1))
    assert first == again != other


def test_more_candidates_protect_better(case):
    problem = case("nested-homogeneous")
    one, many = (
        np.mean(
            [
                gev.worst_case(problem, gev.study.sampled_prices(problem, s, samples=200, seed=k)).profit
                for k in range(4)
            ]
        )
        for s in (1, 50)
    )
    assert one < many < gev.solve(problem).profit


def test_hard_limits_show_who_breaks_them(case):
    table = gev.study.compare(case("limit-hard"), baselines=["DET"], samples=200)
    assert table.loc["RO", "breaks_limits"] == 0 < table.loc["DET", "breaks_limits"]


def test_sweeps(case, capfd):
    table = gev.study.sweep(case("tuna-periods"), radius=[0, 0.05, 0.15], baselines=["DET"], samples=50)
    assert table["proved_worst"].xs("RO", level="prices").is_monotonic_decreasing
    assert table.loc[(0.15, "RO"), "proved_worst"] == pytest.approx(0.006328058417)
    assert table.loc[(0, "RO"), "proved_worst"] == pytest.approx(table.loc[(0, "DET"), "mean"])
    table = gev.study.sweep(case("limit-mild-penalty"), penalty=[0.5, 20], baselines=[], samples=50)
    assert table["proved_worst"].tolist() == pytest.approx([1.613997006, 1.010512031])
    assert capfd.readouterr() == ("", "")


def test_the_progress_bar(case, capsys, monkeypatch):
    monkeypatch.setattr("pyomo_gev.study.sweeps.tqdm", lambda *args, **options: tqdm(*args, **options | {"delay": 0}))
    gev.study.sweep(case("flat-adversary"), radius=[0, 1], baselines=[], samples=5, progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tuna-confidence", {"radius": [1, 9]}, "at radius 9.*largest valid radius"),
        ("two-product-logit", {"radius": [1]}, "has a radius"),
        ("flat-adversary", {"penalty": [1]}, "no limit"),
        ("flat-adversary", {}, "radius or penalty"),
        ("flat-adversary", {"radius": [1], "baselines": ["SA"]}, "'SA' is unknown"),
        ("flat-adversary", {"radius": [1], "prices": {"p": 2}}, "name each list"),
    ],
)
def test_invalid_sweeps(case, name, options, message):
    with pytest.raises(gev.InputError, match=message):
        gev.study.sweep(case(name), **options)


def test_plots_draw_their_data_on_the_given_axes(case):
    problem, odd = case("network-four-sets"), r"_$\nonsense{$"
    solution = gev.solve(problem)
    table = gev.study.sweep(problem, {odd: solution}, radius=[0.1, 0.3], baselines=["DET"], samples=50)
    figure = Figure()
    axes = figure.subplots(1, 5)
    calls = [
        functools.partial(
            gev.plot.distributions, gev.study.profits(problem, {odd: solution}, baselines=[], samples=50)
        ),
        functools.partial(gev.plot.tradeoff, table),
        functools.partial(gev.plot.sweep, table),
        functools.partial(gev.plot.bounds, solution),
        functools.partial(gev.plot.network, problem),
    ]
    assert [call(ax=ax) for call, ax in zip(calls, axes)] == list(axes)
    figure.savefig(io.BytesIO())
    assert axes[0].patches[0].get_data().values.sum() == pytest.approx(100)
    assert axes[1].lines[1].get_xydata() == pytest.approx(table.xs("DET", level=1)[["proved_worst", "mean"]].to_numpy())
    assert axes[2].get_legend().get_texts()[-1].get_text() == odd
    assert axes[3].lines[0].get_ydata()[-1] == solution.upper_bound
    assert len(axes[4].collections[0].get_segments()) == len(problem.network.edges)
    assert gev.plot.network(problem.network).figure is not figure


def test_baselines_keep_a_rule_over_a_rivals_whole_range():
    known = gev.Fixed({"x": 4, "rival": 2}, {"all": 1})
    rule = gev.PriceRule("gap", weights={"x": 1, "rival": -1}, max=0.1)
    options = {"rivals": {"rival": (1.8, 2.1)}, "rules": [rule], "current_prices": {"x": 2}}
    problem = gev.PricingProblem(gev.multinomial(["x", "rival"]), uncertainty=known, **options)
    assert gev.study.nominal_prices(problem) == pytest.approx({"x": 1.9})
    table = gev.study.compare(problem, baselines=["DET", "SA3"], samples=5)
    assert table["keeps_rules"].to_dict() == {"RO": True, "DET": True, "SA3": True, "today": False}
