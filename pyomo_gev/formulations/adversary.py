"""A block's adversary: the NLP that finds its worst parameters.

All numbers are mutable Params. A block is therefore built once for all rounds, and blocks of one shape can
share one translation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from pyomo.core import (
    Any as AnyValue,
    Block,
    ConcreteModel,
    Constraint,
    Expression,
    Objective,
    Param,
    Var,
    quicksum,
)

from ..choice.forest import Forest
from ..support.numerics import Array
from ..uncertainty import UncertaintySet
from .cpgf import SAFE_EXPONENT, Form, add_values, start_lifted, temperature

CHECK_EVERY = 20_000  # entries of a matrix, while a model is built
MOST_DENSE_DIMENSIONS = 40  # beyond this, a model is lifted: in one piece its Hessian would take cubic time to build


class Adversary(ABC):
    """The numbers of one block's NLP, and on demand the Pyomo model that holds them.

    The model's variables are `u`, or `set[k].u` if the block joins several sets.
    """

    def __init__(self, name: str, sets: Sequence[UncertaintySet], forest: Forest, slopes: Any) -> None:
        self.name, self.sets, self.forest = name, sets, forest
        self.bounds = tuple(np.concatenate(side).astype(float) for side in zip(*(one.bounds() for one in sets)))
        self._slope_at = nonzero_places(slopes)
        swing = float(np.max(abs(slopes) @ (self.bounds[1] - self.bounds[0]), initial=0))
        if slopes.shape[1] > MOST_DENSE_DIMENSIONS:
            self.form = Form.LIFTED
        else:
            self.form = Form.SHIFTED if swing * forest.mu.max() < SAFE_EXPONENT else Form.TRACKING
        self._model: Any = None

    @property
    def shape(self) -> Hashable:
        """Equal for blocks whose models differ only in the values of Params and bounds."""
        sets = tuple((one.constraint_key(), one.dimension) for one in self.sets)
        return type(self), sets, self.forest.shape, self._slope_at.tobytes(), self.form

    @abstractmethod
    def numbers(self, question: Any, u: Array) -> dict[str, Array]:
        """Every Param's values for a question, with the shifts centred at u."""

    @abstractmethod
    def goal(self, question: Any) -> str:
        """Which of the model's objectives answers a question."""

    @abstractmethod
    def _objectives(self, m: Any, data: dict[str, list[Any]], u: list[Any], values: list[Any]) -> dict[str, Any]:
        """The objectives by name, given the Params, the variables and the value of every node."""

    def coordinates(self, model: Any) -> list[Any]:
        return [u for part in (model.set.values() if self.sets[1:] else [model]) for u in part.u.values()]

    def model(self, question: Any, u: Array, check: Callable[[], object] = object) -> Any:
        """This block's own Pyomo model, set to a question and a starting point. `check` is called while it is built."""
        numbers = self.numbers(question, u)
        if self._model is None:
            self._model = self._build(numbers, check)
        model = self._model
        for name, values in numbers.items():
            for parameter, x in zip(model.component(name).values(), values.tolist()):
                parameter.value = x
        for variable, x in zip(self.coordinates(model), u.tolist()):
            variable.set_value(x, skip_validation=True)
        if self.form is Form.LIFTED:
            rows, columns = self._slope_at.T
            moves = np.bincount(rows, numbers["utility_slope"] * u[columns], self.forest.n_leaves)
            utilities = numbers["utility_at_origin"] + moves
            model.utility.set_values(dict(enumerate(utilities.tolist())))
            start_lifted(model, self.forest, self.forest.values(utilities))
        for kind, objective in model.objective.items():
            (objective.activate if kind == self.goal(question) else objective.deactivate)()
        return model

    def _network_numbers(self, origin: Array, slopes: Array, values: Array) -> dict[str, Array]:
        forest = self.forest
        return {
            "utility_at_origin": origin,
            "utility_slope": slopes,
            "mu": forest.mu,
            "log_alpha": forest.log_alpha,
            "center": values[forest.n_leaves :],
            "temperature": np.array([temperature(forest) if self.form is Form.TRACKING else 1.0]),
        }

    def _build(self, numbers: dict[str, Array], check: Callable[[], object]) -> Any:
        m = ConcreteModel(name="adversary")
        m.doc = f"The adversary of {self.name}"
        data = {}
        for name, values in numbers.items():
            m.add_component(name, Param(range(len(values)), mutable=True, within=AnyValue))
            for first in range(0, len(values), CHECK_EVERY):
                check()
                m.component(name).store_values(dict(enumerate(values[first : first + CHECK_EVERY].tolist(), first)))
            data[name] = list(m.component(name).values())
        if self.sets[1:]:
            m.set = Block(range(len(self.sets)))
        ends = zip(*(side.tolist() for side in self.bounds))
        for source, part in zip(self.sets, m.set.values() if self.sets[1:] else [m]):
            part.u = Var(range(source.dimension), bounds=dict(zip(range(source.dimension), ends)))
            if source.dimension:
                source.constrain(part)
        u = self.coordinates(m)

        utilities = affine_sums(data["utility_at_origin"], data["utility_slope"], self._slope_at, u, check)
        if self.form is Form.LIFTED:
            m.utility = Var(range(len(utilities)))
            m.utility_follows_u = Constraint(range(len(utilities)), rule=lambda m, i: m.utility[i] == utilities[i])
        else:
            m.utility = Expression(range(len(utilities)), initialize=dict(enumerate(utilities)))
        nodes = add_values(
            m,
            self.forest,
            list(m.utility.values()),
            centers=data["center"],
            mu=data["mu"],
            log_alpha=data["log_alpha"],
            heat=data["temperature"][0],
            form=self.form,
        )
        goals = self._objectives(m, data, u, nodes)
        m.objective = Objective(list(goals), rule=goals)
        return m


def affine_sums(
    constants: list[Any], slopes: list[Any], places: Array, u: list[Any], check: Callable[[], object] = object
) -> list[Any]:
    terms = [[constant] for constant in constants]
    for k, (slope, (i, j)) in enumerate(zip(slopes, places.tolist())):
        terms[i].append(slope * u[j])
        if not k % CHECK_EVERY:
            check()
    return list(map(quicksum, terms))


def nonzero_places(matrix: Any) -> Array:
    """The (row, column) pairs of the non-zero entries of a dense or sparse matrix."""
    return np.column_stack(matrix.nonzero())


def entries_at(matrix: Any, places: Array) -> Array:
    if not len(places):
        return np.zeros(0)
    return np.asarray(
        (matrix if isinstance(matrix, np.ndarray) else matrix.tocsr())[places[:, 0], places[:, 1]]
    ).ravel()
