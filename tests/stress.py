"""Solve many seeded random problems and check each result: python tests/stress.py [COUNT [KIND [FIRST]]].

KIND is free (no limits), limits or embedded. The test suite runs a few of each.
"""

import sys
import time
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from generate import random_problem, with_limits
from reference import outcome, scenarios

import pyomo_gev as gev


def check_guarantee(problem, solution, seed):
    """No sampled scenario earns less than the profit or sells more than a peak."""
    profits, sales = outcome(problem, solution.prices, *scenarios(problem, np.random.default_rng(seed)))
    assert profits.min() >= solution.profit - 1e-9 * abs(solution.profit), "a scenario earns less than the guarantee"
    for name, report in solution.limits.items():
        assert sales[name].max() <= report.peak_sales * (1 + 1e-9), "a scenario sells more than the peak"
        assert report.penalty is not None or report.peak_sales <= report.limit, "a hard limit is broken"


def free(seed, **options):
    problem = random_problem(seed)
    solution = gev.solve(problem, **options)
    assert solution.status == "optimal" and solution.gap <= 1e-6, repr(solution)
    check_guarantee(problem, solution, seed)
    rng, worst = np.random.default_rng(seed), solution.worst_case
    sizes = 10 ** rng.uniform(-4, 0, 50)
    others = {i: x + sizes * rng.normal(size=50) / worst.b[problem.partition_of[i]] for i, x in solution.prices.items()}
    assert outcome(problem, others, worst.a, worst.b)[0].max() <= solution.upper_bound * (1 + 1e-9), (
        "the bound is beaten"
    )
    return solution


def limits(seed):
    problem = with_limits(random_problem(seed), seed)
    solution = gev.solve(problem)
    assert solution.status in ("optimal", "local"), repr(solution)
    check_guarantee(problem, solution, seed)
    return solution


def embedded(seed):
    """A block whose capacity is a constraint of the model earns what the same hard limit does."""
    problem = with_limits(random_problem(seed), seed, number=1)
    limit = problem.limits[0].replace(penalty=None)
    model = pyo.ConcreteModel()
    model.market = gev.RobustPricingBlock(problem=problem.replace(limits=()))
    model.capacity = pyo.Constraint(expr=model.market.peak_sales(limit.weights) <= limit.limit)
    model.profit = pyo.Objective(expr=model.market.profit, sense=pyo.maximize)
    results = pyo.SolverFactory("gev.decomposition").solve(model)
    assert pyo.check_optimal_termination(results), results.solver.message
    solution, hard = model.market.solution, problem.replace(limits=[limit])
    profits, sales = outcome(hard, solution.prices, *scenarios(hard, np.random.default_rng(seed)))
    assert profits.min() >= solution.profit * (1 - 1e-9) and sales[limit.name].max() <= limit.limit * (1 + 1e-8)
    direct = gev.solve(hard).profit
    assert abs(solution.profit - direct) <= 1e-5 * direct, f"embedded {solution.profit}, direct {direct}"
    return solution


def main(count=1000, kind="free", first=0):
    began, statuses, gaps, rounds = time.perf_counter(), Counter(), [0.0], [0]
    for seed in range(int(first), int(first) + int(count)):
        try:
            solution = {"free": free, "limits": limits, "embedded": embedded}[kind](seed)
        except Exception as error:
            print(f"{random_problem(seed).name}: {type(error).__name__}: {error}", flush=True)
            statuses["failed"] += 1
            continue
        statuses[str(solution.status)] += 1
        gaps.append(solution.gap if solution.status == "optimal" else 0)
        rounds.append(len(solution.history))
    print(
        f"{dict(statuses)}; largest optimal gap {max(gaps):.2e}; most rounds {max(rounds)}; "
        f"{time.perf_counter() - began:.0f} s"
    )
    return statuses["failed"]


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
