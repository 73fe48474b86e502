"""The prices that a seller may charge: a box cut by rules, over a price a product or a markup a partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..support.checks import brief, listing
from ..support.linear import Status, minimize
from ..support.numerics import Array, Label
from ..tolerances import FEASIBLE
from .rule import RuleTable

MOST_PASSES = 8  # over the rules, in narrowing a box
MOST_SUBSETS_TRIED = 500  # of rules, in search of a conflict that is smaller than an irreducible one


class RuleRows(NamedTuple):
    """low ≤ weights·markups ≤ high. The weights are sparse, rule × markup."""

    weights: Any
    low: Array
    high: Array


class PriceSpace:
    """price = base + markup[group] for the seller's products. A rival has group -1 and stays at its base.

    The markups are the seller's decisions. Each lies between `low` and `high`. A rule that names an `optional`
    product holds only while that is offered, so it is not among the `firm` rules, from which alone anything follows.
    """

    def __init__(
        self,
        products: Sequence[Label],
        base: Array,
        group: Array,
        lower: Array,
        upper: Array,
        rules: RuleTable,
        optional: Array | None = None,
    ) -> None:
        self.products = products
        self.base = base
        self.group = group
        self.lower = lower
        self.upper = upper
        self.rules = rules
        self.firm = np.flatnonzero(~rules.naming(np.zeros(len(base), dtype=bool) if optional is None else optional))
        self.own = np.flatnonzero(group >= 0)
        self.size = int(group.max()) + 1
        self.low = np.full(self.size, -np.inf)
        self.high = np.full(self.size, np.inf)
        np.maximum.at(self.low, group[self.own], (lower - base)[self.own])
        np.minimum.at(self.high, group[self.own], (upper - base)[self.own])
        self._require_room()
        self.rows: Any = None  # with row_low and row_high, the rules in terms of the markups
        if rules.names:
            self.rows = self._rules_by_markup()
            self.row_low = rules.low - rules.weights @ base
            self.row_high = rules.high - rules.weights @ base
            self._require_consistent_rules()

    def _rules_by_markup(self) -> Any:
        """The rules' weights, rule × markup. Weights that cancel within one markup give exactly 0, and not rounding."""
        from scipy.sparse import csr_array

        places = (self.own, self.group[self.own])
        members = csr_array((np.ones(len(self.own)), places), shape=(len(self.base), self.size))
        summed = self.rules.weights @ members
        cancelled = FEASIBLE * (abs(self.rules.weights) @ members)
        rows = csr_array(summed.multiply(abs(summed) > cancelled))
        rows.eliminate_zeros()
        return rows

    @property
    def rule_rows(self) -> RuleRows:
        if self.rows is None:
            return RuleRows(None, np.zeros(0), np.zeros(0))
        return RuleRows(self.rows, self.row_low, self.row_high)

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
        if not self.rules.broken(self.prices(markups))[self.firm].any():
            return markups
        moved = self._move(markups, weights, self.firm.tolist())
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
        """A box of markups cut down by the rules, or None if they leave nothing of it."""
        for _ in range(MOST_PASSES if len(self.firm) else 0):
            rows = self.rows[self.firm]
            before = np.concatenate([low, high])
            low, high = within_rows(rows, self.row_high[self.firm], low, high)
            low, high = within_rows(-rows, -self.row_low[self.firm], low, high)
            if (np.concatenate([low, high]) == before).all() or (low > high).any():
                break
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

        rules = list(rules)
        size = abs(self.rules.weights[rules]).sum(axis=1)
        rows = sparse.diags(1 / size) @ self.rows[rules]
        least = self.row_low[rules] / size - rows @ markups
        most = self.row_high[rules] / size - rows @ markups
        rooms = np.abs(np.concatenate([least, most]))
        unit = max(rooms[np.isfinite(rooms)].max(), np.abs(self.base + markups[self.group]).mean()) or 1.0
        answer = minimize(
            np.tile(weights / weights.max(), 2),
            sparse.bmat([[rows, -rows]], format="csr"),
            row_low=least / unit,
            row_high=most / unit,
            low=0.0,
            high=np.concatenate([self.high - markups, markups - self.low]) / unit,
        )
        if answer.status is Status.INFEASIBLE:
            return None
        if answer.status is not Status.OPTIMAL:
            raise SolverError(f"a linear program over the price rules failed ({answer.message}); rescale their weights")
        rise, fall = answer.x.reshape(2, -1)
        return np.clip(markups + unit * (rise - fall), self.low, self.high)

    def _require_consistent_rules(self) -> None:
        start, weights = np.clip(0, self.low, self.high), np.ones(self.size)

        def conflict(rules: Sequence[int]) -> bool:
            return bool(rules) and self._move(start, weights, rules) is None

        blamed = self.firm.tolist()
        at_start = self.rows @ start
        if ((self.row_low <= at_start) & (at_start <= self.row_high)).all() or not conflict(blamed):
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


def within_rows(rows: Any, ends: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """What rows·z ≤ ends leaves of a box: a term is at most its row's end, less the least of the row's other terms."""
    terms = rows.tocoo()
    rising = terms.data > 0
    least = terms.data * np.where(rising, low[terms.col], high[terms.col])
    endless = np.isinf(least)
    least[endless] = 0
    others = np.bincount(terms.row, least, len(ends))[terms.row] - least
    others_endless = np.bincount(terms.row, endless, len(ends))[terms.row] > endless
    reach = np.where(others_endless, np.inf, ends[terms.row] - others) / terms.data
    low, high = low.copy(), high.copy()
    np.minimum.at(high, terms.col[rising], reach[rising])
    np.maximum.at(low, terms.col[~rising], reach[~rising])
    return low, high
