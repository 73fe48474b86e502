"""The decomposition with side constraints: a Pyomo model and its blocks' adversaries take turns.

Each round solves the model with the blocks' masters, asks the adversaries about its markups, and sets the
blocks' variables to what is proved. The rounds end when the model's constraints still hold with those values
and its objective has not fallen. A block starts with the convex master and gets guards only if it needs them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ..methods.adversaries import Adversaries
from ..methods.relaxation import Envelope, reach, refine, relax
from ..nlp.outcome import Outcome
from ..nlp.subsolver import Subsolver
from ..proofs.corners import penalty_pieces
from ..proofs.markups import Assessment, MarkupBounds
from ..support.checks import listing
from ..support.numerics import Array, logsumexp
from .host import Host
from .search import better_markups

MOST_RESTARTS = 6
MOST_ROUNDS_A_DESCENT = 40
REACH = 20.0  # how far a guarded markup may move in one round, in units of 1/b
FURTHEST = 2000.0  # and how far when that bound is lifted; demand has underflowed long before
ENDLESS = 1e7  # a markup that still gains by rising this far in a round is taken to be unbounded
VERDICTS = (Termination.infeasible, Termination.unbounded)
NEGLIGIBLE = 1e-5  # a share this far below the largest is beyond an NLP solver's resolution


@dataclass(eq=False)
class Member:
    """A pricing block during one solve."""

    block: Any
    at: Assessment
    pieces: dict[bytes, Array] = field(default_factory=dict)  # the penalty rates guarded against; none if convex
    pinned: bool = False
    searched: Array | None = None  # shares at which a search has found nothing better

    @property
    def market(self) -> MarkupBounds:
        return self.block._market

    def guard(self) -> None:
        limits = self.market.limits
        few = penalty_pieces(limits) if (~limits.hard).sum() <= 3 else [np.zeros(len(limits.names))]
        self.pieces.update((rates.tobytes(), rates) for rates in (*few, self.at.rates))


class Incumbent(NamedTuple):
    """A point of the model whose constraints hold with proved values."""

    score: float
    assessments: list[Assessment]
    claims: list[tuple[float, Array]]
    values: list[float | None]
    duals: list[tuple[Any, float]]


class Alternation:
    def __init__(
        self, model: Any, members: Sequence[Member], master: Subsolver, adversaries: Adversaries, tol: float
    ) -> None:
        self.members, self.master, self.adversaries, self.tol = members, master, adversaries, tol
        self.markets = [member.market for member in members]
        self.host = Host(model, [member.block for member in members])
        self.margin, self.accuracy = min(tol, 1e-5) / 10, min(tol, 1e-5) / 1000
        self.best: Incumbent | None = None
        self.bound = math.inf  # on the score, from convex rounds; it rests on the master's solver
        self.size = 1.0  # of the objective
        self.landed = -math.inf  # the score after the latest round
        self.outcome = Outcome(Termination.unknown)

    def rounds(self) -> Iterator[None]:
        """Yields after each round. When it ends, `outcome` says why."""
        self._approach()
        yield from self._descend()
        for _ in range(MOST_RESTARTS):
            before, outcome = self.best, self.outcome
            if outcome.termination == Termination.unbounded or not self._restart():
                break
            self._settle()
            yield
            yield from self._descend(polishing=self.best is not None)
            # A descent that ends below the best point says nothing about that point.
            if before and self.landed < before.score - self.tol * self.size or outcome.solved > self.outcome.solved:
                self.outcome = outcome
            if self.best is None or (before and self.best.score <= before.score + self.tol * self.size):
                break
        if self.outcome.solved and self.best is not None:
            proved = self.bound - self.best.score <= self.tol * self.size
            self.outcome = Outcome(Termination.optimal if proved else Termination.locallyOptimal)

    def show(self, point: Incumbent) -> None:
        self.host.restore(point.values)
        for member, at, claims in zip(self.members, point.assessments, point.claims):
            member.at = at
            member.block._show(at, claims)

    def _approach(self) -> None:
        """Start within the model's constraints on markups alone: shares are exponential in the way there."""
        if not self.host.uses_markups:
            return
        blocks, start = [member.block for member in self.members], self.host.values()
        for member in self.members:
            member.block._center(member.at)
        with self.host.markups_alone(blocks) as broken:
            moved = broken and self.master.solve(self.host.model, 1, seconds=self.adversaries.clock.check()).solved
        self.host.restore(start)
        markups = [block._markups() for block in blocks]
        if moved and np.isfinite(np.concatenate(markups)).all():
            refine(self.adversaries, self.markets, markups, self.accuracy)
            for member, z in zip(self.members, markups):
                before, member.at = member.at, member.market.assess(z)
                if np.abs(member.at.log_odds - before.log_odds).max() > -np.log(NEGLIGIBLE) / 2:
                    member.guard()  # the formulation in logs, which resolves any share

    def _descend(self, polishing: bool = False) -> Iterator[None]:
        stuck = strides = 0
        for _ in range(MOST_ROUNDS_A_DESCENT):
            rise = REACH * 4.0 ** max(strides - 2, 0)
            if rise > ENDLESS:
                self.outcome = Outcome(Termination.unbounded, "the objective keeps improving as a markup rises")
                return
            origins = [member.at for member in self.members]
            self.outcome, size = self._solve_master(polishing, rise)
            if not self.outcome.solved:
                convex = [member for member in self.members if not member.pieces]
                # A local solver's "infeasible" is a proof only for a convex model.
                if not convex or (self.host.linear and self.outcome.termination in VERDICTS):
                    self._settle()
                    if not convex and self.outcome.termination == Termination.infeasible:
                        doubt = "a local verdict, as the master is not convex; ease its limits or start elsewhere"
                        self.outcome = Outcome(Termination.infeasible, f"{self.outcome.message}, {doubt}")
                    return
                for member in convex:  # the other formulation may suit the solver better
                    member.guard()
                continue
            promise, claims = self.host.score(), [member.block._claims() for member in self.members]
            if self.host.linear and not any(member.pieces for member in self.members):
                self.bound = promise
            moves = np.array([v.value for m in self.members if m.pieces for v in m.block.scaled_markup.values()])
            before, errors = -math.inf if self.best is None else self.best.score, self._assess()
            score, broken = self._settle(claims)
            # Go on if the step was cut short, or if the objective has become too small for the last scaling.
            self.landed, gain = score, (score - before) / self.size
            travelling = (np.abs(moves) > 0.99 * REACH).any() and gain > self.tol or self.size <= size / 100
            strides = strides + 1 if (moves > 0.99 * rise).any() and gain > 1e-3 and self.host.uses_markups else 0
            done = promise - score <= self.tol / 2 * self.size and not travelling
            if not done:
                changed = [self._strengthen(*each, broken) for each in zip(self.members, claims, errors)]
                stuck = 0 if any(changed) or travelling else stuck + 1
            yield
            if done:
                return
            if not strides and (self.size < 1e-100 * size or max(m.at.turnover for m in self.members) < 1e-290):
                for member, at in zip(self.members, origins):  # a restart needs a point whose profit has digits
                    member.at = at
                self._settle()
                break
            if stuck > 2:
                break
            for member in self.members if stuck else ():
                member.pinned = bool(member.pieces and self.host.involves(member.block.scaled_share, broken).any())
                member.guard()
        names = [self.host.rows[k].name for k in broken] if self.best is None else []
        reason = f"the constraint {listing(names)} could not be met" if names else "the rounds stopped improving"
        self.outcome = Outcome(Termination.maxIterations, reason)

    def _solve_master(self, polishing: bool = False, rise: float = REACH) -> tuple[Outcome, float]:
        """The outcome and the objective's scale. `rise` is how far up a markup that the model uses may go.

        Polishing a proved point is not worth the last, longest attempt.
        """
        guarded, start = any(member.pieces for member in self.members), self.host.values()
        outcomes = []
        for attempt in (0, 1) if polishing else (0, 1, 2) if guarded else (1, 2, 0):
            seconds = self.adversaries.clock.check()
            self.host.restore(start)
            for member in self.members:
                pieces, radius = list(member.pieces.values()) or None, None if attempt == 2 else REACH
                member.block._formulate(member.at, self.margin, pieces, member.pinned, radius)
                for n, used in enumerate(self.host.involves(member.block.scaled_markup)):
                    if not pieces and not used:
                        member.block.master.markup[n].deactivate()  # a bilinear row that nothing needs
                    elif pieces and used and radius:
                        member.block.scaled_markup[n].setub(rise)
            scales = self.host.scales()
            with self.host.scaled(scales):
                outcomes.append(self.master.solve(self.host.model, attempt, seconds=seconds))
            if outcomes[-1].solved:
                if all(np.isfinite(member.block._markups()).all() for member in self.members):
                    return outcomes[-1], scales[-1]
                outcomes[-1] = Outcome(Termination.error, "it reported success without finite values")
        self.adversaries.clock.check()
        self.host.restore(start)
        if any(member.at.turnover < 1e-290 for member in self.members):
            return Outcome(Termination.other, "a block's guaranteed profit is too small for floating point"), 1.0
        verdicts = [x for x in outcomes if x.termination in VERDICTS]
        return (verdicts or outcomes)[0], scales[-1]

    def _assess(self) -> list[float]:
        """Ask the adversaries about the master's answer. Returns how far each block's cuts were off."""
        markups = {member: member.block._markups() for member in self.members}
        before = {member: Envelope(member.market) for member in self.members}
        for member, z in markups.items():  # nothing holds back the markup of a partition that is priced out
            frame, used = member.block._frame, self.host.involves(member.block.scaled_markup)
            markups[member] = np.where(used, z, np.minimum(z, frame.z + FURTHEST / frame.b))
        convex = [member for member in self.members if not member.pieces]
        log_odds = [member.block._log_odds() for member in convex]
        reached = reach(self.adversaries, [m.market for m in convex], log_odds, self.accuracy) if convex else []
        for member, odds, z in zip(convex, log_odds, reached):
            # Keep the markups that the model uses. Elsewhere keep the shares, with the markups that reach them.
            z = np.where(self.host.involves(member.block.scaled_markup), markups[member], z)
            # The solver's barrier keeps a tiny share too large. The optimality condition gives its markup.
            level = np.exp(logsumexp(odds - np.log(member.market.slopes(z))))
            free = Envelope(member.market).respond(np.full(len(z), level))[0]
            markups[member] = np.where(odds < odds.max() + np.log(NEGLIGIBLE), np.maximum(z, free), z)
        refine(self.adversaries, self.markets, list(markups.values()), self.accuracy)

        errors = []
        for member, z in markups.items():
            roof = np.array([-one.above(x) for one, x in zip(member.market.ranges, z)])
            member.at = at = member.market.assess(z)
            floor = (before[member].h - before[member].b * z[:, None]).min(axis=1)
            errors.append(float(max(np.max(floor - at.log_odds), np.max(at.high - roof) if member.pieces else 0)))
        return errors

    def _settle(self, claims: Sequence[tuple[float, Array]] | None = None) -> tuple[float, list[int]]:
        """Put proved values in the blocks. Returns the score then (-inf if infeasible) and the broken rows.

        A profit below its proved value, or a peak above it, is also true. The master's `claims` of that kind are
        kept if the model needs them.
        """
        claims = claims or [(member.at.profit, member.at.peaks) for member in self.members]
        for member in self.members:
            member.block._center(member.at)
        scales = self.host.scales()
        self.size = float(scales[-1])
        for loose_profit, loose_peaks in product((False, True), repeat=2):
            safe = []
            for member, (profit, peaks) in zip(self.members, claims):
                at = member.at
                safe.append(
                    (
                        min(profit, at.profit) if loose_profit else at.profit,
                        np.fmax(peaks, at.peaks) if loose_peaks else at.peaks,
                    )
                )
                member.block._show(at, safe[-1])
            if not (broken := self.host.broken(scales, self.margin / 10)):
                break
        score = self.host.score()
        if broken or math.isnan(score) or any(m.market.broken(m.at).any() for m in self.members):
            return -math.inf, broken
        if self.best is None or score > self.best.score:
            duals = self.host.model.component("dual")
            known = [] if duals is None else [(row, duals[row]) for row in self.host.rows if row in duals]
            self.best = Incumbent(score, [member.at for member in self.members], safe, self.host.values(), known)
        return score, broken

    def _strengthen(self, member: Member, claims: tuple[float, Array], error: float, broken: Sequence[int]) -> bool:
        """Add the guards that the last answer showed to be missing. Returns whether the master has changed."""
        at, market, known = member.at, member.market, len(member.pieces)
        if known:
            member.guard()
            return len(member.pieces) > known or error > self.accuracy
        sales, noise = market.weights @ at.shares, max(10 * error, self.margin)
        lowest = at.z @ at.shares - market.limits.charge(sales[: len(market.limits.names)])
        matters = self.host.involves(member.block.scaled_peak, broken)
        short = (matters | (at.peaks > market.ceilings())) & (at.peaks - sales > noise * np.abs(at.peaks))
        if lowest - at.profit > noise * at.turnover or short.any():
            ceilings = np.where(matters, np.fmax(claims[1], sales), market.ceilings())
            member.at = market.retreat(at, ceilings)
            refine(self.adversaries, [market], [member.at.z], self.accuracy)
            member.at = market.assess(member.at.z)
            member.guard()
        return bool(member.pieces) or error > self.accuracy

    def _restart(self) -> bool:
        """Move guarded blocks to markups that earn more within the same peaks. Returns whether any moved."""
        if self.best is not None:
            self.show(self.best)
        moved = False
        for member in self.members:
            market, at = member.market, member.at
            if not member.pieces or (
                member.searched is not None and np.allclose(at.shares, member.searched, 0.02, 1e-9 * at.shares.sum())
            ):
                continue
            ceilings, found, upper = market.ceilings(), None, relax(market).upper
            for j, peak in member.block.scaled_peak.items():
                if id(peak) in self.host.used:
                    unit = member.block._frame.peaks[j]
                    ceilings[j] = max(
                        at.peaks[j], unit * self.host.headroom(peak, max(market.weights[j].max(), 0) / unit)
                    )
            # Far from the known scenarios the cuts flatter a markup, so check it and try again.
            for _ in range(8):
                self.adversaries.clock.check()
                z = better_markups(market, at, ceilings, list(member.pieces.values()), upper)
                if z is None:
                    found, member.searched = None, at.shares
                    break
                roof = np.array([-one.above(x) for one, x in zip(market.ranges, z)])
                (error,), known = refine(self.adversaries, [market], [z], self.accuracy), len(member.pieces)
                member.at = found = market.assess(z)
                member.guard()
                if max(error, np.max(found.high - roof)) < 1e-3 and len(member.pieces) == known:
                    break
            member.at = at if found is None else market.retreat(found, ceilings)
            if (most := max(at.profit, member.at.profit)) < 0:  # staying within every limit owes no penalty
                ceilings[: len(market.limits.names)] = market.limits.levels
                if (spared := market.retreat(at, ceilings)).profit > most:
                    member.at = found = spared
            moved = moved or found is not None
        return moved
