"""The general route for a model with integers: choices of them, each refined by the continuous rounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import compress

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ..support.numerics import Array
from ..tolerances import FIRST_GAP, LEAK
from .alternation import RADIUS, Alternation
from .master_solves import Proposal, solve_cuts
from .outer_model import OuterModel
from .state import Point

MOST_ASSIGNMENTS = 16  # that are refined
FEW_INTEGERS = 8  # branching over no more than these is quick
MOST_MISSES = 16  # choices of a few binaries that gain nothing; so every choice of four can be tried


class Assignment(Alternation):
    def _search(self) -> Iterator[None]:
        yield from self._assign(OuterModel.of(self.ledger))
        # Solving each open market once more on its own gains little, and with many it doubles the time.
        if (outcome := self.outcome).solved and len(self.host.integers) <= FEW_INTEGERS:
            yield from self.polish()
            self.outcome = outcome

    def _assign(self, outer: OuterModel | None) -> Iterator[None]:
        """Choose the integers. The master is not convex in them, so the outer model leads where it can."""
        ledger, home, tried = self.ledger, list(self.ledger.points), list[Array]()
        if outer is None:
            yield from self._by_master(home, tried)
            return
        ledger.bound = min(ledger.bound, outer.bound())
        leads = outer.model.whole and self.solver.embedded and not self.solver.options
        if leads:
            yield from self._by_ranking(outer, home, tried)
        if not leads or ledger.best is None:
            yield from self._by_master(home, tried)
        if not leads and self.outcome.solved:
            yield from self._by_ranking(outer, home, tried)

    def _by_ranking(self, outer: OuterModel, home: list[Point], tried: list[Array]) -> Iterator[None]:
        """Take the binaries in the outer model's order. One master solve shows whether a choice is worth refining."""
        ledger, host, refined = self.ledger, self.host, 0
        binaries = list(compress(host.integers, outer.model.binary))
        misses = MOST_MISSES if len(binaries) <= FEW_INTEGERS else MOST_MISSES // 8
        while misses and refined < MOST_ASSIGNMENTS:
            enough = -math.inf if ledger.best is None else ledger.best.score + self.tol * ledger.size
            if (choice := outer.next_choice(tried, enough)) is None:
                return
            tried.append(choice)
            for variable, x in zip(host.integers, choice.tolist()):
                variable.set_value(round(x), skip_validation=True)
            ledger.points = list(home)
            with host.integers_fixed(binaries):
                proposal = self._propose(2 * RADIUS)
            if proposal.promise > enough:
                refined += 1
                yield from self._refine(proposal, home)
                if self.outcome.termination == Termination.unbounded:
                    return
                outer.learn()
            misses -= ledger.best is None or ledger.best.score <= enough

    def _by_master(self, home: list[Point], tried: list[Array]) -> Iterator[None]:
        """The master chooses the integers, and the continuous rounds then refine its cuts, until a choice repeats.

        A binary at 0 hides the prices of the block that it multiplies, so every closed block is a local optimum of
        the master. The first choices are therefore made with closed blocks that still count a little, and are
        rounded from the relaxation. With many integers, nothing is branched on if that loses little.
        """
        ledger, host = self.ledger, self.host
        ledger.points = list(home)
        leak = LEAK if host.switches or host.gates else 0.0
        many = len(host.integers) > FEW_INTEGERS
        relaxed = self.solver.embedded and (many or leak > 0)
        for _ in range(MOST_ASSIGNMENTS):
            with host.integers_relaxed() if relaxed else nullcontext():
                proposal = solve_cuts(ledger, self.solver, [2 * RADIUS] * len(home), (1, 2), leak)
            choice = np.array([variable.value for variable in host.integers], dtype=float)
            gain = proposal.promise - (-math.inf if ledger.best is None else ledger.best.score)
            if any(np.array_equal(choice, one) for one in tried) or not gain > self.tol * ledger.size:
                if relaxed and not (many and proposal.outcome.solved and gain <= FIRST_GAP * abs(proposal.promise)):
                    relaxed = False
                elif leak and not relaxed:
                    leak = 0.0
                else:
                    self.outcome = self.outcome if tried and ledger.best is not None else proposal.outcome
                    return
                continue
            tried.append(choice)
            yield from self._refine(proposal, home)
            if self.outcome.termination == Termination.unbounded:
                return

    def _refine(self, proposal: Proposal, home: list[Point]) -> Iterator[None]:
        """The continuous rounds with a proposal's integers. A success with earlier ones remains the outcome."""
        before, sides = self.outcome, zip(self.ledger.blocks, home, proposal.markups)
        markups = [own.z if self.host.ignores_prices(block) else z for block, own, z in sides]
        with self.host.integers_fixed():
            self._take(proposal._replace(markups=markups))
            yield
            yield from self._descend()
            if self.ledger.best is None and self.outcome.termination != Termination.unbounded:
                yield from self._continuous()
        if before.solved and self.outcome.termination != Termination.unbounded:
            self.outcome = before
