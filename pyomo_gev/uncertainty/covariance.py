"""Reading, checking and factoring a covariance matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.checks import brief, listing, number
from ..support.numerics import Array, Label
from ..tolerances import ASYMMETRY, NEGATIVE_EIGENVALUE, ZERO_EIGENVALUE

# These are absolute, for correlations.


def by_label(frame: Any, keys: Sequence[tuple[str, Label]]) -> Array:
    """A DataFrame's entries in the order of `keys`, which must be the labels of its rows and of its columns."""
    orders = []
    for labels in (frame.index, frame.columns):
        places = {label: k for k, label in enumerate(labels)}
        if len(labels) != len(keys) or places.keys() != set(keys):
            raise InputError(
                f"the covariance is labelled {listing(list(labels))}; label its rows and columns {listing(keys)}"
            )
        orders.append([places[key] for key in keys])
    return frame.to_numpy()[np.ix_(*orders)]


def covariance_root(covariance: Any, names: Sequence[Label]) -> Array:
    """A matrix L of full column rank with L·Lᵀ = Σ. It works on correlations, so units do not matter."""
    n = len(names)
    matrix = _numbers(covariance, n)
    variance = np.diag(matrix)
    for i in np.flatnonzero(variance < 0).tolist():
        raise InputError(f"the covariance gives {brief(names[i])} the negative variance {variance[i]:g}; correct it")
    size = np.sqrt(variance)
    unit = np.where(size > 0, size, 1)
    correlation = matrix / np.outer(unit, unit)
    for i, j in np.argwhere(np.abs(correlation - correlation.T) > ASYMMETRY):
        raise InputError(
            f"the covariance is not symmetric at {brief(names[i])} and {brief(names[j])}; make the two entries equal"
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if n and values[0] < -NEGATIVE_EIGENVALUE * max(values[-1], 1):
        raise InputError(
            f"the covariance is not positive semidefinite (its correlations have the eigenvalue {values[0]:.3g}, "
            f"mostly along {brief(names[np.abs(vectors[:, 0]).argmax()])}); correct it or give more digits"
        )
    kept = values > ZERO_EIGENVALUE * n
    return size[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def _numbers(covariance: Any, n: int) -> Array:
    try:
        rows = covariance if isinstance(covariance, (list, tuple)) else np.asarray(covariance)
        square = len(rows) == n and all(len(row) == n for row in rows)
    except TypeError:
        square = False
    if not square:
        raise InputError(f"the covariance is not {n} by {n}; give a row and a column for each parameter")
    if isinstance(rows, np.ndarray) and rows.dtype == float and np.isfinite(rows).all():
        return rows
    entries = (
        x if type(x) is float and math.isfinite(x) else number(x, f"covariance[{i}][{j}]")
        for i, row in enumerate(rows)
        for j, x in enumerate(row)
    )
    return np.fromiter(entries, float).reshape(n, n)
