"""Checking a converted model against the choice probabilities of the package that estimated it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...errors import UnsupportedError
from ...model.problem import PricingProblem
from ...support.checks import brief
from ...support.numerics import Array, Label
from ...tolerances import NEGLIGIBLE_SHARE
from .fitted import Fitted

DIGITS_THAT_AGREE = 0.5  # the part of a float's digits that two correct computations of a probability share


def trial_prices(fitted: Fitted) -> list[dict[Label, float]]:
    """The observed prices, which test a; and prices that lower each utility by another amount, which test b."""
    today = {i: fitted.observed.get(i, 0.0) for i in fitted.slopes}
    drops = np.linspace(0, 1, len(today) + 1)[1:].tolist()
    return [today, {i: x - drop / fitted.slopes[i].value for (i, x), drop in zip(today.items(), drops)}]


def require_agreement(
    problem: PricingProblem, fitted: Fitted, prices: Mapping[Label, float], theirs: Array, package: str
) -> None:
    """`theirs` holds the package's probability of each available alternative at these prices, or NaN if it has none."""
    market, nominal = problem.market, problem.nominal
    shares = market.shares(
        np.array([prices.get(i, 0.0) for i in market.products]),
        np.array([nominal.a[i] for i in market.products]),
        np.array([nominal.b[n] for n in market.partitions]),
    )
    place = {leaf: k for k, leaf in enumerate(fitted.network.products)}
    expected = theirs[[place[i] for i in market.products]]
    tolerance = float(np.finfo(theirs.dtype).eps) ** DIGITS_THAT_AGREE
    agree = np.isclose(shares, expected, rtol=tolerance, atol=NEGLIGIBLE_SHARE)
    for k in np.flatnonzero(~agree & np.isfinite(expected)).tolist():
        product = market.products[k]
        at = f" at the price {prices[product]:g}" if product in prices else ""
        raise UnsupportedError(
            f"{package} gives {brief(product)} the probability {expected[k]:.10g}{at}, but the converted model gives "
            f"{shares[k]:.10g}, so its prices would be wrong. The model has a feature that is not converted; write "
            "out its utilities for from_coefficients"
        )
