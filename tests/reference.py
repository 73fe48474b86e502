"""Plain implementations that share no code with the library, to test it against."""

import itertools
import json
import math
from pathlib import Path

import networkx as nx
import numpy as np

ROOT = Path(__file__).parent.parent
EXPECTED = json.loads((ROOT / "tests/cases/expected.json").read_text())
MARKETS = json.loads((ROOT / "tests/markets/expected.json").read_text())


def case_path(name):
    paths = (ROOT / folder / f"{name}.json" for folder in ("models", "tests/cases", "tests/markets"))
    return next(path for path in paths if path.exists())


def evaluate(graph, utilities, no_purchase=True):
    """log G and the purchase probabilities, node by node. Utilities may be arrays of one shape."""
    order, value = list(nx.topological_sort(graph)), dict(utilities)

    def inputs(k):
        return {j: value[j] + math.log(edge.get("weight", 1)) for j, edge in graph[k].items()}

    for k in reversed(order):
        if graph[k]:
            mu = graph.nodes[k].get("mu", 1)
            value[k] = np.logaddexp.reduce([mu * x for x in inputs(k).values()], axis=0) / mu
    log_g = value[order[0]]
    flow = dict.fromkeys(order, 0.0) | {order[0]: np.exp(-np.logaddexp(0, -log_g)) if no_purchase else 1.0}
    for k in order:
        for j, x in inputs(k).items():
            flow[j] = flow[j] + flow[k] * np.exp(graph.nodes[k].get("mu", 1) * (x - value[k]))
    return log_g, {i: flow[i] for i in utilities}


def outcome(problem, prices, a, b, rivals=None):
    """The profit after penalties, and the weighted sales by limit. Rivals are by default amid their ranges."""
    prices = {i: np.mean(x) for i, x in problem.rivals.items()} | (rivals or {}) | dict(prices)
    utilities = {i: a[i] - b[n] * prices[i] for i, n in problem.partition_of.items()}
    utilities = dict(zip(utilities, np.broadcast_arrays(*utilities.values())))
    shares = evaluate(problem.network.to_networkx(), utilities, problem.no_purchase)[1]
    profit, sales = sum((prices[i] - problem.costs[i]) * shares[i] for i in problem.products), {}
    for limit in problem.limits:
        weights = limit.product_weights or {i: limit.weights.get(n, 0) for i, n in problem.partition_of.items()}
        sales[limit.name] = sum(np.max(w) * shares[i] * (i in problem.products) for i, w in weights.items())
        profit = profit - (limit.penalty or 0) * np.maximum(sales[limit.name] - np.min(limit.limit), 0)
    return profit, sales


def scenarios(problem, rng, size=200):
    """a, b and rivals' prices by name, as arrays: half uniform draws and half extreme points."""
    a, b = {}, {}
    for source in problem.uncertainty:
        for group in [[n] for n in source.partitions] if source.independent else [source.partitions]:
            u = source.sample(rng, size)
            if source.dimension:
                ends = np.array([source.minimize_linear(rng.normal(size=source.dimension)) for _ in range(12)])
                u[::2] = ends[rng.integers(len(ends), size=len(u[::2]))]
            w = dict(
                zip(
                    [*(("a", i) for i in source.products), *(("b", n) for n in source.partitions)],
                    source.point(u).T,
                )
            )
            a |= {i: w["a", i] for i in source.products if problem.partition_of[i] in group}
            b |= {n: w["b", n] for n in group}
    spots = (np.clip(rng.uniform(-0.5, 1.5, size), 0, 1) for _ in problem.rivals)
    return a, b, {i: np.min(x) + t * np.ptp(x) for (i, x), t in zip(problem.rivals.items(), spots)}


def corner_guarantee(z, low, high, limits):
    """The least penalised profit over all 2^N corners, and by how much the hard limits are exceeded.

    `low` and `high` are each partition's extreme G; `limits` are (weights, level, penalty).
    """
    corners = np.array(list(itertools.product(*zip(low, high))))
    shares = corners / (1 + corners.sum(axis=1, keepdims=True))
    profit, excess = shares @ z, 0.0
    for weights, level, penalty in limits:
        over = np.maximum(shares @ weights - level, 0)
        profit, excess = profit - (penalty or 0) * over, excess + (over.max() if penalty is None else 0)
    return profit.min(), excess
