"""A block's adversary: the NLP that finds its worst parameters.

All numbers are mutable Params. A block is therefore built once for all rounds, and blocks of one shape can
share one translation.
"""

from __future__ import annotations

import math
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
    exp,
    log,
    quicksum,
)

from ..choice.forest import Forest
from ..model.demand import Demand
from ..proofs.certificate import Question
from ..proofs.region import Region
from ..proofs.term import Term
from ..support.numerics import Array, log_positive, logsumexp
from ..uncertainty import UncertaintySet
from .cpgf import SAFE_EXPONENT, Form, add_flows, add_values, shifted_sum, start_lifted, temperature

CHECK_EVERY = 20_000  # entries of a matrix, while a model is built
MOST_DENSE_DIMENSIONS = 40  # beyond this, a model is lifted: in one piece its Hessian would take cubic time to build


class Adversary(ABC):
    """The numbers of one block's NLP, and on demand the Pyomo model that holds them.

    The model's variables are `u`, or `set[k].u` if the block joins several sets.
    """

    def __init__(self, name: str, sets: Sequence[UncertaintySet], forest: Forest, slopes: Any) -> None:
        self.name, self.sets, self.forest = name, sets, forest
        self.bounds = tuple(np.concatenate(side).astype(float) for side in zip(*(one.bounds() for one in sets)))
        self._slope_at = _places(slopes)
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

        utilities = _affine(data["utility_at_origin"], data["utility_slope"], self._slope_at, u, check)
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


class DemandAdversary(Adversary):
    """For one markup a partition and a `Question`; convex. In units of 1/b it is the same in any currency."""

    def __init__(self, demand: Demand) -> None:
        self.demand, n, slopes = demand, len(demand.costs), demand.slopes(demand.costs)
        super().__init__(str(demand), [demand.set], demand.forest, slopes)
        self._b = demand.set.origin[n:]
        self._utility = demand.set.origin[:n] - self._b[demand.part] * demand.costs
        b_slopes = demand.set.matrix[n:] / self._b[:, None]
        self._b_slope_at = _places(b_slopes)
        self._slope, self._b_slope = _entries(slopes, self._slope_at), _entries(b_slopes, self._b_slope_at)

    @property
    def shape(self) -> Hashable:
        return super().shape, self._b_slope_at.tobytes()

    def goal(self, question: Question) -> str:
        return question.kind

    def numbers(self, question: Question, u: Array) -> dict[str, Array]:
        demand, forest = self.demand, self.forest
        values, offset = forest.values(demand.utilities(u, demand.costs)), question.offset
        if question.kind != "share":  # a constant does not move the minimiser, so take the terms to about 0
            b = demand.parameters(u)[1]
            offset = offset - np.log(self._b) if question.kind == "profit" else offset
            offset = offset - logsumexp(values[-forest.n_roots :] - b * question.z + offset)
        own = {"b_slope": self._b_slope, "markup": question.z * self._b, "offset": offset}
        return self._network_numbers(self._utility, self._slope, values) | own

    def _objectives(self, m: Any, data: dict[str, list[Any]], u: list[Any], values: list[Any]) -> dict[str, Any]:
        h = values[-self.forest.n_roots :]
        ratios = _affine([1.0] * len(h), data["b_slope"], self._b_slope_at, u)
        m.relative_b = Expression(range(len(h)), initialize=dict(enumerate(ratios)))
        b = list(m.relative_b.values())
        demands = [h[n] + data["offset"][n] - data["markup"][n] * b[n] for n in range(len(h))]
        goals = {
            "markup": _total(m, "markup", demands),
            "profit": _total(m, "profit", [term - log(b[n]) for n, term in enumerate(demands)]),
        }
        return goals | ({"share": (h[0] + data["offset"][0]) / b[0]} if len(h) == 1 else {})


class TermAdversary(Adversary):
    """For any prices and a `Term`: it minimises the term's log ratio, which need not be convex.

    The point that it is given may have coordinates for rivals' prices too; those are held where they are.
    """

    def __init__(self, region: Region) -> None:
        self.block = block = region.block
        prices = np.zeros(block.rows.max() + 1)
        prices[block.rows] = region.prices
        pattern = abs(block.slopes(prices)) + abs(block.slopes(prices + 1))  # of the slopes at any prices
        super().__init__(str(block), [placed.set for placed in block.sets], block.forest, pattern)

    def goal(self, question: Term) -> str:
        return "term"

    def numbers(self, question: Term, u: Array) -> dict[str, Array]:
        region, forest, own = question.region, self.forest, self.block.dimension
        values, log_f = forest.values(region.utilities(u)), question.log_f(u)
        numbers = self._network_numbers(
            region.utilities(np.append(np.zeros(own), u[own:])), _entries(region.slopes, self._slope_at), values
        )
        for name, sign, constant in zip(("gain", "loss"), (1, -1), question.constants):
            weights = log_positive(sign * question.net)
            total = np.logaddexp(logsumexp(weights + log_f), constant)
            logs = np.append(weights + values[-forest.n_roots :][self.block.root_of], constant) - total
            numbers[name] = np.exp(np.minimum(logs, SAFE_EXPONENT))
        return numbers

    def _objectives(self, m: Any, data: dict[str, list[Any]], u: list[Any], values: list[Any]) -> dict[str, Any]:
        forest, roots = self.forest, range(-self.forest.n_roots, 0)
        flows = add_flows(m, forest, values, self.form, mu=data["mu"], log_alpha=data["log_alpha"])
        growth = [exp(values[r] - data["center"][r]) for r in roots]
        relative = {i: flow * growth[r] for i, (flow, r) in enumerate(zip(flows, self.block.root_of.tolist()))}
        m.demand = Expression(range(len(flows)), initialize=relative)
        gain, loss = (quicksum(w * f for w, f in zip(data[side], [*m.demand.values(), 1])) for side in ("gain", "loss"))
        return {"term": log(gain) - log(loss)}


def _total(model: Any, name: str, terms: list[Any]) -> Any:
    """log Σ exp of terms that start near 0, with a shift that tracks them."""
    if len(terms) == 1:
        return terms[0]
    shift = Expression(expr=shifted_sum(terms, 0, math.log(len(terms)) / SAFE_EXPONENT))
    model.add_component(f"{name}_shift", shift)
    return shifted_sum(terms, shift)


def _affine(
    constants: list[Any], slopes: list[Any], places: Array, u: list[Any], check: Callable[[], object] = object
) -> list[Any]:
    terms = [[constant] for constant in constants]
    for k, (slope, (i, j)) in enumerate(zip(slopes, places.tolist())):
        terms[i].append(slope * u[j])
        if not k % CHECK_EVERY:
            check()
    return list(map(quicksum, terms))


def _places(matrix: Any) -> Array:
    """The (row, column) pairs of the non-zero entries of a dense or sparse matrix."""
    return np.column_stack(matrix.nonzero())


def _entries(matrix: Any, places: Array) -> Array:
    if not len(places):
        return np.zeros(0)
    return np.asarray(
        (matrix if isinstance(matrix, np.ndarray) else matrix.tocsr())[places[:, 0], places[:, 1]]
    ).ravel()
