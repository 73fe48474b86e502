"""A comparison repeated over the uncertainty radius or a penalty."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..errors import InputError, located
from ..model.problem import PricingProblem, require_problem
from ..support.checks import number, require_known
from ..support.numerics import Label
from ..support.parallel import gather
from .comparison import BASELINES, compare


def sweep(
    problem: PricingProblem,
    prices: Mapping[str, Any] | None = None,
    *,
    radius: Iterable[float] | None = None,
    penalty: Iterable[float] | None = None,
    limit: Label = None,
    baselines: Iterable[str] = BASELINES,
    samples: int = 1000,
    seed: int = 0,
    solver: Any = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`compare` at each value of `radius` or of `penalty`, indexed by that value and the price list.

    The radius is that of every mixture and ellipsoid. The penalty is that of the named `limit`, or of all.
    With `progress`, a bar appears on standard error once the sweep has run for a second.
    """
    name, given = ("radius", radius) if penalty is None else ("penalty", penalty)
    if (radius is None) == (penalty is None) or not isinstance(given, Iterable):
        raise InputError("a sweep needs a list of values for either radius or penalty; give one of the two")
    if limit is not None and penalty is None:
        raise InputError("limit says whose penalty to sweep; give penalty too, or leave limit out")
    values = [number(value, f"a {name}", least=0) for value in given]
    if not values:
        raise InputError(f"{name} is empty; give at least one value")
    calls = []
    for value in values:
        with located(f"at {name} {value:g}"):
            changed = (
                _with_radius(require_problem(problem), value)
                if penalty is None
                else _with_penalty(problem, value, limit)
            )
        calls.append((changed, prices))
    baselines = [baselines] if isinstance(baselines, str) else list(baselines)
    one = partial(compare, baselines=baselines, samples=samples, seed=seed, solver=solver)
    tables = gather(executor, one, calls, [f"{name} {value:g}" for value in values])
    return pd.concat(list(tqdm(tables, name, len(calls), disable=not progress, delay=1)), keys=values, names=[name])


def _with_radius(problem: PricingProblem, radius: float) -> PricingProblem:
    sets: list[Any] = list(problem.uncertainty)
    if not any(hasattr(source, "with_radius") for source in sets):
        raise InputError("no set of this problem has a radius; use a mixture, an ellipsoid or a set with with_radius()")
    return problem.replace(uncertainty=[x.with_radius(radius) if hasattr(x, "with_radius") else x for x in sets])


def _with_penalty(problem: PricingProblem, penalty: float, name: Label) -> PricingProblem:
    if not require_problem(problem).limits:
        raise InputError("the problem has no limit to penalise; add one")
    require_known([] if name is None else [name], problem.market.limits.names, "limit", "limit")
    return problem.replace(limits=[x.replace(penalty=penalty) if name in (None, x.name) else x for x in problem.limits])
