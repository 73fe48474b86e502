"""Local searches that try to break a guarantee or beat an upper bound. They evaluate with the plain reference."""

import numpy as np
from reference import outcome


class Adversary:
    """A population of scenarios that moves toward the sets' extreme points and toward each other, if that pays."""

    def __init__(self, problem, rng, size=48):
        self.problem, self.rng, self.size, self.parts = problem, rng, size, []
        for source in problem.uncertainty:
            for group in [[n] for n in source.partitions] if source.independent else [source.partitions]:
                directions = rng.normal(size=(24 if source.dimension else 0, source.dimension))
                ends = [source.project(source.minimize_linear(g)) for g in directions]
                self.parts.append((source, group, np.array([source.nominal(), *ends])))

    def evaluate(self, prices, points):
        a, b = {}, {}
        for (source, group, _), u in zip(self.parts, points):
            w, n = source.point(u).T, len(source.products)
            a |= {i: x for i, x in zip(source.products, w[:n]) if self.problem.partition_of[i] in group}
            b |= {k: x for k, x in zip(source.partitions, w[n:]) if k in group}
        rivals = {i: np.min(x) + t * np.ptp(x) for (i, x), t in zip(self.problem.rivals.items(), points[-1].T)}
        return outcome(self.problem, prices, a, b, rivals)

    def least(self, prices, score, steps=25):
        """The least of `score(profit, sales)` that is found."""
        rng, size, rivals = self.rng, self.size, len(self.problem.rivals)
        pools = [*(ends for _, _, ends in self.parts), rng.integers(0, 2, (24, rivals)).astype(float)]
        points = [pool[rng.integers(len(pool), size=size)] for pool in pools]
        values = score(*self.evaluate(prices, points))
        for _ in range(steps):
            best, trial = values.argmin(), []
            for k, (u, pool) in enumerate(zip(points, pools)):
                start = np.where(rng.random((size, 1)) < 0.5, u[best], u)
                goal = np.where(rng.random((size, 1)) < 0.7, pool[rng.integers(len(pool), size=size)], u)
                moved = start + (goal - start) * rng.choice([0, 0.003, 0.03, 0.3, 1], (size, 1))
                if k < len(self.parts) and hasattr(self.parts[k][0], "covariance") and u.shape[1]:
                    moved /= np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 1e-9)  # out to the sphere
                trial.append(moved)
            found = score(*self.evaluate(prices, trial))
            points = [np.where((found < values)[:, None], new, old) for new, old in zip(trial, points)]
            values = np.minimum(found, values)
        return values.min()


def attack_guarantee(problem, prices, profit, limits, seed):
    """Returns the least profit found."""
    adversary = Adversary(problem, np.random.default_rng(seed))
    least = adversary.least(prices, lambda earned, sales: earned)
    assert least >= profit - 1e-9 * abs(profit) - 1e-300, f"a scenario earns {least}, below the guarantee {profit}"
    for name, report in limits.items():
        most = -adversary.least(prices, lambda earned, sales, name=name: -sales[name], steps=15)
        assert most <= report.peak_sales + 1e-9 * abs(report.peak_sales), f"a scenario sells {most}: {report}"
    return least


def allowed(problem, prices):
    """Which of a batch of prices keep the bounds and rules."""
    kept = True
    for i, (low, high) in problem.price_bounds.items():
        kept = kept & (low is None or prices[i] >= low) & (high is None or prices[i] <= high)
    for rule in problem.rules:
        total = sum(w * prices[i] for i, w in rule.weights.items())
        slack = 1e-12 * sum(abs(w * prices[i]) for i, w in rule.weights.items())
        kept = kept & (rule.min is None or total >= rule.min - slack) & (rule.max is None or total <= rule.max + slack)
    return kept


def attack_upper_bound(problem, solution, seed, scenarios, size=40, steps=25):
    """Climb from the solution and from afar, against these scenarios. Returns the prices that seem best.

    Their least profit over the scenarios only estimates their guarantee from above, so the caller must judge them.
    """
    rng, own = np.random.default_rng(seed), problem.products
    group = {i: problem.partition_of[i] if problem.markups == "partition" else i for i in own}
    unit = {group[i]: 1 / problem.nominal.b[problem.partition_of[i]] for i in own}

    def value(prices):
        profit, sales = outcome(problem, {i: x[:, None] for i, x in prices.items()}, *scenarios)
        kept = allowed(problem, prices)
        for limit in problem.limits:
            kept = kept & (limit.penalty is not None or sales[limit.name].max(axis=1) <= limit.limit)
        return np.where(kept, profit.min(axis=1), -np.inf)

    prices, values = {i: np.full(size, x) for i, x in solution.prices.items()}, np.full(size, -np.inf)
    for step in range(steps):
        lengths = 10 ** rng.uniform(-3 if step else -0.5, 1, size)
        moves = {k: lengths * x * rng.normal(size=size) * (rng.random(size) < 0.6) for k, x in unit.items()}
        trial = {i: x + moves[group[i]] for i, x in prices.items()}
        if problem.markups == "product":
            trial |= {i: np.clip(trial[i], *ends) for i, ends in problem.price_bounds.items()}
        found = value(trial)
        prices = {i: np.where(found > values, trial[i], x) for i, x in prices.items()}
        values = np.maximum(found, values)
    return {i: float(x[values.argmax()]) for i, x in prices.items()}, values.max()
