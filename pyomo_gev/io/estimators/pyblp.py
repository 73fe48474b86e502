"""pyblp's logit and nested logit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...choice.families import nested
from ...choice.network import Network
from ...errors import InputError, UnsupportedError, warn
from ...model.problem import PricingProblem
from ...support.checks import brief, optional, require_known, require_unique
from ...support.numerics import Array, Label
from ...tolerances import SAME_VARIANCE
from .agreement import require_agreement, trial_prices
from .assembly import pricing_problem
from .fitted import Estimate, Fitted, warn_not_converged
from .labels import by_row


def from_pyblp(
    results: Any,
    market_id: Any,
    *,
    costs: Any = None,
    names: Sequence[Label] | None = None,
    level: float | None = 0.95,
    firm: Label = None,
) -> PricingProblem:
    """The pricing problem of one market of a `pyblp.ProblemResults`.

    Args:
        costs: a mapping or a Series by product name, or an array in the order of the market's rows (or of the
            firm's). By default they are those that pyblp implies from `firm_ids`.
        names: in the order of the market's rows, or by default name. That is `product_ids`, or else the row number.
        level: the confidence level of the ellipsoid, which covers β with ξ and ρ held at their estimates; or None
            to take the estimates as certain.
        firm: one of `firm_ids`. The other firms are rivals at their observed prices. By default one seller owns all.
    """
    if not hasattr(results, "parameter_covariances"):
        raise InputError(f"results is {brief(results)}; give the ProblemResults that pyblp's Problem.solve returns")
    economy = results.problem
    if economy.K2:
        raise UnsupportedError("a model with random coefficients is not a GEV model; estimate it without X2")
    require_known([market_id], economy.unique_market_ids.tolist(), "market_id", "market")
    rows = np.flatnonzero(economy.products.market_ids[:, 0] == market_id)
    market = economy.products[rows]
    per_price, own = _price_columns(economy, rows), _owned(market, firm, market_id)
    products = market.product_ids[:, 0].tolist() if market.product_ids.size else rows.tolist()
    if names is not None:
        renamed = by_row(names, "names", products, rows, np.ones(len(rows), bool))
        products = [renamed[k] for k in range(len(rows))]
    require_unique(products, "the product name")
    network = _network(results, market, products)

    # delta includes the price term. X1 has any fixed effects absorbed, which is how delta moves with β.
    prices, scale = market.prices[:, 0], economy.epsilon_scale
    slopes = per_price @ results.beta[:, 0]
    a, jacobian = results.delta[rows, 0] - slopes * prices, market.X1 - prices[:, None] * per_price
    fitted = Fitted(
        network,
        {i: Estimate(x / scale, row / scale) for i, x, row in zip(products, a, jacobian)},
        {i: Estimate(x / scale, row / scale) for i, x, row in zip(products, slopes, per_price)},
        list(results.beta_labels),
        None if level is None else _beta_covariance(results),
        no_purchase=True,
        observed=dict(zip(products, prices.tolist())),
    )
    with _quiet():
        if costs is None:
            costs = _implied_costs(results, market, market_id, None if firm is None else own)
        costs = {products[k]: x for k, x in by_row(costs, "costs", products, rows, own).items()}
        problem = pricing_problem(fitted, level=level, costs=costs, rivals=[products[k] for k in np.flatnonzero(~own)])
        for trial in trial_prices(fitted):
            theirs = results.compute_shares(np.array(list(trial.values())), market_id=market_id)
            require_agreement(problem, fitted, trial, theirs[:, 0], "pyblp")
    if not results.converged:
        warn_not_converged("pyblp")
    if economy.ED and level is not None:
        warn(
            "pyblp gives no covariance for absorbed fixed effects, so their own errors are left out and the guarantee "
            "is too high. To include them, move them from absorb into the formula as dummies, as in "
            "Formulation('0 + prices + C(product_ids)')"
        )
    return problem


@contextmanager
def _quiet() -> Iterator[None]:
    options = optional("pyblp", "pyblp").options
    verbose, options.verbose = options.verbose, False
    try:
        yield
    finally:
        options.verbose = verbose


def _price_columns(economy: Any, rows: Array) -> Array:
    """The derivative of each column of X1 in the product's price, which must not depend on that price."""
    result = np.zeros((len(rows), economy.K1))
    for k, column in enumerate(economy._X1_formulations):
        if "shares" in column.names:
            raise UnsupportedError(f"utility must not depend on shares, but X1 holds {column}; estimate without it")
        if "prices" in column.names:
            if any(str(symbol) == "prices" for symbol in column.differentiate("prices").free_symbols):
                raise UnsupportedError(
                    f"utility must be linear in prices, but X1 holds {column}; estimate with the plain term 'prices'"
                )
            result[:, k] = np.ravel(column.evaluate_derivative("prices", economy.products[rows]))
    if not any("prices" in column.names for column in economy._X1_formulations):
        raise UnsupportedError("utility must be linear in prices, but X1 does not hold them; add the term 'prices'")
    return result


def _owned(market: Any, firm: Label, market_id: Any) -> Array:
    if firm is None:
        return np.ones(len(market), bool)
    if not market.firm_ids.size:
        raise InputError(f"the data have no firm_ids in which to find firm {brief(firm)}; add them and solve again")
    firms = market.firm_ids[:, 0].tolist()
    require_known([firm], dict.fromkeys(firms), f"in market {brief(market_id)}, firm", "firm")
    return np.array([one == firm for one in firms])


def _implied_costs(results: Any, market: Any, market_id: Any, own: Array | None) -> Array:
    if not market.firm_ids.size and not market.ownership.size:
        raise InputError("the data have no firm_ids from which to imply costs; give costs")
    if own is not None and market.ownership.size and (market.ownership[own, : len(own)] != own).any():
        warn(
            "the costs are those implied by the data's ownership matrix, but the firm is priced for its own profit "
            "alone, so its observed prices are not its best; give costs if that is not what you mean"
        )
    return results.compute_costs(market_id=market_id)


def _network(results: Any, market: Any, products: Sequence[Label]) -> Network:
    economy = results.problem
    if not economy.H:
        return nested({}, mu=1, alone=products)
    rho = dict(zip(economy.unique_nesting_ids, np.broadcast_to(np.ravel(results.rho), economy.H)))
    members: dict[Label, list[Label]] = {}
    mu = {}
    for product, group in zip(products, market.nesting_ids[:, 0]):
        if not 0 <= rho[group] < 1:
            raise InputError(
                f"rho of nesting group {brief(group)} is {rho[group]:g}; outside [0, 1) the model is not one of "
                "utility maximisation. Solve again with rho_bounds and an optimiser that takes bounds, or with other "
                "nesting_ids or instruments"
            )
        members.setdefault(f"nest {group}", []).append(product)
        mu[f"nest {group}"] = 1 / (1 - rho[group])
    return nested(members, mu=mu).in_order(products)


def _beta_covariance(results: Any) -> Array:
    """pyblp orders its parameters as θ (which holds ρ and any β that was optimised), then the rest of β."""
    layout, n = results._parameters, len(results.beta)
    places = {p.location[0]: j for j, p in enumerate(layout.unfixed) if type(p).__name__ == "BetaParameter"}
    places |= {k: layout.P + j for j, k in enumerate(np.flatnonzero(layout.eliminated_beta_index))}
    ours, theirs, covariance = list(places), list(places.values()), np.zeros((n, n))
    covariance[np.ix_(ours, ours)] = results.parameter_covariances[np.ix_(theirs, theirs)] / results.problem.N
    reported = np.isfinite(results.beta_se[:, 0])  # a fixed β has no standard error
    if not np.allclose(np.diag(covariance)[reported], results.beta_se[reported, 0] ** 2, rtol=SAME_VARIANCE, atol=0):
        raise UnsupportedError("the covariance of β does not match pyblp's standard errors; use from_coefficients")
    return (covariance + covariance.T) / 2
