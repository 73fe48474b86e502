"""Markets that are priced as one. Those whose prices are all tied to each other are a single population."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...methods.shelf.table import tabulate
from ...model.price_space import RuleRows
from ...proofs.optimum.cases import Cases
from ...proofs.optimum.single_terms import SingleTerms
from ...support.numerics import Array
from ..markets.base import Cut
from .places import NO_COLUMN, Place, Regime
from .program import SCORE, Program
from .search import Search

MANY_GROUPS = 8  # beyond which the last digits of the plan and of the bound are not worth their time
VERY_MANY_GROUPS = 100
HARDLY_SOLD = 5.0  # in units of 1/b above the usual markup
SMALL_TABLE = 3000  # moves times markups, up to which it is quicker to evaluate every move in full


class Moves(NamedTuple):
    """Each takes one markup alone to a target."""

    markups: Array
    targets: Array


def moved(center: Array, moves: Moves) -> Array:
    """The markups after each move. Axes: move × markup."""
    markups = np.tile(center, (len(moves.markups), 1))
    markups[np.arange(len(markups)), moves.markups] = moves.targets
    return markups


class _Stack(NamedTuple):
    cases: Cases
    owners: Array  # the cut of each case, or the one cut of them all


class Group:
    """Its markups are those of its first market. Member k has the markups z[spreads[k]] + shifts[k].

    `columns` are markups that are worth remembering. The cuts are those known at the last `refresh`.
    """

    def __init__(self, search: Search, members: list[int], spreads: list[Array], shifts: list[Array]) -> None:
        self.search = search
        self.members = members
        self.places = [search.places[k] for k in members]
        self.first = self.places[0]
        self.spreads = spreads
        self.shifts = shifts
        self.on_points = np.zeros(len(self.first.markups), dtype=bool)  # by markup: whether it has only single values
        for place, spread in zip(self.places, spreads):
            self.on_points[spread[place.on_points]] = True
        self.columns: list[Array] = []
        self.cuts: list[Cut] = []  # each `value` here is a column of the program
        self._stacks: list[_Stack] = []

    @property
    def regimes(self) -> list[Regime]:
        return [
            Regime(column, setting, int(spread[k]), low - shift[k], high - shift[k])
            for place, spread, shift in zip(self.places, self.spreads, self.shifts)
            for column, setting, k, low, high in place.regimes
        ]

    def is_like_a_point(self, regime: Regime) -> bool:
        """Whether it is a single value, or a range so high that it hardly matters where in it the markup lies."""
        market = self.first.market
        far = market.usual[regime.markup] + HARDLY_SOLD * market.units[regime.markup]
        return bool(regime.low == regime.high or regime.low > far)

    @property
    def cut_columns(self) -> Array:
        return np.array([cut.value for cut in self.cuts], dtype=int)

    @cached_property
    def has_linked_prices(self) -> bool:
        """Whether more than its rules restricts the prices."""
        rows = self.search.rows_with(np.concatenate([place.markups for place in self.places]))
        return bool(self.regimes) or len(np.setdiff1d(rows, self.rule_rows)) > 0

    @cached_property
    def rule_rows(self) -> Array:
        """The linear rows that hold nothing but the group's prices. Whoever wrote them, they are its rules."""
        search = self.search
        own = np.concatenate([place.markups[place.offered == NO_COLUMN] for place in self.places])
        rows, counts = np.unique(search.rows_with(own), return_counts=True)
        rows = rows[counts == np.diff(search.pattern.indptr)[rows]]
        rows = np.setdiff1d(rows, [SCORE, *search.program.terms])
        return rows[np.abs(self._in_markups(rows)[0]).sum(axis=1) > 0]  # which leaves out the ties themselves

    def _in_markups(self, rows: Array) -> tuple[Array, Array]:
        """Some rule rows as weights on the group's markups (row × markup), and their constants."""
        matrix = self.search.program.matrix[rows]
        weights = np.zeros((len(rows), len(self.first.markups)))
        constants = np.zeros(len(rows))
        for place, spread, shift in zip(self.places, self.spreads, self.shifts):
            own = matrix[:, place.markups].toarray()
            weights[:, spread] += own
            constants += own @ shift
        return weights, constants

    @cached_property
    def _rules(self) -> RuleRows:
        program = self.search.program
        rows = self.rule_rows
        weights, constants = self._in_markups(rows)
        return RuleRows(csr_array(weights), program.row_low[rows] - constants, program.row_high[rows] - constants)

    def rule_terms(self, anchor: Array) -> SingleTerms:
        """The rules as the upper bound takes them: a rule between two prices does not pay for pricing one out."""
        if not len(self.rule_rows):
            return SingleTerms.linear(np.zeros(len(anchor)))
        return SingleTerms.of_rules(self._rules, anchor, self.first.market.units)

    def put(self, z: Array, x: Array) -> None:
        """Write the group's markups into x. A product that is not offered keeps the price that it shows."""
        for place, spread, shift in zip(self.places, self.spreads, self.shifts):
            x[place.markups] = np.where(np.isfinite(z[spread]), z[spread] + shift, x[place.markups])

    def refresh(self) -> None:
        cuts = []
        forests: dict[object, Any] = {}  # members with networks of one shape share one, so that their cases can join
        for place, spread, shift in zip(self.places, self.spreads, self.shifts):
            for cut in place.market.cuts():
                column = int(place.values[cut.value])
                if self.search.used[column]:
                    lists = (
                        [_shifted(cases, spread, shift, forests) for cases in cut.lists]
                        if self.places[1:]
                        else cut.lists
                    )
                    cuts.append(Cut(column, lists, cut.constant))
        self._use(cuts)

    def keep_lowest_cuts(self, z: Array) -> None:
        """Until the next `refresh`, each value has only the cut that holds it at z."""
        order = np.argsort(self.evaluate(z[None])[:, 0], kind="stable")
        lowest = np.unique(self.cut_columns[order], return_index=True)[1]
        self._use([self.cuts[c] for c in order[lowest].tolist()])

    def _use(self, cuts: list[Cut]) -> None:
        """Cuts of a single case are stacked, so that they are evaluated together."""
        alike: dict[object, list[tuple[int, Cases]]] = defaultdict(list)
        for c, cut in enumerate(cuts):
            for cases in cut.lists:
                alike[cases.kind if len(cases) == 1 else (c, id(cases))].append((c, cases))
        self.cuts = cuts
        self._stacks = [
            _Stack(Cases.stacked([cases for _, cases in pairs]), np.array([c for c, _ in pairs]))
            for pairs in alike.values()
        ]

    def listing_costs(self) -> Array:
        """Axes: cut × markup. A group with optional products has one market."""
        costs = np.zeros((len(self.cuts), len(self.first.markups)))
        for place, spread in zip(self.places, self.spreads):
            costs[np.ix_(self.cut_columns == place.values[0], spread)] = place.market.listing_costs
        return costs

    def evaluate(self, z: Array) -> Array:
        """Axes: cut × row of z."""
        values = np.array([cut.constant for cut in self.cuts])[:, None] - self.listing_costs() @ np.isfinite(z).T
        for cases, owners in self._stacks:
            np.add.at(values, owners, cases.by_case(z).T if len(owners) > 1 else cases.value(z))
        return values

    def changes(self, z: Array, markups: Array, targets: Array) -> Array:
        """The table: what each cut gains when one of the `markups` alone moves to its target. Axes: cut × move."""
        if len(markups) * len(z) <= SMALL_TABLE:
            values = self.evaluate(np.vstack([z, moved(z, Moves(markups, targets))]))
            return values[:, 1:] - values[:, :1]
        changes = [sum(tabulate(cases, z, markups, targets).changes for cases in cut.lists) for cut in self.cuts]
        listed = np.isfinite(targets).astype(float) - np.isfinite(z[markups])
        return np.array(changes).reshape(len(self.cuts), len(markups)) - self.listing_costs()[:, markups] * listed


def _shifted(cases: Cases, spread: Array, shift: Array, forests: dict[object, Any]) -> Cases:
    """A member's cases as functions of the group's markups."""
    forest = forests.setdefault((cases.forest.shape, cases.forest.log_alpha.tobytes()), cases.forest)
    by_product = np.append(shift, 0.0)[cases.markup]
    return replace(
        cases,
        forest=forest,
        markup=np.append(spread, -1)[cases.markup],
        a=cases.a - cases.b * by_product,
        offset=cases.offset + cases.earns * by_product,
    )


def tied_markets(search: Search) -> list[tuple[list[int], list[Array], list[Array]]]:
    """The members of each group, with their spreads and shifts."""
    ties = _ties(search.program)
    together: dict[object, list[int]] = defaultdict(list)
    for k, place in enumerate(search.places):
        roots = frozenset(ties.get(column, (column, 0.0))[0] for column in place.markups.tolist())
        together[roots if _may_join(place) and len(roots) == len(place.markups) else k].append(k)
    groups = []
    for members in together.values():
        links = [[ties.get(column, (column, 0.0)) for column in search.places[k].markups.tolist()] for k in members]
        first = {root: (n, offset) for n, (root, offset) in enumerate(links[0])}
        if members[1:]:
            spreads = [np.array([first[root][0] for root, _ in one]) for one in links]
            shifts = [np.array([offset - first[root][1] for root, offset in one]) for one in links]
        else:
            spreads, shifts = [np.arange(len(links[0]))], [np.zeros(len(links[0]))]
        groups.append((members, spreads, shifts))
    return groups


def _may_join(place: Place) -> bool:
    return place.gate == NO_COLUMN and bool((place.offered == NO_COLUMN).all())


def _ties(program: Program) -> dict[int, tuple[int, float]]:
    """For each column in an equation x - y = constant: the root of all that are so tied, and its offset from that."""
    matrix = program.matrix
    neighbours: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for row in np.flatnonzero((program.row_low == program.row_high) & (np.diff(matrix.indptr) == 2)).tolist():
        span = slice(*matrix.indptr[row : row + 2])
        one, other = matrix.indices[span].tolist()
        weight, opposite = matrix.data[span].tolist()
        if weight == -opposite and row not in program.terms:
            neighbours[other].append((one, program.row_low[row] / weight))
            neighbours[one].append((other, -program.row_low[row] / weight))
    return _offsets(neighbours)


def _offsets(neighbours: Mapping[int, Sequence[tuple[int, float]]]) -> dict[int, tuple[int, float]]:
    ties: dict[int, tuple[int, float]] = {}
    for root in neighbours:
        waiting = [(root, 0.0)]
        while waiting:
            column, offset = waiting.pop()
            if column not in ties:
                ties[column] = (root, offset)
                waiting += [(other, offset + rise) for other, rise in neighbours[column]]
    return ties
