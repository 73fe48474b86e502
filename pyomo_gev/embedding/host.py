"""The user's model around the pricing blocks: its own constraints and objective, and their scales."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ..errors import InfeasibleError, InputError
from ..support.checks import listing
from ..support.numerics import Array

LEAST_SCALE = 1e-6


class Host:
    """The active parts of a model that are not a pricing block's master."""

    def __init__(self, model: Any, blocks: Sequence[Any]) -> None:
        self.model = model
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the objectives {listing([o.name for o in objectives])} are all active; keep one")
        self.objective = objectives[0] if objectives else None
        self.sign = -1.0 if objectives and objectives[0].sense == pyo.minimize else 1.0
        self.seals = [block.seal for block in blocks]
        masters = {id(block.master) for block in blocks}
        constraints = model.component_data_objects(pyo.Constraint, active=True)
        self.rows = [row for row in constraints if id(row.parent_block()) not in masters]

        goal = objectives[0].expr if objectives else 0.0
        self._bodies = [*(row.body for row in self.rows), goal]
        self.links = [variable for block in blocks for variable in _links(block)]
        links, own = set(map(id, self.links)), dict[int, Any]()
        self.uses: list[set[int]] = []  # for each row, and last the objective: the ids of the blocks' variables in it
        self._mixed: list[bool] = []  # and whether it has a variable of the user's too
        self._least = np.zeros(len(self._bodies))
        for body in self._bodies:
            found = {id(variable): variable for variable in identify_variables(body, include_fixed=False)}
            self.uses.append(found.keys() & links)
            self._mixed.append(0 < len(self.uses[-1]) < len(found))
            own.update((key, variable) for key, variable in found.items() if key not in links)
        self.variables = list(own.values())
        self._require_active()
        self.used = set().union(*self.uses)
        markups = {id(variable) for block in blocks for variable in block.scaled_markup.values()}
        self.uses_markups = bool(self.used & markups)
        # Then the model with convex masters is convex, and a local optimum is global.
        self.linear = (
            all(pyo.polynomial_degree(body) in (0, 1) for body in self._bodies)
            and all(variable.is_continuous() for variable in self.variables)
            and not self.uses_markups
        )

    def _require_active(self) -> None:
        for variable in self.variables:
            block = variable.parent_block()
            if hasattr(block, "_market") and variable.parent_component().local_name.startswith("scaled_"):
                raise InputError(
                    f"the model uses block '{block.name}', which is deactivated or outside it, so nothing would "
                    "hold its values; activate the block, or take it out of the constraints and the objective"
                )

    def involves(self, family: Any, rows: Sequence[int] | None = None) -> Array:
        """Which of a block's variables the objective and these rows (by default all) use."""
        used = self.used if rows is None else self.uses[-1].union(*(self.uses[k] for k in rows))
        return np.array([id(variable) in used for variable in family.values()], dtype=bool)

    def ignores(self, block: Any) -> bool:
        return self.used.isdisjoint(map(id, _links(block)))

    def reward(self, terms: Sequence[tuple[float, Any]]) -> None:
        """Add these blocks' weighted profits to the score. The model itself is not changed."""
        self._bodies[-1] = self._bodies[-1] + sum(self.sign * weight * block.profit for weight, block in terms)
        self.uses[-1].update(id(block.scaled_profit) for _, block in terms)
        self.used |= self.uses[-1]

    def values(self) -> list[float | None]:
        return [variable.value for variable in self.variables]

    def restore(self, values: Sequence[float | None]) -> None:
        for variable, x in zip(self.variables, values):
            variable.set_value(x, skip_validation=True)

    def score(self) -> float:
        """The objective, signed so that more is better."""
        return self.sign * float(self._evaluate([len(self.rows)])[0])

    def scales(self) -> Array:
        """How much each row, and last the objective, moves when the blocks' variables move by their unit."""
        sizes = np.maximum(self._sizes(), self._least)
        return np.where(sizes > 0, sizes, 1.0)

    def _sizes(self) -> Array:
        linked = [k for k, uses in enumerate(self.uses) if uses]
        unset = [variable for variable in self.variables if variable.value is None]
        start = [variable.value for variable in self.links]
        for variable in unset:
            variable.set_value(1.0, skip_validation=True)
        base, sizes, rng = self._evaluate(linked), np.zeros(len(self.uses)), np.random.default_rng(0)
        for nudges in (np.ones(len(start)), *rng.uniform(-1, 1, (2, len(start)))):
            for variable, x, nudge in zip(self.links, start, nudges.tolist()):
                variable.set_value(x + 1e-3 * nudge, skip_validation=True)
            sizes[linked] = np.fmax(sizes[linked], np.abs(self._evaluate(linked) - base) / 1e-3)
        for variable, x in (*zip(self.links, start), *((variable, None) for variable in unset)):
            variable.set_value(x, skip_validation=True)
        return sizes

    def anchor(self) -> None:
        """Keep the scales of rows with the user's variables, which are not rescaled, from falling far below today's.

        A market that is not worth serving sells ever less, and no solver could follow the user's variables down.
        """
        self._least = np.where(self._mixed, LEAST_SCALE * self._sizes(), 0.0)

    def broken(self, scales: Array, tol: float) -> list[int]:
        """The rows that do not hold. Those without a block's variable are the solver's, to a looser tolerance."""
        rows = []
        for k, (row, body) in enumerate(zip(self.rows, self._evaluate(range(len(self.rows))))):
            slack = tol * scales[k] if self.uses[k] else 1e-4 * max(1.0, abs(body))
            low, high = row.lb, row.ub
            if not ((low is None or body >= low - slack) and (high is None or body <= high + slack)):
                rows.append(k)
        return rows

    def require_some_sales(self, peaks: Collection[int]) -> None:
        """Refuse a row that caps a sum of these positive variables at 0. Only underflow could meet it."""
        for row, body, uses, mixed in zip(self.rows, self._bodies, self.uses, self._mixed):
            if uses and not mixed and uses.issubset(peaks) and (terms := generate_standard_repn(body)).is_linear():
                for sign, bound in ((1, row.ub), (-1, row.lb)):
                    rising = min((sign * x for x in terms.linear_coefs), default=0) > 0
                    if rising and bound is not None and sign * (bound - terms.constant) <= 0:
                        raise InfeasibleError(
                            f"the constraint '{row.name}' allows no sales, but any prices sell something; "
                            "allow some, or take those products out of the problem"
                        )

    def headroom(self, variable: Any, most: float) -> float:
        """About how far up to `most` a block's variable could rise alone, at no cost and breaking no row."""
        start, users = variable.value, [k for k, uses in enumerate(self.uses) if id(variable) in uses]
        if len(self.rows) in users or not 0 < start < most:
            return start
        lows, highs = np.array([(self.rows[k].lb, self.rows[k].ub) for k in users], dtype=float).T
        good, bad, trial = start, most, 1.001 * start
        while bad > 1.002 * good:
            variable.set_value(trial, skip_validation=True)
            bodies = self._evaluate(users)
            good, bad = (good, trial) if ((bodies < lows) | (bodies > highs)).any() else (trial, bad)
            trial = float(np.sqrt(good) * np.sqrt(bad))
        variable.set_value(start, skip_validation=True)
        return good

    @contextmanager
    def scaled(self, scales: Array, rows: Collection[int] | None = None, distance: Any = None) -> Iterator[None]:
        """Stand well-scaled copies in for the objective and for badly scaled rows; duals go to the originals.

        Given `rows`, only those are copied. Given a `distance`, it is minimised in place of the objective.
        """
        stand_ins = pyo.Block(concrete=True)
        stand_ins.rows = pyo.ConstraintList()
        stand_ins.objective = pyo.Objective(expr=self._bodies[-1] / float(scales[-1]), sense=-int(self.sign))
        if distance is not None:
            stand_ins.objective.expr, stand_ins.objective.sense = distance, pyo.minimize
        swapped = []
        for k, (row, body, size) in enumerate(zip(self.rows, self._bodies, scales.tolist())):
            if not 1e-2 < size < 1e2 and (rows is None or k in rows):
                low, high = (None if x is None else x / size for x in (row.lb, row.ub))
                copy = stand_ins.rows.add(body / size == low if row.equality else (low, body / size, high))
                swapped.append((row, copy, size))
        originals = [row for row, _, _ in swapped] + ([] if self.objective is None else [self.objective])
        originals += [seal for seal in self.seals if seal.active]
        self.model.add_component(unique_component_name(self.model, "gev_scaled"), stand_ins)
        try:
            for original in originals:
                original.deactivate()
            yield
        finally:
            for original in originals:
                original.activate()
            self._unscale_suffixes(swapped, float(scales[-1]))
            self.model.del_component(stand_ins)

    @contextmanager
    def markups_alone(self, blocks: Sequence[Any]) -> Iterator[bool]:
        """Leave only the rows on markups, with the aim of moving those least. Yields whether any is broken."""
        markups = [variable for block in blocks for variable in block.scaled_markup.values()]
        ids = set(map(id, markups))
        kept = {k for k, uses in enumerate(self.uses[:-1]) if uses and uses <= ids}
        if not kept or not kept.intersection(self.broken(scales := self.scales(), 1e-3)):
            yield False
            return
        others = [*(row for k, row in enumerate(self.rows) if k not in kept), *(block.master for block in blocks)]
        with self.scaled(scales, kept, sum(variable**2 for variable in markups)):
            active = [part for part in others if part.active]
            try:
                for part in active:
                    part.deactivate()
                yield True
            finally:
                for part in active:
                    part.activate()

    def _unscale_suffixes(self, swapped: Sequence[tuple[Any, Any, float]], goal: float) -> None:
        for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
            suffix = self.model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                for row, copy, size in swapped:
                    if copy in suffix:
                        suffix[row] = suffix.pop(copy) / size
                for component, x in list(suffix.items()):
                    suffix[component] = x * goal

    def _evaluate(self, which: Sequence[int]) -> Array:
        values = []
        for k in which:
            try:
                values.append(float(pyo.value(self._bodies[k], exception=False)))
            except (ArithmeticError, TypeError, ValueError):
                values.append(np.nan)
        return np.array(values)


def _links(block: Any) -> list[Any]:
    """The variables through which a model uses a pricing block."""
    families = (block.scaled_profit, block.scaled_markup, block.scaled_share, block.scaled_peak)
    return [variable for family in families for variable in family.values()]
