"""The one route through a larger model. "The route" in docs/maths/larger-models.md gives its steps in order."""

from __future__ import annotations

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ...support.numerics import Array
from ...tolerances import BINDING, NEAR_TIE, ROUGH_GAP, ROUGH_MARGIN
from ..blocks.links import markup_range
from .alone import solve_alone
from .bound import tighten_bound
from .by_columns import improvement_by
from .descent import Optimum, descend, relaxed_optimum
from .enumeration import FEW_INTEGERS, enumerate_choices
from .free_prices import columns_for
from .improvement import MOST_ALONE, Improvement
from .integers import Choice, Chooser
from .neighbourhoods import neighbourhoods
from .program import SCORE
from .search import Search, Verdict
from .start import nearest_choice, starting_point
from .tables import find_regimes, price_setters

MISSES_OF_FEW = 16  # choices that gain nothing, after which no more are tried; so four binaries can be enumerated
MISSES_OF_MANY = 2
MOST_CHOICES = 32
ROUNDS_FOR_CHOICES = 0.8  # of max_rounds; the rest is kept for the bound
WIDE_GAP = 0.02  # relative: beyond this, the bound of a model with integers gets more cuts
TABLE_ERROR = 0.1  # relative: a table may underrate a choice by about this, as it adds up single moves


def follow_route(search: Search) -> None:
    """Leaves the best plan and the bound in `search`, also if it is stopped on the way."""
    x = starting_point(search)
    search.ask(x)
    columns = columns_for(search, x)
    improvement = improvement_by(columns)
    if search.integer_count:
        find_regimes(search, columns.implied)
        integers = _IntegerSearch(improvement, x)
        integers.run()
    else:
        optimum = improvement.descend_from(x)
        if search.best is not None or not search.failures:
            improvement.deepen(optimum, search.tol)
        if search.places and search.program.terms and SCORE not in search.program.terms and not search.is_optimal:
            columns.generate(optimum.x, ROUGH_GAP, fixed=False)  # at duals that owe nothing to the nonlinear rows
    _require_bounded(search)
    if not search.is_optimal:
        tighten_bound(search, columns.cuts, x if search.best is None else search.best.x)
    if search.integer_count:
        integers.narrow_gap()
    _price_closed_markets(search)


class _IntegerSearch:
    """A plan comes first. Tables lead where the model restricts prices, and columns where it does not."""

    def __init__(self, improvement: Improvement, start: Array) -> None:
        self.improvement = improvement
        self.columns = improvement.columns
        self.search = improvement.search
        self.start = start
        self.chooser = Chooser(self.columns)
        self.optima: list[Optimum] = []  # of the choices that were tried
        self.by_tables = any(group.has_linked_prices for group in self.columns.groups)
        self.sets_prices = bool(price_setters(self.search).any())
        self.is_few = self.search.integer_count <= FEW_INTEGERS

    @property
    def center(self) -> Array:
        return self.start if self.search.best is None else self.search.best.x

    @property
    def _may_choose_again(self) -> bool:
        search = self.search
        has_rounds = search.rounds < ROUNDS_FOR_CHOICES * search.max_rounds
        return has_rounds and len(self.chooser.tried) < MOST_CHOICES and not search.is_optimal

    def run(self) -> None:
        if self.by_tables and not self.is_few:  # many choices are compared roughly, and only the best is polished
            self.search.margin = max(self.search.margin, ROUGH_MARGIN)
        if not self.columns.all_separable:
            first = self.chooser.by_mixing(self.start)
            if first is not None:
                self._descend(first)
        if self.by_tables:
            self._round_relaxation()
            self._try_choices()
            self._fix_and_optimise()
            self._shelves_alone()
            self._polish()
            self._deepen_best(self.search.tol)
            self._relax()
        else:
            self._relax()
            self._deepen_best(ROUGH_GAP)
            self._try_choices()
            if not self.columns.all_separable and not self.search.beats_best(self.search.bound, 4 * ROUGH_GAP):
                self._deepen_best(self.search.tol)

    def narrow_gap(self) -> None:
        search = self.search
        is_wide = search.beats_best(search.bound, WIDE_GAP) and SCORE not in search.program.terms
        if is_wide and self.columns.bound_each_value(self.center):
            tighten_bound(search, self.columns.cuts, self.center)
        enumerate_choices(self.columns, self.center, self._optimum_of)

    def _optimum_of(self, x: Array) -> Optimum | None:
        """Of the integers in x. None if the rounds are running out."""
        search = self.search
        integer = search.program.integer
        if search.rounds >= ROUNDS_FOR_CHOICES * search.max_rounds:
            return None
        known = [*self.optima, *([] if search.best is None else [Optimum(search.best.x, search.score)])]
        same = [one for one in known if np.array_equal(np.round(one.x[integer]), x[integer])]
        return max(same, key=lambda one: one.score) if same else self._descend(Choice(x, np.inf))

    def _round_relaxation(self) -> None:
        """A table is right only near its center, and prices that the integers set cannot descend to a better one."""
        search = self.search
        is_needed = self.sets_prices or search.best is None
        if not (is_needed and self._may_choose_again):
            return
        x = relaxed_optimum(search, self.chooser.tried[-1] if self.chooser.tried else self.start)
        choice = None if x is None else self.chooser.by_mixing(nearest_choice(search, x))
        if choice is not None and search.beats_best(choice.promise, ROUGH_GAP):
            self._descend(choice)

    def _try_choices(self) -> None:
        search = self.search
        misses = MISSES_OF_FEW if self.is_few else MISSES_OF_MANY
        while misses and self._may_choose_again:
            choice = self._next_choice()
            if choice is None:
                return
            before = search.score
            optimum = self._descend(choice)
            if not self.by_tables and (search.score > before or search.beats_best(choice.promise, ROUGH_GAP)):
                self.improvement.deepen(optimum, ROUGH_GAP)
            misses -= search.best is None or search.score - before <= ROUGH_GAP * search.resolution(search.best.x)

    def _next_choice(self) -> Choice | None:
        """The first of the proposers' choices that promises more than the best plan."""
        chooser = self.chooser
        proposers = [chooser.by_mixing] if self.by_tables else [chooser.by_mixing, chooser.by_bound]
        if self.by_tables and chooser.is_hard and self.search.best is not None:
            proposers = [chooser.by_coarse_tables if self.sets_prices else chooser.at_present_prices]
        least_gain = ROUGH_GAP if not self.is_few else -TABLE_ERROR if self.by_tables else self.search.tol
        for propose in proposers:
            choice = propose(self.center)
            if choice is not None and self.search.beats_best(choice.promise, least_gain):
                return choice
        return None

    def _fix_and_optimise(self) -> None:
        """Where HiGHS cannot finish a choice of all the integers, it can finish those of a few at a time."""
        search = self.search
        if self.sets_prices or not self.chooser.is_hard or search.best is None:
            return
        integers = np.flatnonzero(search.program.integer)
        for free in neighbourhoods(search.program):
            if not self._may_choose_again:
                return
            choice = self.chooser.by_coarse_tables(self.center, np.setdiff1d(integers, free))
            if choice is not None and search.beats_best(choice.promise, -NEAR_TIE):
                self._descend(choice)

    def _descend(self, choice: Choice) -> Optimum:
        self.chooser.tried.append(choice.x)
        self.optima.append(self.improvement.descend_from(choice.x))
        return self.optima[-1]

    def _shelves_alone(self) -> None:
        """A market with shelf decisions has a search and a bound of its own, which serve if little else binds it."""
        search = self.search
        groups = [group for group in self.columns.groups if group.first.market.market.shelf is not None]
        for group in groups if len(groups) <= MOST_ALONE else ():
            floors = self.improvement.implied_floors(group.first)
            if group.places[1:] or search.is_optimal:
                continue
            own = solve_alone(search, group.first, floors, search.tol / 2)
            self.columns.cuts += [own.ceiling] if own.ceiling else []
            choice = None if own.z is None else self.chooser.at_markups(self.center, group, own.z)
            if choice is not None and search.beats_best(choice.promise, 0.0):
                self._descend(choice)
        if groups:
            tighten_bound(search, self.columns.cuts, self.center)

    def _polish(self) -> None:
        search = self.search
        is_rough = search.margin > search.finest_margin
        search.margin = search.finest_margin
        if is_rough and search.best is not None:
            search.forget_proofs()
            descend(search, search.best.x)

    def _deepen_best(self, tol: float) -> None:
        """Integers that decide prices leave the columns nothing to add."""
        best = self.search.best
        if best is not None and not any(place.regimes for place in self.search.places):
            self.improvement.deepen(Optimum(best.x, best.score), tol)

    def _relax(self) -> None:
        """Columns and cuts at the duals of the model with fractional integers."""
        search = self.search
        if search.is_optimal or not search.places:
            return
        if self.by_tables:
            self.columns.generate(self.center, ROUGH_GAP, fixed=False)
        else:
            self.columns.refined_relaxation(self.center)
            tighten_bound(search, self.columns.cuts, self.center)


def _require_bounded(search: Search) -> None:
    """A price that the model drives to the end which stands in for an open one would go on for ever."""
    best = search.best
    for place in search.places:
        if best is None or not place.is_open(best.x):
            continue
        market = place.market
        for end, given in zip(markup_range(market), (market.space.low, market.space.high)):
            is_reached = np.abs(place.z(best.x) - end) <= BINDING * np.abs(end - market.usual)
            if (is_reached & np.isinf(given) & search.used_by_model[place.markups]).any():
                raise Verdict(
                    Termination.unbounded, f"the objective keeps improving with a price of '{place.block.name}'"
                )


def _price_closed_markets(search: Search) -> None:
    """Where nothing decides a closed market's prices, it shows its own best ones."""
    best = search.best
    if best is None:
        return
    x = best.x.copy()
    known: dict[int, Array | None] = {}
    for place in search.places:
        if not (place.is_open(x) or search.used_by_model[place.markups].any() or place.regimes):
            key = id(place.market.problem)
            if key not in known:
                known[key] = solve_alone(search, place, {}, max(search.tol, ROUGH_GAP)).z
            z = known[key]
            if z is not None:
                columns = place.markups
                x[columns] = np.clip(z, search.program.low[columns], search.program.high[columns])
    if not np.array_equal(x, best.x):
        closed = [k for k, place in enumerate(search.places) if not place.is_open(x)]
        search.points = [search.points[k] if k in closed else point for k, point in enumerate(best.points)]
        search.best = best._replace(x=x, points=search.prove(x))
