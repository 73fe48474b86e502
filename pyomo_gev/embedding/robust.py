"""`RobustPricingBlock`: a robust pricing problem as a block of the user's model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..choice.markups import optimal_profit
from ..errors import InputError, SolverError
from ..formulations.guards import add_guards
from ..formulations.share_master import Frame, add_master, follow
from ..model.problem import PricingProblem, require_problem
from ..model.solution import Solution
from ..proofs.markups import Assessment, MarkupBounds
from ..support.checks import vector
from ..support.numerics import Array, Label
from .keywords import at_index, publish
from .solver_check import SolveWithGevDecomposition

RobustPricingBlock: Any  # declare_custom_block defines it

MOST_SOLUTIONS = 100


@declare_custom_block(name="RobustPricingBlock", rule="build")
class RobustPricingBlockData(BlockData):
    """`RobustPricingBlock(*index_sets, problem=...)`, solved by `SolverFactory("gev.decomposition")`.

    For an indexed block, `problem` may also be a mapping by index or a rule `(block, *index)`. The problem's
    own limits apply. These are Pyomo expressions, for use in constraints and objectives:

        profit               guaranteed per customer, after the problem's penalties
        markup[n], price[i]  by partition and by product
        share[n]             each partition's share when demand is lowest everywhere
        peak_sales(weights)  at least the weighted sales in every scenario

    `profit` and `peak_sales` are one-sided bounds: ask for more of the first and less of the second.
    The sub-block `master` is rebuilt each round, and between solves is the convex master with the cuts so far.
    """

    _frame: Frame

    def build(self, *index: Any, problem: Any = None) -> None:
        problem = require_problem(at_index(problem, self, index, by_mapping=True))
        problem.market.require_uncoupled("a RobustPricingBlock")
        limits = problem.market.partition_limits
        self._market = MarkupBounds(problem, limits)
        self._solutions: list[Solution] = []  # newest first; results may be loaded long after their solve

        self.seal = SolveWithGevDecomposition()
        parts = range(len(problem.partitions))
        self.partitions = pyo.Set(initialize=problem.partitions, dimen=None)
        self.products = pyo.Set(initialize=problem.products, dimen=None)
        for name in ("markup_origin", "markup_unit", "share_unit"):
            self.add_component(name, pyo.Param(parts, mutable=True, initialize=dict.fromkeys(parts, 1.0)))
        self.profit_unit = pyo.Param(mutable=True, initialize=1.0)
        self.peak_unit = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self.scaled_markup, self.scaled_share = pyo.Var(parts), pyo.Var(parts)
        self.scaled_profit, self.scaled_peak = pyo.Var(), pyo.Var(pyo.Any, dense=False)

        self.profit = pyo.Expression(expr=self.profit_unit * self.scaled_profit)
        self.markup, self.share = pyo.Expression(self.partitions), pyo.Expression(self.partitions)
        self.price, self.peak = pyo.Expression(self.products), pyo.Expression(pyo.Any)
        for n, partition in enumerate(problem.partitions):
            self.markup[partition] = self.markup_origin[n] + self.markup_unit[n] * self.scaled_markup[n]
            self.share[partition] = self.share_unit[n] * self.scaled_share[n]
        for product, partition in problem.partition_of.items():
            self.price[product] = problem.costs[product] + self.markup[partition]
        for row in range(len(limits.names)):
            self._add_peak(row)

        h, b = np.array([(one.demand.nominal.h[0], one.demand.nominal.b[0]) for one in self._market.ranges]).T
        self._rest(self._market.assess(optimal_profit(h, b) + 1 / b))

    @property
    def problem(self) -> PricingProblem:
        return self._market.problem

    @property
    def solution(self) -> Solution:
        """This block's part of the loaded result. Its upper bound is on what these same prices can guarantee."""
        for solution in self._solutions:
            markups = np.array(list(solution.markups.values()))
            if np.allclose(self._markups(), markups, rtol=1e-12, atol=0):
                return solution
        raise SolverError(
            f"block '{self.name}' holds no solution; solve its model with SolverFactory('gev.decomposition') "
            "and load the result"
        )

    def peak_sales(self, weights: Mapping[Label, float]) -> Any:
        """An expression that is at least Σ weights[n]·share[n] in every scenario. Absent partitions weigh 0."""
        if hasattr(weights, "values") and any(hasattr(w, "is_numeric_type") for w in dict(weights).values()):
            raise InputError("the weights of peak_sales must be numbers; multiply the result by your Param instead")
        row = vector(weights, self.problem.partitions, "the weight", "partition", default=0.0)
        market = self._market
        for j in range(len(market.limits.names), len(market.weights)):
            if np.array_equal(market.weights[j], row):
                return self.peak[j]
        market.weights = np.vstack([market.weights, row])
        j = len(market.weights) - 1
        self._add_peak(j)
        self.scaled_peak[j].value = float(market.assess(self._markups()).peaks[j])
        self._frame = self._frame._replace(peaks=np.append(self._frame.peaks, 1.0))
        return self.peak[j]

    # What follows serves the decomposition.

    def _add_peak(self, j: int) -> None:
        self.peak_unit[j] = 1.0
        self.peak[j] = self.peak_unit[j] * self.scaled_peak[j]

    def _markups(self) -> Array:
        return self._frame.z + _values(self.scaled_markup) / self._frame.b

    def _log_odds(self) -> Array:
        """log(p_n/p_0) in the convex master."""
        shares = np.maximum(_values(self.scaled_share), 1e-30)
        return self._frame.log_odds + np.log(shares / max(self.master.outside.value, 1e-30))

    def _claims(self) -> tuple[float, Array]:
        """The profit and the peaks as the variables now have them."""
        return self._frame.profit * self.scaled_profit.value, self._frame.peaks * _values(self.scaled_peak)

    def _reframe(self, frame: Frame) -> None:
        self._frame = frame
        self.profit_unit.value = frame.profit
        for parameter, values in (
            (self.markup_origin, frame.z),
            (self.markup_unit, 1 / frame.b),
            (self.share_unit, np.exp(frame.log_shares)),
            (self.peak_unit, frame.peaks),
        ):
            parameter.store_values(dict(enumerate(values.tolist())))

    def _show(self, at: Assessment, claims: tuple[float, Array] | None = None) -> None:
        """Set the variables to an assessment's values, or its profit and peaks to `claims`."""
        frame, (profit, peaks) = self._frame, claims or (at.profit, at.peaks)
        self.scaled_profit.value = profit / frame.profit
        ratios = frame._replace(log_odds=at.log_odds).log_shares - frame.log_shares
        for variable, values in (
            (self.scaled_markup, (at.z - frame.z) * frame.b),
            (self.scaled_share, np.exp(np.minimum(ratios, 700))),
            (self.scaled_peak, peaks / np.maximum(frame.peaks, 1e-300 * np.abs(peaks))),
        ):
            variable.set_values(dict(enumerate(values.tolist())), skip_validation=True)

    def _center(self, at: Assessment) -> None:
        """Show an assessment in units of its own size."""
        self._reframe(Frame.around(self._market, at))
        self._show(at)

    def _formulate(
        self,
        at: Assessment,
        margin: float,
        pieces: Iterable[Array] | None = None,
        pinned: bool = False,
        reach: float | None = None,
    ) -> None:
        """Rebuild `master` around a point: convex, or with guards if penalty `pieces` are given."""
        market, frame = self._market, Frame.around(self._market, at, floor=pieces is None)
        self._reframe(frame)
        self._show(at)
        self._new_master()
        if pieces is None:
            add_master(self.master, self, market, frame, margin)
        else:
            add_guards(self.master, self, market, frame, margin, at=at, pieces=pieces, pinned=pinned, reach=reach)

    def _rest(self, at: Assessment, claims: tuple[float, Array] | None = None) -> None:
        """Show a point in the plain frame. Values saved between solves then mean the same whenever they are loaded."""
        self._reframe(frame := Frame.plain(self._market))
        self._new_master()
        add_master(self.master, self, self._market, frame, 0.0)
        self._show(at, claims)
        follow(self.master, self, frame, at)

    def _new_master(self) -> None:
        self.del_component("master")
        self.master, limits = pyo.Block(concrete=True), self._market.limits
        self.master.hard_limits = pyo.ConstraintList()
        for j in np.flatnonzero(limits.hard).tolist():
            self.master.hard_limits.add(self.scaled_peak[j] <= float(limits.levels[j] / self._frame.peaks[j]))

    def _remember(self, solution: Solution) -> None:
        self._solutions = [solution, *self._solutions[: MOST_SOLUTIONS - 1]]


publish(RobustPricingBlock, RobustPricingBlockData)  # noqa: F821


def _values(variable: Any) -> Array:
    return np.array([one.value for one in variable.values()], dtype=float)
