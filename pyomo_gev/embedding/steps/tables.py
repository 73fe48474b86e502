"""Tables: the values over its whole range that each markup is tried at, while the others stay where they are."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...support.numerics import Array
from ..blocks.links import LOWEST_MARKUP
from .groups import Group, Moves
from .places import NO_COLUMN, Regime
from .program import SCORE, Program, incidence_graph
from .propagation import narrowed
from .search import Search

STEPS = np.array([0.05, 0.15, 0.3, 0.6, 1.0, 1.6, 2.5, 4.0, 8.0])  # to either side of a markup, in units of 1/b
SHORT_RANGE = 4.0  # in units of 1/b: a range up to this is covered evenly
EVEN_VALUES = 11
MOST_PROBES = 1000  # binaries of the user's whose effect on the prices is looked for


def price_setters(search: Search) -> Array:
    """By column: the integers from which a chain of constraints leads to a price, but not through a market's values."""
    kept = search.program.free & ~search.is_value & ~search.is_share
    constraints = search.pattern[SCORE + 1 :][:, kept]
    parts = np.full(len(kept), -1)
    parts[kept] = connected_components(incidence_graph(constraints), directed=False)[1][: kept.sum()]
    return search.program.integer & np.isin(parts, parts[search.is_markup & kept])


def find_regimes(search: Search, implied: Program) -> None:
    """Fix each binary that may set a price, and note which markups that confines.

    The table then ties the binary to the options within that range, which is far tighter than a big M.
    """
    is_binary = implied.integer & (implied.low == 0) & (implied.high == 1)
    known = {regime.column for place in search.places for regime in place.regimes}
    probed = [column for column in np.flatnonzero(price_setters(search) & is_binary).tolist() if column not in known]
    for column in probed[:MOST_PROBES]:
        search.clock.check()
        for setting in (0, 1):
            fixed = narrowed(implied.holding(np.arange(len(is_binary)) == column, np.array(float(setting))))
            if fixed is None:
                continue
            is_confined = search.is_markup & (fixed.high - fixed.low < (implied.high - implied.low) / 2)
            for place in search.places if is_confined.any() else ():
                for k in np.flatnonzero(is_confined[place.markups] & (place.offered == NO_COLUMN)).tolist():
                    ends = (float(end[place.markups[k]]) for end in (fixed.low, fixed.high))
                    place.regimes.append(Regime(column, setting, k, *ends))


def wide_moves(group: Group, x: Array, implied: Program, even: int = EVEN_VALUES) -> Moves:
    """A short range gets `even` values."""
    z = group.first.z(x)
    regimes = group.regimes
    targets = []
    for k, present in enumerate(z.tolist()):
        ranges = [(regime.low, regime.high) for regime in regimes if regime.markup == k]
        values = _values_of(group, k, ranges, x, implied, even)
        targets.append(values[values != present])
    return Moves(np.repeat(np.arange(len(z)), [len(one) for one in targets]), np.concatenate(targets))


def _values_of(group: Group, k: int, ranges: list[tuple[float, float]], x: Array, implied: Program, even: int) -> Array:
    """Of markup k, whose regimes have these `ranges`: each single value, and some across each range and its bounds."""
    points = [low for low, high in ranges if low == high]
    if group.on_points[k]:
        return np.unique(points)
    market = group.first.market
    column = group.first.markups[k]
    spans = [(implied.low[column], implied.high[column]), *((low, high) for low, high in ranges if low < high)]
    across = [_values_in(low, high, (x[column], market.usual[k]), market.units[k], even) for low, high in spans]
    return np.unique(np.concatenate([points, *across]))


def _values_in(low: float, high: float, around: tuple[float, float], unit: float, even: int) -> Array:
    """Close together near the present markup. The usual one matters too if the present one has priced a product out."""
    present, usual = around
    if high - low <= SHORT_RANGE * unit:
        near = present + unit * np.array([-STEPS[0], STEPS[0]])
        return np.clip([*np.linspace(low, high, even), *near], low, high)
    centers = [present] if abs(present - usual) <= unit else [present, usual]
    offsets = unit * np.concatenate([-STEPS, [0.0], STEPS, [LOWEST_MARKUP]])
    return np.clip(np.add.outer(centers, offsets).ravel(), low, high)
