import matplotlib
import pytest
from reference import case_path

import pyomo_gev as gev

matplotlib.use("Agg")


@pytest.fixture
def case():
    return lambda name: gev.read_problem(case_path(name))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
