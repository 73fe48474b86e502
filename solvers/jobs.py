"""The benchmark's six larger models. Each is seeded, and is also solved by a model written for that one job."""

from __future__ import annotations

import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import pyomo_gev as gev

Array = Any

MU = 1.5
SEGMENT_SHARES = np.array([0.5, 0.3, 0.2])
RADIUS = 0.15  # by which a segment's share may be off
VERTICES = SEGMENT_SHARES + RADIUS * np.array(list(itertools.permutations([-1, 0, 1])))
_SHIFTS = np.linspace(-RADIUS, RADIUS, 21)
MIXES = np.array([SEGMENT_SHARES + [i, j, -i - j] for i in _SHIFTS for j in _SHIFTS if abs(i + j) <= RADIUS + 1e-12])
LEAST_SECONDS = 0.2  # that a solve by hand counts as


@dataclass
class Market:
    """A nested logit under a mixture of three segments. The seller's products come first, and then the rivals."""

    today: Array
    costs: Array
    rival_prices: Array
    nest: Array  # by product
    a: Array  # segment × product
    b: Array  # by segment
    band: float = 0.2  # of today's price, by which a price may move

    @classmethod
    def seeded(
        cls,
        shape: tuple[int, int, int],
        seed: int,
        store: int | None = None,
        lift: float = 0.0,
        prices: tuple[float, float] = (3, 6),
    ) -> Market:
        """`shape` counts products, rivals and nests. `seed` fixes prices and costs, and `store` varies the demand."""
        size, rivals, nests = shape
        rng = np.random.default_rng(seed)
        today = np.round(rng.uniform(*prices, size + rivals), 1) - 0.01
        costs = np.round(today[:size] * rng.uniform(0.55, 0.7, size), 2)
        utilities = rng.normal(-np.log(size + rivals), 0.4, size + rivals) + lift
        slope = 3.2 / today.mean()
        if store is not None:
            rng = np.random.default_rng([seed, store])
            utilities = utilities + rng.normal(0, 0.3, size + rivals)
            slope *= rng.uniform(0.8, 1.25)
        b = slope * np.array([1, 1.25, 0.8])
        a = utilities + rng.normal(0, 0.3, (3, size + rivals)) + np.outer(b, today)
        nest = np.concatenate([np.arange(size), np.arange(rivals)]) % nests
        return cls(today[:size], costs, today[size:], nest, a, b)

    @property
    def own(self) -> list[str]:
        return [f"p{i}" for i in range(len(self.today))]

    @property
    def low(self) -> Array:
        return self.today * (1 - self.band)

    @property
    def high(self) -> Array:
        return self.today * (1 + self.band)

    def problem(self, ellipsoid: bool = False, **changes: Any) -> gev.PricingProblem:
        rivals = [f"r{i}" for i in range(len(self.rival_prices))]
        names = self.own + rivals
        members = {f"n{k}": [name for name, own in zip(names, self.nest) if own == k] for k in np.unique(self.nest)}
        arguments: dict[str, Any] = {
            "costs": dict(zip(self.own, self.costs)),
            "rivals": dict(zip(rivals, self.rival_prices)),
            "uncertainty": self._ellipsoid(names) if ellipsoid else self._mixture(names),
            "current_prices": dict(zip(self.own, self.today)),
            "price_bounds": dict(zip(self.own, zip(self.low, self.high))),
        }
        return gev.PricingProblem(gev.nested(members, mu=MU), **arguments | changes)

    def _mixture(self, names: list[str]) -> gev.Mixture:
        segments = [
            {"name": f"s{k}", "share": share, "a": dict(zip(names, self.a[k])), "b": {"all": self.b[k]}}
            for k, share in enumerate(SEGMENT_SHARES)
        ]
        return gev.Mixture(segments, radius=RADIUS)

    def _ellipsoid(self, names: list[str]) -> gev.Ellipsoid:
        """Errors of 0.05 in today's utilities, and of 5% in b."""
        b = SEGMENT_SHARES @ self.b
        root = 0.05 * np.eye(len(names) + 1)
        root[:, -1] = 0.05 * b * np.concatenate([self.today, self.rival_prices, [1]])
        center = {"a": dict(zip(names, SEGMENT_SHARES @ self.a)), "b": {"all": b}}
        return gev.Ellipsoid(center, root @ root.T, radius=3)

    def only(self, kept: Sequence[int]) -> Market:
        own = list(kept)
        rows = [*own, *range(len(self.today), len(self.nest))]
        return replace(self, today=self.today[own], costs=self.costs[own], nest=self.nest[rows], a=self.a[:, rows])

    def shares(self, prices: Array, mixes: Array = MIXES) -> Array:
        """In plain NumPy. Axes: mix × the seller's product."""
        utilities = mixes @ self.a - np.outer(mixes @ self.b, np.concatenate([prices, self.rival_prices]))
        weights = np.exp(MU * utilities)
        inside = self.nest[:, None] == np.unique(self.nest)
        sums = weights @ inside
        market = 1 + (sums ** (1 / MU)).sum(axis=1, keepdims=True)
        return (weights * (sums ** (1 / MU - 1) @ inside.T) / market)[:, : len(self.today)]

    def worst(self, prices: Array, mixes: Array = MIXES) -> float:
        return float((self.shares(prices, mixes) @ (prices - self.costs)).min())

    def add_cuts(self, m: Any, prices: Sequence[Any], profit: Any, peaks: Sequence[tuple[Any, Any]] = ()) -> None:
        """What a modeller would write who trusts that the worst cases are at the set's vertices."""
        everything = [*prices, *self.rival_prices.tolist()]
        for mix in VERTICES:
            b = float(mix @ self.b)
            weights = [pyo.exp(MU * (a - b * price)) for a, price in zip((mix @ self.a).tolist(), everything)]
            sums = {k: sum(y for y, own in zip(weights, self.nest) if own == k) for k in set(self.nest)}
            market = 1 + sum(total ** (1 / MU) for total in sums.values())
            shares = [y * sums[k] ** (1 / MU - 1) / market for y, k in zip(weights[: len(prices)], self.nest)]
            m.cuts.add(profit <= sum((x - c) * share for x, c, share in zip(prices, self.costs.tolist(), shares)))
            for peak, counted in peaks:
                m.cuts.add(peak >= sum(shares[i] for i in counted))


def _with_blocks(markets: Sequence[Market], **changes: Any) -> Any:
    m = pyo.ConcreteModel()
    m.market = gev.RobustPricingBlock(range(len(markets)), problem=lambda _, k: markets[k].problem(**changes))
    return m


def _without_blocks(markets: Sequence[Market]) -> Any:
    m = pyo.ConcreteModel()
    m.cuts = pyo.ConstraintList()
    m.profit = pyo.Var(pyo.Any, dense=False)
    m.peak = pyo.Var(pyo.Any, dense=False)
    m.price = pyo.Var(
        range(len(markets)),
        range(len(markets[0].today)),
        bounds=lambda _, k, i: (markets[k].low[i], markets[k].high[i]),
        initialize=lambda _, k, i: markets[k].today[i],
    )
    return m


def _maximising(m: Any, objective: Any) -> Any:
    m.goal = pyo.Objective(expr=objective, sense=pyo.maximize)
    return m


def _by_ipopt(m: Any) -> float:
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    return float(pyo.value(m.goal))


def _prices(m: Any) -> Array:
    """Axes: market × product."""
    return np.array([[block.price[f"p{i}"].value for i in range(len(block.price))] for block in m.market.values()])


def _require(holds: Any, what: str) -> None:
    if not np.all(holds):
        raise RuntimeError(f"the plan does not keep {what}")


class Job(ABC):
    @abstractmethod
    def model(self) -> Any:
        """With pricing blocks `market`, and the objective `goal`."""

    @abstractmethod
    def by_hand(self) -> float:
        """The objective that is reached without the blocks. It proves nothing."""

    @abstractmethod
    def earned(self, m: Any) -> float:
        """What a solved model's decisions earn over a grid of mixes. It raises if they break a constraint."""


class Chain(Job):
    """Stores with unlike demand, and one price list."""

    def __init__(self, seed: int = 0, stores: int = 50) -> None:
        self.markets = [Market.seeded((6, 2, 2), seed, store) for store in range(stores)]
        self.visits = np.random.default_rng(seed).integers(2000, 12000, stores).tolist()

    def model(self) -> Any:
        m = _with_blocks(self.markets)
        m.listed = pyo.Var(self.markets[0].own)
        m.same = pyo.Constraint(
            list(m.market), list(m.listed), rule=lambda m, k, i: m.market[k].price[i] == m.listed[i]
        )
        return _maximising(m, sum(visits * m.market[k].profit for k, visits in enumerate(self.visits)))

    def by_hand(self) -> float:
        m = _without_blocks(self.markets[:1])
        for k, market in enumerate(self.markets):
            market.add_cuts(m, list(m.price.values()), m.profit[k])
        return _by_ipopt(_maximising(m, sum(visits * m.profit[k] for k, visits in enumerate(self.visits))))

    def earned(self, m: Any) -> float:
        prices = _prices(m)
        _require(np.isclose(prices, prices[0]), "one price list")
        return sum(visits * market.worst(prices[0]) for visits, market in zip(self.visits, self.markets))


class Airline(Job):
    """Routes through a hub share the seats of each leg. Each has three fares in a ladder, and a rival."""

    def __init__(self, seed: int = 0, routes: int = 20, ellipsoid: bool = False) -> None:
        rng = np.random.default_rng(seed)
        cities = next(count for count in itertools.count(2) if count * (count - 1) >= routes)
        self.ellipsoid = ellipsoid
        self.markets: list[Market] = []
        self.legs: list[list[tuple[int, int]]] = []
        self.demand: list[int] = []
        for origin, destination in list(itertools.permutations(range(cities), 2))[:routes]:
            self.legs.append([leg for leg in ((origin, 0), (0, destination)) if leg != (0, 0)])
            base = rng.uniform(90, 160) * len(self.legs[-1]) ** 0.7
            fares = np.round(base * np.array([1, 1.6, 2.6, 1.1]))
            b = 1.8 / base * np.array([1, 1.25, 0.8])
            a = np.array([-0.3, -1, -1.8, -0.2]) + rng.normal(0, 0.25, (3, 4)) + np.outer(b, fares)
            costs = np.array([10.0, 15, 30])
            self.markets.append(Market(fares[:3], costs, fares[3:], np.array([0, 1, 1, 0]), a, b, band=0.5))
            self.demand.append(int(rng.integers(80, 260)))
        every_leg = sorted({leg for legs in self.legs for leg in legs})
        self.seats = {leg: round(rng.uniform(0.2, 0.4) * self._load(leg, [1] * routes)) for leg in every_leg}

    def _load(self, leg: tuple[int, int], sales: Sequence[Any]) -> Any:
        return sum(demand * sold for demand, sold, legs in zip(self.demand, sales, self.legs) if leg in legs)

    def _finish(self, m: Any, profits: Sequence[Any], sales: Sequence[Any]) -> Any:
        m.leg = pyo.Constraint(list(self.seats), rule=lambda _, *leg: self._load(leg, sales) <= self.seats[leg])
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)  # the bid prices
        return _maximising(m, sum(demand * profit for demand, profit in zip(self.demand, profits)))

    def model(self) -> Any:
        ladder = [gev.PriceRule(weights={f"p{i + 1}": 1, f"p{i}": -1.2}, min=0) for i in range(2)]
        m = _with_blocks(self.markets, rules=ladder, ellipsoid=self.ellipsoid)
        blocks = list(m.market.values())
        return self._finish(m, [one.profit for one in blocks], [one.peak_sales({"all": 1}) for one in blocks])

    def model_by_hand(self) -> Any:
        m = _without_blocks(self.markets)
        routes = range(len(self.markets))
        m.ladder = pyo.Constraint(routes, range(2), rule=lambda m, k, i: m.price[k, i + 1] >= 1.2 * m.price[k, i])
        for k, market in enumerate(self.markets):
            market.add_cuts(m, list(m.price[k, :]), m.profit[k], [(m.peak[k], range(3))])
        return self._finish(m, list(m.profit.values()), list(m.peak.values()))

    def by_hand(self) -> float:
        return _by_ipopt(self.model_by_hand())

    def earned(self, m: Any) -> float:
        """With an ellipsoid, the nominal mix stands in for the grid."""
        mixes = SEGMENT_SHARES[None] if self.ellipsoid else MIXES
        pairs = list(zip(self.markets, _prices(m)))
        peaks = [market.shares(prices, mixes).sum(axis=1).max() for market, prices in pairs]
        _require([self._load(leg, peaks) <= seats for leg, seats in self.seats.items()], "the seats")
        return sum(demand * market.worst(prices, mixes) for demand, (market, prices) in zip(self.demand, pairs))


class Hotel(Job):
    """Business, leisure and group guests see the same rates for four kinds of room."""

    guests = (120, 260, 90)
    rooms = (60, 42, 29, 21)

    def __init__(self, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        rates = np.array([110.0, 138, 172, 215, 120, 190])
        nest = np.array([0, 0, 1, 1, 0, 1])
        self.markets = []
        for sensitivity, tilt in ((0.010, 0.1), (0.028, -0.4), (0.020, -0.6)):
            b = sensitivity * np.array([1, 1.2, 0.85])
            a = np.append(-0.8 + tilt * np.arange(4), [-0.3, -0.8]) + rng.normal(0, 0.2, (3, 6)) + np.outer(b, rates)
            self.markets.append(Market(rates[:4], 25.0 + 5 * np.arange(4), rates[4:], nest, a, b, band=0.4))

    def _finish(self, m: Any, profit: Callable[[int], Any], sold: Callable[[int, int], Any]) -> Any:
        m.rooms = pyo.ConstraintList()
        for i, rooms in enumerate(self.rooms):
            m.rooms.add(sum(guests * sold(k, i) for k, guests in enumerate(self.guests)) <= rooms)
        return _maximising(m, sum(guests * profit(k) for k, guests in enumerate(self.guests)))

    def model(self) -> Any:
        m = _with_blocks(self.markets)
        own = self.markets[0].own
        m.same = pyo.Constraint([1, 2], own, rule=lambda m, k, i: m.market[k].price[i] == m.market[0].price[i])
        return self._finish(
            m, lambda k: m.market[k].profit, lambda k, i: m.market[k].peak_sales(product_weights={own[i]: 1})
        )

    def by_hand(self) -> float:
        m = _without_blocks(self.markets[:1])
        for k, market in enumerate(self.markets):
            market.add_cuts(m, list(m.price.values()), m.profit[k], [(m.peak[k, i], [i]) for i in range(4)])
        return _by_ipopt(self._finish(m, lambda k: m.profit[k], lambda k, i: m.peak[k, i]))

    def earned(self, m: Any) -> float:
        prices = _prices(m)
        _require(np.isclose(prices, prices[0]), "the same rates")
        peaks = [market.shares(prices[0]).max(axis=0) for market in self.markets]
        _require(np.dot(self.guests, peaks) <= self.rooms, "the rooms")
        return float(np.dot(self.guests, [market.worst(prices[0]) for market in self.markets]))


class LotSizing(Job):
    """Weekly prices for three products, with set-ups, stock and a limit on each week's change of price."""

    customers = 5000
    capacity = 4500
    most_change = 0.15

    def __init__(self, seed: int = 0, weeks: int = 12) -> None:
        self.weeks = range(weeks)
        self.items = range(3)
        self.markets = [Market.seeded((3, 1, 1), seed, t, lift=0.5 * np.sin(t / 2)) for t in self.weeks]

    def _finish(self, m: Any, profit: Any, sold: Any, price: Any = None) -> Any:
        """The last three are functions of the week, and the last two also of the item."""
        m.make = pyo.Var(self.weeks, self.items, bounds=(0, self.capacity))
        m.stock = pyo.Var(self.weeks, self.items, bounds=(0, None))
        m.setup = pyo.Var(self.weeks, self.items, within=pyo.Binary)
        m.plan = pyo.ConstraintList()
        for t, i in itertools.product(self.weeks, self.items):
            carried = m.stock[t - 1, i] if t else 0
            m.plan.add(m.stock[t, i] == carried + m.make[t, i] - self.customers * sold(t, i))
            m.plan.add(m.make[t, i] <= self.capacity * m.setup[t, i])
            if t and price:
                m.plan.add((-self.most_change, price(t, i) - price(t - 1, i), self.most_change))
        for t in self.weeks:
            m.plan.add(sum(m.make[t, :]) <= self.capacity)
        costs = 400 * sum(m.setup.values()) + 0.12 * sum(m.stock.values())
        return _maximising(m, sum(self.customers * profit(t) for t in self.weeks) - costs)

    def model(self) -> Any:
        m = _with_blocks(self.markets)
        return self._finish(
            m,
            lambda t: m.market[t].profit,
            lambda t, i: m.market[t].peak_sales(product_weights={f"p{i}": 1}),
            lambda t, i: m.market[t].price[f"p{i}"],
        )

    def _production(self, prices: Array) -> Any:
        """The best set-ups at fixed prices."""
        peaks = [market.shares(week).max(axis=0).tolist() for market, week in zip(self.markets, prices)]
        m = self._finish(pyo.ConcreteModel(), lambda t: self.markets[t].worst(prices[t]), lambda t, i: peaks[t][i])
        pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
        return m

    def by_hand(self) -> float:
        """HiGHS chooses the set-ups at fixed prices, and Ipopt the prices at fixed set-ups, in turn."""
        m = _without_blocks(self.markets)
        for t, market in enumerate(self.markets):
            market.add_cuts(m, list(m.price[t, :]), m.profit[t], [(m.peak[t, i], [i]) for i in self.items])
        self._finish(m, lambda t: m.profit[t], lambda t, i: m.peak[t, i], lambda t, i: m.price[t, i])
        prices = np.array([market.high for market in self.markets])
        for _ in range(3):
            for key, setup in self._production(prices).setup.items():
                m.setup[key].fix(round(setup.value))
            objective = _by_ipopt(m)
            prices = np.array([[price.value for price in m.price[t, :]] for t in self.weeks])
        return objective

    def earned(self, m: Any) -> float:
        prices = _prices(m)
        _require(np.abs(np.diff(prices, axis=0)) <= self.most_change + 1e-6, "the limit on changes")
        return float(self._production(prices).goal()) * (1 + 1e-4)  # HiGHS's gap


class Assortment(Job):
    """Offer a few of the products. This modeller prices the others 20 higher, out of the market."""

    def __init__(self, seed: int = 0, products: int = 10, offered: int = 4) -> None:
        self.market = Market.seeded((products, 3, 3), seed)
        self.offered = offered

    def model(self) -> Any:
        market = self.market
        m = _with_blocks([market], price_bounds=dict(zip(market.own, zip(market.low, market.high + 20))))
        m.offered = pyo.Var(market.own, within=pyo.Binary)
        m.room = pyo.Constraint(expr=sum(m.offered.values()) <= self.offered)
        m.band = pyo.ConstraintList()
        for product, low, high in zip(market.own, market.low, market.high):
            m.band.add((low, m.market[0].price[product] - 20 * (1 - m.offered[product]), high))
        return _maximising(m, m.market[0].profit)

    def by_hand(self) -> float:
        """Every choice is priced."""

        def best(market: Market) -> float:
            bounds = Bounds(market.low, market.high)
            found = minimize(
                lambda x: -market.worst(x, VERTICES), market.today, bounds=bounds, method="SLSQP", tol=1e-10
            )
            return market.worst(found.x)

        choices = itertools.combinations(range(len(self.market.today)), self.offered)
        return max(best(self.market.only(kept)) for kept in choices)

    def earned(self, m: Any) -> float:
        prices = _prices(m)[0]
        _require((prices < 20).sum() <= self.offered, "the room")
        return self.market.worst(prices)


class FewChanges(Job):
    """Products in nests of twelve, under 13 rules a nest and a cap on a basket. Only a few prices may change."""

    def __init__(self, seed: int = 0, nests: int = 5, changes: int = 10) -> None:
        self.market = Market.seeded((12 * nests, nests, nests), seed, prices=(4, 14))
        self.changes = changes
        today = self.market.today
        unit = np.eye(len(today))
        rows = []
        for nest in range(nests):
            order = sorted(range(nest, len(today), nests), key=today.__getitem__)
            cheapest = order[0]
            rows += [unit[cheapest] - max(0.8, today[cheapest] / today[i] + 0.01) * unit[i] for i in order[6:9]]
            for small, large in zip(order[1::2], order[2::2]):  # a larger pack costs more, but less an ounce
                rows.append(unit[small] - unit[large])
                rows.append(unit[large] - (today[large] / today[small] + 0.05) * unit[small])
        basket = self.market.shares(today, SEGMENT_SHARES[None])[0]
        self.rows = np.array([*rows, basket / (basket @ today)])  # times the prices, each is at most its end
        self.ends = np.append(np.zeros(len(rows)), 1.02)

    def model(self) -> Any:
        market = self.market
        rules = [
            gev.PriceRule(weights={i: weight for i, weight in zip(market.own, row) if weight}, max=end)
            for row, end in zip(self.rows, self.ends)
        ]
        m = _with_blocks([market], rules=rules)
        m.changed = pyo.Var(market.own, within=pyo.Binary)
        m.few = pyo.Constraint(expr=sum(m.changed.values()) <= self.changes)
        m.moves = pyo.ConstraintList()
        for (product, today), sign in itertools.product(zip(market.own, market.today), (1, -1)):
            m.moves.add(sign * (m.market[0].price[product] - today) <= market.band * today * m.changed[product])
        return _maximising(m, m.market[0].profit)

    def by_hand(self) -> float:
        """Integer programs over prices that end in 9, on tables of what each change alone earns."""
        market = self.market
        points = np.arange(0.09, 30, 0.1)
        product, point = np.nonzero((market.low[:, None] <= points) & (points <= market.high[:, None]))
        picks = np.arange(len(market.today))[:, None] == product  # product × option
        to_prices = picks * points[point]
        is_change = np.abs(points[point] - market.today[product]) > 1e-9
        rows = np.vstack([picks, self.rows @ to_prices, is_change])
        ones = np.ones(len(picks))
        low = np.append(ones, np.full(len(self.ends) + 1, -np.inf))
        allowed = LinearConstraint(np.pad(rows, ((0, 0), (0, 1))), low, [*ones, *self.ends, self.changes])
        prices = market.today
        best = 0.0
        for _ in range(2):
            prices = to_prices @ self._best_options(prices, product, points[point], allowed)
            best = max(best, market.worst(prices))
        return best

    def _best_options(self, prices: Array, products: Array, targets: Array, allowed: LinearConstraint) -> Array:
        """The variables are the options, and last the least profit over the vertices."""

        def profits(x: Array) -> Array:
            return 1e3 * self.market.shares(x, VERTICES) @ (x - self.market.costs)

        moved = [np.where(np.arange(len(prices)) == i, target, prices) for i, target in zip(products, targets)]
        gains = np.array([profits(x) - profits(prices) for x in moved]).T
        level = LinearConstraint(np.column_stack([gains, -np.ones(len(VERTICES))]), -profits(prices))
        is_option = np.append(np.ones(len(targets)), 0)
        bounds = Bounds(0, np.where(is_option, 1, np.inf))
        return np.round(milp(is_option - 1, constraints=[allowed, level], integrality=is_option, bounds=bounds).x[:-1])

    def earned(self, m: Any) -> float:
        prices = _prices(m)[0]
        _require((np.abs(prices - self.market.today) > 1e-5).sum() <= self.changes, "the number of changes")
        _require(self.rows @ prices <= self.ends + 1e-6, "the rules")
        return self.market.worst(prices)


def solved(make: Callable[[], Job], compare: bool = True) -> dict[str, Any]:
    """One row of the benchmark. The plan is checked in plain NumPy."""
    job = make()
    began = time.process_time()
    m = job.model()
    results = pyo.SolverFactory("gev.decomposition").solve(m)
    seconds = time.process_time() - began
    objective = pyo.value(m.goal)
    _require(job.earned(m) >= objective * (1 - 1e-9), "its guarantee")
    row = {"Seconds": seconds, "Gap": f"{results.problem.upper_bound / objective - 1:.1e}"}
    if not compare:
        return row | {"Times by hand": "", "Objective over by hand": ""}
    began = time.process_time()
    by_hand = job.by_hand()
    ratio = seconds / max(time.process_time() - began, LEAST_SECONDS)
    return row | {"Times by hand": f"{ratio:.1f}", "Objective over by hand": f"{objective / by_hand - 1:+.3%}"}


CASES: dict[str, Callable[[], dict[str, Any]]] = {
    "jobs/airline": partial(solved, Airline),
    "jobs/airline-ellipsoids": partial(solved, partial(Airline, ellipsoid=True), compare=False),
    "jobs/airline-200": partial(solved, partial(Airline, routes=200)),
    "jobs/chain": partial(solved, Chain),
    "jobs/hotel": partial(solved, Hotel),
    "jobs/lot-sizing": partial(solved, LotSizing),
    "jobs/4-of-10": partial(solved, Assortment),
    "jobs/10-changes-of-60": partial(solved, FewChanges),
}
