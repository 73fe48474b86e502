"""The general method on the cuts of classes and populations ("The best prices" in docs/maths/populations.md)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InfeasibleError
from ...model.class_market import ClassMarket
from ...model.draw_market import DrawMarket
from ...model.guarantee import Guarantee
from ...model.market import Market
from ...model.problem import PricingProblem
from ...proofs.budget import Budget
from ...proofs.guarantee.region import Region
from ...proofs.guarantee.term import Term
from ...proofs.intervals import Interval
from ...proofs.optimum.maximum import maximum
from ...tolerances import FIRST_GAP
from ..adversaries import Adversaries
from ..general.method import GeneralMethod
from .pool import PopulationPool

START_EFFORT = 0.25  # of the budget of a guarantee, for the search for a start
ENTRIES_AN_EFFORT = 7000  # customers × products, for each such budget of the search that is the whole problem
POLISH_WORK = 20_000_000  # markups × customers × products; a larger Hessian is not worth the last digits of the prices


class ManyCustomers(GeneralMethod):
    pool: PopulationPool

    @staticmethod
    def refusal(problem: PricingProblem) -> str | None:
        return None if problem.market.mixed else "this method needs classes or a population"

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> None:
        market = problem.market
        if isinstance(market, DrawMarket):
            market.require_bounded()
        pool = PopulationPool(market)
        _require_room_to_sell(market)
        start = np.where(np.isnan(market.current), market.space.prices(pool.units), market.current)
        super().__init__(
            problem, adversaries, tol, pool, market.space.nearest(market.space.markups(start), 1 / pool.units)
        )
        self.stages.insert(0, self._against_one_cut)

    def _against_one_cut(self) -> Iterator[Guarantee]:
        """The best prices against the first cut are a start near the right peak, and what they earn is a bound.

        For known customers without limits or rules that is the whole problem, so it gets the full accuracy and effort.
        """
        market, space = self.market, self.space
        self.pool.answer(space.prices(self.z), self.adversaries, self.accuracy)
        cut = self.pool.objective.cuts[-1]
        is_whole = market.certain and not (self.problem.limits or self.problem.rules)
        scale = max(abs(cut.value_at(self.z)), market.least_scale) if is_whole else cut.size(self.z)
        entries = sum(cases.a.size for cases in cut.lists)
        effort = max(entries / ENTRIES_AN_EFFORT, 1) if is_whole else START_EFFORT
        found = maximum(
            cut.lists,
            Interval(space.low, space.high),
            self.z[None],
            slack=(self.tol / 2 if is_whole else FIRST_GAP) * scale,
            budget=Budget.of(market, self.check, effort),
        )
        self.upper = min(self.upper, found.bound + cut.constant)
        self.z = self.within_rules(space.prices(found.z))
        if is_whole and space.size * entries <= POLISH_WORK:
            # Profit is flat at its peak, so the maximum's markups have only half the digits of its value.
            self.z = next((trial.z for trial in self.search.trials(self.z) if trial.settled), self.z)
        if is_whole:
            yield self.prove(self.z, self.tol, Budget(0))

    def adversary_models(self) -> dict[Any, Any]:
        """By class and block. The adversary of a population is a sort, and has no model."""
        if not isinstance(self.market, ClassMarket):
            return {}
        prices = self.space.prices(self.z)
        margins = self.market.margins(prices)
        return {
            (name, block.name): self.adversaries.model(block, Term(Region(block, prices), margins[block.rows]))
            for name, market in zip(self.market.names, self.market.markets)
            for block in market.blocks
            if block.dimension
        }

    def master_model(self) -> Any:
        if not all(one.cuts for one in self.pool.requirements):
            self.pool.prove(self.space.prices(self.z), FIRST_GAP, Budget(0))
        return super().master_model()


def _require_room_to_sell(market: Market) -> None:
    """A product that somebody can choose sells at any price, though at a high one its share rounds to 0."""
    sells = market.own
    if isinstance(market, DrawMarket) and market.population.available is not None:
        chosen = slice(len(market.draws))
        counted = market.population.weights[chosen, :, None] > 0
        sells = sells & (market.population.available[chosen] & counted).any(axis=(0, 1))
    limits = market.limits
    weights = limits.weights * sells
    impossible = limits.hard & (limits.levels <= 0) & (weights.min(axis=1) >= 0) & (weights.max(axis=1) > 0)
    if impossible.any():
        raise InfeasibleError(
            f"the hard limit {limits.names_of(impossible)} allows no sales, but its products sell at any price, so it "
            "is infeasible. Raise it above 0, give it a penalty, or make the products optional"
        )
