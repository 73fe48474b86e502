"""A block's adversary: the convex NLP that finds its worst parameters.

All numbers are mutable Params. A block is therefore built once for all rounds, and blocks of one shape can
share one translation. Prices are in units of 1/b at the set's origin, so the NLP is the same in any currency.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from pyomo.core import Any as AnyValue, ConcreteModel, Expression, Objective, Param, Var, log, quicksum

from ..model.demand import Demand
from ..proofs.certificate import Question
from ..support.numerics import Array, logsumexp
from .cpgf import SAFE_EXPONENT, Form, add_values, shifted_sum, temperature

MOST_DENSE_DIMENSIONS = 40


class Adversary:
    """The numbers of one block's NLP, and on demand the Pyomo model that holds them."""

    def __init__(self, demand: Demand) -> None:
        self.demand, n = demand, len(demand.costs)
        self.bounds = tuple(np.asarray(side, dtype=float) for side in demand.set.bounds())
        self._b = demand.set.origin[n:]
        self._utility = demand.set.origin[:n] - self._b[demand.part] * demand.costs
        slopes = demand.slopes(demand.costs)
        self._slope, self._slope_at = _entries(slopes)
        self._b_slope, self._b_slope_at = _entries(demand.set.matrix[n:] / self._b[:, None])

        swing = float(np.max(abs(slopes) @ (self.bounds[1] - self.bounds[0]), initial=0))
        if demand.set.dimension > MOST_DENSE_DIMENSIONS and not isinstance(slopes, np.ndarray):
            self.form = Form.LIFTED
        else:
            self.form = Form.SHIFTED if swing * demand.forest.mu.max() < SAFE_EXPONENT else Form.TRACKING
        self._model: Any = None

    @property
    def shape(self) -> Hashable:
        """Equal for blocks whose models differ only in the values of Params and bounds."""
        pattern = (self._slope_at.tobytes(), self._b_slope_at.tobytes())
        return (
            self.demand.set.constraint_key(),
            self.demand.set.dimension,
            self.demand.forest.shape,
            pattern,
            self.form,
        )

    def numbers(self, question: Question, u: Array) -> dict[str, Array]:
        """Every Param's values for a question, with the shifts centred at u."""
        demand, forest = self.demand, self.demand.forest
        values = forest.values(demand.utilities(u, demand.costs))[forest.n_leaves :]
        offset = question.offset
        if question.kind != "share":  # a constant does not move the minimiser, so take the terms to about 0
            b = demand.parameters(u)[1]
            offset = offset - np.log(self._b) if question.kind == "profit" else offset
            offset = offset - logsumexp(values[-forest.n_roots :] - b * question.z + offset)
        return {
            "utility_at_origin": self._utility,
            "utility_slope": self._slope,
            "b_slope": self._b_slope,
            "mu": forest.mu,
            "log_alpha": forest.log_alpha,
            "center": values,
            "temperature": np.array([temperature(forest) if self.form is Form.TRACKING else 1.0]),
            "markup": question.z * self._b,
            "offset": offset,
        }

    def model(self, question: Question, u: Array) -> Any:
        """This block's own Pyomo model, set to a question and a starting point."""
        numbers = self.numbers(question, u)
        if self._model is None:
            self._model = self._build(numbers)
        model = self._model
        for name, values in numbers.items():
            for parameter, x in zip(model.component(name).values(), values.tolist()):
                parameter.value = x
        for variable, x in zip(model.u.values(), u.tolist()):
            variable.set_value(x, skip_validation=True)
        if self.form is Form.LIFTED:
            model.inclusive_value.set_values(dict(enumerate(numbers["center"].tolist())))
        for kind, objective in model.objective.items():
            (objective.activate if kind == question.kind else objective.deactivate)()
        return model

    def _build(self, numbers: dict[str, Array]) -> Any:
        demand, forest = self.demand, self.demand.forest
        m = ConcreteModel(name="adversary")
        m.doc = f"The adversary of {demand}"
        data = {}
        for name, values in numbers.items():
            start = dict(enumerate(values.tolist()))
            m.add_component(name, Param(range(len(values)), mutable=True, within=AnyValue, initialize=start))
            data[name] = list(m.component(name).values())
        m.u = Var(range(demand.set.dimension), bounds=dict(enumerate(zip(*(x.tolist() for x in self.bounds)))))
        if demand.set.dimension:
            demand.set.constrain(m)
        u = list(m.u.values())

        def affine(constants: list[Any], slopes: list[Any], places: Array) -> Any:
            terms = [[constant] for constant in constants]
            for slope, (i, j) in zip(slopes, places.tolist()):
                terms[i].append(slope * u[j])
            return Expression(range(len(terms)), initialize=dict(enumerate(map(quicksum, terms))))

        m.utility = affine(data["utility_at_origin"], data["utility_slope"], self._slope_at)
        m.relative_b = affine([1.0] * forest.n_roots, data["b_slope"], self._b_slope_at)
        h = add_values(
            m,
            forest,
            list(m.utility.values()),
            centers=data["center"],
            mu=data["mu"],
            log_alpha=data["log_alpha"],
            heat=data["temperature"][0],
            form=self.form,
        )[-forest.n_roots :]

        b = list(m.relative_b.values())
        demands = [h[n] + data["offset"][n] - data["markup"][n] * b[n] for n in range(len(h))]
        goals = {
            "markup": _total(m, "markup", demands),
            "profit": _total(m, "profit", [term - log(b[n]) for n, term in enumerate(demands)]),
        }
        if len(h) == 1:
            goals["share"] = (h[0] + data["offset"][0]) / b[0]
        m.objective = Objective(list(goals), rule=goals)
        return m


def _total(model: Any, name: str, terms: list[Any]) -> Any:
    """log Σ exp of terms that start near 0, with a shift that tracks them."""
    if len(terms) == 1:
        return terms[0]
    shift = Expression(expr=shifted_sum(terms, 0, math.log(len(terms)) / SAFE_EXPONENT))
    model.add_component(f"{name}_shift", shift)
    return shifted_sum(terms, shift)


def _entries(matrix: Any) -> tuple[Array, Array]:
    """The non-zero entries of a dense or sparse matrix, and their (row, column) pairs."""
    if isinstance(matrix, np.ndarray):
        places = np.argwhere(matrix)
        return matrix[places[:, 0], places[:, 1]], places
    entries = matrix.tocoo()
    return entries.data, np.column_stack([entries.row, entries.col])
