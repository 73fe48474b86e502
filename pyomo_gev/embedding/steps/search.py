"""What all steps of one solve share: the markets' latest points, the best proved plan, and the best bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ...methods.adversaries import Adversaries
from ...nlp.outcome import Outcome
from ...nlp.subsolver import Subsolver
from ...support.numerics import Array
from ...tolerances import LOOSEST_ADVERSARY
from ..markets.base import Point
from .places import NO_COLUMN, Place
from .program import SCORE, Program
from .read import Copy
from .scaling import natural_sizes

PROOF_EFFORT = 0.25  # of a full budget, for each value of each market


class Plan(NamedTuple):
    """A point of the program that keeps its rows with proved values."""

    x: Array
    points: list[Point]
    score: float
    exact_score: float  # if its values were no lower than the proved ones; -inf if the rows would not allow that


class Verdict(Exception):
    """Ends the search. It never reaches the user."""

    def __init__(self, termination: Any, message: str) -> None:
        super().__init__(message)
        self.outcome = Outcome(termination, message)


class Search:
    def __init__(self, copy: Copy, adversaries: Adversaries, master: Subsolver, tol: float, max_rounds: int) -> None:
        self.copy = copy
        self.program = copy.program
        self.places = copy.places
        self.adversaries = adversaries
        self.clock = adversaries.clock
        self.master = master
        self.has_default_master = master.embedded and not master.options
        self.tol = tol
        self.finest_margin = min(tol, LOOSEST_ADVERSARY) / 5
        self.margin = self.finest_margin  # by which a master understates each value, relative to its size
        self.points = [place.market.nominal_point(place.market.usual) for place in self.places]
        self.usual_sizes = [point.sizes for point in self.points]
        self._asked = [False] * len(self.places)

        self.best: Plan | None = None
        self.latest: Array | None = None  # the last master's answer, from which an early stop may still make a plan
        self.bound = math.inf  # on the score
        self.failures: list[str] = []  # of solvers, where a better plan may have been missed
        self.doubt = ""  # why the last descent found no plan
        self.rounds = 0
        self.max_rounds = max_rounds
        self.on_round: Callable[[], object] = object

        self.integer_count = int((self.program.integer & self.program.free).sum())
        self.pattern = self.program.pattern()
        self._pattern_by_column = self.pattern.tocsc()
        self.used = np.asarray(self.pattern.sum(axis=0)).ravel() > 0  # by column
        self.is_value = self.mask(lambda place: place.values)
        self.is_markup = self.mask(lambda place: place.markups)
        self.is_share = self.mask(lambda place: place.shares)
        self.is_users = ~(self.is_value | self.is_markup | self.is_share)
        own_rows = np.isin(np.arange(len(self.program.row_low)), [row for one in self.places for row in one.own_rows])
        self.used_by_model = ~own_rows @ self.pattern > 0  # by column: in a row that is not a block's own
        self.restrictions = (self.pattern @ self.is_markup > 0) & (self.pattern @ ~self.is_markup == 0)  # by row
        self.restrictions[SCORE] = False  # so these are the constraints on prices alone

    def mask(self, columns: Callable[[Place], Any]) -> Array:
        """By column."""
        chosen = np.zeros(len(self.program.low), dtype=bool)
        for place in self.places:
            chosen[columns(place)] = True
        return chosen

    def rows_with(self, columns: Array) -> Array:
        """The rows that hold these columns, each once for every one of them that it holds."""
        starts, rows = self._pattern_by_column.indptr, self._pattern_by_column.indices
        return np.concatenate([rows[:0], *(rows[starts[column] : starts[column + 1]] for column in columns.tolist())])

    @property
    def has_outer_program(self) -> bool:
        """Whether the linear rows with the markets' cuts are a relaxation that says something about the objective."""
        return SCORE not in self.program.terms and bool(self.places or not self.program.terms)

    def end_round(self) -> None:
        self.rounds += 1
        self.on_round()

    def begin_round(self) -> None:
        self.clock.check()
        if self.rounds >= self.max_rounds:
            raise Verdict(Termination.maxIterations, "max_rounds was reached")

    # The markets.

    def ask(self, x: Array, only: Sequence[int] | None = None) -> list[Point]:
        """The adversaries' answers to the markups in x. Markets that have not moved are not asked again."""
        markups = [place.z(x) for place in self.places]
        chosen = range(len(markups)) if only is None else only
        due = [k for k in chosen if not (self._asked[k] and np.array_equal(markups[k], self.points[k].z))]
        for kind, members in self._by_kind(due):
            markets = [self.places[k].market for k in members]
            answers = kind.ask(markets, [markups[k] for k in members], self.adversaries, self.tol)
            for k, point in zip(members, answers):
                self.points[k] = point
                self._asked[k] = True
        return list(self.points)

    def prove(self, x: Array, effort: float = PROOF_EFFORT) -> list[Point]:
        self.ask(x)
        for kind, members in self._by_kind([k for k, point in enumerate(self.points) if point.guarantee is None]):
            markets = [self.places[k].market for k in members]
            points = [self.points[k] for k in members]
            for k, point in zip(members, kind.prove(markets, points, self.adversaries, self.margin / 4, effort)):
                self.points[k] = point
        return list(self.points)

    def forget_proofs(self) -> None:
        self._asked = [False] * len(self.places)

    def _by_kind(self, chosen: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
        for kind in dict.fromkeys(type(self.places[k].market) for k in chosen):
            yield kind, [k for k in chosen if type(self.places[k].market) is kind]

    def showing(self, x: Array, points: Sequence[Point]) -> Array:
        """x with the values and shares of these points. A closed market earns and sells nothing."""
        shown = x.copy()
        for place, point in zip(self.places, points):
            shown[place.values] = place.is_open(x) * point.values
            shown[place.shares] = place.is_open(x) * point.shares
        return shown

    # Scales.

    def sized(self, program: Program, x: Array, value_sizes: Sequence[Array] | None = None) -> Program:
        """With each market's values in units of their present sizes, and the user's variables in units to match."""
        known = np.where(self.is_markup, self.program.sizes, np.nan)
        for k, (place, point) in enumerate(zip(self.places, self.points)):
            known[place.values] = point.sizes if value_sizes is None else value_sizes[k]
            known[place.shares] = np.maximum(point.shares, np.finfo(float).tiny)
        return replace(program, sizes=natural_sizes(program, known, x))

    def resolution(self, x: Array) -> float:
        """What gains and gaps in the score are relative to: the objective, or the sum of its terms if that is less."""
        tangent = self.program.tangent(x).matrix
        terms = float((abs(tangent) @ np.abs(x))[SCORE])
        objective = abs(self.objective(x))
        return min(terms, objective) if terms and objective else max(terms, objective)

    # The standing.

    def objective(self, x: Array) -> float:
        """The user's own part of the score."""
        return self.program.score(x) - sum(weight * x[column] for column, weight in self.copy.idle)

    @property
    def score(self) -> float:
        return -math.inf if self.best is None else self.best.score

    def beats_best(self, score: float, gain: float) -> bool:
        """Whether a score exceeds the best plan's by more than the relative `gain`."""
        return self.best is None or score - self.best.score > gain * self.resolution(self.best.x)

    @property
    def is_optimal(self) -> bool:
        return not self.beats_best(self.bound, self.tol)

    def offer(self, plan: Plan | None) -> None:
        if plan is not None and plan.score > self.score:
            self.best = plan

    def may_open(self, place: Place, program: Program) -> bool:
        return place.gate == NO_COLUMN or program.high[place.gate] > 0.5
