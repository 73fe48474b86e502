"""What a solve returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import report
from ._common import Array, Label, relative_gap
from .problem import PricingProblem
from .scenario import Scenario


class Status(str, Enum):
    """Why a solve stopped. It compares equal to its text. The guarantee holds whatever the status."""

    OPTIMAL = "optimal"  # the proved gap is within tol
    LOCAL = "local"  # no better prices were found, but the bounds do not meet
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"

    def __str__(self) -> str:
        return self.value

    def __repr__(self) -> str:
        return repr(self.value)


class LimitReport(NamedTuple):
    """A limit at the solution."""

    peak_sales: float  # at least the weighted sales in every scenario
    limit: float
    penalty: float | None
    shadow_price: float | None  # profit per unit of limit; None where it is not established


class Plan(NamedTuple):
    """Prices with their proved profit. Arrays are in the problem's order."""

    prices: Array
    profit: float
    worst_case: Scenario
    peaks: Array = np.zeros(0)


@dataclass(frozen=True)
class Step:
    """One round: the best bounds so far, and this round's markups and adversary's parameters."""

    round: int
    lower_bound: float
    upper_bound: float
    gap: float
    solves: int  # adversary NLPs solved in this round
    seconds: float  # spent so far
    markups: dict[Label, float] = field(repr=False)
    worst_case: Scenario = field(repr=False)


class Solution:
    """Prices, with a profit that is proved for every parameter in the set.

    Attributes:
        profit: the guaranteed profit per customer, after penalties.
        upper_bound: no prices can guarantee more.
        gap: their difference, relative to the larger in size.
        status: a `Status`.
        worst_case: the adversary's parameters, a `Scenario`.
        limits: a `LimitReport` by limit name.
        history: a `Step` a round.
    """

    def __init__(
        self,
        problem: PricingProblem,
        plan: Plan,
        upper_bound: float,
        status: Status,
        history: Sequence[Step],
        shadow_prices: Array | None = None,
    ) -> None:
        self.problem, self.status, self.history = problem, status, tuple(history)
        self.profit, self.upper_bound = float(plan.profit), float(max(upper_bound, plan.profit))
        self.gap = relative_gap(self.profit, self.upper_bound)
        self.worst_case, self._prices = plan.worst_case, plan.prices
        self.limits = limit_reports(problem, plan.peaks, shadow_prices)

    @cached_property
    def prices(self) -> dict[Label, float]:
        """By product."""
        return dict(zip(self.problem.products, self._prices.tolist()))

    @cached_property
    def markups(self) -> dict[Label, float]:
        """Price less cost by partition; its sales-weighted mean where product-level limits make it vary."""
        return mean_markups(self.problem, self._prices, self.worst_case)

    @cached_property
    def shares(self) -> dict[Label, float]:
        """Each product's purchase probability in the worst case."""
        shares = self.problem._outcome(self._prices, *self.worst_case._arrays)[1]
        return dict(zip(self.problem.products, shares.tolist()))

    def to_frame(self) -> Any:
        """A DataFrame with a row a product: partition, cost, price, markup, and worst-case share and profit."""
        import pandas as pd

        problem, markups = self.problem, self._prices - self.problem._costs
        shares = np.array(list(self.shares.values()))
        columns = {
            "partition": list(problem.partition_of.values()),
            "cost": problem._costs,
            "price": self._prices,
        }
        columns |= {"markup": markups, "share": shares, "profit": markups * shares}
        return pd.DataFrame(columns, index=pd.Index(problem.products, name="product", tupleize_cols=False), copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The main results as plain dicts, strings and floats."""
        result = {
            "status": str(self.status),
            "profit": self.profit,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
        }
        result |= {"prices": self.prices, "markups": self.markups, "worst_case": dict(self.worst_case)}
        if self.limits:
            result["limits"] = {name: limit._asdict() for name, limit in self.limits.items()}
        return result

    def summary(self, *, rows: int | None = 40) -> str:
        """A report for people to read, with at most `rows` rows a table (None for all)."""
        return report.as_text(report.solution_parts(self), rows)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, profit {self.profit:.6g}, gap {self.gap:.1e}, {len(self._prices)} prices>"

    def _repr_html_(self) -> str:
        return report.as_html(report.solution_parts(self))


def limit_reports(
    problem: PricingProblem, peaks: Array, shadow_prices: Array | None = None
) -> dict[Label, LimitReport]:
    shadows = [None] * len(problem.limits) if shadow_prices is None else shadow_prices.tolist()
    rows = zip(problem.limits, peaks.tolist(), problem._limits.levels.tolist(), shadows)
    return {limit.name: LimitReport(peak, level, limit.penalty, shadow) for limit, peak, level, shadow in rows}


def mean_markups(problem: PricingProblem, prices: Array, scenario: Scenario) -> dict[Label, float]:
    margins = prices - problem._costs
    markups = problem._common_markups(prices)
    if markups is None:
        a, b = scenario._arrays
        mix = np.exp(problem._forest.evaluate(a - b[problem._part] * prices)[1])
        markups = np.bincount(problem._part, mix * margins)
    return dict(zip(problem.partitions, markups.tolist()))
