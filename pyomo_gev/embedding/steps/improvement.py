"""With the integers fixed: descend, and then let the columns bound the result and propose other starts."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from ...support.numerics import Array
from ...tolerances import BRANCH_GAIN, BRANCH_GAIN_OF_MANY, DEFAULT_GAP, FEASIBLE, GAP_OF_VERY_MANY, MANY_GAP, ROUGH_GAP
from .alone import solve_alone
from .bound import tighten_bound
from .columns import Columns, Mix, are_distant
from .descent import Optimum, descend
from .groups import MANY_GROUPS, VERY_MANY_GROUPS, Group
from .places import Place
from .plans import plan_at
from .separable_pricing import SeparableGroup
from .start import within_restrictions

MOST_PASSES = 4  # of columns and descents
MOST_BRANCHES = 5
COSTLY_MASTER = 24  # groups, beyond which fewer starts are tried
MOST_ALONE = 4  # markets that are solved on their own in one pass, or in all if they are not separable


class Improvement:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.search = columns.search
        self.starts: list[Array] = []  # from which a descent began, or at which one ended
        self.solved_alone: set[object] = set()
        self.bounded_alone: dict[Group, float] = {}  # the tolerance of each own bound that holds in the model

    def descend_from(self, x: Array) -> Optimum:
        """The first optimum for the integers of x."""
        return self._descend(x)

    def _descend(self, x: Array, moving: Collection[int] | None = None) -> Optimum:
        optimum = descend(self.search, x, moving)
        self.starts += [x, optimum.x]
        return optimum

    @property
    def _are_many(self) -> bool:
        return len(self.columns.groups) > COSTLY_MASTER

    def deepen(self, optimum: Optimum, tol: float) -> None:
        """Bound the best that the optimum's integers allow, and descend from wherever the mix does better."""
        search = self.search
        tol, enough = self._gaps(tol)
        for number in range(MOST_PASSES if search.places and not search.is_optimal else 0):
            is_brief = not (number or self.columns.all_separable)  # the optimum's own duals often suffice
            is_bounded = partial(self._is_bounded, optimum.x, enough)
            mix = self.columns.generate(optimum.x, tol / 4, fixed=True, brief=is_brief, until=is_bounded)
            if mix is None or is_bounded():
                return
            is_promising = search.beats_best(mix.solution.score, ROUGH_GAP)
            error = self.columns.refine(mix) if is_promising else 0.0
            before = optimum.score
            for start in [*self._own_optima(mix, optimum, tol), *(self._starts(mix) if is_promising else [])]:
                if search.beats_best(min(mix.solution.score, search.bound), search.tol) or search.bound == math.inf:
                    optimum = max(optimum, self._descend(start), key=lambda one: one.score)
            if all(self.bounded_alone.get(group, math.inf) <= tol for group in self.columns.groups):
                return  # their own methods have done what more columns could
            noticeable = ROUGH_GAP * search.resolution(optimum.x)
            has_more = is_brief and sum(one.found - one.held for one in mix.responses) > noticeable / 10
            if search.is_optimal or not (has_more or optimum.score > before + noticeable or error > noticeable):
                self._branch(mix, optimum)
                return

    def _gaps(self, tol: float) -> tuple[float, float]:
        """The gap that is aimed at, and the one below which the markets are not asked again."""
        searched = len(self.columns.groups) - len(self.columns.separable)
        if searched <= MANY_GROUPS or tol < DEFAULT_GAP:
            return tol, tol
        return max(tol, MANY_GAP), max(tol, GAP_OF_VERY_MANY if searched > VERY_MANY_GROUPS else MANY_GAP)

    def _is_bounded(self, x: Array, gap: float) -> bool:
        """Whether the bound is within the relative `gap` of the best plan, once it has the latest cuts."""
        search = self.search
        if not search.integer_count:
            tighten_bound(search, self.columns.cuts, x)
        return not search.beats_best(search.bound, gap)

    def _branch(self, root: Mix, optimum: Optimum) -> None:
        """Hold a divided group at either of its columns while the others adjust, the most promising mix first.

        A mix may give a resource to a market that could use it only by mixing, where another could really use it.
        """
        search = self.search
        columns = self.columns
        waiting: list[tuple[Mix, list[Group]]] = [(root, [])]
        gain = BRANCH_GAIN_OF_MANY if self._are_many else BRANCH_GAIN
        for _ in range(MOST_BRANCHES):
            waiting = [node for node in waiting if search.beats_best(min(node[0].solution.score, search.bound), gain)]
            if not waiting or columns.questions_left <= 0:
                return
            mix, held = waiting.pop(max(range(len(waiting)), key=lambda k: waiting[k][0].solution.score))
            for start in [*self._own_optima(mix, optimum, ROUGH_GAP), *self._starts(mix)] if held else []:
                self._descend(start)
            divided = [g for g, group in enumerate(columns.groups) if mix.is_divided(g) and not group.has_linked_prices]
            for z in mix.in_use(divided[0])[:2] if divided else ():
                group = columns.groups[divided[0]]
                x = mix.x.copy()
                group.put(z, x)
                child = columns.generate(x, ROUGH_GAP, fixed=True, proved=False, held=[*held, group])
                waiting += [] if child is None else [(child, [*held, group])]

    def _starts(self, mix: Mix) -> list[Array]:
        """Each divided group at its heaviest column, and then at its next. Starts near earlier ones are left out.

        Among many groups the next column is left to the branching, whose linear program judges it far sooner.
        """
        starts: list[Array] = []
        for rank in range(1 if self._are_many else 2):
            x = mix.x.copy()
            for g, group in enumerate(self.columns.groups):
                if mix.is_divided(g) and not group.has_linked_prices:
                    group.put(mix.in_use(g)[rank], x)
            if all(self._differ(x, other) for other in (*self.starts, *starts)):
                starts.append(x)
        return starts

    def _differ(self, x: Array, other: Array) -> bool:
        integer = self.search.program.integer
        if not np.array_equal(np.round(x[integer]), np.round(other[integer])):
            return True
        groups = [group for group in self.columns.groups if group.first.is_open(x)]
        return any(are_distant(group.first.z(x), group.first.z(other), group) for group in groups)

    # Markets on their own.

    def _own_optima(self, mix: Mix, optimum: Optimum, tol: float) -> list[Array]:
        """A mix cannot say what the best real prices are where it is divided, or where its bound is wide.

        So those markets get their own optimum for the sales that the mix allots to them. If the model allows them no
        more in any case, their own upper bound is a cut.
        """
        search = self.search
        gaps = [(math.inf if one.cut is None else one.cut.most) - one.at_center for one in mix.responses]
        least_gap = tol * search.resolution(optimum.x) / len(gaps)
        x = mix.x.copy()
        solved = 0
        for g in np.argsort(gaps)[::-1].tolist():
            group = self.columns.groups[g]
            if solved == MOST_ALONE or not gaps[g] > least_gap:
                break
            floors = self._allotment(group, mix, optimum.x)
            if floors is None:
                continue
            is_implied = floors == self.implied_floors(group.first)
            key = (g, tol, *floors.items())
            is_affordable = isinstance(group, SeparableGroup) or len(self.solved_alone) < MOST_ALONE
            is_wanted = is_implied or (
                is_affordable and mix.is_divided(g) and search.beats_best(mix.solution.score, ROUGH_GAP)
            )
            if is_wanted and key not in self.solved_alone:
                self.solved_alone.add(key)
                solved += 1
                own = solve_alone(search, group.first, floors, tol / 2, free_prices=self.columns.free_prices)
                if is_implied and own.ceiling is not None:
                    self.columns.cuts.append(own.ceiling)
                    self.bounded_alone[group] = tol
                if own.z is not None:
                    group.columns.append(own.z)
                    group.put(own.z, x)
        x = within_restrictions(search, x) if self.columns.free_prices else x
        if solved and not search.integer_count:
            tighten_bound(search, self.columns.cuts, optimum.x)
        if solved and len(self.bounded_alone) == len(self.columns.groups) and not search.is_optimal:
            search.offer(plan_at(search, x))  # a descent from there would give up its margin below the cuts
        return [] if np.array_equal(x, mix.x) else [x]

    def implied_floors(self, place: Place) -> dict[int, float]:
        """Those on a market's watched sales that every plan keeps."""
        implied = self.columns.implied.low[place.values]
        has_floor = implied > self.search.program.low[place.values]
        watched = place.market.averages[place.market.hard_count :]
        return {one.value: float(implied[one.value]) for one in watched if has_floor[one.value] and not one.earns}

    def _allotment(self, group: Group, mix: Mix, x: Array) -> dict[int, float] | None:
        """Floors on the sales that the model uses. None if the market cannot be priced apart from the rest."""
        search = self.search
        place = group.first
        if group.places[1:] or not place.is_open(x) or search.used[place.shares].any() or self._is_tied(group, x):
            return None
        options = mix.options[self.columns.groups.index(group)]
        duals = options.duals(mix.solution.duals).cuts
        floors = self.implied_floors(place)
        for average in place.market.averages[place.market.hard_count :]:
            column = place.values[average.value]
            implied = self.columns.implied.low[column]
            is_priced = duals[options.cut_columns == column].sum() > 0
            if is_priced and average.earns:
                return None
            if is_priced and mix.x[column] > implied + FEASIBLE * abs(implied):
                floors[average.value] = float(mix.x[column])
        return floors

    def _is_tied(self, group: Group, x: Array) -> bool:
        """Whether a binding row holds one of its prices beside something else, or is not linear."""
        search = self.search
        place = group.first
        has_switches = bool(place.regimes) and place.market.market.shelf is None
        if has_switches or not search.used_by_model[place.markups].any():
            return has_switches
        is_own = np.isin(np.arange(len(x)), place.markups)
        is_shared = (search.pattern @ ~is_own > 0) | search.program.is_nonlinear
        is_shared[place.own_rows] = False
        is_binding = ~search.sized(search.program, x).is_slack(x)
        return bool(((search.pattern @ is_own > 0) & is_shared & is_binding).any())
