"""The work that a proof may do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..model.market import Market

BATCH = 400_000  # numbers in one batch of cells or boxes
OVERHEAD = 20_000  # what a batch costs besides them, in the same unit
CASE_BATCH = 40_000  # numbers in one batch of cases; a dozen such arrays are the working space of any population
FULL_BUDGET = 40_000_000  # for one guarantee: a few seconds
BLOCK_BUDGET = 8_000_000  # or this much for each set, if that is more
BRIEF = 0.05  # of that, for a rough guarantee, as after an early stop; with none, a wide set often proves only 0


@dataclass
class Budget:
    """The work that branching may do, counted in numbers so that results do not depend on the machine.

    The first cell of a proof is free. `check` is called between batches, and may raise to stop the proof.
    """

    left: float
    check: Callable[[], object] = object
    whole: Budget | None = None  # which this one is a part of

    @classmethod
    def of(cls, market: Market, check: Callable[[], object] = object, effort: float = 1.0) -> Budget:
        """`effort` times the budget for one guarantee, which grows with the number of blocks."""
        return cls(effort * max(FULL_BUDGET, BLOCK_BUDGET * market.set_count), check)

    def part(self, fraction: float) -> Budget:
        return Budget(fraction * self.left, self.check, self)

    def spend(self, work: float) -> bool:
        self.check()
        if work > self.left:
            return False
        self.left -= work
        return self.whole is None or self.whole.spend(work)
