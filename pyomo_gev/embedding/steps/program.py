"""The solver's copy of a model: a sparse matrix, with a Pyomo expression for whatever in a row is not linear."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import replace_expressions
from scipy import sparse

from ...support.numerics import Array
from ...tolerances import BINDING, FAINT, UNDERFLOW

SECANT_STEP = 0.1  # of each column's size, over which the size of a nonlinear term is measured
SCORE = 0  # the row that holds the objective, signed so that more is better


class NonlinearTerm(NamedTuple):
    """An expression in `symbols`, which are variables of the copy's own that stand for `columns`."""

    expression: Any
    symbols: list[Any]
    columns: Array

    def value(self, x: Array) -> float:
        for symbol, column in zip(self.symbols, self.columns.tolist()):
            symbol.set_value(float(x[column]), skip_validation=True)
        try:
            return float(pyo.value(self.expression, exception=False))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def tangent(self, x: Array) -> tuple[float, Array]:
        """Its value and its gradient, or 0 where they are not defined. Only proposals and scales rest on these."""
        value = self.value(x)
        try:
            slopes = np.array(differentiate(self.expression, wrt_list=self.symbols, mode=Modes.reverse_numeric), float)
        except (ArithmeticError, TypeError, ValueError, DifferentiationException):
            slopes = np.zeros(len(self.symbols))
        return (value if math.isfinite(value) else 0.0), np.where(np.isfinite(slopes), slopes, 0.0)

    def of(self, expressions: Mapping[int, Any]) -> Any:
        """The term in other expressions, which go by column."""
        pairs = zip(self.symbols, self.columns.tolist())
        return replace_expressions(self.expression, {id(symbol): expressions[column] for symbol, column in pairs})


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise the row `SCORE` plus `constant`, with row_low ≤ matrix·x + terms ≤ row_high and low ≤ x ≤ high."""

    matrix: Any  # row × column
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Array  # by column
    sizes: Array  # by column: the unit in which a solver sees it
    constant: float = 0.0
    terms: Mapping[int, NonlinearTerm] = field(default_factory=dict)  # by row

    @classmethod
    def empty(cls) -> Program:
        nothing = np.zeros(0)
        return cls(
            sparse.csr_array((1, 0)), np.array([-np.inf]), np.array([np.inf]), nothing, nothing, nothing > 0, nothing
        )

    @property
    def free(self) -> Array:
        return self.low < self.high

    @property
    def curved(self) -> Array:
        """Which columns are in a nonlinear term."""
        curved = np.zeros(len(self.low), dtype=bool)
        for term in self.terms.values():
            curved[term.columns] = True
        return curved

    @property
    def is_nonlinear(self) -> Array:
        """By row."""
        return np.isin(np.arange(len(self.row_low)), list(self.terms))

    @property
    def is_dropped(self) -> Array:
        """By row: whether it is open at both ends. The objective never counts as that."""
        return np.isinf(self.row_low) & np.isinf(self.row_high) & (np.arange(len(self.row_low)) != SCORE)

    def is_slack(self, x: Array) -> Array:
        """By row: whether it is clear of both its ends. The objective never is."""
        rows = self.activity(x)
        is_clear = np.minimum(self.row_high - rows, rows - self.row_low) > BINDING * self.row_sizes(x)
        return is_clear & (np.arange(len(rows)) != SCORE)

    def pattern(self) -> Any:
        """1 wherever a row holds a column, linearly or not."""
        extension = Extension(replace(self, matrix=abs(self.matrix)))
        for row, term in self.terms.items():
            extension.add_entries(row, term.columns, 1.0)
        return (extension.program().matrix > 0).astype(float)

    def activity(self, x: Array) -> Array:
        """The value of each row."""
        rows = self.matrix @ x
        for row, term in self.terms.items():
            rows[row] += term.value(x)
        return rows

    def score(self, x: Array) -> float:
        return float(self.activity(x)[SCORE]) + self.constant

    def row_sizes(self, x: Array) -> Array:
        """How much each row moves as one free column moves by its size. A big M of an integer does not count."""
        weighed = abs(self.tangent(x).matrix).multiply(self.sizes * self.free).tocsr()
        by_all = _row_maxima(weighed)
        by_continuous = _row_maxima(weighed.multiply(~self.integer).tocsr())
        step = SECANT_STEP * self.sizes * self.free
        for row, term in self.terms.items():  # at a peak the tangent is flat, but the row is not
            below, above = (abs(term.value(x + side * step) - term.value(x)) for side in (-1, 1))
            rise = np.fmin(below, above) / SECANT_STEP
            by_continuous[row] = max(by_continuous[row], rise if np.isfinite(rise) else 0.0)
        return np.where(by_continuous > UNDERFLOW, by_continuous, np.where(by_all > UNDERFLOW, by_all, 1.0))

    def effects(self, x: Array, counted: Array | bool = True) -> Array:
        """By column: the most that a move by its size changes a row's linear part, relative to that row's size.

        `counted` marks the matrix's entries that count.
        """
        entries = self.matrix.tocoo()
        by_entry = counted * np.abs(entries.data) * self.sizes[entries.col] / self.row_sizes(x)[entries.row]
        effects = np.zeros(len(x))
        np.maximum.at(effects, entries.col, by_entry)
        return effects

    def without_faint_columns(self, x: Array) -> Program:
        """With larger sizes for columns that hardly move the objective or, if they are not in it, any row.

        HiGHS may leave such a column at its worst end, which for a market that sells next to nothing is billions of
        sizes away. No size grows beyond its column's range.
        """
        entries = self.matrix.tocoo()
        is_score = entries.row == SCORE
        counted = is_score | ~np.isin(entries.col, entries.col[is_score])
        program = self
        for _ in range(2):  # a larger size can make another column of the same row faint
            effects = program.effects(x, counted)
            is_faint = (effects > 0) & (effects < FAINT) & ~self.integer & (program.sizes < self.high - self.low)
            if not is_faint.any():
                break
            visible = program.sizes / np.where(is_faint, effects / FAINT, 1.0)
            sizes = np.where(is_faint, np.minimum(visible, self.high - self.low), program.sizes)
            program = replace(program, sizes=sizes)
        return program

    def excess(self, x: Array) -> Array:
        """How far each row is outside its ends; infinite if it has no value."""
        rows = self.activity(x)
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(np.maximum(self.row_low - rows, rows - self.row_high), 0.0)
        return np.where(np.isfinite(rows), beyond, np.inf)

    # Programs that derive from this one.

    def within(self, low: Array, high: Array) -> Program:
        return replace(self, low=low, high=high)

    def holding(self, held: Array, x: Array) -> Program:
        """With the columns of the mask `held` fixed at x."""
        return self.within(np.where(held, x, self.low), np.where(held, x, self.high))

    def continuous(self) -> Program:
        return replace(self, integer=np.zeros(len(self.low), dtype=bool))

    def tangent(self, x: Array) -> Program:
        """With each nonlinear term replaced by its tangent at x."""
        if not self.terms:
            return self
        extension = Extension(replace(self, terms={}))
        shifts = np.zeros(len(self.row_low))
        for row, term in self.terms.items():
            value, slopes = term.tangent(x)
            extension.add_entries(row, term.columns, slopes)
            shifts[row] = value - slopes @ x[term.columns]
        return replace(
            extension.program(),
            row_low=self.row_low - shifts,
            row_high=self.row_high - shifts,
            constant=self.constant + shifts[SCORE],
        )

    def without(self, dropped: Array) -> Program:
        """With the rows of a mask left open at both ends. The objective stays."""
        row_low = np.where(dropped, -np.inf, self.row_low)
        row_high = np.where(dropped, np.inf, self.row_high)
        terms = {row: term for row, term in self.terms.items() if row == SCORE or not dropped[row]}
        return replace(self, row_low=row_low, row_high=row_high, terms=terms)

    def linear_part(self) -> Program:
        """Without the nonlinear rows. It is a relaxation if the objective is linear."""
        return replace(self.without(self.is_nonlinear), terms={})


def incidence_graph(pattern: Any) -> Any:
    """Its nodes are the columns of a pattern and then the rows, with an edge for each entry."""
    return sparse.csr_matrix(sparse.bmat([[None, pattern.T], [pattern, None]]))


def _row_maxima(matrix: Any) -> Array:
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.data)
    return maxima


class Extension:
    """Adds columns, rows and entries to a program. The arguments of each method broadcast."""

    def __init__(self, base: Program) -> None:
        self._base = base
        self.row_count, self.column_count = base.matrix.shape
        known = base.matrix.tocoo()
        self._entries = [(known.row, known.col, known.data)]
        self._columns = [(base.low, base.high, base.integer, base.sizes)]
        self._rows = [(base.row_low, base.row_high)]

    def add_columns(self, count: int, low: Any, high: Any, *, integer: Any = False, size: Any = 1.0) -> Array:
        self._columns.append(
            (
                np.full(count, low, float),
                np.full(count, high, float),
                np.full(count, integer),
                np.full(count, size, float),
            )
        )
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def add_rows(self, count: int, low: Any = -np.inf, high: Any = np.inf) -> Array:
        self._rows.append((np.full(count, low, float), np.full(count, high, float)))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def add_entries(self, rows: Any, columns: Any, values: Any) -> None:
        zeros = np.zeros(np.broadcast(rows, columns, values).shape, dtype=int)  # adding them is the quickest way
        self._entries.append(((rows + zeros).ravel(), (columns + zeros).ravel(), (values + zeros).ravel()))

    def add_row(self, columns: Any, values: Any, low: float = -np.inf, high: float = np.inf) -> int:
        row = int(self.add_rows(1, low, high)[0])
        self.add_entries(row, columns, values)
        return row

    def program(self) -> Program:
        rows, columns, values = map(np.concatenate, zip(*self._entries))
        places = (rows.astype(int), columns.astype(int))
        matrix = sparse.csr_array((values.astype(float), places), shape=(self.row_count, self.column_count))
        matrix.eliminate_zeros()
        low, high, integer, sizes = map(np.concatenate, zip(*self._columns))
        row_low, row_high = map(np.concatenate, zip(*self._rows))
        return Program(matrix, row_low, row_high, low, high, integer, sizes, self._base.constant, self._base.terms)
