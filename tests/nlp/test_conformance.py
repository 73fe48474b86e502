"""Each solver that pip can install gives the right answer or is refused with the reason, as solvers/README.md says."""

import gc
import importlib.util
import os
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

FOLDER = Path(__file__).resolve().parents[2] / "solvers"
_spec = importlib.util.spec_from_file_location("conformance", FOLDER / "conformance.py")
_spec.loader.exec_module(conformance := importlib.util.module_from_spec(_spec))

# These repeat the solver and the interface of other rows, and take seconds each as masters.
REPEATS = ("scip_persistent", "ScipDirect object of pyomo.contrib.solver")


def published(row):
    lines = (FOLDER / "README.md").read_text().splitlines()
    (cells,) = (line.strip("| ").split(" | ")[1:] for line in lines if line.startswith(f"| {row} | "))
    if row == "cyipopt" and AmplInterface.available():
        cells = ["works", "works", "refused", "refused"]
    return dict(zip(conformance.CHECKS, cells, strict=True))


@pytest.mark.parametrize("row", conformance.SOLVERS)
def test_the_published_table(row, capfd, caplog):
    for check, word in published(row).items():
        if not (row in REPEATS and check.startswith("Master")):
            found = conformance.verdict(row, check)
            assert found.word == word and word in ("works", "refused"), (check, found)
    gc.collect(1)
    assert capfd.readouterr() == ("", "") and not caplog.records and not os.listdir()


def test_the_right_number_of_lines_is_not_where_the_search_starts():
    values = [conformance.as_master(None, lines)[1] for lines in (1, 2, 3)]
    assert max(values) > 1.01 * values[0] and pyo.value(conformance.plant(None).lines) == 1
