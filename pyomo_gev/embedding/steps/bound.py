"""The bound: the model's linear part, with each group's values held only by its proved cuts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InfeasibleError
from ...support.linear import Status
from ...support.numerics import Array
from ...tolerances import POLISH, UNSEEN
from .places import NO_COLUMN
from .pricing import ValueCut
from .program import SCORE, Extension, Program
from .search import Search
from .subsolves import solve_linear

BOUND_NODES = 300  # of the branching over the integers; its bound holds wherever it stops


def outer_program(search: Search, cuts: Sequence[ValueCut], x: Array) -> Program:
    """A relaxation of the model, if the objective is linear."""
    sizes = [np.maximum(point.sizes, usual) for point, usual in zip(search.points, search.usual_sizes)]
    program = search.sized(search.program.linear_part(), x, sizes).without_faint_columns(x)
    extension = Extension(program)
    for cut in cuts:
        if cut.gate == NO_COLUMN:
            extension.add_row(cut.columns, cut.weights, high=cut.most)
        else:
            most = min(cut.most, _most_within_bounds(program, cut))  # HiGHS refuses a huge coefficient
            extension.add_row([*cut.columns, cut.gate], [*cut.weights, cut.closed - most], high=cut.closed)
    for place in search.places:
        if place.gate != NO_COLUMN:  # a closed market has no values above 0
            rows = extension.add_rows(len(place.values), high=0.0)
            extension.add_entries(rows, place.values, 1.0)
            extension.add_entries(rows, place.gate, -program.high[place.values])
        if len(place.shares):
            extension.add_row(place.shares, 1.0, high=1.0)
    return replace(extension.program(), sizes=np.where(search.is_share, 1.0, program.sizes))


def _most_within_bounds(program: Program, cut: ValueCut) -> float:
    """Of the cut's left side. Its columns are a market's, whose bounds are finite."""
    return float(np.maximum(cut.weights * program.low[cut.columns], cut.weights * program.high[cut.columns]).sum())


def _unseen(program: Program, unit: float) -> float:
    """What the columns whose costs are below HiGHS's tolerance can add to the score of an integer program."""
    if not (program.integer & program.free).any():
        return 0.0
    terms = np.abs(program.matrix[[SCORE]].toarray()[0]) * np.minimum(program.sizes, program.high - program.low)
    return float(terms[terms < UNSEEN * unit].sum())


def bound_by_ceilings(program: Program, cuts: Sequence[ValueCut]) -> float:
    """A linear objective with each of its columns at its best end, where a cut on one column alone is such an end.

    It needs no allowance for HiGHS's tolerances, which can exceed the profit of a market whose capacity is tight.
    """
    high = program.high.copy()
    for cut in cuts:
        if cut.gate == NO_COLUMN and len(cut.columns) == 1 and cut.weights[0] > 0:
            high[cut.columns] = np.minimum(high[cut.columns], cut.most / cut.weights)
    slopes = program.matrix[[SCORE]].toarray()[0]
    best_ends = np.select([slopes > 0, slopes < 0], [high, program.low], 0.0)
    return program.score(best_ends) if np.isfinite(best_ends).all() else math.inf


def solve_outer(search: Search, program: Program) -> tuple[Array | None, float]:
    """The best point that HiGHS finds, and a bound on the score; that is -inf if there is no point at all."""
    solution = solve_linear(program, search.clock.check(), nodes=BOUND_NODES, gap=search.tol / 10)
    if solution.status is Status.INFEASIBLE:
        return solution.x, -math.inf
    return solution.x, solution.bound + POLISH * solution.unit + _unseen(program, solution.unit)


def may_be_unbounded(search: Search, x: Array) -> bool:
    """A solver's iterates also diverge where a row asks a market for many times what it can sell."""
    if SCORE in search.program.terms:
        return True
    return solve_outer(search, outer_program(search, [], x).continuous())[1] == math.inf


def settle_bound(search: Search, bound: float) -> None:
    """Raises `InfeasibleError` for a bound that leaves the model no point at all. A plan outweighs such a verdict."""
    if bound == -math.inf and search.best is None:
        raise InfeasibleError("no prices give the profit and sales that the model's linear constraints ask for")
    if bound > -math.inf and SCORE not in search.program.terms:
        search.bound = min(search.bound, bound)


def tighten_bound(search: Search, cuts: Sequence[ValueCut], x: Array) -> None:
    if search.places and (SCORE not in search.program.terms or search.best is None):
        program = outer_program(search, cuts, x)
        _, bound = solve_outer(search, program)
        settle_bound(search, min(bound, bound_by_ceilings(program, cuts)))
