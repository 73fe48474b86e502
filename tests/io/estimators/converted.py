"""What the estimators' tests read from a converted problem."""

import warnings
from contextlib import contextmanager

import numpy as np

import pyomo_gev as gev


def probabilities(problem, prices):
    """At the estimates. Rivals that are not in `prices` keep theirs."""
    a, b, prices = problem.nominal.a, problem.nominal.b, {**problem.rivals, **prices}
    shares = problem.network.probabilities({i: a[i] - b[problem.partition_of[i]] * prices[i] for i in a})
    total = 1 if problem.no_purchase else sum(shares.values())
    return {i: share / total for i, share in shares.items()}


def spread(problem):
    """The covariance of (a, b) that the ellipsoid stands for."""
    return problem.uncertainty[0].covariance


def boundary(estimates, covariance, radius, size=4000):
    """Coefficients on the surface of their own ellipsoid, one a column."""
    u = np.random.default_rng(0).normal(size=(len(estimates), size))
    return np.asarray(estimates)[:, None] + radius * np.linalg.cholesky(covariance) @ (u / np.linalg.norm(u, axis=0))


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", gev.GevWarning)
        yield
