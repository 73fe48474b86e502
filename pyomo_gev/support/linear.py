"""Linear programs, by the HiGHS in SciPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tolerances import LP_ATTEMPTS
from .numerics import Array

Entries = Sequence[tuple[Array, Array, Array]]  # the rows, columns and values of a sparse matrix, in parts


class LinearAnswer(NamedTuple):
    x: Array
    duals: Array  # of the inequalities; not negative


def solve_linear(cost: Array, entries: Entries, rhs: Array, bounds: Array, equalities: int = 0) -> LinearAnswer | None:
    """Minimise cost·x with matrix·x ≤ rhs, the last `equalities` rows as equations. None if no optimum is found."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    rows, columns, values = map(np.concatenate, zip(*entries))
    matrix, k = csr_array((values, (rows, columns)), shape=(len(rhs), len(cost))), len(rhs) - equalities
    sides = {"A_ub": matrix[:k], "b_ub": rhs[:k]} | ({"A_eq": matrix[k:], "b_eq": rhs[k:]} if equalities else {})
    for method, options in LP_ATTEMPTS:
        result = linprog(cost, **sides, bounds=bounds, method=method, options=options)
        if result.status == 0:
            return LinearAnswer(result.x, np.maximum(-result.ineqlin.marginals, 0))
    return None
