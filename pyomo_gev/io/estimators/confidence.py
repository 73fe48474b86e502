"""The confidence ellipsoid of (a, b)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.checks import brief, listing, number
from ...support.numerics import Array, Label
from ...uncertainty import Ellipsoid
from ...uncertainty.base import ScenarioLike
from ...uncertainty.covariance import covariance_root


def read_covariance(covariance: Any, names: Sequence[Label], level: float | None) -> Array:
    """The covariance of the coefficients as an array; 0 if they are taken as certain."""
    if level is None:
        return np.zeros((len(names), len(names)))
    if not 0 < number(level, "the confidence level") < 1:
        raise InputError(f"the confidence level is {level:g}; give a fraction such as 0.95, or None for no uncertainty")
    try:
        matrix = np.asarray(covariance, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(())
    if matrix.shape != (len(names), len(names)):
        found = f"has shape {matrix.shape}" if matrix.shape else f"is {brief(covariance)}"
        raise InputError(f"the covariance {found}; give a row and a column for each of {listing(names)}, or level=None")
    return matrix


def confidence_ellipsoid(
    center: ScenarioLike, jacobian: Array, covariance: Array, names: Sequence[Label], level: float
) -> Ellipsoid:
    """The set that holds the true (a, b) with probability `level`, given their `jacobian` in the coefficients.

    Its radius is the root of the χ² quantile with a degree of freedom for each direction in which (a, b) moves.
    """
    from scipy.stats import chi2

    used = np.flatnonzero(jacobian.any(axis=0)).tolist()  # the variance of the others may well be undefined
    matrix = covariance[np.ix_(used, used)]
    if not np.isfinite(matrix).all():
        raise InputError(
            f"the covariance of {brief(names[used[(~np.isfinite(matrix)).sum(axis=0).argmax()]])} is not a finite "
            "number; estimate a model in which it is identified, or give level=None"
        )
    unit = Ellipsoid.from_root(center, jacobian[:, used] @ covariance_root(matrix, [names[k] for k in used]), 1.0)
    ellipsoid = unit.with_radius(float(np.sqrt(chi2.ppf(level, max(unit.dimension, 1)))))
    b = unit.origin[len(unit.products) :]
    relative_errors = (b - unit.b_range()[0]) / b
    if (widest := relative_errors.max()) * ellipsoid.radius >= 1:
        which = f" of partition {brief(unit.partitions[relative_errors.argmax()])}" if len(b) > 1 else ""
        raise InputError(
            f"at level {level:g} the price coefficient{which} cannot be told from 0, so no price is safe; the largest "
            f"valid level is just below {chi2.cdf(widest**-2, unit.dimension):.4g} (radius {1 / widest:.6g})"
        )
    return ellipsoid
