"""Where all markets are separable and the model is linear, columns are far cheaper than a master. So they lead.

See "Many markets" in docs/maths/larger-models.md.
"""

from __future__ import annotations

import math
import os
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import MARKET_GAP, ROUGH_GAP
from .bound import tighten_bound
from .columns import Columns, Mix
from .descent import Optimum, descend
from .groups import Group
from .improvement import Improvement
from .plans import plan_at

MOST_REFINEMENTS = 6  # of the scenarios at the columns of one mix
MOST_MOVING = int(os.environ.get("MM", 6))
MOST_BRANCHES = int(os.environ.get("MB", 8))
MOST_DESCENTS = int(os.environ.get("MD", 3))
FEW = int(os.environ.get("FEW", 7))


class Node(NamedTuple):
    mix: Mix
    held: list[Group]
    is_refined: bool = False

    @property
    def score(self) -> float:
        return self.mix.solution.score


def improvement_by(columns: Columns) -> Improvement:
    search = columns.search
    by_columns = columns.all_separable and not search.program.terms and search.has_default_master
    return ByColumns(columns) if by_columns else Improvement(columns)


class ByColumns(Improvement):
    def descend_from(self, x: Array) -> Optimum:
        share_nothing = all(len(group.cuts) == 1 for group in self.columns.separable)
        mix = self._refined(x, [], self.search.tol / 4 if share_nothing else MARKET_GAP / 2)
        if mix is None:
            return super().descend_from(x)
        if not self.search.beats_best(mix.solution.score, self.search.tol):
            return Optimum(mix.x, mix.solution.score)
        return self._realise(mix.x, Node(mix, []))

    def _refined(self, x: Array, held: list[Group], wanted: float, precision: float = ROUGH_GAP) -> Mix | None:
        search = self.search
        for _ in range(MOST_REFINEMENTS):
            mix = self.columns.generate(x, precision, fixed=True, proved=False, held=held)
            if mix is None or not search.beats_best(mix.solution.score, -precision):
                break
            x = mix.x
            error = self.columns.refine(mix) / (search.resolution(x) or 1.0)
            if max(error, precision) <= wanted:
                break
            precision = min(precision, wanted / 4)
        return mix

    def _realise(self, x: Array, node: Node) -> Optimum:
        search = self.search
        groups = self.columns.groups
        mix = node.mix
        mixing = [group for g, group in enumerate(groups) if len(mix.in_use(g)) > 1]
        plan = None if mixing or node.held else plan_at(search, x)
        if plan is not None:
            search.offer(plan)
            return Optimum(plan.x, plan.score)
        bills = [abs(one.duals(mix.solution.duals).cuts[1:] @ mix.x[one.group.cut_columns[1:]]) for one in mix.options]
        ranked = dict.fromkeys([*mixing, *node.held, *(groups[g] for g in np.argsort(bills)[::-1])])
        moving = list(ranked)[: max(MOST_MOVING, len(mixing))] if len(groups) > FEW else groups
        optimum = descend(search, x, {group.members[0] for group in moving})
        if optimum.score == -math.inf and search.best is None and len(moving) < len(groups):
            optimum = descend(search, x)
        self.starts += [x, optimum.x]
        return optimum

    def deepen(self, optimum: Optimum, tol: float) -> None:
        search = self.search
        if len(self.columns.groups) <= FEW:
            return super().deepen(optimum, tol)
        if search.is_optimal:
            return
        root = self.columns.generate(optimum.x, max(tol / 4, MARKET_GAP / 8), fixed=True)
        if root is None:
            return
        if not search.integer_count:
            tighten_bound(search, self.columns.cuts, optimum.x)
        self._search(Node(root, []), tol)

    def _divided(self, mix: Mix) -> list[int]:
        return [g for g in range(len(mix.options)) if mix.is_divided(g)]

    def _search(self, root: Node, tol: float) -> None:
        search = self.search
        waiting = [root]
        passed = []
        branches = 0
        descents = 0
        gain = max(tol, MARKET_GAP)
        node = None
        while branches < MOST_BRANCHES and descents < MOST_DESCENTS:
            waiting = [one for one in waiting if search.beats_best(min(one.score, search.bound), gain)]
            if not waiting:
                break
            if not any(node is one for one in waiting):
                node = max(waiting, key=lambda one: one.score)
            waiting = [one for one in waiting if one is not node]
            divided = self._divided(node.mix)
            if divided:
                branches += 1
                children = self._children(node, divided[0])
                waiting += children
                passed.append(node)
                node = max(children, key=lambda one: one.score, default=None)
            elif not node.is_refined:
                mix = self._refined(node.mix.x, node.held, MARKET_GAP / 2, MARKET_GAP / 8)
                node = None if mix is None else Node(mix, node.held, True)
                waiting += [node] if node else []
            else:
                descents += 1
                self._realise(node.mix.x, node)
        if not descents:
            for node in sorted(waiting, key=lambda one: -one.score)[:1]:
                self._realise(node.mix.x, node)

    def _children(self, node: Node, g: int) -> list[Node]:
        group = self.columns.groups[g]
        held = [*node.held, group]
        children = []
        for z in node.mix.in_use(g)[:2]:
            x = node.mix.x.copy()
            group.put(z, x)
            mix = self.columns.generate(x, ROUGH_GAP, fixed=True, proved=False, held=held)
            children += [] if mix is None else [Node(mix, held)]
        return children
