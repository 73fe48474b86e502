"""The options that describe a market: bands, markups, and tables in which everyone buys."""

import json
from pathlib import Path

import pytest
from reference import case_path

from pyomo_gev.cli import main

TABLE = "product,a,b,cost,price,min_price,max_price\nx,2,1,1,1.9,,\ny,3,1,2,3,2.8,4\n"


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
