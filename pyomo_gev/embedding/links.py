"""The variables through which a model uses a `RobustPricingBlock`.

Each is measured from an origin, in a unit, and both are Params. During a solve they follow the block's present point,
so that the solver sees numbers of order 1. Between solves they are plain: money is money and a share is a share, so
that saved values mean the same whenever they are loaded.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..formulations.price_master import add_rules
from ..support.numerics import Array
from ..tolerances import UNDERFLOW
from .state import Point

USEFUL_RANGE = 40.0  # of a markup around the best one, in units of 1/b: demand changes e^40-fold over it


def declare(block: Any, markups: int, shares: int) -> None:
    """`scaled_value[0]` is the profit, and the later ones are the floors of the watched averages."""
    for name, size in (("markup_origin", markups), ("markup_unit", markups), ("share_unit", shares)):
        block.add_component(name, pyo.Param(range(size), mutable=True, initialize=dict.fromkeys(range(size), 1.0)))
    block.value_unit = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
    block.scaled_markup, block.scaled_share = pyo.Var(range(markups)), pyo.Var(range(shares))
    block.scaled_value = pyo.Var(pyo.Any, dense=False)
    block.solve_number = pyo.Var(initialize=0)  # which solve's result is loaded; 0 for none


def add_value(block: Any) -> Any:
    j = len(block.scaled_value)
    block.value_unit[j] = 1.0
    return block.value_unit[j] * block.scaled_value[j]


def markup_expressions(block: Any) -> list[Any]:
    return [block.markup_origin[k] + block.markup_unit[k] * step for k, step in block.scaled_markup.items()]


def variables(block: Any) -> list[Any]:
    return [x for family in (block.scaled_value, block.scaled_markup, block.scaled_share) for x in family.values()]


def numbers(component: Any) -> Array:
    return np.array([one.value for one in component.values()], dtype=float)


def markups(block: Any) -> Array:
    return numbers(block.markup_origin) + numbers(block.markup_unit) * numbers(block.scaled_markup)


def claims(block: Any) -> Array:
    """The profit and the floors as the variables now have them."""
    return numbers(block.value_unit) * numbers(block.scaled_value)


def is_open(block: Any) -> bool:
    return block.component("open") is None or block.open.value is None or block.open.value > 0.5


def rescale(block: Any, point: Point | None) -> None:
    """Measure from a point, in units of its size; or plainly, without one. Call `show` next."""
    for parameter, values in (
        (block.markup_origin, 0.0 if point is None else point.z),
        (block.markup_unit, 1.0 if point is None else block.state.units),
        (block.share_unit, 1.0 if point is None else np.maximum(point.shares, UNDERFLOW)),
        (block.value_unit, 1.0 if point is None else point.sizes),
    ):
        for one, x in zip(parameter.values(), np.broadcast_to(values, len(parameter)).tolist()):
            one.value = x


def show(block: Any, point: Point, values: Array | None = None) -> None:
    """Set the variables to a point, or its profit and floors to `values`. A closed block earns and sells nothing."""
    factor = float(is_open(block))
    for family, scaled in (
        (block.scaled_markup, (point.z - numbers(block.markup_origin)) / numbers(block.markup_unit)),
        (block.scaled_share, factor * point.shares / numbers(block.share_unit)),
        (block.scaled_value, (factor * point.values if values is None else values) / numbers(block.value_unit) + 0.0),
    ):
        for variable, x in zip(family.values(), scaled.tolist()):
            variable.set_value(x, skip_validation=True)


def rest(block: Any, point: Point, values: Array | None = None) -> None:
    """Show a point plainly, within finite bounds such as Pyomo.GDP needs."""
    rescale(block, None)
    show(block, point, values)
    state, market = block.state, block.state.market
    low, high = (
        np.clip(state.usual + side * USEFUL_RANGE * state.units, state.space.low, state.space.high) for side in (-1, 1)
    )
    low, high = np.minimum(low, point.z), np.maximum(high, point.z)
    ends, limits = [state.space.prices(z) for z in (low, high)], market.limits
    worst_charge = float(limits.charge(np.maximum(limits.weights.max(axis=1, initial=0), 0)))
    ranges = [(market.margins(ends[0]).min() - worst_charge, market.margins(ends[1]).max())]
    ranges += [(cuts.margins(ends[0]).min(), cuts.margins(ends[1]).max()) for cuts in state.watched]
    for variable, (least, most) in zip(block.scaled_value.values(), ranges):
        variable.bounds = min(float(least), variable.value, 0.0), max(float(most), variable.value, 0.0)
    for variable, pair in zip(block.scaled_markup.values(), zip(low.tolist(), high.tolist())):
        variable.bounds = pair
    for variable in block.scaled_share.values():
        variable.bounds = 0, 1
    if block.component("master") is None:
        add_resting_master(block)


def add_resting_master(block: Any) -> None:
    """Between solves the sub-block `master` holds only what needs no scenario: the rules, and the sum of the shares."""
    block.master = master = pyo.Block(concrete=True)
    add_rules(master, block.state.space, markup_expressions(block), block.state.units)
    if len(block.scaled_share):
        master.shares_fit = pyo.Constraint(expr=pyo.quicksum(block.scaled_share.values()) <= 1)


def release(block: Any) -> None:
    """Drop the bounds and the master, of `rest` or of one round."""
    block.del_component("master")
    for variable in variables(block):
        variable.bounds = -math.inf, math.inf
