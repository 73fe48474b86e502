import multiprocessing
import os

import matplotlib
import pyomo.environ as pyo
import pytest
from blocks import WEIGHTS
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


@pytest.fixture
def free(case):
    """Three partitions with a set each, and no limit."""
    return case("limit-hard").replace(limits=())


@pytest.fixture
def shared(free):
    """Two such markets under one capacity."""
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(["east", "west"], problem=free)
    m.most = pyo.Param(initialize=0.3, mutable=True)
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales(WEIGHTS) for x in m.market.values()) <= m.most)
    m.goal = pyo.Objective(expr=sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    return m
