"""Choosing the integers: the mixing program with whole numbers, in which the choices already tried are barred."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...nlp.subsolver import Subsolver
from ...support.linear import MOST_NODES, Status
from ...support.numerics import Array
from ...tolerances import ROUGH_GAP, SOLVER_FEASIBLE
from .bound import outer_program
from .columns import NO_MOVES, Columns, mix_of
from .groups import Group
from .mixing import Options, mixing_program, without_excess
from .program import SCORE, Extension, Program
from .propagation import narrowed
from .search import Search
from .separable_pricing import SeparableGroup
from .subsolves import COUNTLESS, LinearSolution, PyomoCopy, solve_linear
from .tables import wide_moves

FIRST_NODES = 1  # of the branching for a first plan, which should come quickly
CHOICE_NODES = 200
COARSE_VALUES = 5  # of a markup with a short range
FARTHEST_COUNT = 1000.0  # from a tried value, at which an integer without bounds is tried next
NONE_HELD = np.zeros(0, dtype=int)


class Choice(NamedTuple):
    x: Array
    promise: float  # the score that the proposing program expects


class Chooser:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.search = columns.search
        self.tried: list[Array] = []
        self.is_hard = False  # whether HiGHS has had to stop before the optimum of a program

    def by_mixing(self, x: Array) -> Choice | None:
        """The best new choice over the columns, or over the tables at x where there are none or prices are linked."""
        options = []
        for group in self.columns.groups:
            group.refresh()
            if group.has_linked_prices or not (self.tried or isinstance(group, SeparableGroup)):
                options.append(Options(group, x, [], wide_moves(group, x, self.columns.implied)))
            else:
                options.append(Options(group, x, group.columns, NO_MOVES))
        return self._best_of(options, x, CHOICE_NODES if self.tried else FIRST_NODES)

    def at_present_prices(self, x: Array) -> Choice | None:
        """The best new choice if no price moves. That program is far smaller, so it is solved more exactly."""
        for group in self.columns.groups:
            group.refresh()
        return self._best_of([Options(group, x, [], NO_MOVES) for group in self.columns.groups], x, CHOICE_NODES)

    def at_markups(self, x: Array, group: Group, z: Array) -> Choice | None:
        """The best new choice in which one group has the markups z, and the others may move from those of x."""
        options = []
        for other in self.columns.groups:
            other.refresh()
            if other is group:
                options.append(Options(other, x, [z], NO_MOVES))
            else:
                options.append(Options(other, x, [], wide_moves(other, x, self.columns.implied)))
        return self._best_of(options, x, CHOICE_NODES)

    def by_coarse_tables(self, x: Array, held: Array = NONE_HELD) -> Choice | None:
        """For a hard program: fewer moves and one cut a value. The integers `held` stay as in x."""
        options = []
        for group in self.columns.groups:
            group.refresh()
            if not isinstance(group, SeparableGroup):
                group.keep_lowest_cuts(group.first.z(x))
            options.append(Options(group, x, [], wide_moves(group, x, self.columns.implied, COARSE_VALUES)))
        return self._best_of(options, x, CHOICE_NODES, held)

    def _best_of(self, options: list[Options], x: Array, nodes: int, held: Array = NONE_HELD) -> Choice | None:
        """The columns `held` stay as in x. Rows may be missed only if no choice meets them, since that slows HiGHS."""
        search = self.search
        program = mixing_program(search, self.columns.program, x, options)
        count = len(program.low)
        program = program.holding(np.isin(np.arange(count), held), np.pad(x, (0, count - len(x))))
        solution = self._solve(without_excess(program, options), x, nodes)
        if solution is None and search.best is None and any(one.excess for one in options):
            solution = self._solve(program, x, nodes)
        return None if solution is None else self._note(mix_of(search, options, solution, x).x, solution.score)

    def by_bound(self, x: Array) -> Choice | None:
        """The best new choice over the proved cuts, which overrate what the columns may underrate.

        It leaves out the nonlinear rows, as the bound does.
        """
        if not self.search.has_outer_program:
            return None
        solution = self._solve(outer_program(self.search, self.columns.cuts, x), x, CHOICE_NODES)
        if solution is None or solution.x is None:
            return None
        return self._note(choice_in(self.search, solution.x, x), solution.score)

    def _note(self, x: Array, promise: float) -> Choice | None:
        integer = self.search.program.integer
        x = np.where(integer, np.round(x) + 0.0, x)
        if any(np.array_equal(x[integer], other[integer]) for other in self.tried):
            return None
        return Choice(x, promise)

    def _solve(self, program: Program, x: Array, nodes: int) -> LinearSolution | None:
        """By HiGHS, unless its answer breaks a nonlinear row."""
        search = self.search
        program = barring(search, program, self.tried)
        if SCORE not in program.terms:
            solution = self._by_highs(program.linear_part(), nodes)
            if solution is None or solution.x is None or not program.terms:
                return solution
            rows = list(program.terms)
            if (program.excess(solution.x) <= SOLVER_FEASIBLE * program.row_sizes(solution.x))[rows].all():
                return solution
        return self._by_minlp(program, np.pad(x, (0, len(program.low) - len(x))), search.master)

    def _by_highs(self, program: Program, nodes: int) -> LinearSolution | None:
        """With a time limit, part of the time is kept for making a plan of the choice."""
        search = self.search
        for limit in (nodes, MOST_NODES):
            left = search.clock.check()
            solution = solve_linear(program, left and left / 2, gap=ROUGH_GAP, nodes=limit)
            if solution.status is not Status.STOPPED or search.best is not None:
                break
        self.is_hard = self.is_hard or solution.status is Status.FEASIBLE
        if solution.status is Status.FAILED:
            search.failures.append(f"HiGHS failed to choose the integers ({solution.message})")
        return None if solution.x is None else solution

    def _by_minlp(self, program: Program, start: Array, solver: Subsolver) -> LinearSolution | None:
        search = self.search
        bounded = narrowed(program, singletons=True)
        if bounded is None:
            return None
        copy = PyomoCopy(bounded, start, np.zeros(len(start)), search.copy.model.name)
        outcome = copy.solve(solver, search.clock, attempts=(1, 2))
        if outcome.shortfall:
            search.failures.append(
                f"the solver {solver.name!r} fell short in choosing the integers: {outcome.shortfall}"
            )
        if not outcome.solved:
            return None
        score = program.score(copy.x())
        return LinearSolution(Status.FEASIBLE, outcome.message, copy.x(), score, np.inf, np.zeros(0), 1.0)


def choice_in(search: Search, solution: Array, x: Array) -> Array:
    """From a solution of the bound's program, with the markups of x wherever the model does not use them."""
    kept = search.is_markup & ~search.used_by_model
    chosen = np.where(kept, x, solution[: len(x)])
    return np.where(search.program.integer, np.round(chosen) + 0.0, chosen)


def can_bar_exactly(search: Search, program: Program) -> bool:
    """Whether `barring` leaves every other choice, as a bound needs."""
    counted = np.flatnonzero(search.program.integer & search.program.free)
    is_short = program.high[counted] - program.low[counted] <= FARTHEST_COUNT
    return bool((is_short & (program.sizes[counted] < COUNTLESS)).all())


def barring(search: Search, program: Program, choices: Sequence[Array]) -> Program:
    """Some integer must differ from each of the choices. One that may rise or fall gets a binary for either."""
    count = len(search.program.low)
    counted = np.flatnonzero((program.integer & program.free & (program.sizes < COUNTLESS))[:count])
    extension = Extension(program)
    for x in choices:
        at_low = counted[x[counted] == program.low[counted]]
        at_high = counted[x[counted] == program.high[counted]]
        inside = np.setdiff1d(counted, [*at_low, *at_high])
        switches = [_add_switches(extension, program, inside, x[inside], sign) for sign in (1.0, -1.0)]
        columns = np.concatenate([at_low, at_high, *switches])
        signs = np.concatenate([np.ones(len(at_low)), -np.ones(len(at_high)), np.ones(2 * len(inside))])
        extension.add_row(columns, signs, low=1 + x[at_low].sum() - x[at_high].sum())
    return extension.program()


def _add_switches(extension: Extension, program: Program, columns: Array, values: Array, sign: float) -> Array:
    """Binaries at whose 1 each column lies beyond its value, in the direction `sign`."""
    other_end = program.low[columns] if sign > 0 else program.high[columns]
    reach = np.minimum(np.abs(values - other_end), FARTHEST_COUNT)
    switches = extension.add_columns(len(columns), 0.0, 1.0, integer=True)
    rows = extension.add_rows(len(columns), low=sign * values - reach)
    extension.add_entries(rows, columns, sign)
    extension.add_entries(rows, switches, -(reach + 1))
    return switches
