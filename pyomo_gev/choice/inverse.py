"""The inverse of the choice probabilities."""

from __future__ import annotations

import numpy as np

from ..errors import SolverError
from ..support.numerics import Array
from .forest import Forest


def utilities_for_shares(forest: Forest, shares: Array) -> Array:
    """The utilities at which a one-root forest gives these purchase probabilities.

    Solves log(∂G/∂u_i) = log(p_i/p_0) by a damped Newton method. The Jacobian has unit row sums and no positive
    entry off its diagonal, so its inverse is bounded and the method converges from any start. GMRES needs only
    products with it.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    target = np.log(shares) - np.log1p(-shares.sum())
    n = len(target)

    def residual(utilities: Array) -> Array:
        log_g, log_flows = forest.evaluate(utilities)
        return target - log_g - log_flows

    utilities = target.copy()
    error = residual(utilities)
    for _ in range(500):
        if np.abs(error).max() < 1e-12:
            break
        jacobian = LinearOperator((n, n), lambda d, at=utilities: forest.derivative(at, d), dtype=float)
        step = gmres(jacobian, error, atol=1e-4 * np.linalg.norm(error), restart=100, maxiter=3)[0]
        for length in 0.5 ** np.arange(40):
            trial = residual(utilities + length * step)
            if np.linalg.norm(trial) < (1 - 1e-4 * length) * np.linalg.norm(error):
                utilities, error = utilities + length * step, trial
                break
        else:
            break
    if not np.abs(error).max() < 1e-9:
        raise SolverError(
            f"the shares could only be matched to a relative {np.abs(error).max():.1g}; "
            "lower the largest mu or raise the smallest share"
        )
    return utilities
