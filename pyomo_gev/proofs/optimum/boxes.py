"""The nodes of the search for a maximum: what each markup may still be, and what is known of the totals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...support.numerics import Array
from ...tolerances import TINY
from ..intervals import Interval
from .cases import NOT_OFFERED
from .totals import Choices, Totals

GRADING = 8.0  # over the square of the slices' count: the part of a range within which a grid's slices stay thin


class Menu(NamedTuple):
    """Separate values that the markups may take, in place of their ranges or beside them."""

    values: Array  # markup × place, padded with NaN; one may be NOT_OFFERED
    bonus: Array  # markup × place: what taking that value adds to the sum
    ranged: Array  # by markup: whether it may also be anywhere in its range

    @classmethod
    def none(cls, count: int) -> Menu:
        return cls(np.zeros((count, 0)), np.zeros((count, 0)), np.ones(count, dtype=bool))

    def bonus_of(self, z: Array, ranges: Interval) -> Array:
        """The best bonus that each markup can claim; -inf if it is not allowed. Axes: batch × markup."""
        listed = np.where(self.values == z[..., None], self.bonus, -np.inf).max(axis=-1, initial=-np.inf)
        return np.maximum(listed, np.where(self.ranged & ranges.contains(z), 0.0, -np.inf))


class Scale(NamedTuple):
    """A coordinate that is linear within a unit of its origin and logarithmic beyond, where ranges count less."""

    origin: Array
    unit: Array

    def forward(self, values: Array) -> Array:
        return np.arcsinh((values - self.origin) / self.unit)

    def width(self, ranges: Interval) -> Array:
        return ranges.map(self.forward).width

    def along(self, ranges: Interval, fractions: Array | float) -> Array:
        """The points at these fractions of the ranges. The fractions 0 and 1 give the ends exactly."""
        ends = ranges.map(self.forward)
        points = ranges.clip(self.origin + self.unit * np.sinh(ends.low + fractions * ends.width))
        return np.where(fractions == 0, ranges.low, np.where(fractions == 1, ranges.high, points))


@dataclass(frozen=True, eq=False)
class Boxes:
    """A batch of nodes. A markup has two ranges, so that it can keep a second peak without all that lies between."""

    ranges: Interval  # box × 2 × markup
    has_range: Array  # box × 2 × markup
    has_value: Array  # box × place in the menu × markup
    totals: list[Totals] | None  # by tree; None if totals are never split
    bound: Array  # by box

    def __len__(self) -> int:
        return len(self.bound)

    def __getitem__(self, chosen: Any) -> Boxes:
        totals = None if self.totals is None else [one[chosen] for one in self.totals]
        return Boxes(self.ranges[chosen], self.has_range[chosen], self.has_value[chosen], totals, self.bound[chosen])

    @classmethod
    def concatenate(cls, parts: list[Boxes]) -> Boxes:
        known = [part.totals for part in parts if part.totals is not None]
        return cls(
            Interval.concatenate([part.ranges for part in parts]),
            np.concatenate([part.has_range for part in parts]),
            np.concatenate([part.has_value for part in parts]),
            [Totals.concatenate(list(group)) for group in zip(*known)] if known else None,
            np.concatenate([part.bound for part in parts]),
        )

    def choices(self, menu: Menu) -> Choices:
        values = np.broadcast_to(menu.values.T, self.has_value.shape)
        listed = self.has_value & (values != NOT_OFFERED)
        options = Interval.concatenate([self.ranges, Interval(values, values)], axis=1)
        present = np.concatenate([self.has_range, listed], axis=1)
        offered = np.asarray(present.any(axis=1))
        dropped = np.asarray((self.has_value & ~listed).any(axis=1))
        return Choices(_hull(options, present), offered, dropped)

    def slices(self, scale: Scale, count: int) -> tuple[Interval, Array]:
        """Each range in `count` slices, and which of them exist. Axes: box × slice × markup.

        They are thinnest at the ends of a range, where narrowing by slopes gains its ground.
        """
        fractions = (1 - np.cos(np.linspace(0, np.pi, count + 1)[:, None])) / 2
        edges = np.maximum.accumulate(scale.along(self.ranges[:, :, None], fractions), axis=2)
        shape = (len(self), 2 * count, -1)
        slices = Interval(edges[:, :, :-1].reshape(shape), edges[:, :, 1:].reshape(shape))
        return slices, np.repeat(self.has_range, count, axis=1)

    def grid_slices(self, scale: Scale, count: int) -> tuple[Interval, Array]:
        """As many slices, over the hull of both ranges. They are thinnest at the scale's origin.

        Further from the best markups F is lower, so a grid can afford a larger error there.
        """
        hull = _hull(self.ranges, self.has_range)
        thin = np.maximum(GRADING / count**2 * hull.width.max(axis=0), TINY * scale.unit)
        graded = scale._replace(unit=np.minimum(scale.unit, thin))
        fractions = np.linspace(0, 1, 2 * count + 1)[:, None]
        edges = np.maximum.accumulate(graded.along(hull[:, None], fractions), axis=1)
        slices = Interval(edges[:, :-1], edges[:, 1:])
        overlap = slices[:, :, None].intersect(self.ranges[:, None])
        return slices, np.asarray((~overlap.empty & self.has_range[:, None]).any(axis=2))

    def around(self, slices: Interval, kept: Array, scale: Scale) -> Boxes:
        """With ranges that just hold the kept slices. They part at the widest gap, or else in the middle."""
        hull = _hull(slices, kept)
        reached = np.maximum.accumulate(np.where(kept, slices.high, hull.low[:, None]), axis=1)
        gaps = Interval(reached[:, :-1], slices.low[:, 1:])
        widths = np.where(kept[:, 1:], scale.width(gaps), 0.0)
        widest = widths.argmax(axis=1)[:, None]
        gap = gaps.map(lambda ends: np.take_along_axis(ends, widest, axis=1)[:, 0])
        middle = scale.along(hull, 0.5)
        gap = Interval.where(widths.max(axis=1) > 0, gap, Interval(middle, middle))
        ranges = Interval(np.stack([hull.low, gap.high], axis=1), np.stack([gap.low, hull.high], axis=1))
        return replace(self, ranges=ranges, has_range=np.repeat(np.asarray(kept.any(axis=1, keepdims=True)), 2, axis=1))

    def halves(self, menu: Menu, chosen: Array, at: Array) -> tuple[Boxes, Boxes]:
        """Each box cut at the value `at` of its `chosen` markup. Axes of both: box × markup."""
        chosen, at = chosen[:, None], at[:, None]
        below = replace(
            self,
            ranges=Interval(self.ranges.low, np.where(chosen, self.ranges.clip(at), self.ranges.high)),
            has_range=self.has_range & ~(chosen & (self.ranges.low >= at) & (self.ranges.high > at)),
            has_value=self.has_value & ~(chosen & (at < menu.values.T)),
        )
        above = replace(
            self,
            ranges=Interval(np.where(chosen, self.ranges.clip(at), self.ranges.low), self.ranges.high),
            has_range=self.has_range & ~(chosen & (self.ranges.high <= at)),
            has_value=self.has_value & ~(chosen & (at >= menu.values.T)),
        )
        return below, above


def _hull(options: Interval, present: Array) -> Interval:
    """Over the second axis; the point 0 where no option is present."""
    low = np.where(present, options.low, np.inf).min(axis=1)
    high = np.where(present, options.high, -np.inf).max(axis=1)
    return Interval(np.where(low <= high, low, 0.0), np.where(low <= high, high, 0.0))
