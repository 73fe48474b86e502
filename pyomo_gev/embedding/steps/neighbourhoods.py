"""Neighbourhoods for fix-and-optimise: a few integers that the model's rows link closely, and that change together.

See "Tables" in docs/maths/larger-models.md.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...support.numerics import Array
from .program import SCORE, Program, incidence_graph

SIZE = 12  # integers in one neighbourhood
MOST_OF_A_KIND = 16


def neighbourhoods(program: Program) -> list[Array]:
    """Sets of columns: first those along equations and rows of two columns, and then those across all constraints.

    In lot sizing, the first kind are the set-ups of one product, and the second those of some adjacent periods.
    """
    free = np.flatnonzero(program.free)
    pattern = program.pattern()[:, free]
    integers = np.flatnonzero(program.integer[free])
    is_constraint = np.arange(pattern.shape[0]) != SCORE
    is_chain = is_constraint & ((program.row_low == program.row_high) | (np.diff(pattern.indptr) == 2))
    along = _cover(pattern[is_chain], integers)
    across = _cover(pattern[is_constraint], integers)
    return [free[list(one)] for one in dict.fromkeys(along + across)]


def _cover(pattern: sparse.csr_array, integers: Array) -> list[tuple[int, ...]]:
    """Each set is the first integer that is in no set yet, and those that the fewest rows separate from it.

    A row that is longer than a set, such as a budget or the objective's definition, counts once for each entry.
    """
    lengths = np.diff(pattern.indptr)
    graph = incidence_graph(pattern.multiply(np.where(lengths > SIZE, lengths, 1)[:, None]))
    is_covered = np.zeros(len(integers), dtype=bool)
    sets: list[tuple[int, ...]] = []
    while len(sets) < MOST_OF_A_KIND and not is_covered.all():
        distances = dijkstra(graph, indices=integers[is_covered.argmin()])[integers]
        nearest = np.lexsort((is_covered, distances))[:SIZE]
        is_covered[nearest] = True
        sets.append(tuple(sorted(integers[nearest].tolist())))
    return sets
