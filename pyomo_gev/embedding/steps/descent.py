"""Cuts: with the integers fixed, the master takes turns with the adversaries, and ends at a local optimum."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ...errors import SolverError
from ...methods.trust_region import EDGE, PENALTIES, RADIUS, TrustRegion
from ...nlp.subsolver import Subsolver
from ...support.checks import listing
from ...support.numerics import Array
from ...tolerances import (
    DEFAULT_GAP,
    HELD_ERROR,
    HELD_LOSS,
    HELD_LOSS_OF_VERY_MANY,
    SETTLED_STEP,
    SOLVER_FEASIBLE,
    SOLVER_OPTIMAL,
    WIDE_MARGIN,
)
from .bound import may_be_unbounded
from .groups import MANY_GROUPS, VERY_MANY_GROUPS, tied_markets
from .master import Master, Proposal, Settings
from .plans import broken_rows, plan_at
from .program import Program
from .propagation import narrowed
from .search import Search, Verdict
from .start import allows_no_sales

MOST_ROUNDS = 60
LATE = 0.25  # of the time limit, after which a rough plan comes first
FREE_ROUNDS = 8  # in which the radius stays whole, however far the adversaries' answers fall short of the cuts
TRUSTED_ERROR = 0.1  # relative: a Taylor model that is further off at the end of its step earns no wider radius
MOST_PROOFS = 4  # of one descent; each after the first follows a wider margin
MOST_FAILURES = 3  # of the solver, each followed by a smaller radius
WIDER = (5, 40)  # multiples of the radius, tried in turn while the user's nonlinear rows cannot be met within it
LONGEST_FALL = 2 * RADIUS  # of a markup in one round, in units of 1/b; demand grows exponentially that way
TAYLOR_RADIUS = 1.0  # at first, where the master has only Taylor models of the cuts
SHRINKING = 0.2  # the part of a step that the next is expected to be; a longer one may cost a round
SURPRISE = 4.0  # times the expected step, after which a market keeps all its cuts in the masters
LEAST_STEP = 0.03  # in units of 1/b: that is expected
OUT_OF_REACH = 1e12  # times its present size: no master can move a value so far
RESCALING = 100.0  # the master is solved again once a size has changed by this factor


class Optimum(NamedTuple):
    """Where a descent ended. It is a plan only if it was good enough to be proved."""

    x: Array
    score: float  # -inf if the rows could not be met


def descend(search: Search, x: Array, moving: Collection[int] | None = None) -> Optimum:
    """From the markups and the integers of x. If only some markets are `moving`, the others keep their markups."""
    program = _restricted(search, x, search.program.integer, moving)
    if program is None:
        return Optimum(x, -math.inf)
    return _Descent(search, program, np.clip(x, program.low, program.high), may_hurry=moving is None).run()


def relaxed_optimum(search: Search, x: Array) -> Array | None:
    """Roughly, with fractional integers. Only the open markets and the offered products stay as in x."""
    switches = search.mask(lambda place: place.switches)
    program = _restricted(search, x, switches & search.program.integer)
    if program is None:
        return None
    latest = search.latest
    try:
        return _RelaxedDescent(search, program.continuous(), np.clip(x, program.low, program.high)).run().x
    finally:
        search.latest = latest  # no plan can be made of fractions


def _restricted(search: Search, x: Array, integers: Array, moving: Collection[int] | None = None) -> Program | None:
    """The program with the `integers` of a mask fixed, or None if its linear rows rule them out."""
    held = integers.copy()
    x = np.where(held, np.round(x), x)
    for k, place in enumerate(search.places):
        if not place.is_open(x):
            x[place.values] = x[place.shares] = 0.0
            held[place.values] = held[place.shares] = True
        is_idle = ~np.isfinite(place.z(x)) | (not place.is_open(x))
        held[place.markups] = (is_idle & ~search.used[place.markups]) | (moving is not None and k not in moving)
    program = search.sized(search.program.holding(held, x), x)
    implied = narrowed(program)
    if implied is None or any(allows_no_sales(place, implied) for place in search.places):
        search.doubt = "the linear constraints rule out each choice of the integers that was tried"
        return None
    return narrowed(program, singletons=True)


def _is_negligible(program: Program, x: Array, growth: float, margin: float) -> Array:
    """By column: whether `growth` times its size is within its bounds, and moves no row by the relative `margin`.

    Such a value is that of a market which is priced out. Nothing would hold it up against its cuts, so an interior
    point solver would drive it down for ever, and not converge.
    """
    reach = growth * program.sizes
    is_clear = (program.low < x - reach) & (x <= program.high)
    return is_clear & ~program.curved & (growth * program.effects(x) < margin)


class _Descent:
    def __init__(self, search: Search, program: Program, x: Array, *, may_hurry: bool = False) -> None:
        self.search = search
        self.program = program
        self.x = x
        self.may_hurry = may_hurry
        self.region = TrustRegion(search.program.sizes[search.is_markup])
        if not self._cuts_are_exact:
            self.region.radius = TAYLOR_RADIUS
        self.penalties = list(PENALTIES)
        self.margins = np.full(len(x), search.margin)
        for place in search.places:
            self.margins[place.values] *= place.market.margin_factor
        self.sizes = program.sizes
        self.first_unit = 0.0  # of the score in the first master
        self.small_error, self.most_loss = self._limits_of_holding()
        self.free_score = math.inf  # of the last master in which none was held
        self.held = np.zeros(len(x), dtype=bool)  # markups that the next master leaves where they are
        self.counted = search.used  # by column: what the last master had to keep below its cuts
        self.steps = np.full(len(x), np.inf)  # that are expected of the next master, in units of 1/b
        self.has_surprised = np.zeros(int(search.is_markup.sum()), dtype=bool)  # by markup
        self.rounds = 0
        self.proofs = 0
        self.last_score = -math.inf
        self.last_error = math.inf

    def _limits_of_holding(self) -> tuple[float, float]:
        """The mean error below which the exact markets are held, and the most that this may lose. Both are relative."""
        if self.search.tol < DEFAULT_GAP or not self._cuts_are_exact:
            return 0.0, 0.0
        count = len(tied_markets(self.search))
        if count > VERY_MANY_GROUPS:
            return HELD_LOSS_OF_VERY_MANY, HELD_LOSS_OF_VERY_MANY
        return (HELD_ERROR, HELD_LOSS) if count > MANY_GROUPS else (0.0, 0.0)

    def run(self) -> Optimum:
        search = self.search
        self._ask()
        while self.rounds < MOST_ROUNDS:
            if self.may_hurry and search.best is None and search.clock.seconds > LATE * search.clock.limit:
                self._make_rough_plan()
            self.rounds += 1
            search.begin_round()
            proposal = self._propose()
            if proposal is None:
                break
            step = (proposal.x - self.x)[search.is_markup]
            self._expect_steps(np.abs(step) / self.region.units)
            self.x = search.latest = self._within_rules(proposal.x)
            is_over = self._is_hopeless(step) or (self._has_converged(proposal, step) and self._finish(proposal))
            search.end_round()
            if is_over:
                is_met = search.best is not None and not (proposal.excess > SOLVER_FEASIBLE).any()
                return Optimum(self.x, search.program.score(self.x) if is_met else -math.inf)
        return Optimum(self.x, -math.inf)

    def _make_rough_plan(self) -> None:
        """In case the time runs out. Until a descent ends, its points overstate the values, and so break the rows."""
        search = self.search
        self.may_hurry = False
        fine_margin = search.margin
        search.margin = WIDE_MARGIN
        self.x = _Descent(search, self.program, self.x).run().x
        search.margin = fine_margin
        search.forget_proofs()
        self._ask()

    def _expect_steps(self, taken: Array) -> None:
        """A markup that went much further than expected may have passed a cut that was left out, and may again."""
        is_markup = self.search.is_markup
        self.has_surprised |= taken > SURPRISE * self.steps[is_markup]
        self.steps[is_markup] = np.where(self.has_surprised, np.inf, np.maximum(SHRINKING * taken, LEAST_STEP))

    def _is_hopeless(self, step: Array) -> bool:
        """Whether the master's optimum, which more cuts can only lower, is no better than the best plan."""
        is_optimum = self._is_settled(step) and not self._cuts_short(step)
        return is_optimum and not self.search.beats_best(self.search.program.score(self.x), 0.0)

    def _has_converged(self, proposal: Proposal, step: Array) -> bool:
        """Ask the adversaries. If another round is needed, the region, the margins or the penalty are set for it."""
        search = self.search
        self._ask()
        score = search.program.score(self.x)
        resolution = search.resolution(self.x)
        gains = score - self.last_score > search.tol * max(resolution, search.tol * self.first_unit)
        error = self._overstated(proposal)
        is_stalling = error > self.last_error / 2 and (self.rounds > FREE_ROUNDS or not self._cuts_are_exact)
        is_trusted = self._cuts_are_exact or error * search.margin < TRUSTED_ERROR
        self.last_score = score
        self.last_error = error
        if self.rounds == MOST_ROUNDS:
            return True
        if not self.held.any():
            self.free_score = score
        if self.held.any() and (self._exceeds(proposal) or self.free_score - score > self.most_loss * resolution):
            self.small_error /= 10  # the others are needed after all
            self.held[:] = False
        elif self._cuts_short(step) and is_trusted and (gains or self._exceeds(proposal)):
            self.region.accept(step)
        elif error > 1:
            self._hold_exact_markets(proposal)
            self._absorb_small_errors(proposal)
            if is_stalling:
                self.region.reject(step)
        elif not self._is_settled(step):
            self.region.accept(step)
        elif self._exceeds(proposal) and self.penalties[1:]:
            del self.penalties[0]
        else:
            return not (gains and self._is_rescaled())
        return False

    def _exceeds(self, proposal: Proposal) -> bool:
        return bool((proposal.excess > self.margins / 4).any())

    def _is_settled(self, step: Array) -> bool:
        return self._cuts_are_exact or self.region.length(step) <= SETTLED_STEP

    @property
    def _cuts_are_exact(self) -> bool:
        return all(place.market.has_exact_cuts for place in self.search.places)

    def _ask(self) -> None:
        self.search.ask(self.x, [k for k, place in enumerate(self.search.places) if place.is_open(self.x)])

    def _cuts_short(self, step: Array) -> bool:
        return self.region.cuts_short(step) or bool((step / self.region.units < -EDGE * LONGEST_FALL).any())

    # The master.

    def _master(self, radius: float) -> Master:
        search = self.search
        is_widened = radius > self.region.radius
        fall = radius if is_widened else min(radius, LONGEST_FALL)
        program = self._without_idle_columns(search.sized(self.program, self.x), max(fall, LONGEST_FALL))
        self.sizes = program.sizes
        low = np.where(search.is_markup, np.maximum(program.low, self.x - fall * program.sizes), program.low)
        high = np.where(search.is_markup, np.minimum(program.high, self.x + radius * program.sizes), program.high)
        settings = Settings(self.counted, self.margins, self.penalties[0], radius, self.steps)
        return Master(search, program.within(low, high), self.x, settings)

    def _without_idle_columns(self, program: Program, fall: float) -> Program:
        """With the held markups and the negligible values fixed, unless the rows rule that out."""
        search = self.search
        shown = search.showing(self.x, search.points)
        is_negligible = search.is_value & _is_negligible(program, shown, math.exp(fall), search.margin)
        is_idle = self.held | is_negligible
        smaller = narrowed(program.holding(is_idle, shown), singletons=True) if is_idle.any() else None
        self.counted = search.used if smaller is None else search.used & ~is_negligible
        return smaller or program

    def _propose(self) -> Proposal | None:
        """None if the solver finds the master infeasible, or fails on it."""
        search = self.search
        wider = list(WIDER)
        radius = self.region.radius
        for _ in range(MOST_FAILURES):
            proposal = self._master(radius).solve(search.master)
            termination = proposal.outcome.termination
            if proposal.outcome.solved:
                self.first_unit = self.first_unit or proposal.unit
                return proposal
            if termination == Termination.unbounded and may_be_unbounded(search, self.x):
                raise Verdict(termination, proposal.outcome.message)
            if termination != Termination.infeasible and self._is_out_of_reach():
                search.doubt = "the constraints ask for far more of a market than it gave at any prices that were tried"
                return None
            if termination != Termination.infeasible:
                self.region.retry()
                radius = self.region.radius
            elif wider:
                radius = wider.pop(0) * RADIUS
        if termination == Termination.infeasible:
            search.doubt = f"the solver {search.master.name!r} found the master locally infeasible"
        else:
            search.failures.append(
                f"the solver {search.master.name!r} failed on the master, ending as {proposal.outcome}"
            )
        return None

    def _is_out_of_reach(self) -> bool:
        """Whether a bound or a row is missed by so many times the present values that no solver is to blame."""
        search = self.search
        program = search.sized(self.program, self.x)
        shown = search.showing(self.x, search.points)
        by_bounds = (program.low - shown) / OUT_OF_REACH > program.sizes
        by_rows = program.excess(shown) / OUT_OF_REACH > program.row_sizes(shown)
        return bool(by_bounds[search.is_value].any() or by_rows[~program.is_nonlinear].any())

    def _within_rules(self, x: Array) -> Array:
        """A solver keeps a block's rules only to its own tolerance."""
        for place in self.search.places:
            if place.market.space.rules.names and not place.regimes:
                x[place.markups] = place.market.space.nearest(x[place.markups], 1 / place.market.units)
        return x

    # Judging its answer.

    def _shortfalls(self, proposal: Proposal) -> Array:
        """By column: how far the markets' present values lie below what the cuts gave, relative to their size."""
        search = self.search
        actual = search.showing(self.x, search.points)
        difference = (self.x - actual) / self.sizes
        by_value = (difference + self.margins - proposal.excess) * (actual != self.x)
        by_share = 10 * (np.abs(difference) - proposal.excess)  # no margin protects a share
        return self.counted * (search.is_value * by_value + search.is_share * by_share)

    def _overstated(self, proposal: Proposal) -> float:
        """At 1, the cuts' error takes half of some value's margin."""
        return float((2 * self._shortfalls(proposal) / self.margins).max(initial=0))

    def _hold_exact_markets(self, proposal: Proposal) -> None:
        """Once all errors are tiny, only the markets that have one need to move."""
        shortfalls = self._shortfalls(proposal)
        if shortfalls.clip(0).sum() < self.small_error * len(self.search.places):
            is_off = 2 * shortfalls > self.margins
            self.held = self.search.mask(lambda place: [] if is_off[place.values].any() else place.markups)

    def _absorb_small_errors(self, proposal: Proposal) -> None:
        """Cuts near the last ones gain digits only slowly. A wider margin ends that, if it costs little."""
        errors = self._shortfalls(proposal).clip(0) * self.search.is_value
        if errors.sum() <= self.search.margin * (self.search.used & self.search.is_value).sum() / 4:
            self.margins = self.margins + 2 * errors

    def _is_rescaled(self) -> bool:
        sizes = self.search.sized(self.program, self.x).sizes
        counted = self.search.used & self.program.free & ~self.search.is_users
        return bool((sizes < self.sizes / RESCALING)[counted].any())

    def _finish(self, proposal: Proposal) -> bool:
        """Prove the point. Returns False if the proof fell short of the cuts, so that another round may gain."""
        search = self.search
        self._confirm(proposal)
        self.proofs += 1
        plan = None if (proposal.excess > SOLVER_FEASIBLE).any() else plan_at(search, self.x)
        search.offer(plan)
        if plan is None:
            rows = np.flatnonzero(broken_rows(search, search.showing(self.x, search.points)))[:3]
            names = [search.copy.name(row) for row in rows.tolist()] or ["the constraints"]
            search.doubt = f"the search could not meet {listing(names, 3, str)}"
        if self._exceeds(proposal) or self.proofs == MOST_PROOFS:
            return True
        shortfalls = self._shortfalls(proposal)
        if plan is not None and shortfalls.max(initial=0) <= 5 * search.margin:
            return True
        # A proof's own gap calls for a wider margin. A scenario that it found is a cut by now.
        gaps = np.zeros(len(self.x))
        for place, point in zip(search.places, search.points):
            gaps[place.values] = (place.market.known_values(point.z) - point.values) / point.sizes
        self.margins = np.maximum(self.margins * (1 if plan else 4), 1.5 * gaps)
        return plan is not None and (shortfalls - gaps).max(initial=0) <= 5 * search.margin

    def _confirm(self, proposal: Proposal) -> None:
        """Before an answer from the user's solver or options counts as an optimum, see that ours cannot beat it."""
        search = self.search
        if search.has_default_master:
            return
        ours = self._master(RADIUS / 100).solve(Subsolver(), attempts=(1,))
        clear_gain = max(10 * search.tol, SOLVER_OPTIMAL) * max(proposal.unit, search.resolution(self.x))
        if ours.outcome.solved and ours.merit - proposal.merit > clear_gain:
            raise SolverError(
                f"the solver {search.master.name!r} reported success on the master, model '{search.copy.model.name}', "
                "at a point that is not optimal. Tighten its tolerances, or try another master_solver"
            )


class _RelaxedDescent(_Descent):
    """It only finds a good place for a table, so it stops early and proves nothing."""

    def __init__(self, search: Search, program: Program, x: Array) -> None:
        super().__init__(search, program, x)
        self.margins = np.maximum(self.margins, WIDE_MARGIN)

    def _finish(self, proposal: Proposal) -> bool:
        return True
