"""The prices that a seller may charge: a box cut by rules, over a price a product or a markup a partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..support.checks import brief, listing
from ..support.numerics import Array, Label
from ..tolerances import FEASIBLE, LP_ATTEMPTS
from .rule import RuleTable

MOST_SUBSETS_TRIED = 500  # of rules, in search of a conflict that is smaller than an irreducible one


class PriceSpace:
    """price = base + markup[group] for the seller's products. A rival has group -1 and stays at its base.

    The markups are the seller's decisions. Each lies between `low` and `high`.
    """

    def __init__(
        self, products: Sequence[Label], base: Array, group: Array, lower: Array, upper: Array, rules: RuleTable
    ) -> None:
        self.products, self.base, self.group, self.rules = products, base, group, rules
        self.lower, self.upper, self.own = lower, upper, np.flatnonzero(group >= 0)
        self.size = int(group.max()) + 1
        self.low, self.high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(self.low, group[self.own], (lower - base)[self.own])
        np.minimum.at(self.high, group[self.own], (upper - base)[self.own])
        self._require_room()
        self.rows: Any = None  # with row_low and row_high, the rules in terms of the markups
        if rules.names:
            from scipy.sparse import csr_array

            spread = csr_array((np.ones(len(self.own)), (self.own, group[self.own])), shape=(len(base), self.size))
            self.rows = csr_array(rules.weights @ spread)
            self.row_low, self.row_high = rules.low - rules.weights @ base, rules.high - rules.weights @ base
            self._require_consistent_rules()

    @property
    def free(self) -> bool:
        """Whether any markups will do."""
        return self.rows is None and not (np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def prices(self, markups: Array) -> Array:
        prices = self.base.copy()
        prices[self.own] = np.clip(
            self.base[self.own] + markups[self.group[self.own]], self.lower[self.own], self.upper[self.own]
        )
        return prices

    def markups(self, prices: Array) -> Array:
        """The mean markup of each group."""
        return self.total(prices - self.base) / self.total(np.ones(len(prices)))

    def total(self, values: Array) -> Array:
        """The sum of the values of each group's products."""
        return np.bincount(self.group[self.own], values[self.own], self.size)

    def violations(self, prices: Array) -> list[str]:
        """The bounds and rules that these prices break, in words."""
        slack = FEASIBLE * np.abs(prices)
        outside = (self.group >= 0) & ((prices < self.lower - slack) | (prices > self.upper + slack))
        return [
            *(f"the bounds of {brief(self.products[i])}" for i in np.flatnonzero(outside).tolist()),
            *(f"the rule {brief(self.rules.names[t])}" for t in np.flatnonzero(self.rules.broken(prices)).tolist()),
        ]

    def nearest(self, markups: Array, weights: Array) -> Array:
        """Markups within the bounds and rules, with the least weighted sum of moves from these."""
        markups = np.clip(markups, self.low, self.high)
        if not self.rules.broken(self.prices(markups)).any():
            return markups
        moved = self._move(markups, weights, range(len(self.rules.names)))
        if moved is None:
            raise SolverError("the price rules leave too little room to find prices within them; ease one")
        return moved

    def implied_bounds(self) -> tuple[Array, Array]:
        """Bounds on each price that all prices within the rules meet."""
        if self.rows is None and self.size == len(self.own):
            return self.lower, self.upper
        low, high = self.narrowed(self.low, self.high) or (self.low, self.high)
        own = self.group >= 0
        return np.where(own, self.prices(low), self.lower), np.where(own, self.prices(high), self.upper)

    def narrowed(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """A box of markups cut down rule by rule, or None if the rules leave nothing of it."""
        low, high = low.copy(), high.copy()
        for t in [*range(len(self.rules.names))] * 3:
            row = slice(*self.rows.indptr[t : t + 2])
            used = self.rows.data[row] != 0
            columns, weights = self.rows.indices[row][used], self.rows.data[row][used]
            for w, end in ((weights, self.row_high[t]), (-weights, -self.row_low[t])):
                least = w * np.where(w > 0, low[columns], high[columns])
                endless = np.isinf(least)
                finite = np.where(endless, 0, least)
                most = np.where(endless.sum() > endless, np.inf, end - (finite.sum() - finite)) / w
                high[columns] = np.where(w > 0, np.minimum(high[columns], most), high[columns])
                low[columns] = np.where(w < 0, np.maximum(low[columns], most), low[columns])
        if (low - high > FEASIBLE * (self.total(np.abs(self.base)) + np.abs(np.minimum(low, high)))).any():
            return None
        return np.minimum(low, high), np.maximum(low, high)

    def _require_room(self) -> None:
        rounding = FEASIBLE * self.total(np.abs(self.base))
        for k in np.flatnonzero(self.low > self.high + rounding):
            members = np.flatnonzero(self.group == k)
            first = members[np.argmax((self.lower - self.base)[members])]
            second = members[np.argmin((self.upper - self.base)[members])]
            raise InfeasibleError(
                f"the bounds of {brief(self.products[first])} need a markup of at least {self.low[k]:g} and those of "
                f"{brief(self.products[second])} one of at most {self.high[k]:g}, but the two share one markup; "
                'ease a bound, or use markups="product"'
            )
        self.low = np.minimum(self.low, self.high)

    def _move(self, markups: Array, weights: Array, rules: Sequence[int]) -> Array | None:
        """The least move that meets these rules, as a linear program in its rise and fall; None if there is none."""
        from scipy import sparse
        from scipy.optimize import linprog

        rules = list(rules)
        rows = self.rows[rules]
        room = np.concatenate([self.row_high[rules] - rows @ markups, rows @ markups - self.row_low[rules]])
        size = np.tile(abs(self.rules.weights[rules]).sum(axis=1), 2)
        finite = np.isfinite(room)
        unit = max(np.abs(room / size)[finite].max(), np.abs(self.base + markups[self.group]).mean()) or 1.0
        lhs = sparse.diags(1 / size) @ sparse.bmat([[rows, -rows], [-rows, rows]], format="csr")
        steps = np.concatenate([self.high - markups, markups - self.low]) / unit
        program = {
            "c": np.tile(weights / weights.max(), 2),
            "A_ub": lhs[np.flatnonzero(finite)],
            "b_ub": (room / size)[finite] / unit,
            "bounds": np.column_stack([np.zeros(len(steps)), steps]),
        }
        for method, options in LP_ATTEMPTS:
            result = linprog(**program, method=method, options=options)
            if result.status == 0:
                return np.clip(markups + unit * np.subtract(*result.x.reshape(2, -1)), self.low, self.high)
            if result.status == 2:
                return None
        raise SolverError(f"a linear program over the price rules failed ({result.message}); rescale their weights")

    def _require_consistent_rules(self) -> None:
        start, weights = np.clip(0, self.low, self.high), np.ones(self.size)

        def conflict(rules: Sequence[int]) -> bool:
            return bool(rules) and self._move(start, weights, rules) is None

        blamed = list(range(len(self.rules.names)))
        if not conflict(blamed):
            return
        everything, step = list(blamed), len(blamed)
        while step := step // 2:  # drop runs of rules, and at last single ones, while the rest still conflict
            for run in [blamed[k : k + step] for k in range(0, len(blamed), step)]:
                if conflict(rest := [t for t in blamed if t not in run]):
                    blamed = rest
        for size in range(1, len(blamed)):
            if comb(len(everything), size) > MOST_SUBSETS_TRIED:
                break
            if smaller := next(filter(conflict, combinations(everything, size)), None):
                blamed = list(smaller)
                break
        raise InfeasibleError(self._describe_conflict(blamed))

    def _describe_conflict(self, blamed: list[int]) -> str:
        named = np.flatnonzero(abs(self.rules.weights[blamed]).sum(axis=0))
        bounded = np.isin(self.group, self.group[named]) & (np.isfinite(self.lower) | np.isfinite(self.upper))
        products = [self.products[i] for i in np.flatnonzero(bounded & (self.group >= 0)).tolist()]
        names = listing([self.rules.names[t] for t in blamed], 20)
        text = f"the rules {names} conflict: no prices meet them all" if blamed[1:] else f"no prices meet rule {names}"
        text += f" within the bounds of {listing(products, 20)}" if products else ""
        ranged = (self.rules.low > self.rules.high)[blamed].any()  # only a rival's range can cross a rule's ends
        text += " at every price in a rival's range" if ranged else ""
        shared = len(self.own) > self.size
        return text + (' with one markup a partition; ease one, or use markups="product"' if shared else "; ease one")
