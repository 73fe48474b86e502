"""The general route: the user's model, with a master in each block, takes turns with the blocks' adversaries.

Each round solves the model, proves the markups that it proposes, and sets the blocks' variables to what is proved. The
rounds end when the model's constraints still hold with those values and its objective has not fallen. A linear model of
separable blocks starts with the convex masters in share space, whose optimum is a bound. Otherwise, and where high
demand matters, the masters are cuts within a trust region, and the optimum is a local one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ..errors import SolverError
from ..nlp.outcome import Outcome
from ..nlp.subsolver import Subsolver
from ..support.checks import listing
from ..support.numerics import Array
from ..tolerances import CROSSING, FIRST_GAP, LOCAL_WINDOW, SOLVER_FEASIBLE
from . import links
from .ledger import Ledger
from .long_steps import is_unbounded
from .master_solves import VERDICTS, Proposal, approach, solve_convex, solve_cuts
from .outer_model import OuterModel
from .own_optimum import best_within

MOST_CONVEX_ROUNDS, MOST_ROUNDS = 25, 50
FREE_ROUNDS = 8  # in which the radius stays whole, however far the proved score falls short of the promised one
RADIUS = 4.0  # how far a markup may move in one round, in units of 1/b
WIDER = (1, 5, 40)  # multiples of it, tried in turn while a master is infeasible


class Alternation:
    """When `rounds` ends, `outcome` says why."""

    def __init__(self, ledger: Ledger, solver: Subsolver) -> None:
        self.ledger, self.host, self.solver, self.tol = ledger, ledger.host, solver, ledger.tol
        self.outcome, self.claims = Outcome(Termination.unknown), list[Array]()

    def rounds(self) -> Iterator[None]:
        if markups := approach(self.ledger, self.solver):
            self.ledger.move(markups)
        yield from self._search()
        if self.outcome.solved and self.ledger.best is not None:
            self._confirm()

    def _search(self) -> Iterator[None]:
        yield from self._convex()
        if self.outcome.termination not in VERDICTS:
            yield from self._continuous()
        if self.outcome.solved and self.ledger.bound == math.inf and (outer := OuterModel.of(self.ledger)):
            self.ledger.bound = outer.bound()

    def polish(self) -> Iterator[None]:
        """Try to improve the best point, with its integers held."""
        ledger = self.ledger
        if ledger.best is not None and not ledger.proved:
            ledger.show_best()
            self.claims = ledger.best.claims
            with self.host.integers_fixed():
                yield from self._continuous()

    def _convex(self) -> Iterator[None]:
        ledger, host = self.ledger, self.host
        for state in ledger.states:
            weighted = all(state.by_partition(j) is not None and not cuts.earns for j, cuts in enumerate(state.watched))
            if not (state.bounds is not None and state.space.free and weighted):
                return
        if not (host.linear and all(map(links.is_open, ledger.blocks))) or ledger.plain:
            return
        # The user's variables keep their units, so the solver resolves them no better as the objective shrinks.
        last, noise = math.inf, CROSSING * ledger.size * bool(host.variables)
        for _ in range(MOST_CONVEX_ROUNDS):
            proposal = solve_convex(ledger, self.solver)
            self.outcome = proposal.outcome
            if not proposal.outcome.solved:
                return
            self._take(proposal)
            # The masters understate each value by the margin, which is no part of the bound.
            ledger.bound = min(ledger.bound, proposal.promise + max(ledger.margin * proposal.size, noise))
            yield
            # Stop once the bound falls by little of what separates it from the best proved point.
            gap = ledger.size if ledger.best is None else min(ledger.bound - ledger.best.score, ledger.size)
            if ledger.proved or last - proposal.promise <= max(FIRST_GAP * gap, ledger.margin * ledger.size / 10):
                return
            last = proposal.promise

    def _continuous(self) -> Iterator[None]:
        """Each block's best prices for its allotted sales, a local search from there, and the former once more."""
        ledger = self.ledger
        if not ledger.proved and self._allot():
            yield
        if ledger.proved:
            self.outcome = Outcome(Termination.optimal)
            return
        yield from self._descend()
        if ledger.best is not None and self.outcome.termination != Termination.unbounded:
            before, outcome = ledger.best.score, self.outcome
            ledger.show_best()
            self.claims = ledger.best.claims
            if self._allot() and ledger.best.score > before + self.tol * ledger.size:
                yield
                yield from self._descend()
                self.outcome = self.outcome if self.outcome.solved or not outcome.solved else outcome

    def _allot(self) -> bool:
        """Solve on its own each block whose prices the model leaves alone. Returns whether there was one.

        If the model asks nothing else of the blocks, that solves it, and their bounds give a bound on it.
        """
        ledger, host = self.ledger, self.host
        ledger.center()
        for block, point, claims in zip(ledger.blocks, ledger.points, self.claims):
            links.show(block, point, claims)
        markups, uppers = [point.z for point in ledger.points], {}
        for k, (block, state) in enumerate(zip(ledger.blocks, ledger.states)):
            used = np.flatnonzero(host.involves(block.scaled_value)).tolist()
            alone = not (host.involves(block.scaled_markup).any() or host.involves(block.scaled_share).any())
            if not (alone and links.is_open(block) and used[:1] == [0]) or any(
                state.watched[j - 1].earns for j in used[1:]
            ):
                continue
            floors: dict[int, float] = {}
            for j in used[1:]:
                variable, unit = block.scaled_value[j], block.value_unit[j].value
                least = host.least_allowed(variable)
                variable.value = variable.value if least is None or least == -math.inf else least
                floors |= {} if least == -math.inf else {j - 1: unit * variable.value}
            if found := best_within(state, floors, ledger.adversaries, self.tol / 2):
                markups[k], uppers[k] = found
        if not uppers:
            return False
        ledger.move(markups)
        ledger.settle(self.claims)
        profits = {id(block.scaled_value[0]) for block in ledger.blocks}
        apart = all(len(uses) < 2 and not uses & profits for uses in host.uses[:-1]) and host.uses[-1] <= profits
        if apart and not host.variables and host.linear and len(uppers) == len(markups) and ledger.best is not None:
            for k, (block, point) in enumerate(zip(ledger.blocks, ledger.points)):
                before = host.score()
                links.show(block, point, np.append(max(uppers[k], point.guarantee.profit), point.floors))
                if host.score() < before:  # the model wants less of this profit
                    return True
            ledger.bound = min(ledger.bound, host.score())
        return True

    def _descend(self) -> Iterator[None]:
        ledger, radius, shortfall = self.ledger, RADIUS, math.inf
        for number in range(MOST_ROUNDS):
            origins, start = [point.z for point in ledger.points], self.host.values()
            before, size = -math.inf if ledger.best is None else ledger.best.score, ledger.size
            proposal = self._propose(radius)
            self.outcome = proposal.outcome
            if not proposal.outcome.solved:
                return
            score = self._take(proposal)
            moves = [(z - origin) / state.units for z, origin, state in zip(proposal.markups, origins, ledger.states)]
            step = max(float(np.abs(move).max()) for move in moves)
            # Go on if the radius cut a useful step short, or if the objective has become too small for its scaling.
            travelling = (step > 0.99 * radius and score - before > self.tol * ledger.size) or ledger.size < size / 100
            if travelling and self.host.uses_markups and is_unbounded(ledger, origins, start, radius):
                self.outcome = Outcome(Termination.unbounded, "the objective keeps improving as a markup rises")
                return
            yield
            beaten = proposal.promise < before - self.tol * ledger.size and step < 0.99 * radius
            if beaten or (proposal.promise - score <= self.tol / 2 * ledger.size and not travelling):
                return
            last, shortfall = shortfall, self._overstated(proposal)
            if score == -math.inf and number and shortfall < SOLVER_FEASIBLE and shortfall > last / 2:
                ledger.margin = min(
                    4 * max(ledger.margin, shortfall), SOLVER_FEASIBLE
                )  # for a solver or a proof that is coarser
            if number >= FREE_ROUNDS and shortfall > last / 2 and not travelling:
                radius = max(min(step, radius) / 2, LOCAL_WINDOW)
        names = [self.host.rows[k].name for k in ledger.broken] if ledger.best is None else []
        reason = f"the constraint {listing(names)} could not be met" if names else "the rounds stopped improving"
        self.outcome = Outcome(Termination.maxIterations, reason)

    def _propose(self, radius: float) -> Proposal:
        for factor in WIDER:
            proposal = solve_cuts(
                self.ledger, self.solver, [factor * (RADIUS if factor > 1 else radius)] * len(self.ledger.blocks)
            )
            if proposal.outcome.termination != Termination.infeasible:
                return proposal
        doubt = "a local verdict, as the master is not convex; ease its limits or start elsewhere"
        return Proposal(Outcome(Termination.infeasible, f"{proposal.outcome.message}, {doubt}"))

    def _take(self, proposal: Proposal) -> float:
        self.claims = proposal.claims
        self.ledger.move(proposal.markups)
        return self.ledger.settle(proposal.claims)

    def _overstated(self, proposal: Proposal) -> float:
        """How far the master's claims exceed what was proved of its markups, relative to their size."""
        excesses = [0.0]
        for block, point, claims in zip(self.ledger.blocks, self.ledger.points, proposal.claims):
            used = self.host.involves(block.scaled_value) & links.is_open(block)
            excesses += ((claims - point.values) / point.sizes)[used].tolist()
        return max(excesses)

    def _confirm(self) -> None:
        """Before an answer from the user's solver or options counts as an optimum, see that ours cannot beat it."""
        ledger, name = self.ledger, self.solver.name
        if self.solver.embedded and not self.solver.options:
            return
        assert ledger.best is not None
        ledger.show_best()
        with self.host.integers_fixed():
            proposal = solve_cuts(ledger, Subsolver(), [FIRST_GAP * RADIUS] * len(ledger.blocks), attempts=(1,))
        if proposal.promise - ledger.best.score > ledger.clear_gain:
            raise SolverError(
                f"the solver {name!r} reported success on the master, model '{self.host.model.name}', at a point "
                "that is not optimal. Tighten its tolerances, or try another master_solver"
            )
