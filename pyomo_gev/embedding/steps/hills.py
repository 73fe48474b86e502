"""Rounding a mix of separable markets: an integer program puts each market on one *hill* of markups near each other.

It only proposes. See "Many markets" in docs/maths/larger-models.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import MARKET_GAP
from .columns import DISTANT, NO_MOVES, Columns, Mix, mix_of
from .mixing import Options, mixing_program, without_excess
from .program import Extension, Program
from .separable_pricing import SeparableGroup, SeparablePricing
from .subsolves import solve_linear

PRICE_FACTORS = (0.5, 0.7, 0.9, 1.1, 1.4, 2.0)  # on the duals of the sales, at which more columns are sought
ON_THE_WAY = (0.1, 0.25, 0.4, 0.6, 0.75, 0.9)  # the parts of the way between two hills that get a column too
MOST_SWITCHING = 24  # markets that may leave their hill
NODES = 200
GAP = 0.03  # of what the mix promises over the best plan


class Candidates(NamedTuple):
    """Markups of one market. The first are its heaviest in the mix, and the others follow by rising loss."""

    markups: Array  # candidate × partition
    cuts: Array  # cut × candidate
    losses: Array  # against the best of them, at the mix's duals: candidate
    hills: Array  # candidate; that of the first is 0

    def take(self, chosen: Array) -> Candidates:
        return Candidates(self.markups[chosen], self.cuts[:, chosen], self.losses[chosen], self.hills[chosen])

    @property
    def switching_loss(self) -> float:
        return float(self.losses[self.hills > 0].min(initial=np.inf))


def on_one_hill_each(columns: Columns, mix: Mix) -> Mix | None:
    """The best mix that HiGHS finds in which no market mixes two hills. All markets must be separable."""
    search = columns.search
    resolution = search.resolution(mix.x) or 1.0
    promise = min(mix.solution.score - search.score, resolution)
    candidates = _candidates(columns.separable, mix, promise)
    switching = np.argsort([own.switching_loss for own in candidates])[:MOST_SWITCHING]
    candidates = [own if g in switching else own.take(own.hills == 0) for g, own in enumerate(candidates)]

    options = [
        Options(group, mix.x, list(own.markups[1:]), NO_MOVES, for_pricing=True, at_columns=own.cuts)
        for group, own in zip(columns.separable, candidates)
    ]
    program = mixing_program(search, columns.linearised(mix.x, fixed=True), mix.x, options)
    program = _with_hills(program, options, candidates)
    gap = max(MARKET_GAP, GAP * promise / resolution)
    chosen = solve_linear(program, search.clock.check(), gap=gap, nodes=NODES)
    if chosen.x is None:
        return None
    with_duals = solve_linear(program.holding(program.integer, np.round(chosen.x)), search.clock.check())
    return None if with_duals.x is None else mix_of(search, options, with_duals, mix.x)


def _candidates(groups: list[SeparableGroup], mix: Mix, promise: float) -> list[Candidates]:
    """The mix's columns, the hilltops at other duals, and the way to each market's next best hill.

    A candidate that loses more than the mix's `promise` over the best plan cannot be part of a better one.
    """
    pricing = SeparablePricing(groups)
    duals = [one.duals(mix.solution.duals).cuts * one.group.first.is_open(mix.x) for one in mix.options]
    heaviest = [group.first.z(mix.x) for group in groups]
    tops = [
        pricing.hilltops(heaviest, [np.append(own[0], factor * own[1:]) for own in duals]) for factor in PRICE_FACTORS
    ]
    markups = [np.vstack(rows) for rows in zip(heaviest, (one.columns for one in mix.options), *tops)]

    def judged(markups: list[Array]) -> list[Candidates]:
        return [_judged(*own, promise) for own in zip(groups, markups, pricing.evaluate(markups), duals)]

    return judged([_with_way(group, own) for group, own in zip(groups, judged(markups))])


def _judged(group: SeparableGroup, markups: Array, cuts: Array, duals: Array, most_loss: float) -> Candidates:
    """Those markups that are worth keeping. Of several with the same cuts to three digits, that is the best."""
    values = duals @ cuts
    losses = values.max() - values
    order = np.argsort(losses, kind="stable")
    sizes = np.abs(cuts).max(axis=1, keepdims=True)
    _, distinct = np.unique(np.round(cuts[:, order] / np.where(sizes, sizes, 1), 3), axis=1, return_index=True)
    others = order[np.sort(distinct)]
    kept = np.append(0, others[(others > 0) & (losses[others] <= most_loss) & duals.any()])
    return Candidates(markups[kept], cuts[:, kept], losses[kept], _hills(markups[kept] / group.first.market.units))


def _hills(points: Array) -> Array:
    """Each point (a row) that is distant from all earlier leaders leads a hill. The others join the first near one."""
    is_near = np.abs(points[:, None] - points).max(axis=2) <= DISTANT
    hills = np.full(len(points), -1)
    while (hills < 0).any():
        hills[is_near[hills.argmin()] & (hills < 0)] = hills.max() + 1
    return hills


def _with_way(group: SeparableGroup, own: Candidates) -> Array:
    """The markups, and more on the way to the next best hill, in even steps of demand.

    One market on such a slope may use up what the others leave of a resource.
    """
    if not own.hills.any():
        return own.markups
    units = group.first.market.units
    start, end = -own.markups[[0, int(np.argmax(own.hills > 0))]] / units
    parts = np.array(ON_THE_WAY)[:, None]
    return np.vstack([own.markups, -units * np.logaddexp(np.log1p(-parts) + start, np.log(parts) + end)])


def _with_hills(program: Program, options: list[Options], candidates: list[Candidates]) -> Program:
    """The weight on each hill but the first is a binary, and no row may be missed."""
    extension = Extension(program)
    for one, own in zip(options, candidates):
        is_elsewhere = own.hills > 0
        count = int(own.hills.max())
        rows = extension.add_rows(count, 0.0, 0.0)
        extension.add_entries(rows, extension.add_columns(count, 0.0, 1.0, integer=True), -1.0)
        extension.add_entries(rows[own.hills[is_elsewhere] - 1], one.weights[is_elsewhere], 1.0)
    return without_excess(extension.program(), options)
