"""Time gev.solve against its rivals and itself: python solvers/benchmark.py [SECTION ...].

The sections are peers, scaling, cliffs, markets, variants and executors. Each figure is the least of a few runs after a
warm-up that imports what is needed. Unless a row says otherwise, a run includes building the problem and every Pyomo
model. All profits are checked against each other.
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
from instances import Line, full_covariance, line, problem, uneven, with_ellipsoid, with_limits, with_rivals
from rivals import by_hand, market_with_pyros, with_pyros

import pyomo_gev as gev

ROOT = Path(__file__).parent.parent


def timed(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), function()
        times.append(time.perf_counter() - began)
    return min(times), result


def solved(make: Callable[[], gev.PricingProblem], **options: Any) -> float:
    solution = gev.solve(make(), **options)
    if solution.status != "optimal":
        raise RuntimeError(repr(solution))
    return solution.profit


def ours(data: Line, shape: dict[str, Any] | None = None, **options: Any) -> float:
    return solved(partial(problem, data, **(shape or {})), **options)


def agree(first: float, second: float, tol: float = 1e-5) -> None:
    if abs(first - second) > tol * abs(first):
        raise RuntimeError(f"the profits {first} and {second} differ")


def table(*header: str) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")


def row(*cells: Any) -> None:
    print(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in cells)} |", flush=True)


def in_turns(*functions: Callable[[], Any], repeats: int = 3) -> list[tuple[float, Any]]:
    """Each function's least time and its result. They take turns, so that all meet the same noise."""
    rounds = [[timed(function, 1) for function in functions] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds)]


def peers() -> None:
    table(
        "Problem",
        "PyROS with POUNCE, s",
        "PyROS with Ipopt, s",
        "Ours, s",
        "Ours with POUNCE, s",
        "Ours with Ipopt for every adversary, s",
        "Times faster: best of each",
        "with POUNCE",
        "with Ipopt",
    )
    every = {"solver": pyo.SolverFactory("gev.ipopt")}
    for solver in ("pounce", "gev.ipopt"):
        with_pyros(line(10, 2), solver)

    def compare(name: str, theirs: Callable[[str], Any], mine: Callable[..., float]) -> tuple[float, list[Any]]:
        runs = in_turns(
            partial(theirs, "pounce"),
            partial(theirs, "gev.ipopt"),
            mine,
            mine,
            partial(mine, solver="pounce"),
            partial(mine, **every),
        )
        pounce, ipopt, first, second, our_pounce, our_ipopt = (seconds for seconds, _ in runs)
        best = min(first, second)
        row(
            name,
            pounce,
            ipopt,
            best,
            our_pounce,
            our_ipopt,
            min(pounce, ipopt) / best,
            pounce / our_pounce,
            ipopt / our_ipopt,
        )
        return runs[2][1], [runs[0][1], runs[1][1]]

    for products, nests in ((50, 5), (400, 20)):
        data = line(products, nests)
        profit, others = compare(f"{products} products", partial(with_pyros, data), partial(ours, data))
        for other in others:
            agree(profit, other, 1e-3)
    for path in (ROOT / "models/tuna-one-brand.json", ROOT / "tests/markets/cars-one-firm.json"):
        market = gev.read_problem(path).replace(current_prices=None)
        profit, lists = compare(path.stem, partial(market_with_pyros, market), partial(solved, market.replace))
        if max(gev.worst_case(market, prices).profit for prices in lists) > profit * (1 + 1e-6):
            raise RuntimeError(f"PyROS found better prices for {path.stem}")

    table("Products (nests)", "CasADi by hand, s", "Ours, s", "Times faster")
    data = line(10_000, 100)
    (theirs, expected), (seconds, profit) = in_turns(partial(by_hand, data), partial(ours, data))
    agree(profit, expected)
    row("10,000 (100)", theirs, seconds, theirs / seconds)


def scaling() -> None:
    table("Problem", "Products", "Seconds", "Peak memory, MB", "Above the imports, MB")
    for kind, products in (("line", 1000), ("line", 10_000), ("line", 100_000), ("ellipsoid", 2000)):
        command = [sys.executable, __file__, "--alone", kind, str(products)]
        seconds, peak, before = map(
            float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        )
        row(kind, f"{products:,}", seconds, f"{peak:.0f}", f"{peak - before:.0f}")


def alone(kind: str, products: int) -> None:
    """Run in a process of its own, so that the peak memory is this problem's. Linux only."""

    def peak() -> float:
        status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
        return float(status.split("VmHWM:")[1].split()[0]) / 1024

    before = peak()
    if kind == "ellipsoid":
        seconds = timed(partial(solved, partial(with_ellipsoid, *full_covariance(products))), 1)[0]
    else:
        data = line(products, products // 100)
        batch = min(100_000 // products, 10)  # else only the short runs could fit into a noisy machine's quiet moments
        seconds = timed(lambda: [ours(data) for _ in range(batch)])[0] / batch
    print(seconds, peak(), before)


def cliffs() -> None:
    """Where the time could fall off a cliff: each row sets a harder problem against an easier one."""
    table("Harder problem", "Seconds", "Easier problem", "Seconds", "Ratio", "Target")
    base, covariance = full_covariance(300)
    pairs: list[tuple[str, Any, str, Any, int]] = [
        (
            "300 products, full covariance",
            partial(with_ellipsoid, base, covariance),
            "one mixture",
            partial(problem, line(300, 10), coupled=True),
            10,
        ),
        (
            "10,000 products in partitions of 51 to 150",
            partial(uneven, 10_000, range(51, 151)),
            "of 100",
            partial(uneven, 10_000, range(100, 101)),
            2,
        ),
        ("3 limits, 300 partitions", with_limits(300).replace, "30 partitions", with_limits(30).replace, 12),
        (
            "rivals and bounds, 10,000 products",
            with_rivals(10_000).replace,
            "1,000 products",
            with_rivals(1000).replace,
            12,
        ),
    ]
    for hard_name, hard, easy_name, easy, target in pairs:
        batch = 10 if target == 12 else 1  # as in `alone`, so that both runs last about as long
        (slow, _), (quick, _) = in_turns(partial(solved, hard), partial(timed, partial(solved, easy), batch))
        quick /= batch
        row(hard_name, slow, easy_name, quick, slow / quick, target)


def embedded(number: int, capacity: float | None = None, rent: float | None = None) -> float:
    """Markets of nine products, built and solved. With a `rent` each may stay closed. Returns the gap."""
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(
        range(number), problem=lambda _, k: problem(line(9, 3, 0.2, seed=k)), optional=rent is not None
    )
    if capacity is not None:
        m.capacity = pyo.Constraint(
            expr=sum(x.peak_sales({"g0": 1, "g1": 1}) for x in m.market.values()) <= capacity * number
        )
    m.profit = pyo.Objective(
        expr=sum(x.profit - (rent * x.open if rent else 0) for x in m.market.values()), sense=pyo.maximize
    )
    results = pyo.SolverFactory("gev.decomposition").solve(m)
    pyo.assert_optimal_termination(results)
    return results.problem.upper_bound / results.problem.lower_bound - 1


def markets() -> None:
    table("Model", "Seconds", "Gap")
    embedded(8, 0.3)
    names = ("100 markets", "100 markets, one capacity", "30 optional markets, one capacity")
    for name, run in zip(
        names, in_turns(partial(embedded, 100), partial(embedded, 100, 0.3), partial(embedded, 30, 0.15, 2), repeats=2)
    ):
        row(name, *run)
    row("1,000 markets, one capacity", *timed(partial(embedded, 1000, 0.3), 1))


def variants() -> None:
    small, large = line(400, 20), line(10_000, 100)
    table("Problem", "Seconds")
    cases: dict[str, Callable[[], float]] = {
        '400 products, `method="reduced"`': partial(ours, small, method="reduced"),
        '400 products, `master="pyomo"`': partial(ours, small, master="pyomo"),
        "400 products, one shared b": partial(ours, small, {"shared_b": True}),
        'the same, `method="bisection"`': partial(ours, small, {"shared_b": True}, method="bisection"),
        "400 products, cross-nested 30 deep": partial(ours, small, {"depth": 30}),
        "one coupled block, 10,000 products": partial(ours, large, {"coupled": True}),
    }
    for name, case in cases.items():
        row(name, timed(case, 2)[0])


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
    if sys.argv[1:2] == ["--alone"]:
        alone(sys.argv[2], int(sys.argv[3]))
    else:
        print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
        sections = {section.__name__: section for section in (peers, scaling, cliffs, markets, variants, executors)}
        for name in sys.argv[1:] or sections:
            sections[name]()
