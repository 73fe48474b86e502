"""Any market: rivals, bounds, rules, prices by product, and limits on coupled sets.

Without limits or rules the best prices against the worst scenario are often a saddle point, and have a closed form, so
the first rounds look for that. Otherwise the master is an NLP in prices, with the adversaries' answers as cuts. Its
optimum is a local one. The upper bound is the best profit against one scenario.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..formulations.cuts import Cuts
from ..formulations.price_master import price_master
from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem
from ..model.scenario import Scenario
from ..model.solution import Status
from ..nlp.subsolver import ATTEMPTS
from ..proofs.average import Average
from ..proofs.branching import FULL_BUDGET, Budget
from ..proofs.guarantee import prove_by_averages
from ..proofs.pieces import first_pieces
from ..proofs.region import Region
from ..proofs.term import Term
from ..support.numerics import Array
from ..tolerances import AT_BOUND, FEASIBLE, FIRST_GAP, FIRST_TRY, PEAK_ACCURACY
from .adversaries import Adversaries
from .dual import require_feasible
from .global_markups import GlobalMarkups
from .loop import Method
from .upper_bounds import Replies, Reply

RADIUS = 4.0  # the most that a price moves in one round, in units of 1/b
FINES = (100.0, 10_000.0, 1_000_000.0)  # on exceeding a hard limit in the master, tried in turn
MOST_ROUNDS_A_DESCENT = 60
MOST_REPLIES = 8
MOST_DOUBLINGS = 10


class CuttingPlanes(Method):
    @staticmethod
    def refusal(problem: PricingProblem) -> str | None:
        return None

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float, nlp_master: bool = False) -> None:
        """With `nlp_master`, the closed form is not tried first."""
        super().__init__(problem, adversaries, tol)
        self.market, self.space, limits = problem.market, problem.market.space, problem.market.limits
        require_feasible(self.market)
        self.b = problem.nominal.arrays[1][self.market.part]
        self.units = self.space.total(np.ones(len(self.b))) / self.space.total(self.b)
        self.replies = Replies(self.market)
        self.reply = self.replies.to(problem.nominal)
        self.z = self._within_rules(self.reply.offer.prices)
        self.pieces = {rates.tobytes(): self._piece(rates) for rates in first_pieces(limits)}
        self.hard = [Cuts(self.market, 0.0, row) for row in limits.weights[limits.hard]]
        # How far below its level the master holds each hard limit, so that the proof of its peak has room.
        self.room = np.zeros(len(self.hard))
        self.model: Any = None
        self.tried, self.loose, self.stage, self.moving, self.overshoot = False, 0.0, int(nlp_master), True, 0.0

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        stages = (self._saddle, self._descend, self._from_one_markup)
        while self.stage < len(stages):
            for guarantee in stages[self.stage]():
                yield guarantee, Status.OPTIMAL if self.gap <= self.tol else None
            self.stage += 1
        self.tried = True
        guarantee = self.result()
        for _ in range(2):
            self._bound(self.replies.to(guarantee.worst_case, self.reply))
            self._bound(self.replies.to(self.replies.worsen(self.reply, FIRST_TRY**2, self.check), self.reply))
        self.open_side = self._open_side()
        yield guarantee, Status.OPTIMAL if self.gap <= self.tol else Status.LOCAL

    def _saddle(self) -> Iterator[Guarantee]:
        reply = self.replies.to(self._ask(next(iter(self.pieces.values()))[0]).scenario(), self.reply)
        for _ in range(MOST_REPLIES):
            before, reply = reply, self.replies.to(self.replies.worsen(reply, self.accuracy, self.check), reply)
            if abs(before.level - reply.level) <= self.tol * abs(reply.level):
                break
        self._bound(reply)
        self.z = self._within_rules(self.reply.offer.prices)
        if not (self.problem.limits or self.problem.rules or self.space.size < self.market.own.sum()):
            yield self._prove(self.tol / 2, FULL_BUDGET / 10, [reply.scenario])

    def _descend(self) -> Iterator[Guarantee]:
        limits, fines, promise, radius = self.market.limits, list(FINES), math.inf, RADIUS
        levels, last = limits.levels[limits.hard], -math.inf
        for _ in range(MOST_ROUNDS_A_DESCENT):
            profit, sales, sizes = self._answer()
            margins = self.room + sizes * (FEASIBLE / 5 if self.market.certain else 20 * self.tol * PEAK_ACCURACY)
            feasible = bool((sales <= levels - margins / 2 + self.market.certain * 2 * margins).all())
            close = self.tol / 5 * abs(profit)
            settled = abs(promise - profit) <= close and (abs(profit - last) <= close or not self.moving)
            if settled and feasible:
                guarantee = self._prove(self.tol / 2, FULL_BUDGET)
                kept = not self._exceeded(guarantee).any()
                self.room += np.maximum(guarantee.peaks[limits.hard] - levels, 0) * 2 * (not kept)
                self._bound(self.replies.to(guarantee.worst_case, self.reply)) if kept else None
                yield guarantee
                if kept and guarantee.outcome(self.market)[0] >= profit - close:
                    return
            elif settled and self.overshoot > 0 and not (fines := fines[1:]):
                return
            else:
                yield self._prove(FIRST_GAP, 0) if feasible and profit > self.lower else self._unproved()
            last, origin = profit, self.z
            while (promise := self._solve_master(levels - margins, radius, fines[0])) is None:
                if (radius := radius / 4) < RADIUS * FIRST_TRY:
                    raise SolverError(
                        f"the solver {self.adversaries.subsolver.name!r} failed on the master block, ending as "
                        f"{self.outcome}. Check its options or try another solver; a Decomposition keeps the best "
                        "proved result in .solution"
                    )
            self.moving = bool((np.abs(self.z - origin) > 0.9 * radius * self.units).any())
            self.z, radius = self._further(origin, levels) if self.moving else self.z, RADIUS
        yield self._prove(self.tol / 2, FULL_BUDGET)

    def _from_one_markup(self) -> Iterator[Guarantee]:
        """Where one markup a partition can be solved globally, free prices must do no worse."""
        market = self.market
        if not (market.separable and self.problem.limits and self.space.free):
            return
        method = GlobalMarkups(self.problem.replace(markups="partition"), self.adversaries, self.tol)
        same = self.space.size == len(market.partitions)
        for _, status in method.rounds():
            if status is not None or (not same and method.upper < self.lower):
                break
        if same and method.upper < self.upper:
            self.upper, self.shadow_prices = method.upper, method.shadow_prices
        if method.lower > self.lower:
            self.z = self.space.markups(self.offer(method.result()).prices)
            yield from [method.result()] if same else self._descend()

    # The two players.

    def _piece(self, rates: Array) -> tuple[Cuts, float]:
        return Cuts(self.market, 1.0, rates @ self.market.limits.weights), float(rates @ self.market.limits.levels)

    def _ask(self, cuts: Cuts) -> Average:
        """The adversaries' answer to one requirement, which becomes a cut."""
        prices = self.space.prices(self.z)
        average = Average(self.market, prices, cuts.margins(prices), cuts.worst(prices))
        average.offer(self.adversaries.lower(average.terms(average.value), average.points, self.accuracy))
        average.search(self.accuracy)
        cuts.add(average.scenario(), prices, average.value)
        return average

    def _answer(self) -> tuple[float, Array, Array]:
        """The least profit that the adversaries find, and each hard limit's greatest sales with their size."""
        limits, prices = self.market.limits, self.space.prices(self.z)
        values: dict[bytes, float] = {}
        while waiting := [key for key in self.pieces if key not in values]:
            cuts, credit = self.pieces[waiting[0]]
            values[waiting[0]] = self._ask(cuts).value + credit
            self._guard(cuts.scenarios[0], prices)
        sales = [self._ask(cuts) for cuts in self.hard]
        sizes = np.maximum([one.size for one in sales], np.abs(limits.levels[limits.hard]))
        return min(values.values()), np.array([-one.value for one in sales]), sizes

    def _guard(self, scenario: Scenario, prices: Array) -> Cuts:
        """The piece of the profit that holds in a scenario, added if it is new."""
        limits = self.market.limits
        sales = limits.weights @ self.market.shares(scenario.with_rivals(prices), *scenario.arrays)
        rates = limits.rates * (sales > limits.levels)
        if rates.tobytes() not in self.pieces:
            self.pieces[rates.tobytes()] = self._piece(rates)
            self.pieces[rates.tobytes()][0].scenarios.append(scenario)
        return self.pieces[rates.tobytes()][0]

    def _solve_master(self, levels: Array, radius: float, fine: float) -> float | None:
        """Move to the master's answer and return the profit that it promises; None if its solver fails."""
        pieces = [(cuts, credit) for cuts, credit in self.pieces.values() if cuts.blocks[0].cuts]
        limits, solver = list(zip(self.hard, levels.tolist())), self.adversaries.subsolver
        self.model = model = price_master(self.market, self.z, self.units, pieces, limits, radius=radius, fine=fine, check=self.check)
        start = [(variable, variable.value) for variable in model.component_data_objects(ctype=model.pricing.step.ctype)]
        for attempt in (1, 2, 0)[: len(ATTEMPTS)]:
            self.outcome = solver.solve(model, attempt, seconds=self.check())
            steps = np.array([step.value for step in model.pricing.step.values()], dtype=float)
            if self.outcome.solved and np.isfinite(steps).all():
                z = self.z + self.units * steps.clip(-radius, radius)
                for end in (self.space.low, self.space.high):
                    z = np.where(np.abs(z - end) <= AT_BOUND * self.units, end, z)
                self.z = self.space.nearest(z, 1 / self.units)
                self.overshoot = max((excess.value - FEASIBLE for excess in model.pricing.excess.values()), default=0)
                return float(model.pricing.profit())
            for variable, value in start:
                variable.set_value(value, skip_validation=True)
        self.check()
        return None

    def _further(self, origin: Array, levels: Array) -> Array:
        """Double a step that the radius cut short, for as long as the known scenarios show a gain."""

        def merit(z: Array) -> tuple[float, float]:
            prices = self.space.prices(z)
            least = [min(cuts.value(one, prices) for one in cuts.scenarios) for cuts in self._requirements() if cuts.scenarios]
            credits = [credit for cuts, credit in self.pieces.values() if cuts.scenarios]
            excess = -np.array(least[len(credits) :]) - levels - FIRST_GAP * np.abs(levels)
            broken = self.space.rules.broken(prices).any()
            return -math.inf if broken else -float(excess.clip(0).sum()), float(np.min(np.add(least[: len(credits)], credits)))

        z, best = self.z, merit(self.z)
        for _ in range(MOST_DOUBLINGS):
            trial = np.clip(2 * z - origin, self.space.low, self.space.high)
            found = merit(trial)
            if not found > (best[0], best[1] + FIRST_GAP * abs(best[1])):
                break
            z, best = trial, found
        return z

    def _requirements(self) -> list[Cuts]:
        return [*(cuts for cuts, _ in self.pieces.values()), *self.hard]

    # The bounds.

    def _prove(self, tol: float, work: float, starts: list[Scenario] | None = None) -> Guarantee:
        """The guarantee of the present markups. Scenarios that the proof comes to become cuts."""
        prices, every = self.space.prices(self.z), self._requirements()
        known = [*(starts or []), *filter(None, (cuts.worst(prices) for cuts in every))]
        guarantee, found = prove_by_averages(self.market, prices, tol, Budget(work, self.check if work else object), known)
        self._guard(guarantee.worst_case, prices)
        for cuts in self._requirements():
            worst = min([*found, guarantee.worst_case], key=lambda scenario: cuts.value(scenario, prices))
            cuts.add(worst, prices, cuts.value(worst, prices))
        if not self._exceeded(guarantee).any() and self.offer(guarantee) is self.best:
            self.loose = guarantee.gap_to(self.market, guarantee.outcome(self.market)[0])
        self.latest = guarantee
        return guarantee

    def _unproved(self) -> Guarantee:
        """The present markups for the history, with no claim."""
        prices = self.space.prices(self.z)
        scenario = next(iter(self.pieces.values()))[0].worst(prices)
        return Guarantee(prices, -math.inf, scenario or self.problem.nominal)

    def _exceeded(self, guarantee: Guarantee) -> Array:
        limits = self.market.limits
        return limits.broken(guarantee.peaks) if self.market.certain else limits.hard & (guarantee.peaks > limits.levels)

    def _bound(self, reply: Reply) -> None:
        if reply.value < self.upper:
            upper, proved = self.replies.proved(reply, self.tol * FIRST_TRY)
            if upper < self.upper:
                self.upper, self.reply, self.shadow_prices = upper, proved, reply.multipliers

    def _within_rules(self, prices: Array) -> Array:
        return self.space.nearest(self.space.markups(prices), 1 / self.units)

    def _open_side(self) -> str:
        if self.loose > max(self.tol, self.gap / 2):
            return (
                "The guarantee is the open side: branching over the uncertainty set reached its budget. A smaller "
                "set, or one with fewer dimensions, would close it."
            )
        problem, reasons = self.problem, []
        reasons += ["the rules only narrow the price bounds"] if problem.rules else []
        reasons += ["the limits are held in that scenario alone"] if problem.limits and not self.market.certain else []
        reasons += ["each product has its own markup"] if self.space.size < self.market.own.sum() else []
        reasons += ["deeper nests are bounded as if rivals were weak and prices free"] if self.replies.shape.deep else []
        how = f", in which {' and '.join(reasons)}" if reasons else ", and no one scenario is the worst for all prices"
        remedy = "one markup and one set a partition" if problem.limits else "a smaller set, no rules and one level of nests"
        return (
            f"The upper bound is the open side: it is the best profit against one scenario{how}. The prices are a "
            f"local optimum; with {remedy} the bounds would meet."
        )

    def result(self) -> Guarantee:
        if self.upper == math.inf:
            self._bound(self.reply)
        if self.best is None:
            self._prove(FIRST_GAP, 0)
        if self.best is not None:
            return self.best
        names = self.market.limits.names_of(self._exceeded(self.latest))
        if not self.tried:
            raise SolverError(f"the solve stopped before any prices met the hard limit {names}; allow it to go on")
        within = "" if self.space.free else " within the bounds and rules"
        raise InfeasibleError(
            f"no prices{within} were found that keep the hard limit {names} in every scenario, so it appears "
            "infeasible. Ease it, give it a penalty, or shrink the uncertainty set"
        )

    def adversary_models(self) -> dict[Any, Any]:
        prices = self.space.prices(self.z)
        blocks = [block for block in self.market.blocks if block.dimension]
        terms = (Term(Region(block, prices), self.market.margins(prices)[block.rows]) for block in blocks)
        return {block.name: self.adversaries.model(block, term) for block, term in zip(blocks, terms)}

    def master_model(self) -> Any:
        if self.model is not None:
            return self.model
        limits, prices = self.market.limits, self.space.prices(self.z)
        for cuts in self._requirements():
            if not cuts.blocks[0].cuts:
                cuts.add(self.reply.scenario, prices, cuts.value(self.reply.scenario, prices))
        hard = list(zip(self.hard, limits.levels[limits.hard].tolist()))
        return price_master(self.market, self.z, self.units, list(self.pieces.values()), hard, radius=RADIUS, fine=FINES[0])
