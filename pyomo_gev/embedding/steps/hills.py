"""Rounding a mix of separable markets: an integer program puts each market on one *hill* of markups near each other.

It only proposes. See "Many markets" in docs/maths/larger-models.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import ALIKE_COLUMNS, MARKET_GAP
from .columns import DISTANT, NO_MOVES, Columns, Mix, mix_of
from .mixing import Options, mixing_program, without_excess
from .program import Extension, Program
from .separable_pricing import SeparableGroup, SeparablePricing
from .subsolves import solve_linear

PRICE_FACTORS = (0.7, 0.9, 1.1, 1.4)  # on the duals of the sales, at which more hilltops are sought
RISES = (0.4, 0.8, 1.3, 2, 2.7, 3.5, 4.5, 5.5, 7)  # of the costly markups over the usual ones, in units of 1/b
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
    """The mix's columns, the hilltops at other duals, and markups on the slope from selling freely to selling nothing.

    One market on a slope may use up what the others leave of a resource. A candidate that loses more than the mix's
    `promise` over the best plan cannot be part of a better one.
    """
    pricing = SeparablePricing(groups)
    duals = [one.duals(mix.solution.duals).cuts for one in mix.options]
    heaviest = [group.first.z(mix.x) for group in groups]
    tops = [
        pricing.hilltops(heaviest, [np.append(own[0], factor * own[1:]) for own in duals]) for factor in PRICE_FACTORS
    ]
    slopes = pricing.slopes(heaviest, duals, RISES)
    markups = [np.vstack(rows) for rows in zip(heaviest, (one.columns for one in mix.options), *tops, slopes)]
    most_losses = [promise if group.first.is_open(mix.x) else -np.inf for group in groups]
    return list(map(_judged, groups, markups, pricing.evaluate(markups), duals, most_losses))


def _judged(group: SeparableGroup, markups: Array, cuts: Array, duals: Array, most_loss: float) -> Candidates:
    """The first markups, and those that lose at most `most_loss` and have some value well above each better one's."""
    values = duals @ cuts
    losses = values.max() - values
    clear = ALIKE_COLUMNS * np.abs(cuts).max(axis=1, keepdims=True)
    kept = [0]
    for c in np.argsort(losses, kind="stable").tolist():
        if losses[c] <= most_loss and (cuts[:, [c]] > cuts[:, kept] + clear).any(axis=0).all():
            kept.append(c)
    return Candidates(markups[kept], cuts[:, kept], losses[kept], _hills(markups[kept] / group.first.market.units))


def _hills(points: Array) -> Array:
    """Each point (a row) that is distant from all earlier leaders leads a hill. The others join the first near one."""
    is_near = np.abs(points[:, None] - points).max(axis=2) <= DISTANT
    hills = np.full(len(points), -1)
    while (hills < 0).any():
        hills[is_near[hills.argmin()] & (hills < 0)] = hills.max() + 1
    return hills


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
