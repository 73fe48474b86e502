"""The method for any market: a local search over prices, and then a global search that bounds or beats its result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import InfeasibleError, NotFoundError, SolverError
from ...model.guarantee import Guarantee
from ...model.problem import PricingProblem
from ...model.solution import Status
from ...proofs.budget import BRIEF, Budget
from ...support.numerics import Array
from ...tolerances import FEASIBLE, FIRST_GAP, HASTY_GAP, UNDERFLOW
from ..adversaries import Adversaries
from ..loop import Method
from ..trust_region import PENALTIES, TrustRegion
from .global_search import GlobalSearch
from .pool import Pool
from .price_search import PriceSearch, Trial

MOST_STARTS = 8  # of the local search, from markups that the global search found
MOST_STARTS_IN_VAIN = 3  # of those, that gain nothing
RISES = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 1000)  # in units of 1/b


class GeneralMethod(Method):
    """It works on any `Pool` of cuts, from the markups `z`. Each of its `stages` yields some rounds."""

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float, pool: Pool, z: Array) -> None:
        super().__init__(problem, adversaries, tol)
        self.market = problem.market
        self.space = problem.market.space
        self.pool = pool
        self.z = z
        self.search = PriceSearch(pool, adversaries, tol)
        self.stages: list[Callable[[], Iterator[Guarantee]]] = [self.descend, self.search_globally]
        self.exceeded = self.market.limits.hard  # by limit: whether the last prices that were proved break it
        self.infeasible = False  # whether it is proved that no prices keep the hard limits

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        while self.stages:
            for guarantee in self.stages[0]():
                yield guarantee, self._optimal()
            del self.stages[0]
        guarantee = self.result()
        self.open_side = self._open_side(guarantee)
        yield guarantee, self._optimal() or Status.LOCAL

    def _optimal(self) -> Status | None:
        if self.gap > self.tol:
            return None
        if self.problem.limits:
            self.shadow_prices = self._global_search().shadow_prices()
        return Status.OPTIMAL

    def descend(self, rough_proofs: bool = True) -> Iterator[Guarantee]:
        """The local search, from `z`, until a proof bears its result out."""
        for trial in self.search.trials(self.z):
            self.z = trial.z
            if not trial.settled:
                yield self._roughly(trial, rough_proofs)
                continue
            guarantee = self.prove(self.z, self.tol / 2, Budget.of(self.market, self.check))
            self._make_room(guarantee)
            yield guarantee
            foreseen = guarantee.outcome(self.market)[0] >= trial.profit - self.tol / 4 * self._scale(trial.profit)
            if foreseen and not self.exceeded.any():
                return
        yield self.prove(self.z, self.tol / 2, Budget.of(self.market, self.check))

    def _roughly(self, trial: Trial, wanted: bool) -> Guarantee:
        """A quick proof if the trial is a clear gain, so that an early stop keeps it; otherwise no claim."""
        if wanted and not trial.excess and trial.profit > self.lower + FIRST_GAP * self._scale(trial.profit):
            return self.prove(trial.z, FIRST_GAP, Budget.of(self.market, self.check, BRIEF))
        prices = self.space.prices(trial.z)
        return Guarantee(prices, -math.inf, self.pool.worst(prices))

    def _make_room(self, guarantee: Guarantee) -> None:
        """Where a proved peak breaks a limit, the master keeps below it by what the proof could not resolve."""
        hard = self.market.limits.hard
        unresolved = guarantee.peaks[hard] - self.pool.estimate(guarantee.prices)[1]
        self.search.room = np.maximum(self.search.room, 1.5 * unresolved * self.exceeded[hard])

    def search_globally(self) -> Iterator[Guarantee]:
        """Bound the best prices by all known cuts at once. Where those show better ones, search locally from there."""
        budget = None
        in_vain = 0
        for start in range(MOST_STARTS + 1):
            seek_better = start < MOST_STARTS and in_vain < MOST_STARTS_IN_VAIN
            search = self._global_search()
            budget = budget or search.full_budget(self.check)
            if search.seeks_feasible:
                self.infeasible = search.run(math.inf, budget, self._other_starts(), seek_better) < 0
            else:
                self.upper = search.run(self.upper, budget, self._other_starts(), seek_better)
            if self.gap <= self.tol:
                yield self.result()
            if search.better is not None:
                self.z = search.better
            elif not (search.seeks_feasible and not self.infeasible and self._raise_prices()):
                return
            before = self.lower
            yield from self.descend()
            in_vain += self.best is not None and not self.lower - before > self.tol * self._scale(self.lower)

    def _global_search(self) -> GlobalSearch:
        if self.best is None:
            return GlobalSearch(self.pool, self.z, None, 1.0, 100 * FEASIBLE)
        scale = self._scale(self.lower) or (self.upper if math.isfinite(self.upper) else 0.0) or UNDERFLOW
        return GlobalSearch(self.pool, self.space.markups(self.best.prices), self.lower, scale, self.tol)

    def _other_starts(self) -> list[Array]:
        return [] if np.isnan(self.market.current).any() else [self.within_rules(self.market.current)]

    def _scale(self, profit: float) -> float:
        return max(abs(profit), self.market.least_scale)

    def within_rules(self, prices: Array) -> Array:
        """The nearest markups that the bounds and rules allow."""
        return self.space.nearest(self.space.markups(prices), 1 / self.pool.units)

    def prove(self, z: Array, tol: float, budget: Budget) -> Guarantee:
        """The guarantee of some markups, which is kept if it is the best that keeps the hard limits."""
        limits = self.market.limits
        guarantee = self.pool.prove(self.space.prices(z), tol, budget)
        if self.market.certain:
            self.exceeded = limits.broken(guarantee.peaks)
        else:
            self.exceeded = limits.hard & (guarantee.peaks > limits.levels)
        return guarantee if self.exceeded.any() else self.offer(guarantee)

    def _raise_prices(self) -> bool:
        """Until some prices are proved, raise those that the hard limits count. Returns whether any are."""
        limits, units = self.market.limits, self.pool.units
        rise = units * (self.space.total(limits.weights[limits.hard].sum(axis=0)) > 0)
        for length in RISES if rise.any() else RISES[:1]:
            if self.best is None:
                z = self.space.nearest(self.z + length * rise, 1 / units)
                self.prove(z, HASTY_GAP, Budget.of(self.market, effort=BRIEF))
                self.z = self.z if self.best is None else z
        return self.best is not None

    def result(self) -> Guarantee:
        limits = self.market.limits
        within = "" if self.space.free else " within the bounds and rules"
        remedy = "Ease it, give it a penalty, or shrink the uncertainty set"
        if self.infeasible:
            raise InfeasibleError(
                f"no prices{within} keep the hard limit {limits.names_of(limits.hard)} in every scenario, so it is "
                f"infeasible. {remedy}"
            )
        if self._raise_prices():
            return super().result()
        names = limits.names_of(self.exceeded)
        if self.stages:
            raise SolverError(f"the solve stopped before any prices met the hard limit {names}; allow it to go on")
        raise NotFoundError(
            f"no prices{within} were found that keep the hard limit {names} in every scenario, though some may exist. "
            f"{remedy}; or give prices that keep it as current_prices"
        )

    def _open_side(self, guarantee: Guarantee) -> str:
        if guarantee.gap_to(self.market, guarantee.outcome(self.market)[0]) > max(self.tol, self.gap / 2):
            return (
                "The guarantee is the open side: branching over the uncertainty set reached its budget. A smaller "
                "set, or one with fewer dimensions, would close it."
            )
        return (
            "The upper bound is the open side: branching over the prices did not close it. Closer bounds on the "
            "prices, or one markup a partition, leave less to search."
        )

    def master_model(self) -> Any:
        if self.search.model is not None:
            return self.search.model
        return self.pool.master(self.z, self.pool.levels, TrustRegion(self.pool.units), PENALTIES[0], object)
