"""The same question to separable markets with free markups. They answer all at once, from each partition's lines."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from ...methods.separable.many_markets import ManyMarkets
from ...methods.separable.relaxation import relax
from ...proofs.guarantee.corners import least_averages
from ...support.numerics import Array
from ..blocks.links import markup_range
from ..markets.base import Cut
from ..markets.separable import SeparableMarket
from .groups import Group, Moves, moved
from .mixing import Options
from .pricing import Response, ValueCut
from .search import Search


class SeparableGroup(Group):
    """One market of which the model uses only the profit and sales by partition. Each value has one exact cut."""

    has_linked_prices = False
    rule_rows = np.zeros(0, dtype=int)

    @staticmethod
    def accepts(search: Search, members: Sequence[int], free_prices: bool) -> bool:
        """With `free_prices`, bounds and rows on prices alone do not count."""
        place = search.places[members[0]]
        market = place.market
        if members[1:] or not isinstance(market, SeparableMarket) or market.problem.limits:
            return False
        rows = search.rows_with(place.markups)
        ends = (search.program.low[place.markups], search.program.high[place.markups])
        is_free = market.space.free and not len(rows) and np.array_equal(ends, markup_range(market))
        if not (is_free or (free_prices and search.restrictions[rows].all())) or search.used[place.shares].any():
            return False
        used = [average for average in market.averages if search.used[place.values[average.value]]]
        return all(not average.earns and market.partition_charges(average) is not None for average in used)

    def __init__(self, search: Search, members: list[int], spreads: list[Array], shifts: list[Array]) -> None:
        super().__init__(search, members, spreads, shifts)
        market = self.first.market
        assert isinstance(market, SeparableMarket)
        self.market = market
        used = [average for average in market.averages if search.used[self.first.values[average.value]]]
        self.charges = np.array([np.zeros(market.share_count), *map(market.partition_charges, used)])  # cut × partition
        self.cuts = [Cut(int(self.first.values[value]), [], 0.0) for value in (0, *(one.value for one in used))]

    def own_optimum(self) -> Array:
        """The markups with the most profit over the known scenarios. A local search is slow to reach far ones."""
        return relax(self.market.bounds).z

    def refresh(self) -> None:
        """The lines are read from the market whenever they are needed."""

    def evaluate(self, z: Array) -> Array:
        margins = np.tile(-self.charges[:, None], (1, len(z), 1))  # cut × row of z × partition
        margins[0] += z
        lowest, highest = (np.tile(end, (len(margins), 1)) for end in self.market.known_demand(z))
        return least_averages(margins.reshape(lowest.shape), lowest, highest)[0].reshape(len(margins), len(z))

    def changes(self, z: Array, markups: Array, targets: Array) -> Array:
        if not len(markups):
            return np.zeros((len(self.cuts), 0))
        values = self.evaluate(np.vstack([z, moved(z, Moves(markups, targets))]))
        return values[:, 1:] - values[:, :1]


class SeparablePricing:
    """Arrays go by group, then by cut or by partition. Smaller markets are padded."""

    def __init__(self, groups: Sequence[SeparableGroup]) -> None:
        self.groups = groups
        self.shape = np.max([group.charges.shape for group in groups], axis=0)
        charges = np.zeros((len(groups), *self.shape))
        for row, group in zip(charges, groups):
            row[: len(group.cuts), : group.market.share_count] = group.charges
        self.markets = ManyMarkets([group.market.ranges for group in groups], charges)
        self.usual = _padded([group.market.usual for group in groups], self.shape[1])
        self.far = self.markets.priced_out(self.usual)

    def priced_out(self) -> list[Array]:
        return self._trimmed(self.far)

    def evaluate(self, markups: Sequence[Sequence[Array] | Array]) -> list[Array]:
        """Each group's cuts at some markups of its own. Axes: cut × those markups."""
        counts = list(map(len, markups))
        z = _padded([row for rows in markups for row in rows], self.shape[1])
        values, _ = self.markets.values(z, np.repeat(np.arange(len(counts)), counts))
        by_group = np.split(values.T, np.cumsum(counts)[:-1], axis=1)
        return [own[: len(group.cuts)] for group, own in zip(self.groups, by_group)]

    def respond(self, options: Sequence[Options], duals: Sequence[Array]) -> list[Response]:
        """A local search from each market's best column, and from several far starts."""
        weights = _padded(duals, self.shape[0])
        by_column = [dual @ one.cuts[:, : len(one.columns)] for one, dual in zip(options, duals)]
        starts = _padded([one.columns[values.argmax()] for one, values in zip(options, by_column)], self.shape[1])
        z, found = self.markets.hilltops(starts, self.usual, weights, self.far)
        best = self._trimmed(z[found.argmax(axis=0), np.arange(len(starts))])
        return [
            Response(markups, value, float(known.max()), float(known[0]), None)
            for markups, value, known in zip(best, found.max(axis=0).tolist(), by_column)
        ]

    def hilltops(self, starts: Sequence[Array], duals: Sequence[Array]) -> list[Array]:
        """For each group, where all those searches end: start × partition."""
        weights = _padded(duals, self.shape[0])
        z, _ = self.markets.hilltops(_padded(starts, self.shape[1]), self.usual, weights, self.far)
        return self._trimmed(z.transpose(1, 0, 2))

    def slopes(self, starts: Sequence[Array], duals: Sequence[Array], rises: Sequence[float]) -> list[Array]:
        """For each group, the best markups with the costly ones held at each of the `rises` above the usual ones.

        The rises are in units of 1/b. Axes: start × partition.
        """
        rungs = self.usual + np.multiply.outer(rises, _padded([one.market.units for one in self.groups], self.shape[1]))
        z = self.markets.slopes(_padded(starts, self.shape[1]), rungs, _padded(duals, self.shape[0]), self.far)
        return self._trimmed(z.transpose(1, 0, 2))

    def cuts(self, best: Sequence[Array], duals: Sequence[Array], executor: Executor | None) -> list[ValueCut]:
        """The proof, which takes longer than the search. `best` are the best markups that are known."""
        bounds = self.markets.bounds(_padded(best, self.shape[1]), _padded(duals, self.shape[0]), executor)
        return [
            ValueCut(group.cut_columns, dual, most, group.first.gate)
            for group, dual, most in zip(self.groups, duals, bounds.tolist())
        ]

    def _trimmed(self, z: Array) -> list[Array]:
        return [row[..., : group.market.share_count] for row, group in zip(z, self.groups)]


def _padded(rows: Sequence[Array], width: int) -> Array:
    padded = np.zeros((len(rows), width))
    for target, row in zip(padded, rows):
        target[: len(row)] = row
    return padded
