"""Following a step that the trust region cut short, to its end or to the verdict that it has none."""

from __future__ import annotations

import math

import numpy as np

from ..support.numerics import Array
from .ledger import Ledger

ENDLESS = 10_000_000  # in units of 1/b: a markup that still gains this far beyond any demand is unbounded


def is_unbounded(ledger: Ledger, origins: list[Array], start: list[float | None], radius: float) -> bool:
    """Carry on the step of each markup that the model pushed up against the radius, with the user's variables.

    Demand vanishes within a finite range, and beyond it a block's values no longer depend on the markup. So if the
    score still grows far beyond that range, it has no bound. No solver takes part in this verdict.
    """
    host = ledger.host
    here, values, best = [point.z for point in ledger.points], host.values(), ledger.best
    rises = []
    for z, origin, block in zip(here, origins, ledger.blocks):
        pushed = host.involves(block.scaled_markup) & (z - origin > 0.99 * radius * block.state.units)
        rises.append((z - origin) * pushed)
    if best is None or not any(rise.any() for rise in rises):
        return False

    def gains(length: float) -> bool:
        markups, before = [z + length * rise for z, rise in zip(here, rises)], ledger.best
        if any(
            state.space.violations(state.market.costs + z[state.space.group])
            for state, z in zip(ledger.states, markups)
            if not state.space.free
        ):
            return False
        for variable, x, x0 in zip(host.variables, values, start):
            if x is not None and x0 is not None and variable.is_continuous():
                low, high = variable.bounds
                moved = np.clip(x + length * (x - x0), low, math.inf if high is None else high)
                variable.set_value(float(moved), skip_validation=True)
        ledger.move(markups)
        return before is not None and ledger.settle() > before.score

    good, bad = 0.0, 1.0
    while gains(bad):
        good, bad = bad, 4 * bad
        if good * radius > ENDLESS:
            return True
    while bad - good > 1:
        good, bad = (middle, bad) if gains(middle := (good + bad) / 2) else (good, middle)
    ledger.show_best()
    return False
