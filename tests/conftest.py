import multiprocessing
import os

import matplotlib
import pytest
from reference import case_path

import pyomo_gev as gev

matplotlib.use("Agg")
multiprocessing.set_start_method("spawn", force=True)  # a fork could deadlock once Biogeme has started its threads
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # Biogeme compiles for far longer than it computes


@pytest.fixture
def case():
    return lambda name: gev.read_problem(case_path(name))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
