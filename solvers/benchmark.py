"""Time gev.solve against its rivals and itself: python solvers/benchmark.py [SECTION ...].

The sections are rivals, scaling, variants, solvers and executors. Each figure is the least of a few runs after a
warm-up that imports what is needed. Every run starts from plain arrays, so it includes building the problem and
every Pyomo model. All profits are checked against each other.
"""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from instances import Line, line, problem
from rivals import by_hand, with_pyros

import pyomo_gev as gev


def timed(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), function()
        times.append(time.perf_counter() - began)
    return min(times), result


def ours(data: Line, shape: dict[str, Any] | None = None, **options: Any) -> float:
    solution = gev.solve(problem(data, **(shape or {})), **options)
    if solution.status != "optimal":
        raise RuntimeError(repr(solution))
    return solution.profit


def agree(first: float, second: float, tol: float = 1e-5) -> None:
    if abs(first - second) > tol * abs(first):
        raise RuntimeError(f"the profits {first} and {second} differ")


def table(*header: str) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")


def row(*cells: Any) -> None:
    print(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in cells)} |", flush=True)


def rivals() -> None:
    table("Against", "Products (nests)", "Theirs, s", "Ours, s", "Times faster")
    for name, rival, sizes in (
        ("PyROS", with_pyros, [(50, 5), (400, 20)]),
        ("CasADi by hand", by_hand, [(50, 5), (10_000, 100)]),
    ):
        rival(line(10, 2))
        for products, nests in sizes:
            data = line(products, nests)
            turns = [(timed(partial(rival, data), 1), timed(partial(ours, data), 2)) for _ in range(4)]
            (theirs, expected), (seconds, profit) = map(min, zip(*turns))  # in turns, so that both meet the same noise
            agree(profit, expected, 1e-3 if name == "PyROS" else 1e-5)
            row(name, f"{products:,} ({nests})", theirs, seconds, theirs / seconds)


def scaling() -> None:
    table("Products (partitions)", "Seconds", "Peak memory, MB", "Above the imports, MB")
    for products in (1000, 10_000, 100_000):
        output = subprocess.run(
            [sys.executable, __file__, "--size", str(products)], capture_output=True, text=True, check=True
        )
        seconds, peak, before = map(float, output.stdout.split())
        row(f"{products:,} ({products // 100:,})", seconds, f"{peak:.0f}", f"{peak - before:.0f}")


def one_size(products: int) -> None:
    """Run in a process of its own, so that the peak memory is this size's. Linux only."""

    def peak() -> float:
        status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
        return float(status.split("VmHWM:")[1].split()[0]) / 1024

    before, data = peak(), line(products, products // 100)
    batch = min(100_000 // products, 10)  # else only the short runs could fit into a noisy machine's quiet moments
    print(timed(lambda: [ours(data) for _ in range(batch)])[0] / batch, peak(), before)


def limited(nests: int) -> Any:
    free, rng = problem(line(10 * nests, nests, 0.1)), np.random.default_rng(0)
    shares = gev.solve(free).to_frame().groupby("partition")["share"].sum()
    limits = []
    for penalty in (None, 5, 20):
        weights = {n: 1.0 for n in free.partitions if rng.random() < 0.4}
        limits.append(gev.Limit(weights=weights, limit=0.8 * shares[list(weights)].sum(), penalty=penalty))
    return free.replace(limits=limits)


def markets(number: int) -> str:
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(range(number), problem=lambda _, k: problem(line(9, 3, 0.2, seed=k)))
    m.capacity = pyo.Constraint(expr=sum(x.peak_sales({"g0": 1, "g1": 1}) for x in m.market.values()) <= 0.3 * number)
    m.profit = pyo.Objective(expr=sum(x.profit for x in m.market.values()), sense=pyo.maximize)
    results = pyo.SolverFactory("gev.decomposition").solve(m)
    pyo.assert_optimal_termination(results)
    return f"{m.market[0].solution.status} | {results.solver.iterations}"


def variants() -> None:
    def solved(make: Callable[[], Any], **options: Any) -> str:
        solution = gev.solve(make(), **options)
        return f"{solution.status} | {len(solution.history)}"

    small, large, hard = line(400, 20), line(10_000, 100), limited(50)
    table("Problem", "Seconds", "Status", "Rounds")
    cases: dict[str, Callable[[], str]] = {
        "400 products, 20 partitions": lambda: solved(lambda: problem(small)),
        'the same, `method="reduced"`': lambda: solved(lambda: problem(small), method="reduced"),
        'the same, `master="pyomo"`': lambda: solved(lambda: problem(small), master="pyomo"),
        "400 products, one shared b": lambda: solved(lambda: problem(small, shared_b=True)),
        'the same, `method="bisection"`': lambda: solved(lambda: problem(small, shared_b=True), method="bisection"),
        "one coupled block, 400 products": lambda: solved(lambda: problem(small, coupled=True)),
        "one coupled block, 10,000 products": lambda: solved(lambda: problem(large, coupled=True)),
        "400 products, cross-nested 30 deep": lambda: solved(lambda: problem(small, depth=30)),
        "500 products, 50 partitions, 3 limits": lambda: solved(hard.replace),
        "100 embedded markets, one capacity": lambda: markets(100),
    }
    for name, case in cases.items():
        row(name, *timed(case, 2))


def solvers() -> None:
    table("Solver", "400 products, s")
    data = line(400, 20)
    for name in ("gev.ipopt", "pounce", "ipopt"):
        try:
            seconds, profit = timed(partial(ours, data, solver=name))
        except gev.NotInstalledError:
            row(name, "not installed")
            continue
        agree(profit, ours(data))
        row(name, seconds)


def executors() -> None:
    from distributed import Client

    table("Work", "Serial, s", "2 processes, s", "2 Dask workers, s")
    client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with ProcessPoolExecutor(2) as pool, client:
        work: dict[str, Callable[..., Any]] = {
            f"one solve, {n:,} blocks": partial(ours, line(100 * n, n)) for n in (10, 100, 300, 1000)
        }
        batch = [problem(line(50, 5, seed=k)) for k in range(40)]
        work["40 markets"] = lambda executor: sum(x.profit for x in gev.solve_many(batch, executor=executor))
        radii = np.linspace(0.02, 0.4, 8)
        work["a sweep of 8 radii"] = lambda executor: gev.study.sweep(batch[0], radius=radii, executor=executor)[
            "mean"
        ].sum()
        for name, job in work.items():
            runs = [
                timed(partial(job, executor=executor), 2) for executor in (None, pool, client.get_executor(pure=False))
            ]
            for _, result in runs:
                agree(result, runs[0][1], 1e-12)
            row(name, *(seconds for seconds, _ in runs))


if __name__ == "__main__":
    ours(line(10, 2))
    if sys.argv[1:2] == ["--size"]:
        one_size(int(sys.argv[2]))
    else:
        print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
        sections = {section.__name__: section for section in (rivals, scaling, variants, solvers, executors)}
        for name in sys.argv[1:] or sections:
            sections[name]()
