import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from reference import EXPECTED, ROOT, case_path, outcome

import pyomo_gev as gev
from pyomo_gev.cli import main

TUNA, TABLE = str(case_path("tuna-confidence")), str(ROOT / "models/tuna-periods.csv")


def run(capfd, *args):
    code = main([str(arg) for arg in args])
    return code, *capfd.readouterr()


def test_the_table(capfd):
    code, out, err = run(capfd, "solve", TUNA)
    assert (code, err) == (0, "") and "guaranteed profit 0.00658069" in out
    assert "Star Kist 6 oz value 0.573 0.861 0.288" in " ".join(out.split())


@pytest.mark.parametrize("options", [[], ["--solver", "pounce", "--tee"], ["--method", "reduced"]], ids=str)
def test_json_is_alone_on_standard_output(capfd, options):
    result = json.loads(run(capfd, "solve", case_path("tuna-periods"), "--json", *options)[1])
    assert list(result) == ["status", "profit", "upper_bound", "gap", "prices", "markups", "worst_case"]
    assert result["prices"] == pytest.approx(EXPECTED["tuna-periods"]["prices"], rel=1e-5)
    assert result["worst_case"]["weights"]["value"]["period 2"] == pytest.approx(0.4)


def test_from_a_table_to_a_file_to_a_comparison(capfd):
    assert run(capfd, "convert", TABLE, "p.json", "--radius", 0.15, "--per-partition")[0] == 0
    assert "0.00632806" in run(capfd, "solve", "p.json", "--output", "today.csv")[1]
    code, out, _ = run(
        capfd,
        "compare",
        "p.json",
        "--prices",
        "today.csv",
        "--output",
        "c.csv",
        "--plot",
        "c.png",
        "--samples",
        50,
    )
    table = pd.read_csv("c.csv", index_col="prices")
    assert code == 0 and "today" in out and Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert table.loc["today"].tolist() == table.loc["RO"].tolist()


def test_sweep(capfd):
    code, out, _ = run(
        capfd,
        "sweep",
        TABLE,
        "--per-partition",
        "--radius",
        0,
        0.15,
        "--baselines",
        "DET",
        "--output",
        "s.csv",
        "--plot",
        "s.svg",
    )
    assert code == 0 and "0.0063281" in out and "<svg" in Path("s.svg").read_text()
    assert pd.read_csv("s.csv")[["radius", "prices"]].values.tolist() == [
        [0, "RO"],
        [0, "DET"],
        [0.15, "RO"],
        [0.15, "DET"],
    ]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["solve", "absent.json"], "cannot be read"),
        (["solve", "mine.json", "--solver", "nope", "--json"], "'nope' was not found"),
        (["solve", "mine.json", "--method", "bisection"], "one price sensitivity"),
        (["solve", "mine.json", "--output", "./mine.json"], "also an input"),
        (["solve", "mine.json", "--radius", "1"], "is for tables"),
        (["compare", "mine.json", "--plot", "x.gif"], "image type"),
        (["solve", TABLE, "--radius", "15"], "0.15"),
        (["sweep", TABLE, "--penalty", "1"], "holds no limits"),
        (["convert", "mine.json", "x.csv"], "name it .json"),
    ],
)
def test_errors_go_to_standard_error(capfd, args, message):
    shutil.copy(TUNA, "mine.json")
    code, out, err = run(capfd, *args)
    assert (code, out) == (1, "") and message in err and "Traceback" not in err
    assert os.listdir() == ["mine.json"]


def test_imports_are_lazy():
    script = f"""
import sys, pyomo_gev as gev
heavy = {{'casadi', 'scipy', 'pandas', 'networkx', 'matplotlib', 'pyomo.environ'}}
print(sorted(heavy & set(sys.modules)))
gev.solve(gev.read_problem({TUNA!r}))
print(sorted(heavy & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split("\n")[:2] == ["[]", "[]"]


def test_a_price_list_from_a_sheet(capfd):
    products = pd.read_csv(TABLE).drop_duplicates("product")
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, factor in (("today", 1.5), ("plan", 2)):
            products.assign(price=factor * products["cost"]).to_excel(book, sheet_name=sheet, index=False)
    args = ["compare", TUNA, "--baselines", "--prices", "book.xlsx"]
    assert "--prices-sheet" in run(capfd, *args)[2]
    code, out, _ = run(capfd, *args, "--prices-sheet", "today", "--output", "out.csv")
    row = pd.read_csv("out.csv").iloc[-1]
    problem = gev.read_problem(TUNA)
    prices = {product: 1.5 * cost for product, cost in problem.costs.items()}
    assert code == 0 and row["nominal"] == pytest.approx(outcome(problem, prices, **problem.nominal)[0])
    assert (
        "Found worst" not in out and row["exact"] and row["proved_worst"] <= row["found_worst"] <= row["sampled_worst"]
    )


def test_a_worst_case_that_is_not_exact_shows_both_sides(capfd, monkeypatch):
    table = gev.study.compare(gev.read_problem(TUNA), baselines=[], samples=5)
    table = table.assign(found_worst=0.005, proved_worst=0.004, exact=False)
    monkeypatch.setattr(gev.study, "compare", lambda problem, **options: table)
    out = " ".join(run(capfd, "compare", TUNA)[1].split())
    assert "Found worst Proved worst" in out and "0.0050000 >= 0.0040000" in out and ">=: the true worst" in out
