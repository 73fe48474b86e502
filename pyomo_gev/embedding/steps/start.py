"""The points at which the search starts, and the models that are infeasible at sight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InfeasibleError, located
from ...methods.feasibility import require_feasible
from ...support.checks import listing
from ...support.linear import Status
from ...support.numerics import Array
from ..markets.base import PROFIT
from .places import NO_COLUMN, Place
from .program import SCORE, Extension, Program
from .propagation import narrowed
from .read import Copy
from .search import Search
from .subsolves import LinearSolution, solve_linear

NEAREST_GAP = 0.01  # relative, of the distance to the nearest choice
NEAREST_NODES = 50


def reward_idle_blocks(copy: Copy) -> None:
    """Nothing would decide the prices of a block that the model does not use, so it maximises its own profit."""
    program = copy.program
    pattern = program.pattern()
    others = ~np.isin(np.arange(len(program.row_low)), [row for place in copy.places for row in place.own_rows])
    used = others @ pattern > 0
    sizes = np.zeros(len(program.low))
    idle = []
    for place in copy.places:
        sizes[place.values] = place.market.nominal_point(place.market.usual).sizes
        if not used[[*place.values, *place.markups, *place.shares, *place.switches]].any():
            idle.append(int(place.values[PROFIT]))
    unit = float(abs(program.matrix[[SCORE]]).multiply(sizes).max()) or 1.0
    copy.idle = [(column, unit / sizes[column]) for column in idle]
    extension = Extension(program)
    extension.add_entries(SCORE, idle, [weight for _, weight in copy.idle])
    copy.program = extension.program()


def starting_point(search: Search) -> Array:
    """The markups nearest to the usual ones that keep the linear rows. Integers may be fractional."""
    for place in search.places:
        if place.gate == NO_COLUMN:
            with located(f"block '{place.block.name}'"):
                require_feasible(place.market.market)
    x = search.copy.start.copy()
    for place in search.places:
        x[place.markups] = place.market.usual
        x[place.switches] = 1.0
    x = np.clip(search.showing(x, search.points), search.program.low, search.program.high)
    program = search.sized(search.program, x)
    implied = narrowed(program)
    unsellable = [] if implied is None else [place for place in search.places if allows_no_sales(place, implied)]
    if unsellable:
        raise InfeasibleError(
            f"the model allows no sales in block '{unsellable[0].block.name}', but any prices sell something; "
            "allow some, or take those products out of the problem"
        )
    if implied is not None and not (search.used & search.is_markup).any():
        return x
    found = _nearest(search, program.continuous(), x)
    if found.status is Status.INFEASIBLE:
        raise InfeasibleError(_conflict(search, program))
    return _with_markups(search, x, found)


def nearest_choice(search: Search, x: Array) -> Array:
    """x with the nearest markups that the linear rows allow with whole integers, if HiGHS finds any."""
    return _with_markups(search, x, _nearest(search, search.sized(search.program, x), x))


def within_restrictions(search: Search, x: Array) -> Array:
    """x with the nearest markups that their bounds and the linear rows on prices alone allow."""
    program = search.program.without(~search.restrictions).linear_part().continuous()
    x = np.clip(x, program.low, program.high)
    if not program.excess(x).any():
        return x
    return _with_markups(search, x, _nearest(search, search.sized(program, x), x))


def allows_no_sales(place: Place, program: Program) -> bool:
    """Whether the bounds leave an open market's peak sales nothing above 0, which only underflow could meet."""
    if place.gate != NO_COLUMN and program.low[place.gate] < 0.5:
        return False
    space = place.market.space
    is_offered = (place.offered == NO_COLUMN) | (program.low[place.offered] > 0.5)
    for average in place.market.averages:
        sold = (average.charges[space.own] > 0) & is_offered[space.group[space.own]]
        is_peak = not average.earns and average.charges.min() >= 0 and sold.any()
        if is_peak and program.low[place.values[average.value]] >= 0:
            return True
    return False


def _nearest(search: Search, program: Program, x: Array) -> LinearSolution:
    """The least sum of moves, in units of 1/b."""
    linear = program.linear_part()
    without_score = linear.matrix.multiply(np.arange(len(linear.row_low))[:, None] != SCORE).tocsr()
    extension = Extension(replace(linear, matrix=without_score))
    markups = np.flatnonzero(search.is_markup & search.used)
    rows = extension.add_rows(len(markups), x[markups], x[markups])
    extension.add_entries(rows, markups, 1.0)
    for direction in (1.0, -1.0):
        moves = extension.add_columns(len(markups), 0.0, np.inf)
        extension.add_entries(rows, moves, direction * program.sizes[markups])
        extension.add_entries(SCORE, moves, -1.0)
    return solve_linear(extension.program(), search.clock.check(), gap=NEAREST_GAP, nodes=NEAREST_NODES)


def _with_markups(search: Search, x: Array, found: LinearSolution) -> Array:
    return x if found.x is None else np.where(search.is_markup & search.used, found.x[: len(x)], x)


def _conflict(search: Search, program: Program) -> str:
    """Names the rows that the bounds alone rule out, if there are any."""
    linear = program.linear_part()
    gains = linear.matrix.maximum(0)
    losses = linear.matrix.minimum(0)
    gains.eliminate_zeros()
    losses.eliminate_zeros()
    least = gains @ linear.low + losses @ linear.high
    most = gains @ linear.high + losses @ linear.low
    names = [search.copy.name(row) for row in np.flatnonzero((least > linear.row_high) | (most < linear.row_low))[:3]]
    if names:
        return f"{listing(names, 3, str)} cannot hold within the bounds of its variables"
    return "the model's linear constraints cannot all hold within the bounds of their variables"
