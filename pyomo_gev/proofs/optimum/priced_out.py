"""How little a markup matters where its products hardly sell. See "The bound" in docs/maths/larger-models.md."""

from __future__ import annotations

import numpy as np

from ...tolerances import ACCUMULATED
from ..intervals import Interval
from .cases import NOT_OFFERED, Cases


def greatest_change(cases: Cases, markup: int, ends: tuple[float, float], box: Interval) -> float:
    """At least what a sum in share form changes as one markup moves between its `ends`, wherever the others are.

    They are within the finite `box`, or not offered. Only a customer who chooses one of the markup's products before or
    after the move nets anything else, and those are likeliest when none of the seller's others is offered.
    """
    alone = np.full((2, len(box.low)), NOT_OFFERED)  # end × markup
    alone[:, markup] = ends
    change = 0.0
    for batch in cases.batches(copies=2):
        affected = np.exp(batch.log_shares(alone))[..., batch.markup == markup].sum(axis=(0, 2))  # by case
        nets = batch.nets(np.array([box.low, box.high]))  # end × case × product
        spread = nets.max(axis=(0, 2), initial=0) - nets.min(axis=(0, 2), initial=0)
        change += float(np.exp(batch.log_weight) @ (affected * spread))
    return change * (1 + ACCUMULATED)
