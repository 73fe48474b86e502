"""The one question to a group: at these duals, what are its best markups, and what is the most that any can give?"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...proofs.budget import Budget
from ...proofs.intervals import Interval
from ...proofs.optimum.boxes import Menu
from ...proofs.optimum.cases import NOT_OFFERED, Cases
from ...proofs.optimum.maximum import Maximum, maximum
from ...proofs.optimum.priced_out import greatest_change
from ...proofs.optimum.single_terms import SingleTerms
from ...support.clock import Clock
from ...support.numerics import Array
from ...support.parallel import gather
from ..blocks.links import HIGHEST_MARKUP, LOWEST_MARKUP
from .groups import moved
from .mixing import Duals, Options, within
from .places import NO_COLUMN, Regime
from .program import Program
from .search import Search

MAXIMUM_WORK = 6_000_000  # for one group's maximum, in the unit of a budget: about half a second
TIED_WORK = 16_000_000  # for all groups of tied markets together, as those cannot be solved alone instead


class ValueCut(NamedTuple):
    """Proved of every plan: weights·x[columns] is at most `most` while the gate is 1, and `closed` otherwise."""

    columns: Array
    weights: Array
    most: float
    gate: int = NO_COLUMN
    closed: float = 0.0


class Response(NamedTuple):
    """A group's answer. All three figures are values of its Lagrangian at the duals."""

    z: Array  # the best markups found
    found: float  # theirs
    held: float  # of the best options that it had before
    at_center: float
    cut: ValueCut | None


class Lagrangian:
    """A group's cuts, markups, regimes and rules, each times its dual. Terms that grow without end are left out.

    Any duals give a valid cut, so leaving some out only makes it wider.
    """

    def __init__(self, options: Options, duals: Duals, program: Program) -> None:
        """`program` has the bounds that every plan keeps."""
        self.options = options
        self.group = options.group
        first = self.group.first
        self.shown_range = Interval(program.low[first.markups], program.high[first.markups])
        is_open_ended = self.shown_range.high - first.market.usual > HIGHEST_MARKUP / 2 * first.market.units
        self.box = Interval(self.shown_range.low, np.where(is_open_ended, np.inf, self.shown_range.high))
        self.weights = duals.cuts
        self.slopes = np.where(is_open_ended, np.minimum(duals.markups, 0.0), duals.markups)
        is_bottomless = first.market.usual - self.shown_range.low > LOWEST_MARKUP / 2 * first.market.units
        is_endless = options.rules.endless(is_open_ended) | options.rules.exploding(is_bottomless)
        pays_for_ever = np.isin(np.arange(len(duals.rules)), options.rules.row[is_endless])
        self.terms = SingleTerms.linear(self.slopes) + options.rules.weighted(duals.rules * ~pays_for_ever)
        self.listing_costs = self.weights @ self.group.listing_costs()
        self.regime_duals = duals.regimes
        self.constant = float(self.weights @ [cut.constant for cut in self.group.cuts] - self.listing_costs.sum())

    @property
    def _most_by_markup(self) -> Array:
        """What each markup's linear term can be while nothing is sold at it."""
        return np.maximum(self.slopes * self.shown_range.low, self.slopes * self.shown_range.high)

    def menu(self) -> Menu:
        """The values that stand for the regimes. A bonus is what a value adds beyond the constant."""
        count = len(self.slopes)
        bonuses: list[dict[float, float]] = [{} for _ in range(count)]
        for regime, dual in zip(self.options.regimes, self._duals_within_regimes().tolist()):
            own = bonuses[regime.markup]
            known = np.fromiter(own, float)
            same = known[within(known, regime.low, regime.low)]
            value = float(same[0]) if len(same) else regime.low
            earned = dual + self._gain_within(regime) if dual else 0.0
            own[value] = max(own.get(value, 0.0), earned)
        for k in np.flatnonzero(self.group.first.offered != NO_COLUMN).tolist():
            bonuses[k][NOT_OFFERED] += self.listing_costs[k] + self._most_by_markup[k]
        values = np.full((count, max(map(len, bonuses))), np.nan)
        bonus = np.zeros(values.shape)
        for k, own in enumerate(bonuses):
            values[k, : len(own)] = list(own)
            bonus[k, : len(own)] = list(own.values())
        return Menu(values, bonus, ~self.group.on_points)

    def _duals_within_regimes(self) -> Array:
        """By regime: the sum of the duals of all that its markup may be in at the same time."""
        _, _, markups, low, high = np.array(self.options.regimes).reshape(-1, 5).T
        duals = np.zeros(len(markups))
        for k in np.flatnonzero(self.regime_duals).tolist():
            meets = within(low, low[k], high[k]) | within(high, low[k], high[k]) | ((low < low[k]) & (high[k] < high))
            duals += self.regime_duals[k] * (meets & (markups == markups[k]))
        return duals

    def _gain_within(self, regime: Regime) -> float:
        """The most that the cases and the terms gain as a markup rises from a regime's low end, and stays within it."""
        ends = (regime.low, regime.high)
        if regime.low == regime.high:
            return 0.0
        at_low, at_high = self.terms.by_term(np.outer(ends, np.ones(len(self.slopes))))  # each term is monotone
        by_terms = float((at_high - at_low).clip(0) @ (self.terms.markup == regime.markup))
        return by_terms + sum(greatest_change(cases, regime.markup, ends, self.shown_range) for cases in self.lists)

    @cached_property
    def lists(self) -> list[Cases]:
        pairs = zip(self.group.cuts, self.weights.tolist())
        return Cases.joined([cases.times(weight) for cut, weight in pairs if weight > 0 for cases in cut.lists])

    def starts(self) -> Array:
        """The columns, with a markup that lies in a regime at the value that stands for it."""
        starts = self.options.columns.copy()
        for _, _, k, low, high in self.options.regimes:
            if low < high:
                starts[within(starts[:, k], low, high), k] = low
        return starts

    def of_options(self) -> tuple[float, float]:
        """Its value at the center, and the most that the options give."""
        options = self.options
        count = len(options.columns)
        by_option = self.weights @ options.cuts
        by_column = by_option[:count] + self._of_markups(options.columns).sum(axis=1)
        targets = moved(options.center, options.moves)
        by_move = by_option[count:] + (self._of_markups(targets) - self._of_markups(options.center)).sum(axis=-1)
        best_moves = np.zeros(len(self.slopes))
        np.maximum.at(best_moves, options.moves.markups, by_move)
        return float(by_column[0]), float(max(by_column.max(), by_column[0] + best_moves.sum()))

    def _of_markups(self, z: Array) -> Array:
        """The terms in single markups, but for the listing costs. Axes: those of z."""
        terms = np.where(np.isfinite(z), self.terms.values(z), self._most_by_markup)
        for regime, dual in zip(self.options.regimes, self.regime_duals.tolist()):
            if dual:
                terms[..., regime.markup] += dual * within(z[..., regime.markup], regime.low, regime.high)
        return terms

    def cut(self, most: float) -> ValueCut:
        regimes = self.options.regimes
        binaries = np.array([regime.column for regime in regimes], dtype=int)
        settings = np.array([regime.setting for regime in regimes], dtype=float)
        at_zero = float(self.regime_duals @ (1 - settings))  # a regime of the setting 0 counts 1 - y
        return ValueCut(
            np.concatenate([self.group.cut_columns, self.group.first.markups, binaries]),
            np.concatenate([self.weights, self.slopes, self.regime_duals * (2 * settings - 1)]),
            most - at_zero,
            self.group.first.gate,
            float(self._most_by_markup.sum() + self.regime_duals.sum()) - at_zero,
        )


def respond(search: Search, lagrangians: Sequence[Lagrangian], slack: float) -> list[Response]:
    """By the one upper bound, which leaves each group at most `slack` above its best markups if its budget allows."""
    executor = search.adversaries.executor
    calls = []
    for one in lagrangians:
        work = TIED_WORK / len(lagrangians) if one.group.places[1:] and search.best is not None else 0.0
        work = max(work, MAXIMUM_WORK)
        clock = search.clock if executor is None else Clock(search.clock.check())
        calls.append((one.lists, one.box, one.starts(), one.terms, one.menu(), slack, work, clock))
    responses = []
    for one, best in zip(lagrangians, gather(executor, _maximum, calls, ["the bound of a market"] * len(calls))):
        at_center, held = one.of_options()
        cut = one.cut(best.bound + one.constant) if np.isfinite(best.bound) else None
        responses.append(Response(best.z, best.value + one.constant, held, at_center, cut))
    return responses


def _maximum(
    lists: list[Cases],
    box: Interval,
    starts: Array,
    terms: SingleTerms,
    menu: Menu,
    slack: float,
    work: float,
    clock: Clock,
) -> Maximum:
    """What a worker runs."""
    if not lists:  # no value has a worth, and each markup's terms alone would hardly bound anything
        return Maximum(np.inf, starts[0], -np.inf)
    budget = Budget(work, clock.check)
    return maximum(lists, box, starts, slack=slack, budget=budget, terms=terms, menu=menu, roughly=True)
