"""Seeded models in which a few integers switch prices, sales and capacities, as modellers write them with a big M."""

import itertools
import sys

import numpy as np
import pyomo.environ as pyo
from reference import ROOT

import pyomo_gev as gev

sys.path.insert(0, str(ROOT / "solvers"))
from jobs import Market  # noqa: E402

FEATURES = ["priced_out", "set_up", "trucks", "opening", "tie", "change", "promotion", "floor"]


class Switches:
    """`m` is the model, and `choices` pairs each integer with its values. `unit` is about what one market earns."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        count, size = (int(rng.integers(1, 4)) for _ in range(2))
        features = set(rng.choice(FEATURES, size=rng.integers(1, 4), replace=False))
        self.big = float(rng.choice([4, 10, 20, 100]))
        self.markets = [Market.seeded((size, 1, 1), seed, k) for k in range(count)]
        self.visits = float(rng.choice([1, 1000, 1e5]))
        self.products = [tuple(map(int, pair)) for pair in rng.permutation(list(np.ndindex(count, size)))]
        self.profit = np.mean([one.worst(one.today) for one in self.markets])
        self.sold = sum(one.shares(one.today).max(axis=0).sum() for one in self.markets)
        self.unit = self.visits * self.profit

        def problem(_, k):
            one = self.markets[k]
            highs = one.high + self.big * ("priced_out" in features)
            return one.problem(price_bounds=dict(zip(one.own, zip(one.low, highs))))

        self.m = m = pyo.ConcreteModel()
        m.market = gev.RobustPricingBlock(range(count), problem=problem, optional="opening" in features)
        m.rows = pyo.ConstraintList()
        m.switch = pyo.VarList(domain=pyo.Binary)
        self.choices = []
        self.cost = 0
        for feature in FEATURES:
            if feature in features:
                getattr(self, feature)()
        earned = sum(one.profit for one in m.market.values())
        m.goal = pyo.Objective(expr=self.visits * (earned - self.cost), sense=pyo.maximize)

    def switch(self, most_cost):
        """A binary, which costs up to this part of a market's profit."""
        switch = self.m.switch.add()
        self.choices.append((switch, (0, 1)))
        self.cost += self.rng.random() * most_cost * self.profit * switch
        return switch

    def price(self, k, i):
        return self.m.market[k].price[f"p{i}"]

    def priced_out(self):
        offered = [self.switch(0.3) for _ in self.products[:3]]
        for (k, i), switch in zip(self.products, offered):
            band = self.markets[k]
            self.m.rows.add((band.low[i], self.price(k, i) - self.big * (1 - switch), band.high[i]))
        self.m.rows.add(sum(offered) <= max(len(offered) - 1, 1))

    def set_up(self):
        for k, i in self.products[-2:]:
            stock = self.rng.uniform(0.3, 1) * self.markets[k].shares(self.markets[k].today)[:, i].max()
            self.m.rows.add(self.m.market[k].peak_sales(product_weights={f"p{i}": 1}) <= stock + self.switch(0.1))

    def trucks(self):
        m = self.m
        m.trucks = pyo.Var(within=pyo.Integers, bounds=(0, 3))
        self.choices.append((m.trucks, range(4)))
        load = self.visits * self.sold / self.rng.uniform(1.5, 3)
        m.rows.add(self.visits * sum(one.peak_sales({"all": 1}) for one in m.market.values()) <= load * m.trucks)
        self.cost += self.rng.uniform(0, 0.25) * self.profit * len(self.markets) * m.trucks

    def opening(self):
        for one in self.m.market.values():
            self.choices.append((one.open, (0, 1)))
            self.cost += self.rng.uniform(0.3, 1.1) * self.profit * one.open

    def tie(self):
        differ = self.switch(0.01)
        last = len(self.markets) - 1
        for i, sign in itertools.product(range(len(self.markets[0].own)), (1, -1)):
            self.m.rows.add(sign * (self.price(0, i) - self.price(last, i)) <= 200 * differ)

    def change(self):
        for k, i in self.products[-2:]:
            changed = self.switch(0.02)
            for sign in (1, -1):
                self.m.rows.add(sign * (self.price(k, i) - self.markets[k].today[i]) <= (self.big + 2) * changed)

    def promotion(self):
        k, i = self.products[-1]
        self.m.rows.add(self.price(k, i) <= 0.85 * self.markets[k].today[i] + (self.big + 5) * (1 - self.switch(-0.2)))

    def floor(self):
        sales = sum(one.least_sales({"all": 1}) for one in self.m.market.values())
        self.m.rows.add(sales >= self.rng.uniform(0.6, 1.1) * self.sold * self.switch(-0.2 * len(self.markets)))

    def solved(self):
        """The objective, which is -inf without a plan; and its bound."""
        results = pyo.SolverFactory("gev.decomposition").solve(self.m, load_solutions=False, tol=1e-5)
        if not len(results.solution):
            return -np.inf, -np.inf if results.solver.termination_condition == "infeasible" else np.inf
        return results.problem.lower_bound, results.problem.upper_bound

    def best_by_enumeration(self):
        best = -np.inf
        for values in itertools.product(*(values for _, values in self.choices)):
            for (integer, _), value in zip(self.choices, values):
                integer.fix(value)
            best = max(best, self.solved()[0])
        return best
