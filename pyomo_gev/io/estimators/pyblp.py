"""pyblp's logit and nested logit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...choice.families import nested
from ...errors import InputError, UnsupportedError
from ...model.problem import PricingProblem
from ...support.checks import brief, require_known, require_unique
from ...support.numerics import Array, Label
from .confidence import Estimate, confidence_problem


def from_pyblp(
    results: Any,
    market_id: Any,
    *,
    costs: Any = None,
    names: Sequence[Label] | None = None,
    level: float | None = 0.95,
) -> PricingProblem:
    """The joint-profit problem of one market of a `pyblp.ProblemResults`.

    `names` (by default `product_ids`, or else row numbers) and `costs` (by default those that pyblp implies
    from `firm_ids`) follow the market's rows; `costs` may also be a mapping by name. The ellipsoid at `level`
    covers β, with ξ and ρ held at their estimates. With `level=None` the estimates are taken as certain.
    """
    if not hasattr(results, "parameter_covariances"):
        raise InputError(f"results is {brief(results)}; give the ProblemResults that pyblp's Problem.solve returns")
    economy, labels = results.problem, list(results.beta_labels)
    if economy.K2:
        raise UnsupportedError("a model with random coefficients is not a GEV model; estimate it without X2")
    if [label for label in labels if "prices" in label] != ["prices"] or any("shares" in x for x in labels):
        raise UnsupportedError(
            f"utility must be linear in prices, but X1 is {labels}; use the plain term 'prices' alone"
        )
    require_known([market_id], economy.unique_market_ids.tolist(), "market_id", "market")
    rows = np.flatnonzero(economy.products.market_ids[:, 0] == market_id)
    market, k = economy.products[rows], labels.index("prices")
    if names is None:
        names = market.product_ids[:, 0].tolist() if market.product_ids.size else rows.tolist()
    if costs is None:
        if not market.firm_ids.size:
            raise InputError("the data have no firm_ids from which to imply costs; give costs")
        costs = results.compute_costs(market_id=market_id)
    names = _one_a_row(names, len(rows), "names")
    require_unique(names, "the product name")
    costs = costs if isinstance(costs, dict) else dict(zip(names, _one_a_row(np.ravel(costs), len(rows), "costs")))

    members: dict[Label, list[Label]] = {}
    for name, group in zip(names, market.nesting_ids[:, 0] if economy.H else ()):
        members.setdefault(f"nest {group}", []).append(name)
    rho = np.broadcast_to(np.ravel(results.rho), economy.H)
    mu = {f"nest {group}": 1 / (1 - x) for group, x in zip(economy.unique_nesting_ids if economy.H else (), rho)}
    network = nested(members, mu={nest: mu[nest] for nest in members}, alone=() if members else names).in_order(names)

    # delta includes the price term. X1 has any fixed effects absorbed, which is how delta moves with β.
    alpha, prices, scale = float(results.beta[k, 0]), market.prices[:, 0], economy.epsilon_scale
    axis = np.eye(len(labels))[k]
    a, jacobian = results.delta[rows, 0] - alpha * prices, market.X1 - np.outer(prices, axis)
    utilities = {name: Estimate(x / scale, row / scale) for name, x, row in zip(names, a, jacobian)}
    slopes = dict.fromkeys(names, Estimate(alpha / scale, axis / scale))
    covariance = None if level is None else _beta_covariance(results)
    return confidence_problem(network, utilities, slopes, covariance, labels, costs=costs, partitions=None, level=level)


def _one_a_row(values: Any, rows: int, what: str) -> list[Any]:
    if len(values) != rows:
        raise InputError(f"{what} has {len(values)} items, but the market has {rows} rows; give one a row")
    return list(values)


def _beta_covariance(results: Any) -> Array:
    """pyblp orders its parameters as θ (which holds ρ and any β that was optimised), then the rest of β."""
    layout, n = results._parameters, len(results.beta)
    places = {p.location[0]: j for j, p in enumerate(layout.unfixed) if type(p).__name__ == "BetaParameter"}
    places |= {k: layout.P + j for j, k in enumerate(np.flatnonzero(layout.eliminated_beta_index))}
    ours, theirs, covariance = list(places), list(places.values()), np.zeros((n, n))
    covariance[np.ix_(ours, ours)] = results.parameter_covariances[np.ix_(theirs, theirs)] / results.problem.N
    if not np.allclose(np.diag(covariance), np.nan_to_num(results.beta_se[:, 0]) ** 2, rtol=1e-8, atol=0):
        raise UnsupportedError("the covariance of β does not match pyblp's standard errors; use from_coefficients")
    return (covariance + covariance.T) / 2
