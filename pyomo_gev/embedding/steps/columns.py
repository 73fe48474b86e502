"""Columns: a linear program mixes each group's markups, and its duals put the next question to every group.

The answers are new columns, which lead away from a poor local optimum. They also give the cuts of the bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition as Termination

from ...support.linear import Status
from ...support.numerics import Array
from ...tolerances import COARSE_GAP, MIXED, NARROW_MOVE, ROUGH_GAP
from .bound import may_be_unbounded
from .groups import Group, Moves, tied_markets
from .mixing import Options, mixing_program
from .pricing import Lagrangian, Response, ValueCut, respond
from .program import Program
from .propagation import narrowed
from .search import Search, Verdict
from .separable_pricing import SeparableGroup, SeparablePricing
from .subsolves import LinearSolution, solve_linear
from .tables import wide_moves

MOST_PROGRAMS = 10  # in one generation, where a group's answer needs a search over boxes
MOST_SEPARABLE_PROGRAMS = 40
STALL = 3  # programs in a row without a better mix, after which other duals are not worth their time
QUESTIONS_A_GROUP = 12  # in one solve, after which each generation asks only once
SPARE_QUESTIONS = 20
KEPT_COLUMNS = 10  # a group, besides those in use
LITTLE_LEFT = 0.1  # of what a mix gains over the best plan: new columns that add less than this change nothing
DISTANT = 0.5  # in units of 1/b: markups further apart than this may lie on different hills

NO_MOVES = Moves(np.zeros(0, dtype=int), np.zeros(0))


class Mix(NamedTuple):
    """A solution of the mixing program."""

    options: list[Options]
    solution: LinearSolution
    x: Array  # with each group's heaviest markups
    responses: list[Response] = []  # noqa: RUF012

    def in_use(self, g: int) -> Array:
        """A group's columns that have weight, the heaviest first."""
        assert self.solution.x is not None
        portions = self.options[g].portions(self.solution.x)
        order = np.argsort(-portions, kind="stable")
        return self.options[g].columns[order[portions[order] > MIXED]]

    def is_divided(self, g: int) -> bool:
        """Whether a group mixes distant markups, which no real prices can do."""
        columns = self.in_use(g)
        return any(are_distant(columns[0], other, self.options[g].group) for other in columns[1:])


def are_distant(one: Array, other: Array, group: Group) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((np.abs(one - other) > DISTANT * group.first.market.units).any())


class Columns:
    def __init__(self, search: Search, x: Array, implied: Program | None = None, *, free_prices: bool = False) -> None:
        """The cuts hold within the bounds of `implied`; by default those that every plan keeps.

        With `free_prices`, the mixes ignore the restrictions on prices, and leave it to the masters to keep them.
        """
        self.search = search
        self.free_prices = free_prices
        self.program = search.program.without(search.restrictions & free_prices)
        self.groups: list[Group] = []
        for members, spreads, shifts in tied_markets(search):
            kind = SeparableGroup if SeparableGroup.accepts(search, members, free_prices) else Group
            self.groups.append(kind(search, members, spreads, shifts))
        self.separable = [group for group in self.groups if isinstance(group, SeparableGroup)]
        self.all_separable = 0 < len(self.separable) == len(self.groups)
        self.cuts: list[ValueCut] = []
        self.questions_left = SPARE_QUESTIONS + QUESTIONS_A_GROUP * len(self.groups)
        sized = search.sized(search.program, x)
        self.implied = implied or narrowed(sized) or sized
        if self.separable:
            for group, far in zip(self.separable, SeparablePricing(self.separable).priced_out()):
                group.columns += [group.own_optimum(), far]

    def linearised(self, x: Array, *, fixed: bool) -> Program:
        """Around x, with the integers `fixed` and the nonlinear rows that bind; or else relaxed, as in the bound."""
        search = self.search
        program = self.program.holding(self.program.integer & fixed, np.round(x)).continuous()
        if not program.terms:
            return program
        sized = search.sized(program, x)
        program = program.without(program.is_nonlinear & (sized.is_slack(x) | (not fixed)))
        reach = np.where(program.curved & search.is_users, NARROW_MOVE * sized.sizes, np.inf)
        return program.within(np.maximum(program.low, x - reach), np.minimum(program.high, x + reach)).tangent(x)

    def narrow_moves(self, group: Group, x: Array) -> Moves:
        first = group.first
        z = first.z(x)
        markups = np.tile(np.flatnonzero(np.isfinite(z) & ~group.on_points), 2)
        steps = NARROW_MOVE * first.market.units[markups] * np.repeat([-1, 1], len(markups) // 2)
        ends = (end[first.markups[markups]] for end in (self.search.program.low, self.search.program.high))
        return Moves(markups, np.clip(z[markups] + steps, *ends))

    def _moves(self, group: Group, x: Array) -> Moves:
        """Where integers decide prices, the table makes the first duals good ones."""
        if isinstance(group, SeparableGroup):
            return NO_MOVES
        is_undecided = any(self.implied.free[regime.column] for regime in group.regimes)
        return wide_moves(group, x, self.implied) if is_undecided else self.narrow_moves(group, x)

    def mix(self, program: Program, x: Array, options: list[Options]) -> Mix | None:
        search = self.search
        solution = solve_linear(mixing_program(search, program, x, options), search.clock.check())
        is_verdict = solution.status is Status.UNBOUNDED and not search.program.terms and search.best is not None
        if is_verdict and may_be_unbounded(search, x):  # otherwise a missed row was only too cheap
            raise Verdict(Termination.unbounded, "the objective keeps improving with the model's own variables")
        return None if solution.x is None else mix_of(search, options, solution, x)

    def duals_at(self, x: Array) -> Array | None:
        """By row: the multipliers of the local optimum x."""
        for group in self.groups:
            group.refresh()
        options = [Options(group, x, [], self.narrow_moves(group, x)) for group in self.groups]
        mix = self.mix(self.linearised(x, fixed=True), x, options)
        return None if mix is None else mix.solution.duals

    def generate(
        self,
        x: Array,
        precision: float,
        *,
        fixed: bool,
        proved: bool = True,
        brief: bool = False,
        held: Collection[Group] = (),
        until: Callable[[], bool] = lambda: False,
    ) -> Mix | None:
        """Add columns until none would gain more than the relative `precision`. None if HiGHS finds no mix.

        Unless the answers are to be `proved`, separable markets add no cuts to the bound. A `brief` generation asks
        other markets only once, and any ends as soon as `until` is true. The `held` groups stay at their markups in x.
        """
        search = self.search
        search.begin_round()
        program = self.linearised(x, fixed=fixed)
        for group in self.groups:
            group.refresh()
        pricing = SeparablePricing(self.separable) if self.separable else None
        moves = [NO_MOVES if group in held else self._moves(group, x) for group in self.groups]
        sales_are_priced = any(len(group.cuts) > 1 for group in self.separable)
        for group in () if sales_are_priced else self.separable:
            group.columns[0] = group.own_optimum()
        mix = None
        scores = []
        for number in range(MOST_SEPARABLE_PROGRAMS if self.all_separable else 1 if brief else MOST_PROGRAMS):
            if number and not self.all_separable and until():
                break
            latest = self.mix(program, x, self._options(x, moves, held, pricing))
            if latest is None:
                break
            enough = precision * search.resolution(latest.x)
            mix = latest._replace(responses=self._respond(latest, pricing, enough))
            gain = self._add_columns(mix, program, enough, held)
            if search.best is not None and (fixed or not self.all_separable):
                enough = max(enough, LITTLE_LEFT * (mix.solution.score - search.score))
            scores.append(mix.solution.score)
            is_stalled = (
                not self.all_separable and len(scores) >= STALL and scores[-1] - scores[-STALL] <= 0.01 * enough
            )
            if gain <= enough or is_stalled or self.questions_left <= 0:
                break
        if mix is not None and pricing is not None and proved:
            mix = self._with_separable_cuts(mix, pricing)
        if mix is not None and fixed and search.latest is None:
            search.latest = mix.x
        search.end_round()
        return mix

    def refined_relaxation(self, x: Array, *, proved: bool = True) -> Mix | None:
        """A rough mix with fractional integers. It is made again if the adversaries find its columns overrated."""
        mix = self.generate(x, ROUGH_GAP, fixed=False, proved=proved)
        if mix is not None and self.refine(mix) > ROUGH_GAP * self.search.resolution(mix.x):
            mix = self.generate(x, ROUGH_GAP, fixed=False, proved=proved)
        return mix

    def _options(
        self, x: Array, moves: Sequence[Moves], held: Collection[Group], pricing: SeparablePricing | None
    ) -> list[Options]:
        """The columns of all separable markets are evaluated at once."""
        columns = {group: [] if group in held else group.columns for group in self.groups}
        markups = [[group.first.z(x), *columns[group]] for group in self.separable]
        known: dict[Group, Array] = {} if pricing is None else dict(zip(self.separable, pricing.evaluate(markups)))
        return [
            Options(group, x, columns[group], own, for_pricing=True, at_columns=known.get(group))
            for group, own in zip(self.groups, moves)
        ]

    def _respond(self, mix: Mix, pricing: SeparablePricing | None, enough: float) -> list[Response]:
        duals = {one.group: one.duals(mix.solution.duals) for one in mix.options}
        general = [one for one in mix.options if not isinstance(one.group, SeparableGroup)]
        lagrangians = [Lagrangian(one, duals[one.group], self.implied) for one in general]
        answers = respond(self.search, lagrangians, enough / len(self.groups))
        self.questions_left -= len(general)
        self.cuts += [answer.cut for answer in answers if answer.cut is not None]
        responses = {one.group: answer for one, answer in zip(general, answers)}
        if pricing is not None:
            options = [one for one in mix.options if isinstance(one.group, SeparableGroup)]
            answers = pricing.respond(options, [duals[one.group].cuts for one in options])
            responses.update(zip(self.separable, answers))
        return [responses[group] for group in self.groups]

    def _add_columns(self, mix: Mix, program: Program, enough: float, held: Collection[Group]) -> float:
        """Returns what the new columns could add to the mix."""
        total = 0.0
        for g, (group, response) in enumerate(zip(self.groups, mix.responses)):
            gain = response.found - response.held
            if gain > enough / len(self.groups) / 10 and group not in held:
                older = group.columns[2:-KEPT_COLUMNS]
                in_use = list(mix.in_use(g)) if older else []
                still_used = [z for z in older if any(np.array_equal(z, other) for other in in_use)]
                group.columns = [*group.columns[:2], *still_used, *group.columns[2:][-KEPT_COLUMNS:], response.z]
                total += gain * self.search.may_open(group.first, program)
        return total

    def _with_separable_cuts(self, mix: Mix, pricing: SeparablePricing) -> Mix:
        places = [g for g, group in enumerate(self.groups) if isinstance(group, SeparableGroup)]
        duals = [mix.options[g].duals(mix.solution.duals).cuts for g in places]
        cuts = pricing.cuts([mix.responses[g].z for g in places], duals, self.search.adversaries.executor)
        self.cuts += cuts
        responses = list(mix.responses)
        for g, cut in zip(places, cuts):
            responses[g] = responses[g]._replace(cut=cut)
        return mix._replace(responses=responses)

    def bound_each_value(self, x: Array) -> bool:
        """Add a cut on each value alone, such as the least sales that any prices give. Returns whether there was one.

        Other integers would have other duals, and these cuts are the extremes of them all.
        """
        sizes = self.search.sized(self.search.program, x).sizes
        lagrangians = []
        for group in self.groups:
            if not isinstance(group, SeparableGroup):
                group.refresh()
                group.keep_lowest_cuts(group.first.z(x))
                options = Options(group, x, group.columns, NO_MOVES, for_pricing=True)
                by_value = np.diag(1 / sizes[group.cut_columns])
                lagrangians += [Lagrangian(options, options.only(cuts), self.implied) for cuts in by_value]
        lagrangians = lagrangians[: max(self.questions_left, 0)]
        self.questions_left -= len(lagrangians)
        answers = respond(self.search, lagrangians, COARSE_GAP)
        self.cuts += [answer.cut for answer in answers if answer.cut is not None]
        return bool(answers)

    def refine(self, mix: Mix) -> float:
        """Put the columns in use to the adversaries. Returns how far that lowers the mix, in the unit of the score."""
        search = self.search
        error = 0.0
        for rank in range(2):
            x = mix.x.copy()
            asked = [
                g for g in range(len(self.groups)) if len(mix.in_use(g)) > rank and (not rank or mix.is_divided(g))
            ]
            for g in asked:
                self.groups[g].put(mix.in_use(g)[rank], x)
            before = [self.groups[g].evaluate(self.groups[g].first.z(x)[None])[:, 0] for g in asked]
            search.ask(x, [k for g in asked for k in self.groups[g].members])
            actual = _values(search)
            for g, cuts in zip(asked, before):
                columns = self.groups[g].cut_columns
                least = np.array([cuts[columns == column].min() for column in columns])
                error += float(mix.options[g].duals(mix.solution.duals).cuts @ (least - actual[columns]).clip(0))
        return error


def _values(search: Search) -> Array:
    """By column: the markets' latest values, whether they are open or not."""
    values = np.full(len(search.program.low), math.nan)
    for place, point in zip(search.places, search.points):
        values[place.values] = point.values
    return values


def mix_of(search: Search, options: Sequence[Options], solution: LinearSolution, center: Array) -> Mix:
    """Markups that some row holds are taken as they are mixed, so that the linear rows still hold."""
    assert solution.x is not None
    mixed = solution.x[: len(center)]
    x = center.copy()
    for one in options:
        one.group.put(one.heaviest(solution.x), x)
    is_unheld = search.is_markup.copy()
    for one in options:
        for place, spread in zip(one.group.places, one.group.spreads):
            is_unheld[place.markups] = ~np.isin(spread, one.linked)
    x = np.clip(np.where(is_unheld, x, mixed), search.program.low, search.program.high)
    return Mix(list(options), solution, x)
