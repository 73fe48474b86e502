"""What commit 83043f2 released keeps working. The files in released/ were written by that commit."""

import inspect
import json
import pickle
import subprocess
import sys
from functools import reduce

import pytest
from reference import ROOT

import pyomo_gev as gev

FOLDER = ROOT / "tests/released"
PROFITS = json.loads((FOLDER / "profits.json").read_text())
SIGNATURES = json.loads((FOLDER / "signatures.json").read_text())


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_pickled_problems_open_and_pickle_again(path):
    problem = pickle.loads(path.read_bytes())
    for one in (problem, pickle.loads(pickle.dumps(problem)).replace(name="again")):
        assert gev.solve(one).profit == pytest.approx(PROFITS[path.stem.removesuffix("-unsolved")], rel=2e-6)


@pytest.mark.parametrize("name", [name for name in PROFITS if name != "own-set"])
def test_format_1_files_open_whole_and_are_written_as_they_were(name, tmp_path):
    for problem in (
        gev.read_problem(FOLDER / f"{name}.json"),
        pickle.loads((FOLDER / f"{name}.pickle").read_bytes()),
    ):
        gev.write_problem(problem, "again.json")
        assert json.loads((tmp_path / "again.json").read_text()) == json.loads((FOLDER / f"{name}.json").read_text())


def test_a_pickle_opens_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    run = subprocess.run([sys.executable, "-c", code, FOLDER / "limit-two-penalties.pickle"], capture_output=True)
    assert b"9 products, 3 partitions, 3 mixture sets, 2 limits" in run.stdout


def test_a_pickle_holds_arguments_only(case):
    problem = case("network-four-sets")
    before = pickle.dumps(problem)
    gev.solve(problem)
    assert pickle.dumps(problem) == before and b"Forest" not in before and b"Market" not in before


@pytest.mark.parametrize("name", SIGNATURES)
def test_names_and_signatures(name):
    found = reduce(getattr, name.split("."), gev)
    if SIGNATURES[name] is None:
        return
    now = inspect.signature(found).parameters
    for position, (key, kind, default) in enumerate(SIGNATURES[name]):
        assert now[key].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(key) == position
        assert default is None or repr(now[key].default) == default
    added = now.keys() - {key for key, _, _ in SIGNATURES[name]}
    assert [key for key in added if now[key].default is inspect.Parameter.empty] == []
