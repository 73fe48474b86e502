"""The inverse of the choice probabilities."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..errors import SolverError
from ..support.numerics import Array, logsumexp
from ..tolerances import CANCELLATION, FEASIBLE, NEWTON_SLACK
from .forest import Forest
from .shares import log_denominator


def utilities_for_shares(forest: Forest, shares: Array, utilities: Array, own: Array, no_purchase: bool) -> Array:
    """Utilities at which the `own` leaves of a one-root forest have these shares; the others keep theirs.

    Solves log(p_i/p_0) = its target by a damped Newton method, where p_0 is the share of all that is not own. Without
    rivals the Jacobian has unit row sums and no positive entry off its diagonal, so its inverse is bounded and the
    method converges from any start. GMRES needs only products with it.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    target, n = np.log(shares) - np.log1p(-shares.sum()), len(shares)

    def parts(at: Array) -> tuple[Array, float]:
        log_f = np.add(*forest.evaluate(at))
        return log_f, log_denominator(logsumexp(log_f[~own]), no_purchase)

    def residual(at: Array) -> Array:
        log_f, log_rest = parts(at)
        return target - log_f[own] + log_rest

    def spread(step: Array) -> Array:
        full = np.zeros(len(own))
        full[own] = step
        return full

    def product(at: Array, rest: Array, direction: Array) -> Array:
        change = forest.derivative(at, spread(direction))
        return change[own] - rest @ change[~own]

    utilities = np.where(own, spread(target) + parts(utilities)[1], utilities)
    error = residual(utilities)
    for _ in range(500):
        if np.abs(error).max() < 10 * CANCELLATION:
            break
        log_f, log_rest = parts(utilities)
        jacobian = LinearOperator((n, n), partial(product, utilities, np.exp(log_f[~own] - log_rest)), dtype=float)
        step = spread(gmres(jacobian, error, atol=NEWTON_SLACK * np.linalg.norm(error), restart=100, maxiter=3)[0])
        for length in 0.5 ** np.arange(40):
            trial = residual(utilities + length * step)
            if np.linalg.norm(trial) < (1 - NEWTON_SLACK * length) * np.linalg.norm(error):
                utilities, error = utilities + length * step, trial
                break
        else:
            break
    if not np.abs(error).max() < FEASIBLE:
        raise SolverError(
            f"the shares could only be matched to a relative {np.abs(error).max():.1g}; "
            "lower the largest mu or raise the smallest share"
        )
    return utilities
