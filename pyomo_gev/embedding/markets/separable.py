"""A separable market with one markup a partition. In each scenario a partition's log demand is a line in its markup."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...choice.families import multinomial
from ...choice.markups import optimal_profit
from ...choice.shares import log_shares
from ...formulations import requirement as formulation
from ...formulations.cut_rows import MasterPrices
from ...formulations.requirement import BlockCut
from ...methods.adversaries import Adversaries
from ...methods.loop import adversary_accuracy
from ...methods.separable.relaxation import refine
from ...model.market import Market
from ...model.problem import PricingProblem
from ...model.scenario import Scenario
from ...proofs.budget import Budget
from ...proofs.guarantee.average import Average
from ...proofs.guarantee.corners import least_averages
from ...proofs.guarantee.markups import MarkupBounds
from ...support.numerics import Array
from ...tolerances import PEAK_ACCURACY, UNDERFLOW
from ...uncertainty import Fixed
from .base import MasterTerms, Point, Requirement
from .sets import Answer, SetMarket


class SeparableMarket(SetMarket):
    """An average whose charges differ within a partition is left to the general methods."""

    @staticmethod
    def accepts(problem: PricingProblem) -> bool:
        market = problem.market
        return market.shelf is None and market.separable and market.space.size == len(market.partitions)

    def __init__(self, problem: PricingProblem) -> None:
        assert problem.market.partition_limits is not None
        self.bounds = MarkupBounds(problem.market, problem.market.partition_limits)
        self.ranges = self.bounds.ranges
        self.share_count = len(self.ranges)
        super().__init__(problem)

    def _nominal_markups(self) -> Array:
        h = np.array([one.demand.nominal.h[0] for one in self.ranges])
        b = np.array([one.demand.nominal.b[0] for one in self.ranges])
        return optimal_profit(h, b) + 1 / b

    def partition_charges(self, requirement: Requirement) -> Array | None:
        """None unless the requirement's charges are constant within each partition."""
        common = np.zeros(self.share_count)
        common[self.market.part] = requirement.charges
        return common if np.array_equal(common[self.market.part], requirement.charges) else None

    def known_demand(self, z: Array) -> tuple[Array, Array]:
        """The lowest and the highest log G over the known scenarios. Axes: those of the batch × partition."""
        lowest = np.stack([one.below(z[..., n]) for n, one in enumerate(self.ranges)], axis=-1)
        highest = np.stack([-one.above(z[..., n]) for n, one in enumerate(self.ranges)], axis=-1)
        return lowest, highest

    def low_demand_shares(self, z: Array) -> Array:
        lowest = self.known_demand(z)[0]
        return np.exp(log_shares(lowest))

    # The adversaries.

    @classmethod
    def ask(cls, markets: Sequence[Any], markups: Sequence[Array], adversaries: Adversaries, tol: float) -> list[Point]:
        accuracy = adversary_accuracy(tol)
        refine(adversaries, [market.bounds for market in markets], markups, accuracy)
        points = []
        for market, z in zip(markets, markups):
            adversaries.clock.check()
            points.append(market._worst_corners(z, adversaries, accuracy))
        return points

    def _worst_corners(self, z: Array, adversaries: Adversaries, accuracy: float) -> Point:
        """Each requirement is worst where some partitions have their lowest demand and the others their highest."""
        lowest = [one.lowest_scenario(markup) for one, markup in zip(self.ranges, z)]
        highest = [one.demand.scenario(one.search_highest(markup, accuracy)[1]) for one, markup in zip(self.ranges, z)]
        ends = [np.array([one.h[0] - one.b[0] * markup for one, markup in zip(side, z)]) for side in (lowest, highest)]
        worst: dict[Requirement, Scenario] = {}
        while waiting := [requirement for requirement in self.requirements if requirement not in worst]:
            requirement = waiting[0]
            charges = self.partition_charges(requirement)
            if charges is None:
                worst[requirement] = self._worst_scenarios([(self, requirement, z)], adversaries, accuracy)[0]
                continue
            raised = least_averages((requirement.earns * z - charges)[None], *ends)[1][0]
            corner = [high if is_raised else low for low, high, is_raised in zip(lowest, highest, raised)]
            worst[requirement] = Scenario(self.market, [one.demand for one in self.ranges], [one.u for one in corner])
            lines = [BlockCut(one.h, one.b) for one in corner]
            self._keep(requirement, Answer(worst[requirement], lines), z)
            if requirement.earns and self.market.limits.rates.any():
                self._cover(self._shares(worst[requirement], self.prices(z)))
        return self._point(z, worst)

    # The proofs.

    @classmethod
    def prove(
        cls, markets: Sequence[Any], points: Sequence[Point], adversaries: Adversaries, tol: float, effort: float
    ) -> list[Point]:
        check = adversaries.clock.check
        return [
            market._proved_by_corners(point, tol, Budget.of(market.market, check, effort))
            for market, point in zip(markets, points)
        ]

    def _proved_by_corners(self, point: Point, tol: float, budget: Budget) -> Point:
        budget.check()
        z = point.z
        prices = self.prices(z)
        assessment = self.bounds.assess(z, 10 * tol * PEAK_ACCURACY, budget)
        self._add_piece(assessment.rates)
        ends = [np.array([extreme.proved for extreme in side]) for side in (assessment.lowest, assessment.highest)]
        values = [assessment.profit]
        for requirement in self.averages:
            charges = self.partition_charges(requirement)
            if charges is None:
                margins = self.margins(requirement, prices)
                average = Average(self.market, prices, margins, self._worst_known(requirement, z))
                values.append(average.bound(tol, budget))
                self._keep(requirement, self._answer(average.scenario()), z)
            else:
                values.append(float(least_averages((requirement.earns * z - charges)[None], *ends)[0][0]))
        guarantee = self.bounds.guarantee(assessment)._replace(prices=prices)
        return point._replace(values=np.array(values), guarantee=guarantee)

    # The cuts.

    def add_cuts(self, room: Any, requirement: Requirement, level: Any, terms: MasterTerms) -> None:
        """A partition is one product, whose price is its markup."""
        charges = self.partition_charges(requirement)
        if charges is None:
            super().add_cuts(room, requirement, level, terms)
            return
        z = terms.center.z
        rows = formulation.Requirement(_logit_of(self.share_count), requirement.earns, charges)
        at = MasterPrices(terms.markups, terms.markups, z, 2 * terms.radius, terms.by_templates, terms.step)
        self._write_cuts(room, requirement, rows, at, level, z)

    def share_ratios(self, room: Any, terms: MasterTerms) -> list[Any]:
        """Each share over its value at the center, while each partition stays in its scenario of least demand."""
        z = terms.center.z
        slopes = self.bounds.slopes(z).tolist()
        growth = [pyo.exp(-b * (markup - now)) for b, markup, now in zip(slopes, terms.markups, z.tolist())]
        outside = float(np.exp(-np.logaddexp.reduce(np.append(self.known_demand(z)[0], 0.0))))
        sold = pyo.quicksum(share * rise for share, rise in zip(terms.center.shares.tolist(), growth))
        room.market = pyo.Expression(expr=max(outside, UNDERFLOW) + sold)
        return [rise / room.market for rise in growth]


@cache
def _logit_of(count: int) -> Market:
    """Products without costs, each a block of its own. Their parameters play no part, as the cuts replace them."""
    names = list(range(count))
    sets = [Fixed({n: 0.0}, {n: 1.0}) for n in names]
    return PricingProblem(multinomial(names), uncertainty=sets, partitions={n: n for n in names}).market
