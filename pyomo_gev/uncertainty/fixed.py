"""Known parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.numerics import Array, Label
from .base import UncertaintySet


class Fixed(UncertaintySet):
    """One point: `a` by product and `b` by partition."""

    def __init__(self, a: Mapping[Label, float], b: Mapping[Label, float]) -> None:
        self.origin = self._cover({"a": a, "b": b}, "fixed set")
        self.matrix = np.zeros((len(self.origin), 0))

    def file_fields(self) -> dict[str, Any] | None:
        return self.as_point(self.origin) if type(self) is Fixed else None

    def constrain(self, block: Any) -> None:
        """There is no u to constrain."""

    def minimize_linear(self, gradient: Array) -> Array:
        return np.zeros(0)

    def project(self, u: Array) -> Array:
        return u

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.zeros((size, 0))
