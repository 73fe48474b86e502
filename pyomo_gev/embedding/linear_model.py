"""A user's model as matrices, if it is linear in its own variables and in the blocks' profits and sales."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn

from ..support.numerics import Array
from ..tolerances import LP_OPTIONS, MIP_GAP, TINY
from . import links
from .host import Host

COUNTLESS = 100_000  # an integer of this size is scaled and left continuous, which only relaxes the model


class Answer(NamedTuple):
    x: Array  # the user's variables, the blocks' values, and then the added variables
    score: float
    bound: float
    duals: Array  # of the user's rows: the score's derivative in each bound; none with integers


class Extension(NamedTuple):
    """More variables, and rows low ≤ matrix·x ≤ high over all variables. The added ones are not negative."""

    matrix: Any
    low: Array
    high: Array


class ValueCut(NamedTuple):
    """worths·values ≤ most for one block, or ≤ 0 while its gate is shut."""

    block: int
    worths: Array
    most: float


@dataclass(frozen=True)
class LinearModel:
    """Maximise cost·x + constant, with low ≤ matrix·x ≤ high. x holds the user's variables, then the blocks' values.

    A block's *gate* is the user's binary that multiplies all its values, or its own `open`; -1 if it has none.
    """

    matrix: Any
    low: Array
    high: Array
    cost: Array
    constant: float
    bounds: Array  # of the user's variables
    integers: Array
    gates: Array
    sizes: Array  # of each variable
    shut: Array  # whether each block is fixed closed
    whole: bool  # whether no constraint was left out

    @classmethod
    def of(cls, host: Host, sizes: Sequence[Array], *, relaxed: bool = False) -> LinearModel | None:
        """`sizes` are those of each block's values. If `relaxed`, constraints that are not linear are left out."""
        from scipy.sparse import csr_array

        n, width = len(host.variables), max(map(len, sizes))
        column = {id(variable): (k, 1.0) for k, variable in enumerate(host.variables)}
        for k, block in enumerate(host.blocks):
            column |= {id(x): (n + k * width + j, block.value_unit[j].value) for j, x in block.scaled_value.items()}
        own_gates = [column.get(id(block.component("open")), (-1,))[0] for block in host.blocks]
        gates: list[set[int]] = [set() for _ in host.blocks]
        entries, constants = [(0, 0, 0.0)], np.full(len(host.bodies), np.nan)
        for row, body in enumerate(host.bodies):
            if (found := _linear_terms(body, column, host.variables)) is None:
                if not relaxed or row == len(host.rows):
                    return None
                continue
            terms, constants[row] = found
            for gate, k, coefficient in terms:
                if k >= n:
                    gates[(k - n) // width].add(own_gates[(k - n) // width] if gate is None else gate)
                entries.append((row, k, coefficient))
        gates = [found | {own} if own >= 0 or not found else found for found, own in zip(gates, own_gates)]
        if any(len(found) > 1 for found in gates) or not all(
            x.is_continuous() or x.is_integer() for x in host.variables
        ):
            return None
        rows, columns, values = zip(*entries)
        matrix = csr_array((values, (rows, columns)), shape=(len(host.bodies), n + len(sizes) * width))
        low, high = _ends(np.array([(x.lb, x.ub) for x in host.rows], float).reshape(-1, 2) - constants[:-1, None]).T
        cost, bounds = host.sign * matrix[[-1]].toarray()[0], _ends([variable.bounds for variable in host.variables])
        integers = np.array([not variable.is_continuous() for variable in host.variables], dtype=bool)
        known = np.ravel([np.pad(row, (0, width - len(row)), constant_values=1) for row in sizes])
        own = _natural_sizes(matrix, known, bounds)
        return cls(
            matrix[:-1], low, high, cost, host.sign * float(constants[-1]), bounds, integers,
            np.array([found.pop() for found in gates]),
            np.append(np.where(integers & (own < COUNTLESS), 1, own), known),
            np.array([not links.is_open(block) and block.open.fixed for block in host.blocks]),
            not np.isnan(constants).any(),
        )  # fmt: skip

    @property
    def binary(self) -> Array:
        """Which of the integers may be 0 or 1."""
        return (self.bounds[self.integers] == [0, 1]).all(axis=1)

    def choice(self, answer: Answer) -> Array:
        """An answer's integers."""
        return np.round(answer.x[: len(self.bounds)][self.integers]) + 0.0

    def without(self, choices: list[Array]) -> LinearModel:
        """The model in which some binary must differ from each of these values of the integers."""
        from scipy import sparse

        ones = np.array(choices)[:, self.binary]
        rows = np.zeros((len(ones), len(self.cost)))
        rows[:, np.flatnonzero(self.integers)[self.binary]] = 1 - 2 * ones
        low, high = np.append(self.low, 1 - ones.sum(axis=1)), np.append(self.high, np.full(len(ones), np.inf))
        return replace(self, matrix=sparse.vstack([self.matrix, rows], format="csr"), low=low, high=high)

    def within(self, cuts: Sequence[ValueCut]) -> Extension:
        """The rows of these cuts. Those without a finite bound are left out."""
        from scipy.sparse import csr_array

        n, cuts = len(self.bounds), [cut for cut in cuts if np.isfinite(cut.most)]
        blocks, lengths = np.array([(cut.block, len(cut.worths)) for cut in cuts], dtype=int).reshape(-1, 2).T
        most, gates = np.array([cut.most for cut in cuts]) * ~self.shut[blocks], self.gates[blocks]
        rows, width = np.repeat(np.arange(len(cuts)), lengths), (len(self.cost) - n) // len(self.gates)
        columns = n + width * blocks[rows] + np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]
        entries = np.concatenate([*(cut.worths for cut in cuts), -most[gates >= 0]])
        places = np.append(rows, np.flatnonzero(gates >= 0)), np.append(columns, gates[gates >= 0])
        matrix = csr_array((entries, places), shape=(len(cuts), len(self.cost)))
        return Extension(matrix, np.full(len(cuts), -np.inf), most * (gates < 0))

    def mixing(self, values: Array, exact: bool = False) -> Extension:
        """Each value is at most (or exactly) its mix of a block's columns, whose weights sum to the block's gate."""
        from scipy import sparse

        (count, columns, width), n = values.shape, len(self.bounds)
        k, c, j = np.unravel_index(np.arange(values.size), values.shape)
        mixes = sparse.csr_array(
            (-values.ravel(), (k * width + j, k * columns + c)), shape=(count * width, count * columns)
        )
        gates, _, totals = self.within([ValueCut(block, np.zeros(0), 1.0) for block in range(count)])
        sums = sparse.kron(sparse.identity(count), np.ones((1, columns)))
        matrix = sparse.bmat([[sparse.eye(count * width, len(self.cost), n), mixes], [gates, sums]])
        return Extension(
            matrix,
            np.append(np.full(count * width, 0 if exact else -np.inf), totals),
            np.append(np.zeros(count * width), totals),
        )

    def worths(self, duals: Array) -> Array:
        """What a unit of each block's values adds to the score, at these duals."""
        return np.maximum(self.cost - duals @ self.matrix, 0)[len(self.bounds) :].reshape(len(self.gates), -1)

    def solve(
        self, more: Extension, fixed: Array | None, *, integral: bool = False, seconds: float | None = None
    ) -> Answer | None:
        """With the integers at `fixed`, or else free: `integral`, or relaxed. None if there is no optimum."""
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, linprog, milp

        n, added = len(self.bounds), more.matrix.shape[1] - len(self.cost)
        bounds = np.vstack(
            [self.bounds, np.tile([-np.inf, np.inf], (len(self.cost) - n, 1)), np.tile([0, np.inf], (added, 1))]
        )
        if fixed is not None:
            bounds[:n][self.integers] = fixed[:, None]
        sizes = np.append(self.sizes, np.ones(added))
        bounds /= sizes[:, None]
        matrix = sparse.vstack([sparse.hstack([self.matrix, sparse.csr_array((len(self.low), added))]), more.matrix])
        matrix = sparse.csr_array(matrix @ sparse.diags(sizes))
        linked = abs(matrix[:, n : len(self.cost)]).max(axis=1).toarray().ravel()
        scales = np.where(linked > 0, linked, np.maximum(abs(matrix).max(axis=1).toarray().ravel(), TINY))
        matrix = sparse.csr_array(sparse.diags(1 / scales) @ matrix)
        low, high = np.append(self.low, more.low) / scales, np.append(self.high, more.high) / scales
        cost = np.append(self.cost, np.zeros(added)) * sizes
        unit = np.abs(cost[n:]).max() or np.abs(cost).max() or 1.0
        options = {} if seconds is None else {"time_limit": seconds}
        if integral and (self.integers & (sizes[:n] == 1)).any():
            kinds = np.append(self.integers & (sizes[:n] == 1), np.zeros(len(cost) - n))
            problem = {
                "bounds": Bounds(*bounds.T),
                "constraints": LinearConstraint(matrix, low, high),
                "integrality": kinds,
            }
            options["mip_rel_gap"] = MIP_GAP
            result = milp(-cost / unit, **problem, options=options)
            if result.status == 2:  # the presolve in older SciPy can call a feasible big-M model infeasible
                result = milp(-cost / unit, **problem, options={**options, "presolve": False})
            if result.x is None:
                return None
            score, bound = (self.constant - unit * x for x in (result.fun, result.mip_dual_bound))
            return Answer(result.x * sizes, score, bound, np.zeros(0))
        equal = low == high
        upper, lower = np.flatnonzero(np.isfinite(high) & ~equal), np.flatnonzero(np.isfinite(low) & ~equal)
        sides = {"A_ub": sparse.vstack([matrix[upper], -matrix[lower]]), "b_ub": np.append(high[upper], -low[lower])}
        sides |= {"A_eq": matrix[np.flatnonzero(equal)], "b_eq": low[equal]}
        result = linprog(-cost / unit, **sides, bounds=bounds, options={**LP_OPTIONS, "presolve": True, **options})
        if result.status != 0:
            return None
        duals = np.zeros(len(low))
        duals[equal] = -result.eqlin.marginals
        duals[upper] -= result.ineqlin.marginals[: len(upper)]
        duals[lower] += result.ineqlin.marginals[len(upper) :]
        score = self.constant - unit * result.fun
        return Answer(result.x * sizes, score, score, (unit * duals / scales)[: len(self.low)])


def _linear_terms(
    body: Any, column: dict[int, tuple[int, float]], variables: Sequence[Any]
) -> tuple[list[tuple[int | None, int, float]], float] | None:
    """Each term's gate, column and coefficient, and the constant. The one product allowed is a binary times a value."""
    repn, terms = generate_standard_repn(body, quadratic=True), []
    products = [*zip(zip(repn.linear_vars), repn.linear_coefs), *zip(repn.quadratic_vars, repn.quadratic_coefs)]
    if repn.nonlinear_expr is not None or any(id(x) not in column for factors, _ in products for x in factors):
        return None
    for factors, coefficient in products:
        *gate, (k, unit) = sorted(column[id(x)] for x in factors)
        if gate and not (gate[0][0] < len(variables) <= k and variables[gate[0][0]].is_binary()):
            return None
        terms.append((gate[0][0] if gate else None, k, coefficient / unit))
    return terms, float(repn.constant)


def _natural_sizes(matrix: Any, known: Array, bounds: Array) -> Array:
    """How large each of the user's variables may need to be, to matter beside the blocks' values in a row.

    In smaller units its coefficients would fall below the solver's tolerances, and it would be ignored.
    """
    entries, n = abs(matrix).tocoo(), len(bounds)
    rows, columns, values = (x[entries.data > 0] for x in (entries.row, entries.col, entries.data))
    sizes, reach = np.append(np.zeros(n), known), np.abs(bounds).max(axis=1, initial=TINY)
    while True:  # a variable that meets no block directly takes its size from those that do
        scales, found = np.zeros(matrix.shape[0]), np.zeros(len(sizes))
        np.maximum.at(scales, rows, values * sizes[columns])
        np.maximum.at(found, columns, scales[rows] / values)
        if not (new := (sizes[:n] == 0) & (found[:n] > 0)).any():
            return np.where(sizes[:n] > TINY, sizes[:n], 1)
        sizes[:n][new] = np.minimum(found[:n], reach)[new]


def _ends(pairs: Any) -> Array:
    """A missing end is infinite."""
    ends = np.array(pairs, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(ends), [-np.inf, np.inf], ends)
