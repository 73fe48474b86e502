"""Whether separable markets may answer as if their prices were free, although the model restricts them.

A restriction that is far from binding then changes nothing. See "Many markets" in docs/maths/larger-models.md.
"""

from __future__ import annotations

import numpy as np

from ...support.numerics import Array
from ...tolerances import MARKET_GAP, SOLVER_ROW_SLACK
from .columns import Columns, Mix
from .search import Search
from .start import within_restrictions


def columns_for(search: Search, x: Array) -> Columns:
    """Those that ignore the restrictions, if that makes all markets separable and a trial shows that none binds."""
    columns = Columns(search, x)
    if columns.all_separable or not _is_clear_of_restrictions(search, x):
        return columns
    free = Columns(search, x, columns.implied, free_prices=True)
    return free if free.all_separable and _passes_trial(free, x) else columns


def _is_clear_of_restrictions(search: Search, x: Array) -> bool:
    program = search.sized(search.program, x)
    is_inside = (program.low < x) & (x < program.high)
    return bool(is_inside[search.is_markup].all() and program.is_slack(x)[search.restrictions].all())


def _passes_trial(columns: Columns, x: Array) -> bool:
    """Whether a rough mix is hardly changed by moving the columns that it uses to within the restrictions."""
    mix = columns.refined_relaxation(x, proved=False)
    if mix is None:
        return False
    change = sum(_change_by_restrictions(columns, mix, rank) for rank in range(2))
    return change <= MARKET_GAP * columns.search.resolution(mix.x)


def _change_by_restrictions(columns: Columns, mix: Mix, rank: int) -> float:
    """In the unit of the score, with each group at its column of this rank. Infinite if a restriction stays broken."""
    search = columns.search
    free = mix.x.copy()
    for g, group in enumerate(columns.groups):
        for z in mix.in_use(g)[rank : rank + 1]:
            group.put(z, free)
    allowed = within_restrictions(search, free)
    program = search.sized(search.program, allowed)
    if (program.excess(allowed) > SOLVER_ROW_SLACK * program.row_sizes(allowed))[search.restrictions].any():
        return np.inf
    moved = [one for one in mix.options if not np.array_equal(one.group.first.z(free), one.group.first.z(allowed))]
    search.ask(allowed, [one.group.members[0] for one in moved])
    change = 0.0
    for one in moved:
        before, after = one.group.evaluate(np.array([one.group.first.z(free), one.group.first.z(allowed)])).T
        change += float(one.duals(mix.solution.duals).cuts @ np.abs(after - before))
    return change
