"""Solve many seeded random problems and attack each result: python tests/stress.py [COUNT [KIND [FIRST]]].

KIND is free (no limits), limits, markets (rivals, bounds, rules and the rest), planted (limits and rules that known
prices only just keep), shadows, embedded, integers or stores. The tests run a few of each but the last, which is slow.
A run also fails if too few results are optimal.
"""

import itertools
import statistics
import sys
import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from attack import attack_guarantee, attack_upper_bound
from generate import planted_market, random_market, random_problem, with_limits
from reference import outcome, scenarios
from switches import Switches

import pyomo_gev as gev


def check_guarantee(problem, solution, seed):
    """No scenario is found that earns less than the profit or sells more than a peak, and the prices are allowed."""
    attack_guarantee(problem, solution.prices, solution.profit, solution.limits, seed)
    rounding = 0 if any(source.dimension for source in problem.uncertainty) else 1e-9
    for report in solution.limits.values():
        kept = report.peak_sales <= report.limit + rounding * abs(report.limit)
        assert report.penalty is not None or kept, "a hard limit is broken"
    for i, (low, high) in problem.price_bounds.items():
        assert (low is None or solution.prices[i] >= low) and (high is None or solution.prices[i] <= high)
    for rule in problem.rules:
        terms = [w * solution.prices[i] for i, w in rule.weights.items()]
        slack = 1e-9 * np.abs(terms).sum()
        assert rule.min is None or sum(terms) >= rule.min - slack, "a rule is broken"
        assert rule.max is None or sum(terms) <= rule.max + slack, "a rule is broken"


def check_upper_bound(problem, solution, seed):
    """No prices are found whose guarantee beats the upper bound."""
    worst, known = solution.worst_case, scenarios(problem, np.random.default_rng(seed), 24)
    most = solution.upper_bound + 1e-9 * abs(solution.upper_bound) + 1e-300
    for _ in range(3):
        for values, more in zip(known, (worst.a, worst.b, worst.rival_prices)):
            values.update({key: np.append(values[key], more[key]) for key in values})
        prices, estimate = attack_upper_bound(problem, solution, seed, known)
        if estimate <= most:
            return
        found = gev.worst_case(problem, prices, tol=1e-4)
        assert not (found.feasible and found.profit > most), f"{prices} guarantee {found.profit}, above the bound"
        worst = found.scenario


def solved(problem, seed, **options):
    solution = gev.solve(problem, **options)
    assert solution.status in ("optimal", "local"), repr(solution)
    check_guarantee(problem, solution, seed)
    check_upper_bound(problem, solution, seed)
    return solution


def free(seed, **options):
    solution = solved(random_problem(seed), seed, **options)
    assert solution.status == "optimal" and solution.gap <= 1e-6, repr(solution)
    return solution


def limits(seed):
    return solved(with_limits(random_problem(seed), seed), seed)


def markets(seed):
    return solved(random_market(seed), seed)


def planted(seed):
    """Prices are found, and they guarantee no less than those that were planted."""
    problem, prices = planted_market(seed)
    known = gev.worst_case(problem, prices)
    assert known.feasible
    solution = solved(problem, seed)
    assert solution.upper_bound >= known.profit
    assert solution.status == "local" or solution.profit >= known.profit - 2e-6 * abs(known.profit)
    return solution


def shadows(seed):
    """Each shadow price lies between the slopes of the best profit on either side of its limit."""
    problem = planted_market(seed)[0]
    solution = gev.solve(problem, tol=1e-7)
    for t, limit in enumerate(problem.limits if solution.status == "optimal" else ()):
        step, slopes = 2e-4 * abs(limit.limit), []
        for move in (-step, step):
            limits = [*problem.limits[:t], limit.replace(limit=limit.limit + move), *problem.limits[t + 1 :]]
            slopes.append((gev.solve(problem.replace(limits=limits), tol=1e-7).profit - solution.profit) / move)
        noise = 0.01 * np.abs(slopes).max() + 2e-7 * abs(solution.profit) / step
        found = solution.limits[limit.name].shadow_price
        assert min(slopes) - noise <= found <= max(slopes) + noise, f"shadow price {found}, slopes {slopes}"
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
    attack_guarantee(hard, solution.prices, solution.profit, {}, seed)
    sales = outcome(hard, solution.prices, *scenarios(hard, np.random.default_rng(seed)))[1]
    assert sales[limit.name].max() <= limit.limit * (1 + 1e-8)
    direct = gev.solve(hard).profit
    assert abs(solution.profit - direct) <= 1e-5 * direct + 1e-300, f"embedded {solution.profit}, direct {direct}"
    return solution


def stores(seed):
    """Three optional markets under one capacity earn what the best fixed choice of them does, within their bound."""
    rng, chances = np.random.default_rng(seed), {"rivals": 0.7, "bounds": 0.5, "rules": 0.2, "limits": 0.2}
    problems = {}
    for k in range(3):
        features = {name for name, p in chances.items() if rng.random() < p}
        kind = rng.choice(["box", "mixture", "ellipsoid"])
        problems[k] = random_market(1000 * k + seed, scale="plain", kind=kind, features=features)
    own, sizes = [gev.solve(problem, tol=1e-2) for problem in problems.values()], 10 ** rng.uniform(0, 2, 3)
    m = pyo.ConcreteModel()
    m.store = gev.RobustPricingBlock(list(problems), problem=problems, optional=True)
    sales = (x.peak_sales(product_weights=dict.fromkeys(x.problem.products, 1)) for x in m.store.values())
    room = rng.uniform(0.3, 1.5) * sizes @ [sum(solution.shares.values()) for solution in own]
    m.capacity = pyo.Constraint(expr=sum(n * x for n, x in zip(sizes, sales)) <= room)
    rents = [abs(solution.profit) * rng.uniform(0, 1.1) for solution in own]
    gains = (n * (x.profit - rent * x.open) for n, x, rent in zip(sizes, m.store.values(), rents))
    m.goal, solver = pyo.Objective(expr=sum(gains), sense=pyo.maximize), pyo.SolverFactory("gev.decomposition")
    pyo.assert_optimal_termination(results := solver.solve(m))
    solution, found = m.store[0].solution, pyo.value(m.goal)
    for choice in itertools.product((0, 1), repeat=3):
        for store, chosen in zip(m.store.values(), choice):
            store.open.fix(chosen)
        if any(choice) and pyo.check_optimal_termination(solver.solve(m)):
            score = pyo.value(m.goal)
            assert score <= results.problem.upper_bound + 1e-9 * abs(score), f"{choice} earns {score}, above the bound"
            if score > found + 1e-4 * abs(found):
                raise RuntimeError(f"{choice} earns {score}, but only {found} was found")
    return solution


def integers(seed):
    """A model with a few integers earns what the best fixed choice of them does, within its bound."""
    model = Switches(seed)
    found, bound = model.solved()
    best = model.best_by_enumeration()
    assert best <= bound + 1e-7 * model.unit, f"a choice earns {best}, above the bound {bound}"
    if best > found + 1e-3 * model.unit:
        raise RuntimeError(f"a choice earns {best}, but only {found} was found")
    gap = 0.0 if bound == found else (bound - found) / max(abs(found), model.unit)
    return SimpleNamespace(status="optimal" if gap <= 1e-5 else "local", gap=gap, history=[])


KINDS = {kind.__name__: kind for kind in (free, limits, markets, planted, shadows, embedded, integers, stores)}
# A little below the shares that docs/performance.md reports.
LEAST_OPTIMAL = {"free": 1.0, "limits": 0.98, "markets": 0.9, "planted": 0.85, "shadows": 0.8}


def main(count=1000, kind="free", first=0):
    began, statuses, gaps, rounds = time.perf_counter(), Counter(), [], [0]
    for seed in range(int(first), int(first) + int(count)):
        try:
            solution = KINDS[kind](seed)
        except Exception as error:
            print(f"{random_problem(seed).name}: {type(error).__name__}: {error}", flush=True)
            statuses["broken" if isinstance(error, AssertionError) else "failed"] += 1
            continue
        statuses[str(solution.status)] += 1
        gaps += [solution.gap] if solution.status == "local" else []
        rounds.append(len(solution.history))
    median = f"median local gap {statistics.median(gaps):.1e}; " if gaps else ""
    print(f"{dict(statuses)}; {median}most rounds {max(rounds)}; {time.perf_counter() - began:.0f} s")
    too_few = statuses["optimal"] < LEAST_OPTIMAL.get(kind, 0) * int(count)
    return statuses["failed"] + statuses["broken"] + too_few


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
