"""The terms φ_i that each hold one markup: rules with their multipliers, and any linear value of a price.

See "Rules" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...model.price_space import RuleRows
from ...support.numerics import Array
from ..intervals import Interval
from .cases import NOT_OFFERED

STEEPEST = 30.0  # below minus this, 1 - exp(-t) goes on as a line


@dataclass(frozen=True, eq=False)
class SingleTerms:
    """The terms weight·φ(slope·z + shift), with φ(t) = 1 - exp(-t) where `saturating`, and otherwise t.

    Arrays go by term. A product that is not offered has no terms.
    """

    row: Array  # of the rules; the terms of one row sum to at least 0 wherever the rules hold
    markup: Array
    saturating: Array
    weight: Array
    slope: Array
    shift: Array

    @classmethod
    def linear(cls, slopes: Array) -> SingleTerms:
        """slopes·z"""
        markups = np.flatnonzero(slopes)
        zero = np.zeros(len(markups))
        return cls(zero.astype(int), markups, zero > 0, zero + 1, slopes[markups], zero)

    @classmethod
    def of_rules(cls, rules: RuleRows, near: Array, units: Array) -> SingleTerms:
        """Rule t has the row 2t for its lower end and 2t + 1 for its upper end. An open end has no terms.

        Each row is of order 1 when the markups move by `units`. A rule that one markup exceeds another saturates; at
        the markups `near` it is then as steep as it would be otherwise.
        """
        terms: list[tuple[Any, ...]] = []
        for row, markups, weights, least in _one_sided(rules):
            size = np.abs(weights) @ units[markups] / len(markups)
            spare = (weights @ near[markups] - least) / size
            row_terms = _row_terms(weights / size, spare, near[markups])
            terms += [(row, markup, *term) for markup, term in zip(markups, row_terms)]
        rows, places, saturating, weight, slope, shift = np.array(terms).reshape(-1, 6).T
        return cls(rows.astype(int), places.astype(int), saturating > 0, weight, slope, shift)

    def weighted(self, multipliers: Array) -> SingleTerms:
        """With a multiplier for each row."""
        return replace(self, weight=self.weight * multipliers[self.row])[multipliers[self.row] != 0]

    def among(self, markups: Array) -> SingleTerms:
        """The terms of these markups, which are in order, numbered by their place among them."""
        chosen = self[np.isin(self.markup, markups)]
        return replace(chosen, markup=np.searchsorted(markups, chosen.markup))

    def __getitem__(self, chosen: Array) -> SingleTerms:
        return SingleTerms(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: SingleTerms) -> SingleTerms:
        return SingleTerms(*(np.append(getattr(self, one.name), getattr(other, one.name)) for one in fields(self)))

    def by_term(self, z: Array) -> Array:
        """Axes: batch × markup in, and batch × term out."""
        own = z[..., self.markup]
        offered = own != NOT_OFFERED
        t = self.slope * np.where(offered, own, 0.0) + self.shift
        curved = np.maximum(t, -STEEPEST) * self.saturating
        return offered * self.weight * ((t - curved) * np.exp(-curved) - np.expm1(-curved))

    def values(self, z: Array) -> Array:
        """φ_i. Axes: batch × markup."""
        return self._by_markup(self.by_term(z), z.shape[-1])

    def slopes(self, z: Interval) -> Interval:
        """The range of each φ′_i over finite ranges of z. Axes: batch × markup."""
        by_term = Interval.between(self.derivatives(z.low), self.derivatives(z.high))  # each is monotone
        return by_term.map(lambda ends: self._by_markup(ends, z.low.shape[-1]))

    def concavity(self, z: Interval) -> Array:
        """At least -φ″_i over finite ranges of z. Axes: batch × markup."""
        steepest = np.maximum(self.derivatives(z.low), 0) * self.slope * self.saturating
        return self._by_markup(steepest, z.low.shape[-1])

    def endless(self, uncapped: Array) -> Array:
        """Which terms rise without end with one of the `uncapped` markups."""
        return ~self.saturating & (self.weight * self.slope > 0) & uncapped[self.markup]

    def exploding(self, bottomless: Array) -> Array:
        """Which terms rise exponentially as one of the `bottomless` markups falls. A customer's loss is only linear."""
        return self.saturating & (self.weight < 0) & bottomless[self.markup]

    def gain_beyond(self, z: Array, uncapped: Array) -> float:
        """The most that the terms can gain as the `uncapped` markups rise above z."""
        net_slopes = self._by_markup(self.weight * self.slope * ~self.saturating, len(z))
        if (net_slopes[uncapped] > 0).any():
            return math.inf
        rising = self.saturating & (self.weight > 0) & uncapped[self.markup]
        return float((self.weight - self.by_term(z)) @ rising)

    def most(self, box: Interval) -> float:
        """A bound on the sum over a box whose upper ends are finite. Each term is monotone."""
        endless = np.isinf(box.low)
        if (endless[self.markup] & (self.weight * self.slope < 0)).any():
            return math.inf
        at_low = self.by_term(np.where(endless, box.high, box.low))
        return float(np.maximum(at_low, self.by_term(box.high)).sum())

    def derivatives(self, z: Array) -> Array:
        """Axes: batch × markup in, and batch × term out."""
        t = self.slope * z[..., self.markup] + self.shift
        return self.weight * self.slope * np.exp(-np.maximum(t, -STEEPEST) * self.saturating)

    def _by_markup(self, by_term: Array, count: int) -> Array:
        totals = np.zeros((*by_term.shape[:-1], count))
        np.add.at(totals.T, self.markup, by_term.T)
        return totals


def _one_sided(rules: RuleRows) -> Iterator[tuple[int, Array, Array, float]]:
    """Each finite end of a rule as weights·z[markups] ≥ least: its row, the markups, the weights and that least."""
    for t, (low, high) in enumerate(zip(rules.low.tolist(), rules.high.tolist())):
        entries = slice(*rules.weights.indptr[t : t + 2])
        markups = rules.weights.indices[entries]
        weights = rules.weights.data[entries]
        if len(markups) and math.isfinite(low):
            yield 2 * t, markups, weights, low
        if len(markups) and math.isfinite(high):
            yield 2 * t + 1, markups, -weights, -high


def _row_terms(slopes: Array, spare: float, near: Array) -> list[tuple[bool, float, float, float]]:
    """(saturating, weight, slope, shift) for each markup of the row slopes·(z - near) + spare ≥ 0.

    A linear term would pay without end for pricing a product out. But t ≥ t′ exactly when φ(t) ≥ φ(t′).
    """
    if len(slopes) == 2 and slopes.prod() < 0:
        shifts = (slopes > 0) * spare - np.abs(slopes) * near
        return [(True, np.sign(slope), abs(slope), shift) for slope, shift in zip(slopes, shifts)]
    shifts = spare / len(slopes) - slopes * near
    return [(False, 1.0, slope, shift) for slope, shift in zip(slopes, shifts)]
