"""Well-scaled copies of the user's objective and constraints, which stand in for them during one solve."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.visitor import replace_expressions

from ..support.numerics import Array
from .host import Host

WELL_SCALED = 100.0  # a row whose size is within this factor of 1 needs no copy


@contextmanager
def scaled(
    host: Host, scales: Array, only: Collection[int] | None = None, distance: Any = None, leak: float = 0.0
) -> Iterator[None]:
    """Duals go to the originals. With `only`, the other rows are left out, and `distance` is minimised.

    Binaries that multiply a block's values stay `leak` away from 0 and 1.
    """
    bodies, leaking = list(host.bodies), host.switches if leak else {}
    for k, switches in leaking.items():
        bodies[k] = replace_expressions(bodies[k], {id(x): leak + (1 - 2 * leak) * x for x in switches})
    stand_ins = pyo.Block(concrete=True)
    stand_ins.rows = pyo.ConstraintList()
    if distance is None:
        stand_ins.objective = pyo.Objective(expr=bodies[-1] / float(scales[-1]), sense=-int(host.sign))
    else:
        stand_ins.objective = pyo.Objective(expr=distance)
    swapped, originals = [], [] if host.objective is None else [host.objective]
    for k, (row, body, size) in enumerate(zip(host.rows, bodies, scales.tolist())):
        if only is not None and k not in only:
            originals.append(row)
        elif k in leaking or not 1 / WELL_SCALED < size < WELL_SCALED:
            low, high = (None if x is None else x / size for x in (row.lb, row.ub))
            swapped.append(
                (row, stand_ins.rows.add(body / size == low if row.equality else (low, body / size, high)), size)
            )
            originals.append(row)
    originals += [block.solver_check for block in host.blocks if block.solver_check.active]
    host.model.add_component(unique_component_name(host.model, "gev_scaled"), stand_ins)
    try:
        for original in originals:
            original.deactivate()
        yield
    finally:
        for original in originals:
            original.activate()
        _unscale_suffixes(host.model, swapped, float(scales[-1]))
        host.model.del_component(stand_ins)


def _unscale_suffixes(model: Any, swapped: Sequence[tuple[Any, Any, float]], goal: float) -> None:
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            for row, copy, size in swapped:
                if copy in suffix:
                    suffix[row] = suffix.pop(copy) / size
            for component, x in list(suffix.items()):
                suffix[component] = x * goal
