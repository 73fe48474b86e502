"""A market with uncertainty sets. Each of its independent blocks has an adversary, and cuts of its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...formulations import requirement as formulation
from ...formulations.cut_rows import MasterPrices, add_requirement
from ...formulations.requirement import BlockCut
from ...methods.adversaries import Adversaries
from ...methods.loop import adversary_accuracy
from ...model.guarantee import Guarantee
from ...model.market import Market
from ...model.offered import Offer
from ...model.problem import PricingProblem
from ...model.scenario import Scenario
from ...proofs.budget import Budget
from ...proofs.guarantee.any_market import prove_with_scenarios
from ...proofs.guarantee.average import Average
from ...proofs.optimum.cases import NOT_OFFERED, Cases
from ...support.clock import Clock
from ...support.numerics import Array
from ...support.parallel import gather
from ...tolerances import SAME_CUT, UNDERFLOW, UNMOVED
from ..blocks.choice_start import Start
from .base import PROFIT, BlockMarket, Cut, MasterTerms, Point, Requirement

MOST_ANSWERS = 24  # that one requirement keeps; the slackest give way
FEWEST_ANSWERS = 8  # that it keeps, however large its blocks are
MOST_ANSWER_PRODUCTS = 600  # in one block's cuts of one requirement
MOST_VERTICES = 32  # of a set, among which the first cuts are chosen
FIRST_CUTS = 6  # all of a mixture of three segments; a master with them costs less than the round that they save
PRICED_OUT = 60.0  # in units of 1/b: the rise that stands for "not offered" in a search, though not in a proof


class Answer(NamedTuple):
    """A scenario, with its cut for each part of the market that varies on its own."""

    scenario: Scenario
    cuts: list[BlockCut]


class SetMarket(BlockMarket):
    def __init__(self, problem: PricingProblem) -> None:
        super().__init__(problem)
        market = self.market
        self._asked_at: Array | None = None
        self._nominal = Scenario.nominal(market)
        a, b = self._nominal.arrays
        self.units = self.space.total(np.ones(len(a))) / self.space.total(b[market.part])
        self.usual = np.clip(self._nominal_markups(), self.space.low, self.space.high)

    def _nominal_markups(self) -> Array:
        market = self.market
        a, b = self._nominal.arrays
        low = np.where(market.own, self.space.lower, self.space.base)
        high = np.where(market.own, self.space.upper, self.space.base)
        start = Start(market.network.forest, a, b[market.part], market.costs, market.own, market.no_purchase)
        return self.space.markups(start.best(self.space.base, market.own, low, high))

    def nominal_point(self, z: Array) -> Point:
        return self._point(z, dict.fromkeys(self.requirements, self._nominal))

    def _search_prices(self, z: Array) -> Array:
        dropped = np.append(z == NOT_OFFERED, False)[self.space.group]
        far = self.space.base + (self.usual + PRICED_OUT * self.units)[self.space.group]
        return np.where(dropped, far, self.space.prices(z))

    def _shares(self, scenario: Scenario, prices: Array) -> Array:
        return self.market.shares(scenario.with_rivals(prices), *scenario.arrays)

    def _averages(self, requirement: Requirement, scenarios: Sequence[Scenario], z: Array) -> Array:
        """By scenario."""
        return self._cases(requirement, scenarios).by_case(z)

    def _cases(self, requirement: Requirement, scenarios: Sequence[Scenario]) -> Cases:
        return Cases.of_scenarios(self.market, scenarios, earns=requirement.earns, charges=requirement.charges)

    # The adversaries.

    @classmethod
    def ask(cls, markets: Sequence[Any], markups: Sequence[Array], adversaries: Adversaries, tol: float) -> list[Point]:
        accuracy = adversary_accuracy(tol)
        answered = [market._recent_answers(z) for market, z in zip(markets, markups)]
        while True:  # an answer may show a new piece of the profit, which is then asked about too
            questions = [
                (k, requirement)
                for k, market in enumerate(markets)
                for requirement in market.requirements
                if requirement not in answered[k]
            ]
            if not questions:
                return [market._point(z, worst) for market, z, worst in zip(markets, markups, answered)]
            asked = [(markets[k], requirement, markups[k]) for k, requirement in questions]
            for (k, requirement), scenario in zip(questions, cls._worst_scenarios(asked, adversaries, accuracy)):
                answered[k][requirement] = scenario
                if requirement.value == PROFIT and markets[k].market.limits.rates.any():
                    markets[k]._cover(markets[k]._shares(scenario, markets[k]._search_prices(markups[k])))

    def _recent_answers(self, z: Array) -> dict[Requirement, Scenario]:
        """The known scenarios will do for markups that have hardly moved since the adversaries were last asked."""
        if self._asked_at is None or not np.isclose(z, self._asked_at, rtol=0, atol=UNMOVED * self.units).all():
            self._asked_at = z
            return {}
        return {one: self._worst_known(one, z) for one in self.requirements if one.found}

    @classmethod
    def _worst_scenarios(
        cls, asked: Sequence[tuple[Any, Requirement, Array]], adversaries: Adversaries, accuracy: float
    ) -> list[Scenario]:
        """The terms of all markets go to the adversaries together, and so to the executor."""
        is_first = [not requirement.found for _, requirement, _ in asked]
        averages = [market._start_search(requirement, z) for market, requirement, z in asked]
        terms = [term for average in averages for term in average.terms(average.value)]
        lowest = iter(adversaries.lower(terms, [point for one in averages for point in one.points], accuracy))
        scenarios = []
        for (market, requirement, z), average, first in zip(asked, averages, is_first):
            adversaries.clock.check()
            if average.offer([next(lowest) for _ in average.points]):
                average.search(accuracy)
            if first and not market._vertices:
                average.explore(accuracy)
            scenarios.append(average.scenario())
            market._keep(requirement, market._answer(scenarios[-1]), z)
        return scenarios

    def _start_search(self, requirement: Requirement, z: Array) -> Average:
        """From the worst known scenario. A requirement's first cuts are the worst few vertices, if there are few."""
        known = [*(answer.scenario for answer in requirement.found), *self._vertices] or [self._nominal]
        order = np.argsort(self._averages(requirement, known, z))
        if self._vertices and not requirement.found:
            for k in order[:FIRST_CUTS].tolist():
                self._keep(requirement, self._answer(known[k]), z)
        prices = self._search_prices(z)
        return Average(self.market, prices, self.margins(requirement, self.prices(z)), known[order[0]])

    @cached_property
    def _vertices(self) -> list[Scenario]:
        sets = self.market.sets
        varying = [placed for placed in sets if placed.set.dimension]
        vertices = varying[0].set.vertices() if len(varying) == 1 and not self.market.ranged.any() else None
        if vertices is None or len(vertices) > MOST_VERTICES:
            return []
        return [
            Scenario(self.market, sets, [u if placed is varying[0] else np.zeros(0) for placed in sets])
            for u in np.unique(np.asarray(vertices, dtype=float), axis=0)
        ]

    def _answer(self, scenario: Scenario) -> Answer:
        market = self.market
        a, by_partition = scenario.arrays
        b = by_partition[market.part]
        base = a - b * scenario.with_rivals(np.zeros(len(a)))
        slopes = b * market.own
        return Answer(scenario, [BlockCut(base[block.rows], slopes[block.rows]) for block in market.blocks])

    def _keep(self, requirement: Requirement, new: Answer, z: Array) -> None:
        """An answer replaces one that is nearly the same, or else the slackest if there are too many."""
        span = self._span(z)
        found = [old for old in requirement.found if not all(map(_same, old.cuts, new.cuts, [span] * len(new.cuts)))]
        largest = max(len(cut.b) for cut in new.cuts)
        if len(found) >= np.clip(MOST_ANSWER_PRODUCTS / largest, FEWEST_ANSWERS, MOST_ANSWERS):
            del found[int(np.argmax(self._averages(requirement, [old.scenario for old in found], z)))]
        requirement.found = [*found, new]

    def _span(self, z: Array) -> float:
        """The prices over which two cuts are compared."""
        return float(np.nanmax(np.abs(self.prices(z)), initial=0) + self.units.max())

    def _point(self, z: Array, worst: dict[Requirement, Scenario]) -> Point:
        prices = self.prices(z)
        values = np.full(self.value_count, np.inf)
        sizes = np.zeros(self.value_count)
        for requirement, scenario in worst.items():
            shares = self._shares(scenario, self._search_prices(z))
            least = float(self.margins(requirement, prices) @ shares) + requirement.credit
            least -= self.listing_cost(requirement.value, z)
            values[requirement.value] = min(values[requirement.value], least)
            if not sizes[requirement.value]:  # the profit's is that of its first piece, which has no penalty
                least_net = requirement.earns * self.market.own * self.units[self.space.group]  # as one may pass 0
                nets = np.maximum(np.abs(self.margins(requirement, prices)), least_net)
                sizes[requirement.value] = max(float(nets @ shares), UNDERFLOW)
        return Point(z, values, np.maximum(sizes, np.abs(values)), self.low_demand_shares(z))

    # The proofs.

    @classmethod
    def prove(
        cls, markets: Sequence[Any], points: Sequence[Point], adversaries: Adversaries, tol: float, effort: float
    ) -> list[Point]:
        clock = adversaries.clock
        here = adversaries.executor is None
        calls = [
            (market._claim(point.z), tol, effort, clock if here else Clock(clock.check()))
            for market, point in zip(markets, points)
        ]
        proofs = gather(adversaries.executor, _prove, calls, ["the proof of a market"] * len(calls))
        return [market._proved(point, proof) for market, point, proof in zip(markets, points, proofs)]

    def _claim(self, z: Array) -> _Claim:
        prices = self.prices(z)
        watched = self.averages[self.hard_count :]
        own = [requirement for requirement in self.requirements if requirement not in watched]
        return _Claim(
            self.problem,
            prices,
            [_Coordinates.of(self.market, self._worst_known(requirement, z)) for requirement in own],
            [self.margins(requirement, prices) for requirement in watched],
            [_Coordinates.of(self.market, self._worst_known(requirement, z)) for requirement in watched],
        )

    def _worst_known(self, requirement: Requirement, z: Array) -> Scenario:
        known = [answer.scenario for answer in requirement.found] or [self._nominal]
        return known[int(np.argmin(self._averages(requirement, known, z)))]

    def _proved(self, point: Point, proof: _Proof) -> Point:
        """The scenarios that the proof came to become cuts, where they are worse than the known ones."""
        z = point.z
        scenarios = [coordinates.scenario(self.market) for coordinates in proof.scenarios]
        self._cover(self._shares(scenarios[0], self._search_prices(z)))
        for requirement in self.requirements:
            averages = self._averages(requirement, [self._worst_known(requirement, z), *scenarios], z)
            if averages.argmin() > 0 or not requirement.found:
                self._keep(requirement, self._answer(scenarios[int(averages[1:].argmin())]), z)
        guarantee = Guarantee(self.prices(z), proof.profit, scenarios[0], proof.peaks)
        values = np.concatenate([[proof.profit], -proof.peaks[self.market.limits.hard], proof.floors])
        return point._replace(values=values, guarantee=guarantee)

    # The cuts.

    def cuts(self) -> list[Cut]:
        found = []
        for requirement in self.requirements:
            cases = self._cases(requirement, [answer.scenario for answer in requirement.found] or [self._nominal])
            found += [Cut(requirement.value, [cases[s : s + 1]], requirement.credit) for s in range(len(cases))]
        return found

    def add_cuts(self, room: Any, requirement: Requirement, level: Any, terms: MasterTerms) -> None:
        z = terms.center.z
        now = self._search_prices(z)
        prices: list[Any] = now.tolist()
        markups: list[Any] = (now - self.space.base).tolist()
        for i in self.space.own.tolist():
            markup = terms.markups[self.space.group[i]]
            if not isinstance(markup, float):
                prices[i] = float(self.space.base[i]) + markup
                markups[i] = markup
        rows = formulation.Requirement(self.market, requirement.earns, requirement.charges)
        at = MasterPrices(prices, markups, now, 2 * terms.radius, terms.by_templates, terms.step)
        self._write_cuts(room, requirement, rows, at, level, z)

    def _write_cuts(
        self, room: Any, requirement: Requirement, rows: formulation.Requirement, at: MasterPrices, level: Any, z: Array
    ) -> None:
        for part, block in enumerate(rows.blocks):
            block.cuts.extend(self._distinct(requirement, part, z))
        add_requirement(room, rows, at, level)

    def _distinct(self, requirement: Requirement, part: int, z: Array) -> list[BlockCut]:
        """One part's cuts. Near duplicates would slow the solver."""
        span = self._span(z)
        kept: list[BlockCut] = []
        for answer in reversed(requirement.found):
            if not any(_same(answer.cuts[part], other, span) for other in kept):
                kept.append(answer.cuts[part])
        return kept


def _same(one: BlockCut, other: BlockCut, span: float) -> bool:
    return bool((np.abs(one.base - other.base) + np.abs(one.b - other.b) * span).max() <= SAME_CUT)


class _Coordinates(NamedTuple):
    """A scenario as it travels to a worker and back. A pickled `Scenario` keeps only its values."""

    by_block: list[Array]
    rival_prices: Array

    @classmethod
    def of(cls, market: Market, scenario: Scenario) -> _Coordinates:
        return cls([scenario.point(block) for block in market.blocks], scenario.with_rivals(market.space.base))

    def scenario(self, market: Market) -> Scenario:
        sets = [placed for block in market.blocks for placed in block.sets]
        points = [u[span] for block, u in zip(market.blocks, self.by_block) for span in block.spans]
        return Scenario(market, sets, points, self.rival_prices)


class _Claim(NamedTuple):
    problem: PricingProblem
    prices: Array
    starts: list[_Coordinates]  # for the profit and the problem's limits
    margins: list[Array]  # of each watched average
    watched_starts: list[_Coordinates]


class _Proof(NamedTuple):
    profit: float
    peaks: Array  # by limit
    floors: list[float]  # by watched average
    scenarios: list[_Coordinates]  # the first is the worst for the profit


def _prove(claim: _Claim, tol: float, effort: float, clock: Clock) -> _Proof:
    """What a worker runs."""
    market = claim.problem.market
    budget = Budget.of(market, clock.check, effort)
    starts = [start.scenario(market) for start in claim.starts]
    guarantee, scenarios = prove_with_scenarios(market, claim.prices, tol, budget, starts)
    floors = []
    for margins, start in zip(claim.margins, claim.watched_starts):
        floor, scenario = _least_average(
            market, claim.prices, margins, start.scenario(market), tol, Budget.of(market, clock.check, effort)
        )
        floors.append(floor)
        scenarios.append(scenario)
    found = [_Coordinates.of(market, scenario) for scenario in (guarantee.worst_case, *scenarios)]
    return _Proof(guarantee.profit, guarantee.peaks, floors, found)


def _least_average(
    market: Market, prices: Array, margins: Array, start: Scenario, tol: float, budget: Budget
) -> tuple[float, Scenario]:
    """A proved floor, without the products that are not offered; and the worst scenario found."""
    offered = ~np.isnan(prices)
    if offered.all():
        average = Average(market, prices, margins, start)
        return average.bound(tol, budget), average.scenario()
    if not (offered & market.own).any():
        return 0.0, start
    offer = Offer(market, offered)
    average = Average(offer.market, prices[offered], margins[offered], offer.narrow(start))
    return average.bound(tol, budget), offer.widen(average.scenario())
