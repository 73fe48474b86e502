"""The denominator of every choice probability: 1 + G, or G alone if everyone buys."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support.numerics import Array, logsumexp


def log_outside(no_purchase: bool) -> float:
    """The log of what not buying adds to the denominator."""
    return 0.0 if no_purchase else -np.inf


def log_denominator(log_g: Any, no_purchase: bool = True) -> Any:
    """log(1 + G), or log G without the option of not buying."""
    return np.logaddexp(log_outside(no_purchase), log_g)


def log_shares(log_g: Array, no_purchase: bool = True) -> Array:
    """The log of the share of each part of G, along the last axis."""
    return log_g - log_denominator(logsumexp(log_g), no_purchase)[..., None]
