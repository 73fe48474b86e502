"""One market solved on its own by `gev.solve`'s methods, within the sales that the model allots to it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...errors import InfeasibleError, InputError, SolverError
from ...methods.decomposition import Decomposition
from ...model.limit import Limit
from ...model.problem import PricingProblem
from ...model.rule import PriceRule
from ...model.solution import Status
from ...support.numerics import Array
from ..blocks.links import markup_range
from ..markets.base import PROFIT
from .places import NO_COLUMN, Place
from .pricing import ValueCut
from .program import Program
from .search import Search


class OwnOptimum(NamedTuple):
    z: Array | None  # None if no prices were found
    ceiling: ValueCut | None  # on its profit, while it keeps the floors


def solve_alone(
    search: Search, place: Place, floors: dict[int, float], tol: float, *, free_prices: bool = False
) -> OwnOptimum:
    """`floors` go by the place of some sales among the market's values. With `free_prices` the model restricts none."""
    adversaries = search.adversaries
    solver = adversaries.subsolver
    profit = place.values[[PROFIT]]
    try:
        solution = Decomposition(
            _own_problem(search, place, floors, free_prices),
            solver=solver.given,
            solver_options=solver.options,
            tol=tol,
            time_limit=search.clock.check(),
            executor=adversaries.executor,
        ).run()
    except InfeasibleError:
        closed = ValueCut(profit, np.zeros(1), -1.0, place.gate)  # which no open market keeps
        return OwnOptimum(None, closed)
    except (InputError, SolverError):  # this is only one more proposal, and one more cut
        search.clock.check()
        return OwnOptimum(None, None)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    market = place.market
    z = np.nan_to_num(market.space.markups(market.market.read_prices(solution.prices)), nan=np.inf)
    is_bounded = np.isfinite(solution.upper_bound)
    return OwnOptimum(z, ValueCut(profit, np.ones(1), solution.upper_bound, place.gate) if is_bounded else None)


def _own_problem(search: Search, place: Place, floors: dict[int, float], free_prices: bool) -> PricingProblem:
    """With the floors as limits, and with whatever the model says of this market's prices alone."""
    market = place.market
    problem = market.problem
    limits = [
        Limit(
            f"the model's sales {value}",
            product_weights=market.market.by_own_product(market.averages[value - 1].charges),
            limit=-floor,
        )
        for value, floor in floors.items()
    ]
    changes: dict[str, Any] = {"limits": [*problem.limits, *limits], "markups": problem.markups}
    has_optional = (place.offered != NO_COLUMN).any()  # a rule would not apply to a product that is not offered
    if not (free_prices or has_optional):
        changes["rules"] = [*problem.rules, *_rules(search, place)]
        changes["price_bounds"] = _price_bounds(search.program, place)
    if market.market.shelf is None and problem.objective == "profit":
        changes["current_prices"] = None  # which spares their proof
    return problem.replace(**changes)


def _leaders(place: Place) -> Array:
    """For each markup, one product that has it."""
    space = place.market.space
    leaders = np.zeros(space.size, dtype=int)
    leaders[space.group[space.own]] = space.own
    return leaders


def _rules(search: Search, place: Place) -> list[PriceRule]:
    program = search.program
    arrays = place.market.market
    leaders = _leaders(place)
    is_own = np.isin(np.arange(len(program.low)), place.markups)
    rules = []
    for row in np.flatnonzero((search.pattern @ is_own > 0) & (search.pattern @ ~is_own == 0)).tolist():
        if row and row not in place.own_rows and row not in program.terms:
            weights = program.matrix[[row]].toarray()[0, place.markups]
            costs = float(weights @ arrays.costs[leaders])
            low, high = (
                end + costs if np.isfinite(end) else None for end in (program.row_low[row], program.row_high[row])
            )
            named = {arrays.products[i]: weight for i, weight in zip(leaders.tolist(), weights.tolist()) if weight}
            rules.append(PriceRule(f"the model's row {row}", weights=named, min=low, max=high))
    return rules


def _price_bounds(program: Program, place: Place) -> dict[Any, Any]:
    arrays = place.market.market
    bounds: dict[Any, Any] = dict(place.market.problem.price_bounds)
    own_ends = markup_range(place.market)
    for k, i in enumerate(_leaders(place).tolist()):
        ends = (program.low[place.markups[k]], program.high[place.markups[k]])
        given = bounds.get(arrays.products[i], (None, None))
        new = tuple(old if end == own[k] else arrays.costs[i] + end for old, end, own in zip(given, ends, own_ends))
        if new != given:
            bounds[arrays.products[i]] = new
    return bounds
