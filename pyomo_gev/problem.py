"""A pricing problem: the network, costs, partitions, uncertainty and limits, checked against each other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import report
from ._common import Array, FrozenDict, Label, as_dict, brief, listing, require_known, require_unique, vector
from .choice.forest import Forest
from .choice.network import Network
from .demand import Demand
from .errors import InputError, UnsupportedError, located
from .limit import Limit, ends
from .scenario import Scenario
from .uncertainty import UncertaintySet


class LimitTable(NamedTuple):
    """weights·sales ≤ levels, one row a limit. A hard limit's penalty is infinite."""

    names: tuple[Label, ...]
    weights: Array
    levels: Array
    penalties: Array

    @property
    def hard(self) -> Array:
        return np.isinf(self.penalties)

    def charge(self, sales: Array) -> Any:
        """The penalties due on these weighted sales, along the last axis."""
        return np.maximum(sales - self.levels, 0) @ np.where(self.hard, 0, self.penalties)


class PricingProblem:
    """Choose prices x to maximise the least profit per customer over the uncertainty set.

    Product i in partition n has utility a_i - b_n·x_i and earns x_i - cost_i a sale.

    Args:
        network: a `Network`, or a networkx DiGraph to make one from.
        uncertainty: a set, or several that cover each partition once.
        costs: by product; all 0 if left out.
        partitions: each product's partition, or each partition's list of products; all in "all" if left out.
        limits: `Limit`s on expected sales.

    A problem does not change; `replace` makes a changed copy.
    """

    network: Network
    products: tuple[Label, ...]
    partitions: tuple[Label, ...]
    partition_of: Mapping[Label, Label]
    costs: Mapping[Label, float]
    uncertainty: tuple[UncertaintySet, ...]
    limits: tuple[Limit, ...]

    def __init__(
        self,
        network: Any,
        *,
        uncertainty: UncertaintySet | Iterable[UncertaintySet],
        costs: Mapping[Label, float] | None = None,
        partitions: Mapping[Label, Any] | None = None,
        limits: Limit | Iterable[Limit] | None = None,
        name: str | None = None,
        description: str | None = None,
    ) -> None:
        self.name, self.description = name, description
        self.network = network if isinstance(network, Network) else Network(network)
        self.products = self.network.products
        self._costs = np.zeros(len(self.products)) if costs is None else self._by_product(costs, "the cost")
        self.costs = FrozenDict(zip(self.products, self._costs.tolist()))

        self.partition_of = FrozenDict(_partition_of(partitions, self.products))
        self._members: dict[Label, list[Label]] = {}
        for product, partition in self.partition_of.items():
            self._members.setdefault(partition, []).append(product)
        self.partitions = tuple(self._members)
        self._row = {product: i for i, product in enumerate(self.products)}
        self._column = {partition: n for n, partition in enumerate(self.partitions)}
        self._part = np.array([self._column[partition] for partition in self.partition_of.values()])
        self._branches = self.network._split(self.partition_of)

        self.uncertainty = _several(uncertainty, UncertaintySet, "uncertainty", "a set such as gev.Box(...)")
        self._check_cover()
        given = _several(() if limits is None else limits, Limit, "limits", "a gev.Limit(...)")
        self.limits = tuple(x if x.name is not None else x.replace(name=f"limit{t}") for t, x in enumerate(given))
        self._limits = self._tabulate_limits()
        self._sealed = True

    def replace(self, **changes: Any) -> PricingProblem:
        """A copy with some of the constructor's arguments changed."""
        kept = {key: getattr(self, key) for key in ("network", "uncertainty", "costs", "limits", "name", "description")}
        require_known(changes, [*kept, "partitions"], "replace", "keyword")
        return PricingProblem(**{**kept, "partitions": self.partition_of, **changes})

    def per_partition(self) -> PricingProblem:
        """The more cautious problem in which each partition's parameters vary on their own."""
        return self.replace(uncertainty=[source.per_partition() for source in self.uncertainty])

    @property
    def nominal(self) -> Scenario:
        """The best estimate of the parameters."""
        return Scenario(self, self._demands, [demand.nominal.u for demand in self._demands])

    def __setattr__(self, key: str, value: Any) -> None:
        if "_sealed" in self.__dict__:
            raise AttributeError(f"a problem does not change; use problem.replace({key}=...)")
        super().__setattr__(key, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> PricingProblem:
        return self

    def __repr__(self) -> str:
        return report.problem_line(self)

    def _repr_html_(self) -> str:
        return report.problem_html(self)

    def _by_product(self, values: Any, what: str) -> Array:
        return vector(values, self.products, what, "product")

    def _check_cover(self) -> None:
        owner: dict[Label, int] = {}
        for k, source in enumerate(self.uncertainty):
            with located(f"uncertainty[{k}]"):
                require_known(source.partitions, self._column, "b", "partition")
                require_known(source.products, self._row, "a", "product")
                for partition in source.partitions:
                    if owner.setdefault(partition, k) != k:
                        raise InputError(
                            f"partition {brief(partition)} is already covered by uncertainty[{owner[partition]}]; "
                            "keep it in one set"
                        )
                for product in source.products:
                    if owner.get(self.partition_of[product]) != k:
                        raise InputError(
                            f"a is given for product {brief(product)}, but b is not given for its partition "
                            f"{brief(self.partition_of[product])}; add that b or move the product's a"
                        )
                given = set(source.products)
                if missing := [i for n in source.partitions for i in self._members[n] if i not in given]:
                    raise InputError(f"a has no value for product {listing(missing)}; give one for each")
                source._check()
        if uncovered := [partition for partition in self.partitions if partition not in owner]:
            raise InputError(
                f"no uncertainty set covers partition {listing(uncovered)}; add one (a fixed set if it is known)"
            )

    def _tabulate_limits(self) -> LimitTable:
        require_unique((limit.name for limit in self.limits), "the limit name")
        weights = np.zeros((len(self.limits), len(self.products)))
        for row, limit in zip(weights, self.limits):
            highest = {key: ends(x)[1] for key, x in (limit.weights or limit.product_weights or {}).items()}
            what = f"limit {brief(limit.name)}"
            if limit.weights:
                row[:] = vector(highest, self.partitions, what, "partition", default=0.0)[self._part]
            else:
                row[:] = vector(highest, self.products, what, "product", default=0.0)
        levels = np.array([ends(limit.limit)[0] for limit in self.limits])
        penalties = np.array([np.inf if limit.penalty is None else limit.penalty for limit in self.limits])
        return LimitTable(tuple(limit.name for limit in self.limits), weights, levels, penalties)

    # Views for the algorithms.

    @property
    def _certain(self) -> bool:
        return not any(source.dimension for source in self.uncertainty)

    def _demand(self, source: UncertaintySet) -> Demand:
        forest = self.network._subforest(source.products, [self._branches[n] for n in source.partitions])
        rows = np.array([self._row[product] for product in source.products])
        local = {partition: k for k, partition in enumerate(source.partitions)}
        part = np.array([local[self.partition_of[product]] for product in source.products])
        columns = np.array([self._column[partition] for partition in source.partitions])
        return Demand(source, forest, self._costs[rows], part, rows, columns)

    def _projections(self, source: UncertaintySet) -> list[Demand]:
        return [self._demand(source._restrict(self._members[n], n)) for n in source.partitions]

    @cached_property
    def _demands(self) -> list[Demand]:
        """The blocks."""
        demands = []
        for source in self.uncertainty:
            split = source.independent and len(source.partitions) > 1
            demands += self._projections(source) if split else [self._demand(source)]
        return demands

    @cached_property
    def _by_partition(self) -> list[Demand]:
        """A block for each partition, in order. For a coupled set these are its projections."""
        parts = (p for d in self._demands for p in ([d] if len(d.columns) == 1 else self._projections(d.set)))
        return sorted(parts, key=lambda demand: demand.columns[0])

    @cached_property
    def _forest(self) -> Forest:
        """The whole network, with one root a partition."""
        return self.network._subforest(self.products, [self._branches[n] for n in self.partitions])

    @property
    def _coupled(self) -> list[Demand]:
        return [demand for demand in self._demands if len(demand.columns) > 1 and demand.set.dimension]

    def _require_separate(self, purpose: str) -> None:
        for demand in self._coupled:
            raise UnsupportedError(
                f"one {type(demand.set).__name__.lower()} set couples the partitions "
                f"{listing(demand.set.partitions)}, but a set per partition is needed for {purpose}. Use "
                'problem.per_partition() (in a file "per_partition": true, or --per-partition), '
                "which is larger and so more cautious"
            )

    def _common_markups(self, prices: Array) -> Array | None:
        """Each partition's markup, if its products share one to within the rounding of price - cost."""
        margins, markups = prices - self._costs, np.empty(len(self.partitions))
        markups[self._part] = margins
        size = np.zeros(len(self.partitions))
        np.maximum.at(size, self._part, np.abs(prices) + np.abs(self._costs))
        return markups if (np.abs(markups[self._part] - margins) <= 1e-15 * size[self._part]).all() else None

    def _partition_limits(self, purpose: str, remedy: str) -> LimitTable:
        """The limits with weights by partition."""
        weights = np.empty((len(self.limits), len(self.partitions)))
        weights[:, self._part] = self._limits.weights
        for t, i in np.argwhere(weights[:, self._part] != self._limits.weights):
            raise UnsupportedError(
                f"limit {brief(self._limits.names[t])} has weights that differ within partition "
                f"{brief(self.partitions[self._part[i]])}, which is not supported {purpose}. Give the partition "
                f"one weight, split it, or {remedy}"
            )
        return self._limits._replace(weights=weights)

    def _outcome(self, prices: Array, a: Array, b: Array) -> tuple[Any, Array]:
        """The profit after penalties and the products' shares, for one scenario or a batch."""
        shares = self.network.probabilities(a - b[..., self._part] * prices)
        return shares @ (prices - self._costs) - self._limits.charge(shares @ self._limits.weights.T), shares


def require_problem(problem: Any) -> PricingProblem:
    if not isinstance(problem, PricingProblem):
        raise InputError(f"the problem is {brief(problem)}; give a PricingProblem, as from gev.read_problem(path)")
    return problem


def _partition_of(partitions: Any, products: tuple[Label, ...]) -> dict[Label, Label]:
    if partitions is None:
        return dict.fromkeys(products, "all")
    given = as_dict(partitions, "partitions")
    if given and all(isinstance(value, (list, set)) for value in given.values()):
        require_unique((product for members in given.values() for product in members), "in partitions, product")
        given = {product: partition for partition, members in given.items() for product in members}
    require_known(given, dict.fromkeys(products), "partitions", "product")
    if missing := [i for i in products if given.get(i) is None or given[i] != given[i]]:
        raise InputError(f"product {listing(missing)} has no partition; give one for every product")
    return {product: given[product] for product in products}


def _several(items: Any, kind: type, what: str, example: str) -> tuple[Any, ...]:
    result = tuple(items) if isinstance(items, Iterable) and not isinstance(items, (str, Mapping)) else (items,)
    for k, item in enumerate(result):
        if not isinstance(item, kind):
            raise InputError(f"{what}[{k}] is {brief(item)}; give {example}")
    return result
