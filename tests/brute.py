"""Small problems whose extremes a dense search finds, and that search. It evaluates with the plain reference."""

import numpy as np
from generate import random_network, random_set
from own_set import OneShock
from reference import evaluate

import pyomo_gev as gev

KINDS = ("box", "ellipsoid", "mixture", "polyhedron", "own", "two sets")


def small_set(rng, kind, a, b):
    """A set with some extent."""
    if kind == "own":
        shocks = [
            {"a": {i: rng.normal(0, 1.5) for i in a}, "b": {n: 0.3 * x * rng.uniform(-1, 1)}} for n, x in b.items()
        ]
        shocks += [{"a": {i: rng.normal(0, 1.5) for i in a}} for _ in range(2)]
        return OneShock({"a": a, "b": b}, shocks)
    while not (source := random_set(rng, kind, a, b)).dimension or getattr(source, "radius", 1) < 0.1:
        pass
    return source


def small_problem(seed, kind, *, family="dag", size=3, ranged=False, **changes):
    """A problem of one block. With `ranged` the last product is a rival whose price is a range."""
    rng, products = np.random.default_rng([seed, 3]), [f"p{i}" for i in range(size)]
    members = {"g": products[:1], "h": products[1:]} if kind == "two sets" else {"g": products}
    network = random_network(rng, "cross_nested" if kind == "two sets" else family, products)
    sets = [
        small_set(rng, one, {i: rng.uniform(0, 3) for i in group}, {n: rng.uniform(0.5, 1.2)})
        for one, (n, group) in zip(("box", "ellipsoid") if kind == "two sets" else [kind], members.items())
    ]
    given = {"costs": {i: rng.uniform(0.5, 2) for i in products}, "partitions": members, "uncertainty": sets}
    given |= {"rivals": {products[-1]: (1.5, 3.5)}} if ranged else {}
    return gev.PricingProblem(network, **given | changes)


class Scenarios:
    """A scenario is a row: the u of each set, and then each ranged rival's place in its range, from -1 to 1."""

    def __init__(self, problem, rng, size=600):
        self.problem, self.graph = problem, problem.network.to_networkx()
        self.ranged = {i: x for i, x in problem.rivals.items() if np.ptp(x)}
        ends = np.cumsum([0, *(source.dimension for source in problem.uncertainty)])
        self.spans, self.own = [slice(*pair) for pair in zip(ends, ends[1:])], ends[-1]
        corners = np.array([self.corner(g) for g in rng.normal(size=(60, self.own + len(self.ranged)))])
        corners = np.vstack([corners, corners * np.where(np.arange(corners.shape[1]) < self.own, 1, -1)])
        self.rows = np.vstack([corners, rng.dirichlet(np.full(len(corners), 0.03), size) @ corners])

    def corner(self, gradient):
        sets = zip(self.problem.uncertainty, self.spans)
        parts = [x.project(x.minimize_linear(gradient[span])) for x, span in sets if x.dimension]
        return np.concatenate([*parts, np.where(gradient[self.own :] < 0, 1.0, -1.0)])

    def parameters(self, rows):
        """a, b and the rivals' prices, by name."""
        a, b = {}, {}
        for source, span in zip(self.problem.uncertainty, self.spans):
            w = source.point(rows[:, span]).T
            a |= dict(zip(source.products, w))
            b |= dict(zip(source.partitions, w[len(source.products) :]))
        rivals = {i: np.mean(x) + np.ptp(x) * t / 2 for (i, x), t in zip(self.ranged.items(), rows[:, self.own :].T)}
        return a, b, dict(self.problem.rivals) | rivals

    def demand(self, rows, prices):
        """∂G/∂u for each row, by product in the network's order."""
        a, b, rivals = self.parameters(rows)
        prices = prices | rivals
        utilities = {i: a[i] - b[self.problem.partition_of[i]] * prices[i] for i in self.problem.network.products}
        log_g, mix = evaluate(self.graph, utilities, no_purchase=False)
        return np.exp(log_g)[:, None] * np.column_stack(list(mix.values()))

    def least(self, function, starts=4):
        """The least value that is found: Frank-Wolfe steps with finite differences, from the best few rows."""
        values, found = function(self.rows), []
        lengths, axes = 0.7 ** np.arange(30)[:, None], 1e-6 * np.eye(self.rows.shape[1])
        for k in np.unique(values.round(9), return_index=True)[1][:starts]:
            x, value = self.rows[k], values[k]
            for _ in range(25):
                slope = np.subtract(*function(np.vstack([x + axes, x - axes])).reshape(2, -1))
                there = function(trials := x + lengths * (self.corner(slope) - x))
                if not there.min() < value - 1e-12 * abs(value):
                    break
                x, value = trials[there.argmin()], there.min()
            found.append(value)
        return min(found)


def random_prices(problem, rng):
    """With margins that differ, and that may be losses."""
    return {i: cost + rng.uniform(-0.5, 3) for i, cost in problem.costs.items()}


def random_lines(rng, partitions, lines=3):
    """h and b of a few scenarios of each partition, which cross at markups of interest."""
    b = rng.uniform(0.3, 2, (partitions, lines))
    return rng.normal(0, 0.7, (partitions, lines)) + b * rng.uniform(0, 3, (partitions, 1)), b


def demand_ends(h, b, z):
    """The lowest and highest G over the lines, for markups by partition and column."""
    logs = h[:, None] - b[:, None] * z[:, :, None]
    return np.exp(logs.min(axis=2)), np.exp(logs.max(axis=2))
