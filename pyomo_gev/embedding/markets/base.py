"""What every kind of market offers to a larger model.

A market's *values* are its guaranteed profit and then the least, over all scenarios, of some averages: minus the sales
that each hard limit counts, and those that the model watches. More of any value is safer. A markup of `NOT_OFFERED`
takes its product out of the network.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...methods.adversaries import Adversaries
from ...model.guarantee import Guarantee
from ...model.problem import PricingProblem
from ...proofs.guarantee.pieces import first_pieces
from ...proofs.intervals import Interval
from ...proofs.optimum.cases import NOT_OFFERED, Cases
from ...support.numerics import Array
from ...tolerances import KNOWN_MARGIN

PROFIT = 0  # its place among the values
VANISHED_DEMAND = 40.0  # in units of 1/b: demand changes e^40-fold over this


@dataclass(eq=False)
class Requirement:
    """The market's `value` is at most `credit` plus the average of earns·margin - charges, in every scenario."""

    value: int
    earns: float
    charges: Array  # by product
    credit: float = 0.0
    found: list[Any] = field(default_factory=list)  # the adversaries' answers, in the market's own form


class Cut(NamedTuple):
    """The market's `value` is at most `constant` plus what the lists of customers net."""

    value: int
    lists: list[Cases]
    constant: float


class Point(NamedTuple):
    """Markups with their values. These are proved if there is a guarantee, and otherwise the adversaries' best."""

    z: Array
    values: Array
    sizes: Array  # of the values, also where gains and losses cancel
    shares: Array  # by partition, when demand is lowest everywhere; empty unless the market is separable
    guarantee: Guarantee | None = None


class MasterTerms(NamedTuple):
    """What a market needs to write its cuts into the master."""

    markups: Sequence[Any]  # Pyomo expressions, or floats where they cannot move
    center: Point
    radius: float  # of the trust region
    step: float  # that is expected of its markups, in units of 1/b
    by_templates: bool  # whether the solver is the embedded Ipopt, for which cuts can share an expression


class BlockMarket(ABC):
    """It keeps the scenarios that it has found, since they stay valid whatever model the block is in."""

    units: Array  # about 1/b, by markup
    usual: Array  # good markups for the nominal parameters, within the bounds
    share_count = 0
    has_exact_cuts = True  # whether the master's cuts hold throughout the trust region

    def __init__(self, problem: PricingProblem) -> None:
        self.problem = problem
        self.market = problem.market
        self.space = problem.market.space
        limits = self.market.limits
        self.hard_count = int(limits.hard.sum())
        self.averages = [Requirement(1 + t, 0.0, row) for t, row in enumerate(limits.weights[limits.hard])]
        shelf = self.market.shelf
        self.listing_costs = np.zeros(self.space.size) if shelf is None else self.space.total(shelf.listing_costs)
        # Known parameters need no margin for a proof, and two hard limits may then leave no room for one.
        self.margin_factor = KNOWN_MARGIN if self.market.certain and not self.market.mixed else 1.0
        self._pieces: dict[bytes, Requirement] = {}
        for rates in first_pieces(limits):
            self._add_piece(rates)

    @property
    def value_count(self) -> int:
        return 1 + len(self.averages)

    @property
    def requirements(self) -> list[Requirement]:
        return [*self._pieces.values(), *self.averages]

    def watch(self, earns: float, charges: Array) -> int:
        """The place among the values of the least average of earns·margin - charges."""
        for average in self.averages[self.hard_count :]:
            if average.earns == earns and np.array_equal(average.charges, charges):
                return average.value
        self.averages.append(Requirement(self.value_count, earns, charges))
        return self.averages[-1].value

    def prices(self, z: Array) -> Array:
        """By product, with NaN for one that is not offered."""
        dropped = np.append(z == NOT_OFFERED, False)[self.space.group]
        return np.where(dropped, np.nan, self.space.prices(z))

    def margins(self, requirement: Requirement, prices: Array) -> Array:
        margins = requirement.earns * self.market.margins(prices) - requirement.charges
        return np.where(np.isnan(prices), 0.0, margins)

    def listing_cost(self, value: int, z: Array) -> float:
        """What is subtracted from a value for the products that are offered."""
        return float(self.listing_costs @ np.isfinite(z)) if value == PROFIT else 0.0

    def known_values(self, z: Array) -> Array:
        """The least that the known cuts give."""
        values = np.full(self.value_count, np.inf)
        for cut in self.cuts():
            netted = cut.constant + sum(float(cases.value(z)) for cases in cut.lists)
            values[cut.value] = min(values[cut.value], netted - self.listing_cost(cut.value, z))
        return values

    def margin_range(self, low: Array, high: Array) -> Interval:
        """What a sale of each product can earn within these markups. Nothing sells far above the usual ones."""
        if self.market.no_purchase or not self.market.own.all():
            high = np.where(np.isinf(self.space.high), self.usual + VANISHED_DEMAND * self.units, high)
        return Interval(self.market.margins(self.prices(low)), self.market.margins(self.prices(high)))

    def low_demand_shares(self, z: Array) -> Array:
        """Axes: those of a batch of markups × partition."""
        return np.zeros((*z.shape[:-1], 0))

    def _add_piece(self, rates: Array) -> None:
        """The piece of the penalised profit that charges these rates."""
        limits = self.market.limits
        piece = Requirement(PROFIT, 1.0, rates @ limits.weights, float(rates @ limits.levels))
        self._pieces.setdefault(rates.tobytes(), piece)

    def _cover(self, shares: Array) -> None:
        """Make sure of the piece of the profit that holds at these shares."""
        limits = self.market.limits
        self._add_piece(limits.rates * (limits.weights @ shares > limits.levels))

    @abstractmethod
    def nominal_point(self, z: Array) -> Point:
        """Rough values, which serve as a start."""

    @classmethod
    @abstractmethod
    def ask(cls, markets: Sequence[Any], markups: Sequence[Array], adversaries: Adversaries, tol: float) -> list[Point]:
        """Put each market's markups to its adversaries. Their answers become cuts."""

    @classmethod
    @abstractmethod
    def prove(
        cls, markets: Sequence[Any], points: Sequence[Point], adversaries: Adversaries, tol: float, effort: float
    ) -> list[Point]:
        """Points that were asked about, with proved values. `effort` is each market's share of a full budget."""

    @abstractmethod
    def cuts(self) -> list[Cut]:
        """All that are known."""

    @abstractmethod
    def add_cuts(self, room: Any, requirement: Requirement, level: Any, terms: MasterTerms) -> None:
        """Fill the Pyomo block `room` with the cuts that keep the requirement's average at or above `level`."""
