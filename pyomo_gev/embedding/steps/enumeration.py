"""With few integers, the most promising choices are bounded one by one, and then barred from the bound on the rest."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...support.numerics import Array
from ...tolerances import ENUMERATED_GAP, ROUGH_GAP
from .bound import outer_program, settle_bound, solve_outer
from .columns import Columns
from .descent import Optimum
from .groups import MANY_GROUPS
from .improvement import Improvement
from .integers import barring, can_bar_exactly, choice_in
from .propagation import narrowed

FEW_INTEGERS = 12
MOST_ENUMERATED = 16  # choices


def enumerate_choices(columns: Columns, center: Array, optimum_of: Callable[[Array], Optimum | None]) -> None:
    """`optimum_of` descends from a choice, unless it has done so before. Its None ends the enumeration."""
    search = columns.search
    is_small = search.integer_count <= FEW_INTEGERS and 0 < len(columns.groups) <= MANY_GROUPS
    if not (is_small and search.has_outer_program and search.beats_best(search.bound, ENUMERATED_GAP)):
        return
    bounded: list[Array] = []
    highest = -math.inf  # of their bounds
    while True:
        program = outer_program(search, columns.cuts, center).within(columns.implied.low, columns.implied.high)
        if not can_bar_exactly(search, program):
            return
        x, of_rest = solve_outer(search, barring(search, program, bounded))
        settle_bound(search, max(highest, of_rest))
        if x is None or len(bounded) == MOST_ENUMERATED or not search.beats_best(of_rest, search.tol):
            return
        choice = choice_in(search, x, center)
        optimum = optimum_of(choice) if of_rest > highest else None
        if optimum is None:
            return
        bounded.append(choice)
        highest = max(highest, min(of_rest, _bound_on_choice(columns, choice, optimum)))


def _bound_on_choice(columns: Columns, choice: Array, optimum: Optimum) -> float:
    """Within the bounds that its integers imply. The cuts that are found there hold for no other choice."""
    search = columns.search
    x = optimum.x
    implied = narrowed(columns.implied.holding(search.program.integer, choice))
    if implied is None:
        return -math.inf
    own = Columns(search, x, implied, free_prices=columns.free_prices)

    def bound() -> float:
        program = outer_program(search, columns.cuts + own.cuts, x)
        return solve_outer(search, program.within(implied.low, implied.high))[1]

    own.generate(x, search.tol / 4 if search.beats_best(optimum.score, -ROUGH_GAP) else ROUGH_GAP, fixed=True)
    found = bound()
    if search.beats_best(found, ENUMERATED_GAP):
        own.bound_each_value(x)
        found = bound()
    if search.beats_best(found, ENUMERATED_GAP):
        Improvement(own).deepen(optimum, ROUGH_GAP)
        found = bound()
    is_refuted = found == -math.inf < optimum.score  # a point outweighs HiGHS's verdict that there is none
    return math.inf if is_refuted else found
