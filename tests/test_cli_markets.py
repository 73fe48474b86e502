"""The command on real markets: bands, markups, rounding, today's prices and `verify`."""

import itertools
import json
import math
from pathlib import Path

import pytest
from reference import MARKETS, case_path

from pyomo_gev.cli import main

TABLE = "product,a,b,cost,price,min_price,max_price\nx,2,1,1,1.9,,\ny,3,1,2,3,2.8,4\n"
RIVALRY = """product,a_low,a_high,b,cost,price,rival
x,2,2.4,1,1,1.9,
y,3,3.2,1,2,3,
theirs,1,1.5,1,,1.5 to 2,yes
"""


def least_profit(x, y, outside=1):
    """In RIVALRY. A ratio of linear functions of each exp(utility) is least at a corner."""
    corners = itertools.product((2 - x, 2.4 - x), (3 - y, 3.2 - y), (1 - 2, 1.5 - 1.5))
    odds = ([math.exp(utility) for utility in corner] for corner in corners)
    return min(((x - 1) * g[0] + (y - 2) * g[1]) / (outside + sum(g)) for g in odds)


@pytest.fixture
def rivalry():
    Path("r.csv").write_text(RIVALRY)
    return "r.csv"


def run(capfd, *args):
    code = main([str(arg) for arg in args])
    return code, *capfd.readouterr()


def converted(capfd, *options, table=TABLE):
    Path("t.csv").write_text(table)
    assert run(capfd, "convert", "t.csv", "p.json", *options) == (0, "Wrote p.json\n", "")
    return json.loads(Path("p.json").read_text())


@pytest.mark.parametrize("band", ["0.1", ".1", "0,1", "10%", "10 %", "±10%", "1e-1"])
def test_a_band_narrows_the_files_own_bounds(capfd, band):
    products = converted(capfd, "--band", band)["products"]
    assert [(x["min_price"], x["max_price"]) for x in products] == [(1.71, 2.09), (2.8, 3.3)]


def test_markups_and_everyone_buys(capfd):
    assert not {"markups", "no_purchase"} & converted(capfd, "--markups", "product").keys()
    assert converted(capfd, "--markups", "partition")["markups"] == "partition"
    assert converted(capfd, "--everyone-buys")["no_purchase"] is False
    unbounded = "product,a,b,price\nx,2,1,2\n"
    assert converted(capfd, "--everyone-buys", "--band", "5%", table=unbounded)["no_purchase"] is False
    assert "profit has no bound" in run(capfd, "solve", "t.csv", "--everyone-buys")[2]


@pytest.mark.parametrize("outside", [0, 1])
def test_solving_within_a_band(capfd, rivalry, outside):
    options = [] if outside else ["--everyone-buys"]
    result = json.loads(run(capfd, "solve", rivalry, "--band", "10%", "--json", *options)[1])
    assert result["prices"] == pytest.approx({"x": 2.09, "y": 3.3})
    assert result["profit"] == pytest.approx(least_profit(2.09, 3.3, outside), rel=2e-6)
    assert result["current"]["profit"] == pytest.approx(least_profit(1.9, 3, outside), rel=2e-6)


def test_rounding_gives_price_points_with_their_own_guarantee(capfd, rivalry):
    code, out, _ = run(capfd, "solve", rivalry, "--round", 0.5, "--ending", 0.49, "--json", "--output", "new.csv")
    result, points = json.loads(out), [round(0.49 + k / 2, 2) for k in range(12)]
    x, y = max(itertools.product(points, points), key=lambda prices: least_profit(*prices))
    assert code == 0 and result["prices"] == {"x": x, "y": y}
    assert result["profit"] == pytest.approx(least_profit(x, y), rel=2e-6)
    assert run(capfd, "verify", rivalry, "new.csv", "--profit", result["profit"])[0] == 0
    assert json.loads(run(capfd, "solve", rivalry, "--round", 1, "--json")[1])["prices"] == {"x": 3, "y": 4}
    banded = run(capfd, "solve", rivalry, "--band", "10%", "--round", 0.1, "--ending", 0.09, "--json")[1]
    assert json.loads(banded)["prices"] == {"x": 2.09, "y": 3.29}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])  # PowerShell redirects in UTF-16
def test_verifying_what_solve_printed(capfd, encoding):
    file = case_path("tuna-one-brand")
    result = json.loads(run(capfd, "solve", file, "--json")[1])
    result["prices"] = dict(reversed(result["prices"].items()))
    Path("s.json").write_text(json.dumps(result), encoding)
    code, out, err = run(capfd, "verify", file, "s.json", "--json")
    found = json.loads(out)
    assert (code, err, found["holds"], found["claimed"]) == (0, "", True, result["profit"])
    assert found["profit"] == pytest.approx(MARKETS["tuna-one-brand"]["profit"], rel=1e-4)
    Path("s.json").write_text(json.dumps(result | {"profit": 1.001 * result["profit"]}), encoding)
    assert run(capfd, "verify", file, "s.json")[0] == 3
    assert run(capfd, "verify", file, "s.json", "--profit", 0)[0] == 0


def test_verifying_a_table_of_prices(capfd, rivalry):
    least = least_profit(1.9, 3)
    code, out, _ = run(capfd, "verify", rivalry, rivalry)
    assert code == 0 and f"{least:.6g}" in out
    for factor, options, expected in ((1, [], 0), (1.001, [], 3), (1.001, ["--tol", 0.01], 0)):
        assert run(capfd, "verify", rivalry, rivalry, "--profit", factor * least, *options)[0] == expected
    assert run(capfd, "convert", rivalry, "r.json", "--band", "10%")[0] == 0
    Path("p.csv").write_text("product;price\ny;3\nx;2,500\n")
    code, out, _ = run(capfd, "verify", "r.json", "p.csv", "--decimal", ",", "--json")
    found = json.loads(out)
    assert (code, found["holds"], found["claimed"], found["violations"]) == (3, False, None, ["the bounds of 'x'"])


def test_verifying_reports_a_limit_that_is_exceeded(capfd):
    data = converted(capfd) | {"limits": [{"name": "stock", "product_weights": {"x": 1}, "limit": 0.3}]}
    Path("p.json").write_text(json.dumps(data))
    code, out, _ = run(capfd, "verify", "p.json", "t.csv", "--json")
    peak = json.loads(out)["limits"]["stock"]["peak_sales"]
    assert code == 3 and peak == pytest.approx(math.exp(0.1) / (2 + math.exp(0.1)))


@pytest.mark.parametrize("command", [["compare"], ["sweep", "--radius", 1]], ids=str)
def test_the_legend_names_todays_prices(capfd, command):
    args = [command[0], case_path("tuna-one-brand"), *command[1:], "--baselines", "--samples", 5]
    assert "today: the prices of today" in run(capfd, *args)[1]
    assert run(capfd, "solve", args[1], "--output", "today.csv")[0] == 0
    code, out, _ = run(capfd, *args, "--prices", "today.csv")
    assert code == 0 and out.count("today") == 1


def test_a_warning_is_one_line_on_standard_error(capfd):
    Path("t.csv").write_text("product,a,b,price\nx,2,1,ask\n")
    code, out, err = run(capfd, "solve", "t.csv", "--json")
    assert code == 0 and json.loads(out)["prices"] == pytest.approx({"x": 2})  # 1 + W(e)
    assert err.startswith("pyomo-gev: warning: t.csv: today's price of 'x' is not used") and err.count("\n") == 1


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["solve", "t.csv", "--band", "10"], "write 10% or 0.1"),
        (["solve", "t.csv", "--band", "-0.1"], "--band is '-0.1'; give a fraction of at least 0"),
        (["solve", "t.csv", "--band", "nan"], "--band is 'nan'"),
        (["solve", "t.csv", "--band", ""], "--band is ''"),
        (["solve", "low.csv", "--band", "5%"], "product 'y' between 1.9 and 2.1, but its min_price is 2.8"),
        (["solve", "high.csv", "--band", "5%"], "product 'y' between 4.75 and 5.25, but its max_price is 4"),
        (["solve", "blank.csv", "--band", "5%"], "--band needs today's prices, but product 'y' has none"),
        (["solve", case_path("ladder"), "--everyone-buys"], "--everyone-buys is for tables"),
        (["solve", "t.csv", "--ending", "0.09"], "--ending needs a step"),
        (["solve", "t.csv", "--round", "0"], "--round is 0"),
        (["solve", "t.csv", "--round", "1", "--ending", "nan"], "--ending is nan"),
        (["solve", "t.csv", "--round", "1", "--ending", "-0.01"], "--ending is -0.01"),
        (["verify", "t.csv", "blank.csv"], "blank.csv: row 3, column 'price' is empty"),
        (["verify", "t.csv", "t.csv", "--profit", "nan"], "--profit is nan"),
        (["verify", "t.csv", case_path("ladder")], "ladder.json: it has no key 'prices'"),
        (["verify", "t.csv", "other.json"], "other.json: the price names the unknown product 'X'"),
    ],
)
def test_errors(capfd, args, message):
    for name, price in (("t", 3), ("low", 2), ("high", 5), ("blank", "")):
        Path(f"{name}.csv").write_text(TABLE.replace(",3,2.8", f",{price},2.8"))
    Path("other.json").write_text('{"profit": 1, "prices": {"X": 1, "y": 3}}')
    code, out, err = run(capfd, *args)
    assert (code, out) == (1, "") and message in err


@pytest.mark.parametrize("command", ["solve", "verify", "compare", "sweep", "convert"])
def test_help(capfd, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "10%" in capfd.readouterr().out
