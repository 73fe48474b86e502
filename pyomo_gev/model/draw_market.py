"""A market whose customers are a `Population`: one draw of known customers, or many."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..choice.forest import Forest
from ..choice.shares import log_shares
from ..errors import InputError, located
from ..support.checks import brief, listing, require_known
from ..support.numerics import Array
from .market import ABSENT, SMALL_GAIN, Market
from .population import Population
from .population_arrays import first_place

BATCH_ENTRIES = 40_000  # draws × customers × products that are evaluated at once
EVERYONE = slice(None)


class Customers(NamedTuple):
    """Some of a population, in terms of the prices x. Arrays broadcast to draws × customers × products.

    The utility is a - b·x, and a sale earns scale·x + offset, which is 0 for a rival.
    """

    a: Array
    b: Array
    scale: Array
    offset: Array
    available: Array
    weights: Array  # draws × customers
    forest: Forest  # whose μ is draws × customers × nests, if it varies

    def utilities(self, prices: Array) -> Array:
        return np.where(self.available & ~np.isnan(prices), self.a - self.b * prices, ABSENT)

    def margins(self, prices: Array) -> Array:
        return self.scale * np.nan_to_num(prices) + self.offset

    def shares(self, prices: Array, no_purchase: bool) -> Array:
        utilities = self.utilities(prices)
        log_g, log_mix = self.forest.evaluate(utilities)
        return np.exp(log_shares(log_g, no_purchase) + log_mix) * (utilities > ABSENT)


def part_of(values: Array, draws: Array, among: slice) -> Array:
    """Some draws and customers of one of a population's arrays. An axis of length 1 stays so."""
    values = values[:, among] if values.shape[1] > 1 else values
    return values[draws] if len(values) > 1 else values


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawMarket(Market):
    """The seller's side is that of any market. Draws are numbered as in the population, whose last are held out."""

    population: Population  # with its products in the network's order

    mixed: ClassVar[bool] = True

    @classmethod
    def of(cls, market: Market, population: Population) -> DrawMarket:
        require_known(population.products, market.row, "the population", "product")
        missing = [i for i in market.products if i not in set(population.products)]
        if missing:
            raise InputError(f"the population has no a for product {listing(missing)}; give a column for each")
        require_known(population.mu, market.network.nests, "the population's mu", "nest")
        result = cls(
            **{field.name: getattr(market, field.name) for field in fields(Market)},
            population=population.in_order(market.products),
        )
        result._require_ordered_mu()
        return result

    @property
    def draws(self) -> Array:
        """The draws on which prices are chosen."""
        return np.arange(self.population.shape[0] - self.population.held_out)

    @property
    def fresh_draws(self) -> Array:
        return np.arange(len(self.draws), self.population.shape[0])

    @property
    def tail(self) -> float:
        return self.population.tail

    @property
    def certain(self) -> bool:
        return len(self.draws) == 1 and not self.ranged.any()

    @property
    def set_count(self) -> int:
        return 1

    @property
    def least_scale(self) -> float:
        if self.objective == "profit":
            return 0.0
        return SMALL_GAIN * float(np.abs(self._profits_today[self.draws]).mean())

    def worst_weights(self, values: Array) -> Array:
        """The weights that give the mean of the lowest `tail` of these values. A part of a draw counts in part."""
        counted = max(self.tail * len(values), 1)
        weights = np.empty(len(values))
        weights[np.argsort(values, kind="stable")] = np.clip(counted - np.arange(len(values)), 0, 1) / counted
        return weights

    # What prices earn.

    def customers(self, draws: Array, among: slice = EVERYONE) -> Customers:
        """A run of the customers in some draws."""

        def part(values: Array | None, default: Any) -> Array:
            return np.full((1, 1, 1), default) if values is None else part_of(values, draws, among)

        population = self.population
        b = part(population.b, None)
        scale = part(population.scale, 1.0)
        offset = part(population.offset, 0.0)
        a = part(population.a, None) - b * offset
        forest = self.network.forest
        if population.mu:
            by_nest = [part(self._mu(nest)[..., None], None) for nest in [*forest.nests, self.network.root]]
            forest = forest.with_mu(np.concatenate(np.broadcast_arrays(*by_nest), axis=2))
        return Customers(
            a=np.broadcast_to(a, (len(draws), *a.shape[1:])),
            b=b * scale,
            scale=self.own * scale,
            offset=self.own * (offset - self.costs - part(population.costs, 0.0)),
            available=part(population.available, True),
            weights=part(population.weights, None),
            forest=forest,
        )

    def batches(self, draws: Array) -> Iterator[tuple[slice, slice, Customers]]:
        """All customers of these draws in parts of bounded size, each with its place among the draws and customers."""
        _, customers, products = self.population.shape
        run = max(BATCH_ENTRIES // products, 1)
        draws_at_once = max(run // customers, 1)
        for first_draw in range(0, len(draws), draws_at_once):
            rows = slice(first_draw, first_draw + draws_at_once)
            for first_customer in range(0, customers, run):
                among = slice(first_customer, first_customer + run)
                yield rows, among, self.customers(draws[rows], among)

    def draw_outcomes(self, prices: Array, draws: Array | None = None) -> tuple[Array, Array]:
        """What these prices earn in each draw, before any charges, and the shares: draws × products."""
        draws = self.draws if draws is None else draws
        earned = np.zeros(len(draws))
        sales = np.zeros((len(draws), len(prices)))
        for rows, _, customers in self.batches(draws):
            sold = customers.weights[..., None] * customers.shares(prices, self.no_purchase)
            earned[rows] += (sold * customers.margins(prices)).sum(axis=(1, 2))
            sales[rows] += sold.sum(axis=1)
        return earned, sales

    def draw_values(self, prices: Array, draws: Array | None = None) -> tuple[Array, Array]:
        """The objective in each draw, and the shares: draws × products."""
        draws = self.draws if draws is None else draws
        profits, sales = self._profits(prices, draws)
        return profits - self.baseline(prices, draws), sales

    def baseline(self, rivals: Array, draws: Array) -> Array:
        """What the objective subtracts from each draw's profit: that of today's prices, against these rivals."""
        if self.objective == "profit":
            return np.zeros(len(draws))
        if self.ranged.any():
            return self._profits(np.where(self.own, self.current, rivals), draws)[0]
        return self._profits_today[draws]

    def _profits(self, prices: Array, draws: Array) -> tuple[Array, Array]:
        earned, sales = self.draw_outcomes(prices, draws)
        return earned - self.limits.charge(sales @ self.limits.weights.T) - self.listing_cost(prices), sales

    @cached_property
    def _profits_today(self) -> Array:
        return self._profits(self.current, np.arange(self.population.shape[0]))[0]

    def _mu(self, node: Any) -> Array:
        """Draws × customers, with an axis of length 1 where it does not vary."""
        values = self.population.mu.get(node)
        if values is None:
            return np.full((1, 1), self.network.nests.get(node, 1.0))
        return values.reshape(len(values), -1)

    # Checks.

    def _require_ordered_mu(self) -> None:
        for parent, child, _ in self.network.edges if self.population.mu else ():
            if child not in self.network.nests:
                continue
            above, below = np.broadcast_arrays(self._mu(parent), self._mu(child))
            if (below < above).any():
                place = first_place(below < above)
                raise InputError(
                    f"in draw {place[0]}, nest {brief(child)} has mu = {below[place]:g}, below the {above[place]:g} "
                    f"of its parent {brief(parent)}; a child's mu must be at least its parent's"
                )

    def require_bounded(self) -> None:
        """Raise unless every customer turns away from each product whose price can rise without end."""
        uncapped = self.own & np.isinf(self.space.implied_bounds()[1])
        if not uncapped.any():
            return
        population = self.population
        available = np.ones((1, 1, 1), bool) if population.available is None else population.available
        rising = uncapped & available & (True if population.scale is None else population.scale > 0)
        counted = population.weights > 0
        with located("the population"):
            self._require_positive_b(rising & counted[..., None])
            if not self.no_purchase:
                dependable = available & ~rising & ~(self.shelf.optional if self.shelf else np.False_)
                self._require_a_way_out(counted & rising.any(axis=2) & ~dependable.any(axis=2))

    def _require_positive_b(self, needed: Array) -> None:
        b = self.population.b
        wrong = needed & (b <= 0)
        if not wrong.any():
            return
        place = first_place(wrong)
        value = np.broadcast_to(b, wrong.shape)[place]
        hint = ". As no b is positive, they are probably price coefficients: utility is a - b*price, so drop the minus"
        raise InputError(
            f"b is {value:g} for {self.population.axes.describe(place, wrong.shape)}, so profit rises with that price "
            f"without bound; give {brief(self.products[place[2]])} a cap in price_bounds, or keep b above 0"
            + (f"{hint} sign" if b.max() < 0 else "")
        )

    def _require_a_way_out(self, captive: Array) -> None:
        if captive.any():
            raise InputError(
                f"{self.population.axes.describe(first_place(captive), captive.shape)} must buy, and can choose only "
                "the seller's products without a cap on their price, so profit has no bound; give one of them a cap "
                "in price_bounds, or make a rival available"
            )
