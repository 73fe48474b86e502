"""Where a block's quantities lie among the columns of the program."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...proofs.optimum.cases import NOT_OFFERED
from ...support.numerics import Array
from ..blocks.links import Link
from ..markets.base import BlockMarket

NO_COLUMN = -1


class Regime(NamedTuple):
    """While the binary `column` is at `setting`, one of a block's markups lies between `low` and `high`."""

    column: int
    setting: int
    markup: int
    low: float
    high: float


@dataclass(eq=False)
class Place:
    block: Any
    market: BlockMarket
    links: list[Link]
    values: Array
    markups: Array
    shares: Array
    offered: Array  # by markup; NO_COLUMN for a product that is always offered
    gate: int = NO_COLUMN  # the binary at whose 0 the values and shares are 0
    own_rows: list[int] = field(default_factory=list)  # which state the block's problem
    regimes: list[Regime] = field(default_factory=list)
    on_points: list[int] = field(default_factory=list)  # the markups that can only take their regimes' single values
    is_bounded: bool = False  # whether the user has bounded a value or a share

    @property
    def switches(self) -> list[int]:
        """The columns that open the market or offer one of its products."""
        return [column for column in (self.gate, *self.offered.tolist()) if column != NO_COLUMN]

    def is_open(self, x: Array) -> bool:
        return self.gate == NO_COLUMN or x[self.gate] > 0.5

    def z(self, x: Array) -> Array:
        """The markups as the market takes them."""
        dropped = (self.offered != NO_COLUMN) & (x[self.offered] < 0.5)
        return np.where(dropped, NOT_OFFERED, x[self.markups])
