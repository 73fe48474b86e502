"""The model in which each group mixes some markups, and which is therefore as linear as the user's own rows.

A group mixes its *columns*, which are whole vectors of markups. The first is the center. Whatever weight lies on the
center may also move one markup at a time, and the *table* says what each such move changes. Narrow moves make the
duals those of the center itself. Wide ones let an integer program see each price's whole range.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...proofs.optimum.single_terms import SingleTerms
from ...support.numerics import Array
from ...tolerances import FEASIBLE, LP_RANGE
from ..blocks.links import LOWEST_MARKUP
from .groups import Group, Moves, moved
from .places import NO_COLUMN
from .program import SCORE, Extension, Program
from .search import Search


class Duals(NamedTuple):
    """What a unit of each thing that a group supplies adds to the score."""

    cuts: Array
    markups: Array
    regimes: Array
    rules: Array


class Options:
    """What a group may mix: its columns, and then its moves. Each has an entry in each of the group's rows."""

    def __init__(
        self,
        group: Group,
        x: Array,
        columns: Sequence[Array],
        moves: Moves,
        *,
        for_pricing: bool = False,
        at_columns: Array | None = None,
    ) -> None:
        """Duals `for_pricing` must be those of terms that the upper bound takes. So the group's rule terms stand in
        for the rows of its rules, and only those regimes count for which a single value can stand.

        `at_columns` are the cuts at the center and at the columns (cut × column), if the caller has them.
        """
        self.group = group
        self.cut_columns = group.cut_columns  # as they are now; a mix may outlive the group's next refresh
        self.regimes = [regime for regime in group.regimes if not for_pricing or group.is_like_a_point(regime)]
        self.shown = x[group.first.markups]
        self.center = group.first.z(x)
        self.columns = np.array([self.center, *columns])
        self.moves = moves
        self.replaced_rows = group.rule_rows if for_pricing else np.zeros(0, dtype=int)
        self.rules = group.rule_terms(self.shown) if for_pricing else SingleTerms.linear(np.zeros(len(self.shown)))
        at_columns = group.evaluate(self.columns) if at_columns is None else at_columns
        self.cuts = np.hstack([at_columns, group.changes(self.center, *moves)])  # cut × option

    def value_sizes(self, k: int) -> Array:
        """Of one member's values, over all options. A market that is priced out at the center may sell after a move."""
        search = self.group.search
        sizes = search.points[k].sizes.copy()
        is_move = np.arange(self.cuts.shape[1]) >= len(self.columns)
        largest = np.abs(self.cuts + is_move * self.cuts[:, :1]).max(axis=1, initial=0)
        for value, column in enumerate(search.places[k].values.tolist()):
            by_cut = largest[self.cut_columns == column]
            sizes[value] = max(sizes[value], by_cut.min() if len(by_cut) else 0.0)
        return sizes

    def add_to(self, extension: Extension, program: Program, is_held: Array, unit: float) -> None:
        """`is_held` marks the columns that some row holds. A row that is not met is penalised in the score's `unit`."""
        self._extension = extension
        self._program = program
        self._unit = unit
        self.weights = extension.add_columns(self.cuts.shape[1], 0.0, np.inf)
        self.excess: list[int] = []  # the columns by which its rows may be missed
        self.linked = np.flatnonzero(is_held[self.group.first.markups])
        self.markup_rows = self.rule_numbers = self.rule_rows = self.regime_rows = np.zeros(0, dtype=int)
        self._add_convexity()
        self._add_cuts()
        if len(self.moves.markups):
            self._add_moves()
        if len(self.linked):
            self._add_markups()
        if len(self.rules.row):
            self._add_rules()
        if self.regimes:
            self._add_regimes()
        self._add_shares()

    def _add_convexity(self) -> None:
        extension = self._extension
        gate = self.group.first.gate
        on_columns = self.weights[: len(self.columns)]
        if gate == NO_COLUMN:
            extension.add_row(on_columns, 1.0, 1.0, 1.0)
        else:
            extension.add_row([*on_columns, gate], [*np.ones(len(on_columns)), -1.0], 0.0, 0.0)

    def _add_moves(self) -> None:
        """Each markup's moves share the weight of the center."""
        extension = self._extension
        moved, place = np.unique(self.moves.markups, return_inverse=True)
        rows = extension.add_rows(len(moved), high=0.0)
        extension.add_entries(rows[place], self.weights[len(self.columns) :], 1.0)
        extension.add_entries(rows, self.weights[0], -1.0)

    def _allow_excess(
        self, rows: Array, sizes: Array | float, signs: Sequence[float], owner: Array | None = None
    ) -> None:
        """Let rows be missed at a high price, so that there is always a mix. Those of one `owner` go together."""
        owner = np.arange(len(rows)) if owner is None else owner
        for sign in signs:
            excess = self._extension.add_columns(int(owner.max(initial=-1)) + 1, 0.0, np.inf)
            self._extension.add_entries(rows, excess[owner], sign * sizes / LP_RANGE)
            self._extension.add_entries(SCORE, excess, -self._unit)
            self.excess += excess.tolist()

    def _add_cuts(self) -> None:
        """Each value is at most the mix of each of its cuts."""
        values = self.cut_columns
        self.cut_rows = self._extension.add_rows(len(values), high=0.0)
        sizes = self._program.sizes[values]
        reach = LP_RANGE * sizes[:, None]
        self._extension.add_entries(self.cut_rows, values, 1.0)
        self._extension.add_entries(self.cut_rows[:, None], self.weights, -np.clip(self.cuts, -reach, reach))
        self._allow_excess(self.cut_rows, sizes, [-1.0], np.unique(values, return_inverse=True)[1])

    def _add_markups(self) -> None:
        """Each markup that some row holds is the mix of the options'. It is free while nothing is sold at it."""
        first = self.group.first
        extension = self._extension
        shown = self.shown[self.linked]
        self.markup_rows = extension.add_rows(len(shown), shown, shown)
        extension.add_entries(self.markup_rows, first.markups[self.linked], 1.0)
        rises = _rise(self.columns, self.shown)[:, self.linked]
        extension.add_entries(self.markup_rows, self.weights[: len(self.columns), None], -rises)
        is_linked = np.isin(self.moves.markups, self.linked)
        moved = self.moves.markups[is_linked]
        rows = self.markup_rows[np.searchsorted(self.linked, moved)]
        on_moves = self.weights[len(self.columns) :][is_linked]
        extension.add_entries(rows, on_moves, -_rise(self.moves.targets[is_linked], self.shown[moved]))
        self._allow_excess(self.markup_rows, first.market.units[self.linked], [-1.0, 1.0])
        for row, k in zip(self.markup_rows.tolist(), self.linked.tolist()):
            for switch in {first.gate, int(first.offered[k])} - {NO_COLUMN}:
                self._free_while_off(row, k, switch)

    def _free_while_off(self, row: int, k: int, switch: int) -> None:
        first = self.group.first
        column = first.markups[k]
        reach = LOWEST_MARKUP * first.market.units[k]
        fall = min(self.shown[k] - self._program.low[column], reach)
        rise = min(self._program.high[column] - self.shown[k], reach)
        weights = self._extension.add_columns(2, 0.0, np.inf)
        self._extension.add_entries(row, weights, [fall, -rise])
        self._extension.add_row([*weights, switch], 1.0, high=1.0)

    def _add_rules(self) -> None:
        """The terms of each rule sum to at least 0."""
        rules = self.rules
        self.rule_numbers, place = np.unique(rules.row, return_inverse=True)
        self.rule_rows = self._extension.add_rows(len(self.rule_numbers), high=0.0)
        terms = rules.by_term(np.vstack([self.columns, moved(self.center, self.moves)]))  # option × term
        terms[len(self.columns) :] -= terms[0]
        option, term = np.nonzero(terms)
        entries = -terms[option, term].clip(-LP_RANGE, LP_RANGE)
        self._extension.add_entries(self.rule_rows[place[term]], self.weights[option], entries)
        self._allow_excess(self.rule_rows, 1.0, [-1.0])

    def _add_regimes(self) -> None:
        """While a binary holds a markup within a range, all the weight of an open market lies on options within it."""
        extension = self._extension
        gate = self.group.first.gate
        rows = []
        for column, setting, k, low, high in self.regimes:
            on_columns = within(self.columns[:, k], low, high).astype(float)
            on_moves = (self.moves.markups == k) * (within(self.moves.targets, low, high) - on_columns[0])
            inside = np.concatenate([on_columns, on_moves])
            used = np.flatnonzero(inside)
            sign = 1.0 if setting else -1.0
            rows.append(
                extension.add_row(
                    [column, *self.weights[used]], [sign, *-inside[used]], high=setting - 1.0 + (gate != NO_COLUMN)
                )
            )
        self.regime_rows = np.array(rows, dtype=int)
        if gate != NO_COLUMN:
            extension.add_entries(self.regime_rows, gate, 1.0)
        self._allow_excess(self.regime_rows, 1.0, [-1.0])

    def _add_shares(self) -> None:
        group = self.group
        for place, spread, shift in zip(group.places, group.spreads, group.shifts):
            if group.search.used[place.shares].any():
                shares = place.market.low_demand_shares(
                    np.vstack([self.columns, moved(self.center, self.moves)])[:, spread] + shift
                )
                shares[len(self.columns) :] -= shares[0]
                rows = self._extension.add_rows(len(place.shares), 0.0, 0.0)
                self._extension.add_entries(rows, place.shares, 1.0)
                self._extension.add_entries(rows, self.weights[:, None], -shares)
                self._allow_excess(rows, self._program.sizes[place.shares], [-1.0, 1.0])

    # Reading a solution.

    def duals(self, by_row: Array) -> Duals:
        markups = np.zeros(len(self.shown))
        markups[self.linked] = by_row[self.markup_rows]
        rules = np.zeros(2 * len(self.replaced_rows))
        rules[self.rule_numbers] = by_row[self.rule_rows].clip(0)
        return Duals(by_row[self.cut_rows].clip(0), markups, by_row[self.regime_rows].clip(0), rules)

    def only(self, cuts: Array) -> Duals:
        """Duals on the cuts, and on nothing else."""
        return Duals(
            cuts, np.zeros(len(self.shown)), np.zeros(len(self.regimes)), np.zeros(2 * len(self.replaced_rows))
        )

    def portions(self, solution: Array) -> Array:
        """Of the columns; all 0 if the market is closed."""
        return solution[self.weights[: len(self.columns)]]

    def heaviest(self, solution: Array) -> Array:
        """The markups of the column with the most weight; for the center, after its moves."""
        portions = self.portions(solution)
        if portions.argmax() > 0 or portions[0] <= FEASIBLE:
            return self.columns[portions.argmax()]
        rises = solution[self.weights[len(self.columns) :]] * _rise(self.moves.targets, self.shown[self.moves.markups])
        return self.shown + np.bincount(self.moves.markups, rises, len(self.shown)) / portions[0]


def _rise(markups: Array, shown: Array) -> Array:
    return np.where(np.isfinite(markups), markups - shown, 0.0)


def within(markups: Array, low: float, high: float) -> Array:
    """To within rounding."""
    rounding = FEASIBLE * np.where(np.isfinite(markups), np.abs(markups), 0.0)
    return (markups + rounding >= low) & (markups - rounding <= high)


def mixing_program(search: Search, program: Program, x: Array, options: Sequence[Options]) -> Program:
    sizes = {k: one.value_sizes(k) for one in options for k in one.group.members}
    program = search.sized(program, x, [sizes[k] for k in range(len(search.places))]).without_faint_columns(x)
    unit = float(program.row_sizes(x)[SCORE])
    replaced = np.concatenate([np.zeros(0, dtype=int), *(one.replaced_rows for one in options)])
    is_kept = ~np.isin(np.arange(len(program.row_low)), replaced)
    is_held = (is_kept & ~program.is_dropped) @ search.pattern > 0
    extension = Extension(_loosened(program, options).without(~is_kept))
    for one in options:
        one.add_to(extension, program, is_held, unit)
    return extension.program()


def _loosened(program: Program, options: Sequence[Options]) -> Program:
    """Without the upper bounds that all columns keep anyway, such as 0 on minus some sales.

    Where a market sells nothing, such a bound would take part of its cut's dual, and so understate what a sale costs.
    """
    high = program.high.copy()
    for one in options:
        if not len(one.moves.markups):
            values = one.cut_columns
            kept = values[(one.cuts.max(axis=1, initial=0) <= program.high[values]) & program.free[values]]
            high[kept] += program.sizes[kept]
    return program.within(program.low, high)


def without_excess(program: Program, options: Sequence[Options]) -> Program:
    """The mixing program of these options, in which no row may be missed."""
    is_excess = np.isin(np.arange(len(program.low)), [column for one in options for column in one.excess])
    return program.holding(is_excess, np.zeros(len(is_excess)))
