import multiprocessing
import os
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client
from generate import random_problem

import pyomo_gev as gev

SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            yield client.get_executor(pure=False)
    else:
        with ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, SPAWN) as pool:
            yield pool


def test_executors_give_the_same_results(case, executor):
    problems = [case(name) for name in ("nested-partitioned", "network-four-sets", "limit-hard")]
    alone = [gev.solve(problem).prices for problem in problems]
    assert [gev.solve(problem, executor=executor).prices for problem in problems] == alone
    assert [solution.prices for solution in gev.solve_many(problems, executor=executor)] == alone
    assert gev.solve(problems[0], solver="pounce", executor=executor).prices == pytest.approx(alone[0])
    first, second = (gev.study.sweep(problems[0], radius=[0.1, 0.2], samples=20, executor=x) for x in (None, executor))
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    with pytest.raises(gev.UnsupportedError, match=r"problems\[0\].*bisection"):
        gev.solve_many(problems, method="bisection", executor=executor)


class Unreliable(Executor):
    """Runs each call here, through pickle, after losing the first few."""

    def __init__(self, losses=0):
        self.losses, self.sent = losses, []

    def submit(self, function, *args):
        future = Future()
        self.sent.append(pickle.dumps(args))
        if len(self.sent) <= self.losses:
            future.set_exception(ConnectionError("lost"))
        else:
            future.set_result(function(*pickle.loads(self.sent[-1])))
        return future


def test_a_worker_is_sent_its_own_blocks_only():
    problem = random_problem(1, kind="mixture", scale="plain", coupled=True, partitions=4).per_partition()
    gev.solve(
        problem.replace(uncertainty=problem.uncertainty[0].with_radius(0.3)),
        executor=(executor := Unreliable()),
    )
    assert b"p0_0" in executor.sent[0] and b"p3_0" not in executor.sent[0]


def test_a_lost_task_is_retried(case):
    problem = case("nested-partitioned")
    assert gev.solve(problem, executor=Unreliable(1)).prices == gev.solve(problem).prices


class Fatal:
    def solve(self, model, **options):
        os._exit(1)


def test_a_dead_worker_is_a_clear_error(case):
    with (
        ProcessPoolExecutor(1, SPAWN) as pool,
        pytest.raises(gev.SolverError, match="block 'group0'.*worker"),
    ):
        gev.solve(case("nested-partitioned"), solver=Fatal(), executor=pool)
