"""Everything that the README, the manual and the model library show is run."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pyomo.environ as pyo
import pytest
from reference import ROOT

import pyomo_gev as gev
from pyomo_gev.cli import main

PAGES = sorted(
    [
        ROOT / "README.md",
        *(page for folder in ("docs", "models", "solvers") for page in (ROOT / folder).rglob("*.md")),
    ]
)
FENCE = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def relative(path):
    return str(path.relative_to(ROOT))


def words(text):
    """The text without its layout, and without figures that depend on rounding or on the clock."""
    return re.sub(r"gap \S+", "gap", " ".join(text.split()))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```python|^pyomo-gev |```json", page.read_text("utf-8"), re.M)],
    ids=relative,
)
def test_pages(page, tmp_path, capsys):
    """Python blocks share a namespace. A text block right after an example is its output."""
    for folder in ("models", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    names = {"__name__": "__main__"}
    for language, code, shown in FENCE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        elif language == "json":
            (tmp_path / "example.json").write_text(code)
            assert gev.solve(gev.read_problem("example.json")).profit > 0
        elif language == "sh":
            for line in code.splitlines():
                assert not line.startswith("pyomo-gev ") or main(shlex.split(line, comments=True)[1:]) == 0
        printed = capsys.readouterr().out
        assert not shown or words(shown) == words(printed)


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    names = [*gev.__all__, *gev.study.__all__, *gev.plot.__all__, *gev.estimators.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", page)] == []
    assert all(getattr(gev, name) is not None for name in gev.__all__)


def script(name):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


@pytest.mark.parametrize("name", ["first_model", "custom_set", "cars"])
def test_models_that_solve_a_problem(name):
    names = script(name)
    solution = names["solution"]
    assert solution.status == "optimal"
    assert gev.study.profits(names["problem"], baselines=[])["RO"].min() >= solution.profit


def test_the_first_model_is_short():
    assert len((ROOT / "models/first_model.py").read_text().splitlines()) < 30


def test_a_users_set_works_with_limits_and_other_solvers():
    problem = script("custom_set")["problem"].replace(limits=[gev.Limit("seats", weights={"all": 1}, limit=0.4)])
    solution = gev.solve(problem, solver="pounce")
    assert solution.limits["seats"].peak_sales == pytest.approx(0.4, rel=1e-5)
    assert (
        sum(
            problem.network.probabilities(
                {i: problem.nominal.a[i] - 0.1 * x for i, x in solution.prices.items()}
            ).values()
        )
        <= 0.4
    )
    with pytest.raises(gev.UnsupportedError, match="OneShock"):
        gev.write_problem(problem, "p.json")


@pytest.mark.parametrize("name", ["shared_capacity", "multi_period", "price_ladder"])
def test_models_that_embed_a_block(name):
    m = script(name)["m"]
    own = m.component_data_objects(pyo.Constraint, descend_into=False)
    assert pyo.value(m.profit) > 0 and min(min(row.lslack(), row.uslack()) for row in own) > -1e-4


def test_the_notebook():
    notebook = nbformat.read(ROOT / "models/decomposition.ipynb", 4)
    nbclient.execute(notebook, cwd=str(ROOT / "models"))
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert all(text in shown for text in ("lower bound", "<table>", "image/png", "interrupted"))


@pytest.mark.parametrize(("name", "options", "files"), [("experiments", ["--radii", "2"], 4), ("pictures", [], 2)])
def test_scripts_that_make_the_manuals_figures(name, options, files, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "models" / f"{name}.py", tmp_path, *options], check=True, capture_output=True
    )
    assert len(list(tmp_path.iterdir())) == files


def test_the_benchmarks_rivals_agree(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "solvers")
    names = runpy.run_path(str(ROOT / "solvers/benchmark.py"))
    data = names["line"](6, 2)
    assert [names[rival](data) for rival in ("by_hand", "with_pyros")] == pytest.approx(
        [names["ours"](data)] * 2, rel=1e-4
    )
