"""From a master's answer to a plan: prove each market's values, and fit the user's variables to them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...nlp.subsolver import Subsolver
from ...proofs.budget import BRIEF
from ...support.numerics import Array
from ...tolerances import FEASIBLE, SHARE_ROW_SLACK, SOLVER_ROW_SLACK
from ..markets.base import Point
from .program import Program
from .propagation import narrowed
from .search import PROOF_EFFORT, Plan, Search
from .subsolves import PyomoCopy, solve_linear


def plan_at(search: Search, x: Array, effort: float = PROOF_EFFORT) -> Plan | None:
    """With the markups and the integers of x. None if the rows do not hold with proved values."""
    points = search.prove(x, effort)
    for place, point in zip(search.places, points):
        assert point.guarantee is not None
        if place.is_open(x) and place.market.market.limits.broken(point.guarantee.peaks).any():
            return None
    return _plan_with(search, x, points)


def hasty_plan(search: Search, x: Array) -> Plan | None:
    """After an early stop. No time goes to proofs if the adversaries' answers already break the rows."""
    return None if _plan_with(search, x, search.ask(x)) is None else plan_at(search, x, BRIEF)


def _plan_with(search: Search, x: Array, points: list[Point]) -> Plan | None:
    """A value below a point's is true too. The master's own are kept if the model needs them, or gains by them."""
    proved = search.showing(x, points)
    exact = proved if not broken_rows(search, proved).any() else _fitted(search, proved)
    exact_score = -math.inf if exact is None else search.program.score(exact)
    understated = np.where(search.is_value & search.used, np.minimum(x, proved), proved)
    if not broken_rows(search, understated).any():
        score = search.program.score(understated)
        noise = search.margin * max(search.resolution(understated), search.resolution(proved))
        if score > exact_score + noise:
            return Plan(understated, points, score, exact_score)
    return None if exact is None else Plan(exact, points, exact_score, exact_score)


def broken_rows(search: Search, x: Array) -> Array:
    program = search.sized(search.program, x)
    slack = np.where(search.pattern @ search.is_value > 0, FEASIBLE, SOLVER_ROW_SLACK)
    slack = np.where(search.pattern @ search.is_share > 0, SHARE_ROW_SLACK, slack)
    held = program.holding(search.mask(lambda place: [] if place.is_open(x) else place.values), x)
    return program.excess(x) > slack * held.row_sizes(x)


def _fitted(search: Search, x: Array) -> Array | None:
    """The best of the user's continuous variables for the markets as they are in x."""
    program = search.sized(search.program, x).holding(~search.is_users | search.program.integer, x)
    if not program.free.any():
        return None
    program = _with_room(search, program, x)
    fitted = _by_nlp(search, program, x) if program.terms else solve_linear(program, search.clock.check()).x
    return None if fitted is None or broken_rows(search, fitted).any() else fitted


def _with_room(search: Search, program: Program, x: Array) -> Program:
    """A row without a market's value may stay as far outside its ends as the master left it."""
    activity = program.activity(x)
    is_solvers = (search.pattern @ (search.is_value | search.is_share) == 0) & np.isfinite(activity)
    is_equation = is_solvers & (program.row_low == program.row_high)
    row_low = np.where(is_solvers, np.minimum(program.row_low, activity), program.row_low)
    row_high = np.where(is_solvers, np.maximum(program.row_high, activity), program.row_high)
    return replace(
        program, row_low=np.where(is_equation, activity, row_low), row_high=np.where(is_equation, activity, row_high)
    )


def _by_nlp(search: Search, program: Program, x: Array) -> Array | None:
    bounded = narrowed(program, singletons=True)
    if bounded is None or not bounded.free.any():
        return None if bounded is None else bounded.low
    copy = PyomoCopy(bounded, x, np.zeros(len(x)), search.copy.model.name)
    return copy.x() if copy.solve(Subsolver(), search.clock).solved else None
