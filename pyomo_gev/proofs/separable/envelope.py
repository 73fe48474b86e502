"""The lowest and highest demand of many partitions, as far as their known scenarios show them.

See "The requirements at a level" in docs/maths/separable.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.numerics import Array
from ..guarantee.extremes import DemandRange
from ..guarantee.lines import Lines


class Envelope(NamedTuple):
    """Each partition's log G as a piecewise linear function h - b·z of its markup. Axes: partition × line.

    Line k holds from `starts[k]` on. A partition with fewer lines repeats its last.
    """

    h: Array
    b: Array
    starts: Array

    @classmethod
    def of(cls, partitions: Sequence[Lines], sign: float = 1.0) -> Envelope:
        """The least of each partition's lines. With the sign -1 it is the greatest of the lines that they negate."""
        slots = np.arange(max(map(len, partitions)))
        padded = [(lines, np.minimum(slots, len(lines) - 1)) for lines in partitions]
        return cls(
            h=sign * np.array([lines.h[k] for lines, k in padded]),
            b=sign * np.array([lines.b[k] for lines, k in padded]),
            starts=np.array([lines.starts[k] for lines, k in padded]),
        )

    def take(self, partitions: Array) -> Envelope:
        return Envelope(self.h[partitions], self.b[partitions], self.starts[partitions])

    def line_at(self, z: Array) -> tuple[Array, Array]:
        """h and b of the line that holds at each markup. Axes: partition × column."""
        return self.line_of(np.arange(len(z))[:, None], z)

    def line_of(self, partitions: Array, z: Array) -> tuple[Array, Array]:
        """The same for any partitions, each at its markup. The two arrays broadcast."""
        lines = (self.starts[partitions, 1:] <= z[..., None]).sum(axis=-1)
        return self.h[partitions, lines], self.b[partitions, lines]

    def __call__(self, z: Array) -> Array:
        """log G. Axes: partition, or partition × column."""
        if z.ndim == 1:
            return self(z[:, None])[:, 0]
        h, b = self.line_at(z)
        return h - b * z

    def best_markups(self, costs: Array) -> Array:
        """For the lowest demand: the z that maximises (z - cost)·G. Partitions are on the last axis."""
        return np.maximum(costs[..., None] + 1 / self.b, self.starts).min(axis=-1)

    def markups_for(self, log_g: Array | float) -> Array:
        """For the highest demand: the z at which it falls to these values. Partitions are on the last axis."""
        return ((self.h - np.asarray(log_g)[..., None]) / self.b).max(axis=-1)


class KnownDemand(NamedTuple):
    """`low` is at least each partition's true lowest log G, and `high` is at most its true highest."""

    low: Envelope
    high: Envelope

    @classmethod
    def of(cls, ranges: Sequence[DemandRange]) -> KnownDemand:
        return cls.of_lines([known.below for known in ranges], [known.above for known in ranges])

    @classmethod
    def of_lines(cls, below: Sequence[Lines], above: Sequence[Lines]) -> KnownDemand:
        return cls(Envelope.of(below), Envelope.of(above, -1.0))

    def take(self, partitions: Array) -> KnownDemand:
        return KnownDemand(self.low.take(partitions), self.high.take(partitions))

    def of_markets(self, markets: Array, partitions: int) -> KnownDemand:
        """That of some markets, where one market follows another and each has this many partitions."""
        return self.take((markets[:, None] * partitions + np.arange(partitions)).ravel())
