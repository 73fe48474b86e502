"""The master: the user's model with each market's cuts, as an NLP for the user's choice of solver."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from ...nlp.outcome import Outcome
from ...nlp.subsolver import Subsolver
from ...support.numerics import Array
from ..markets.base import MasterTerms, Point
from ..markets.separable import SeparableMarket
from .places import Place
from .program import SCORE, Program
from .search import Search
from .subsolves import PyomoCopy


class Proposal(NamedTuple):
    """A master's answer. `x` and the rest mean something only if the outcome is solved."""

    outcome: Outcome
    x: Array
    excess: Array  # by column: how far a value or a share was let beyond its cuts, at a penalty
    merit: float  # the score less that penalty
    unit: float  # in which the solver saw the score


class Settings(NamedTuple):
    """What a descent asks of its next master. The arrays go by column."""

    counted: Array  # the values that must keep below their cuts
    margins: Array  # by which each stays below them, relative to its size, so that no solver's tolerance overstates it
    penalty: float  # at which a value may exceed them, so that the master is feasible wherever it starts
    radius: float  # of the trust region
    steps: Array  # that are expected, in units of each column's size


class Master:
    """The integers of `program` are fixed, and its markups lie within the trust region."""

    def __init__(self, search: Search, program: Program, x: Array, settings: Settings) -> None:
        self.search = search
        self.settings = settings
        start = search.showing(x, search.points) - search.is_value * settings.margins * program.sizes
        self.start = np.clip(start, program.low, program.high)
        self.copy = PyomoCopy(program, self.start, np.where(search.is_markup, x, 0.0), search.copy.model.name)
        model = self.copy.model
        model.excess = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
        model.links = pyo.ConstraintList()
        model.market = pyo.Block(pyo.Any)
        for place, point in zip(search.places, search.points):
            search.clock.check()
            if place.is_open(x):
                self._add_market(place, point)
        model.score.expr = model.score.expr - settings.penalty * pyo.quicksum(model.excess.values())

    def solve(self, solver: Subsolver, attempts: tuple[int, ...] = (1, 0, 2)) -> Proposal:
        outcome = self.copy.solve(solver, self.search.clock, attempts)
        x = self.copy.x()
        excess = np.zeros(len(x))
        for column, variable in self.copy.model.excess.items():
            excess[column] = max(variable.value or 0.0, 0.0)
        unit = float(self.copy.row_sizes[SCORE])
        merit = self.search.program.score(x) - self.settings.penalty * unit * excess.sum()
        return Proposal(outcome, x, excess, merit, unit)

    def _add_market(self, place: Place, point: Point) -> None:
        is_offered = np.isfinite(point.z).tolist()
        markups = [
            self.copy.columns[column] if offered else np.inf
            for column, offered in zip(place.markups.tolist(), is_offered)
        ]
        step = float(self.settings.steps[place.markups].max())
        terms = MasterTerms(markups, point, self.settings.radius, step, by_templates=self.search.master.embedded)
        is_held = all(isinstance(markup, float) for markup in markups)
        for value, column in enumerate(place.values.tolist()):
            if not self.settings.counted[column]:
                continue
            level = self._level(column, float(point.values[value]))
            if is_held:
                self.copy.model.links.add((level - float(point.values[value])) / float(point.sizes[value]) <= 0)
            else:
                self._add_cuts(place, value, level, terms)
        if self.search.used[place.shares].any():
            self._add_shares(place, terms)

    def _level(self, column: int, now: float) -> Any:
        """What a value's cuts must reach."""
        size = float(self.copy.sizes[column])
        margin = float(self.settings.margins[column])
        excess = self.copy.model.excess[column]
        excess.value = max((self.start[column] - now) / size + margin, 0.0)
        return self.copy.columns[column] + size * (margin - excess)

    def _add_cuts(self, place: Place, value: int, level: Any, terms: MasterTerms) -> None:
        market = place.market
        column = place.values[value]
        margin = float(self.settings.margins[column])
        rooms = self.copy.model.market
        for requirement in market.requirements:
            if requirement.value != value:
                continue
            credit = requirement.credit - market.listing_cost(value, terms.center.z)
            # A steep penalty magnifies the solver's error in the sales, so such a piece is kept like a hard limit.
            is_steep = abs(credit) * margin**0.5 > self.copy.sizes[column]
            safe_credit = credit - is_steep * margin * abs(credit)
            market.add_cuts(rooms[len(rooms)], requirement, level - safe_credit, terms)

    def _add_shares(self, place: Place, terms: MasterTerms) -> None:
        model = self.copy.model
        assert isinstance(place.market, SeparableMarket)
        ratios = place.market.share_ratios(model.market[len(model.market)], terms)
        for column, ratio in zip(place.shares.tolist(), ratios):
            if self.search.used[column]:
                error = self.copy.columns[column] / float(self.copy.sizes[column]) - ratio
                excess = model.excess[column]
                excess.value = abs(pyo.value(error))
                model.links.add(error <= excess)
                model.links.add(-error <= excess)
