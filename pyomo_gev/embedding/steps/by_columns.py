"""Where all markets are separable, columns are far cheaper than a master. So they lead.

See "Many markets" in docs/maths/larger-models.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...support.numerics import Array
from ...tolerances import MARKET_GAP, ROUGH_GAP
from .bound import tighten_bound
from .columns import Columns, Mix, are_distant
from .descent import Optimum
from .groups import Group
from .hills import on_one_hill_each
from .improvement import Improvement
from .plans import plan_at
from .program import SCORE
from .start import within_restrictions

MOST_REFINEMENTS = 6  # of the scenarios at the columns of one mix
MOST_ROUNDINGS = 3  # each after the first follows one whose columns the adversaries found overrated
FEW_MARKETS = 7  # that move in a master, unless more of them mix


def improvement_by(columns: Columns) -> Improvement:
    """A master solver that the user chose leads itself, unless the markets are too many for that."""
    may_lead = columns.search.has_default_master or len(columns.groups) > FEW_MARKETS
    return ByColumns(columns) if columns.all_separable and may_lead else Improvement(columns)


class ByColumns(Improvement):
    def descend_from(self, x: Array) -> Optimum:
        share_nothing = all(len(group.cuts) == 1 for group in self.columns.separable)
        wanted = self.search.tol / 4 if share_nothing else MARKET_GAP / 2
        mix = None if self._is_curved(x) else self._converged(x, wanted)
        if mix is None:
            return self._descend(x)
        if not self.search.beats_best(mix.solution.score, self.search.tol):
            return Optimum(mix.x, mix.solution.score)
        return self._realise(mix)

    def deepen(self, optimum: Optimum, tol: float) -> None:
        search = self.search
        mix = None if search.is_optimal else self._bounding_mix(optimum.x, max(tol, MARKET_GAP / 2))
        if mix is None:
            return
        optimum = max([optimum, *self._roundings(mix, max(tol, MARKET_GAP))], key=lambda one: one.score)
        if len(self.columns.groups) <= FEW_MARKETS or self._is_curved(optimum.x):
            super().deepen(optimum, tol)
        elif search.beats_best(search.bound, tol) and not search.beats_best(search.bound, MARKET_GAP / 2):
            # No frontier is that close. So the markets' bounds are exact, and finer columns can close the gap.
            finer = self._converged(optimum.x, tol / 4)
            if finer is not None:
                self._bounding_mix(self._realise(finer).x, tol)

    def _is_curved(self, x: Array) -> bool:
        """Whether the objective is nonlinear, or a nonlinear row binds. A mix then sees only the tangents at x."""
        program = self.search.program
        if not program.terms:
            return False
        is_binding = ~self.search.sized(program, x).is_slack(x)
        return SCORE in program.terms or bool((program.is_nonlinear & is_binding).any())

    def _converged(self, x: Array, wanted: float) -> Mix | None:
        """Columns, and the adversaries' answers to them, until neither changes the mix by the relative `wanted`."""
        search = self.search
        precision = ROUGH_GAP
        for _ in range(MOST_REFINEMENTS):
            mix = self.columns.generate(x, precision, fixed=True, proved=False)
            if mix is None or not search.beats_best(mix.solution.score, -precision):
                break
            x = mix.x
            error = self.columns.refine(mix) / (search.resolution(x) or 1.0)
            if max(error, precision) <= wanted:
                break
            precision = min(precision, wanted / 4)
        return mix

    def _bounding_mix(self, x: Array, tol: float) -> Mix | None:
        mix = self.columns.generate(x, tol / 4, fixed=True)
        if mix is not None and not self.search.integer_count:
            tighten_bound(self.search, self.columns.cuts, x)
        return mix

    def _roundings(self, mix: Mix, least_gain: float) -> list[Optimum]:
        """If the mix promises the relative `least_gain` over the best plan, put each market on one of its hills."""
        search = self.search
        optima: list[Optimum] = []
        promise = min(mix.solution.score, search.bound)
        while len(optima) < MOST_ROUNDINGS and search.beats_best(promise, least_gain):
            rounded = on_one_hill_each(self.columns, mix)
            if rounded is None or not search.beats_best(rounded.solution.score, least_gain if optima else -ROUGH_GAP):
                break
            promise = rounded.solution.score
            groups = self.columns.groups
            switched = [one for one in groups if are_distant(one.first.z(rounded.x), one.first.z(mix.x), one)]
            optima.append(self._realise(rounded, [*_mixing(mix), *switched]))
        return optima

    def _realise(self, mix: Mix, unsettled: Sequence[Group] = ()) -> Optimum:
        """A plan near a mix. The master moves the markets that mix, then the `unsettled`, then those that pay most."""
        search = self.search
        mixing = _mixing(mix)
        needs_master = bool(mixing or unsettled or search.program.terms) or not search.has_default_master
        x = within_restrictions(search, mix.x)
        plan = None if needs_master else plan_at(search, x)
        if plan is not None:
            search.offer(plan)
            return Optimum(plan.x, plan.score)
        ranked = list(dict.fromkeys([*mixing, *unsettled, *_by_bill(mix)]))
        moving = ranked[: max(FEW_MARKETS, len(mixing))]
        optimum = self._descend(x, {group.members[0] for group in moving})
        if optimum.score == -math.inf and search.best is None and len(moving) < len(ranked):
            optimum = self._descend(x)
        return optimum


def _mixing(mix: Mix) -> list[Group]:
    return [one.group for g, one in enumerate(mix.options) if len(mix.in_use(g)) > 1]


def _by_bill(mix: Mix) -> list[Group]:
    """The groups, those first whose sales are worth most at the mix's duals."""
    bills = {
        one.group: abs(one.duals(mix.solution.duals).cuts[1:] @ mix.x[one.group.cut_columns[1:]]) for one in mix.options
    }
    return sorted(bills, key=lambda group: -bills[group])
