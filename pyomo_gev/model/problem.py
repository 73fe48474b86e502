"""A pricing problem: the market, the seller's options and the uncertainty, checked against each other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..choice.network import Network
from ..errors import InputError
from ..support.checks import FrozenDict, brief, require_known, several
from ..support.numerics import Label
from ..support.tables import as_html
from ..uncertainty import UncertaintySet
from . import arguments, report
from .limit import Limit
from .market import Market
from .price_space import PriceSpace
from .rule import PriceRule
from .scenario import Scenario


class PricingProblem:
    """Choose prices x to maximise the least profit per customer over the uncertainty set.

    Product i in partition n has utility a_i - b_n·x_i and earns x_i - cost_i a sale.

    Args:
        network: a `Network`, or a networkx DiGraph to make one from. It holds the rivals too.
        uncertainty: a set, or several that cover each partition once.
        costs: by product; all 0 if left out. Rivals need none.
        partitions: each product's partition, or each partition's list of products; all in "all" if left out.
        limits: `Limit`s on expected sales.
        rivals: the products of others, each with its price, or a range (low, high) over which the guarantee holds.
        current_prices: today's prices, of some or all of the seller's products.
        price_bounds: (lowest, highest) by product; None leaves an end open.
        rules: `PriceRule`s between prices.
        no_purchase: False if everyone buys one of the products.
        markups: "partition" for one markup a partition, or "product" for a free price each. By default it is
            "product" if there is a rival, a bound, a rule, a limit with product weights, a nest across partitions
            or no option of not buying.

    `products` and `costs` hold the seller's own products, and `partition_of` the rivals too. A problem does not
    change; `replace` makes a changed copy.
    """

    network: Network
    products: tuple[Label, ...]
    partitions: tuple[Label, ...]
    partition_of: Mapping[Label, Label]
    costs: Mapping[Label, float]
    uncertainty: tuple[UncertaintySet, ...]
    limits: tuple[Limit, ...]
    rivals: Mapping[Label, float | tuple[float, float]]
    current_prices: Mapping[Label, float]
    price_bounds: Mapping[Label, tuple[float | None, float | None]]
    rules: tuple[PriceRule, ...]
    no_purchase: bool
    markups: str
    market: Market  # this and the next are for the library's own use
    arguments: Mapping[str, Any]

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
        rivals: Mapping[Label, Any] | None = None,
        current_prices: Mapping[Label, float] | None = None,
        price_bounds: Mapping[Label, Any] | None = None,
        rules: PriceRule | Iterable[PriceRule] | None = None,
        no_purchase: bool = True,
        markups: str | None = None,
    ) -> None:
        self.name, self.description = name, description
        self.network = network if isinstance(network, Network) else Network(network)
        everything = self.network.products
        self.rivals = arguments.rivals(rivals, everything)
        self.products = tuple(i for i in everything if i not in self.rivals) if self.rivals else everything
        known_costs = arguments.costs(costs, everything, self.rivals)
        self.costs = FrozenDict({i: known_costs[i] for i in self.products}) if self.rivals else known_costs
        known_prices = arguments.current_prices(current_prices, everything, self.rivals)
        self.current_prices = FrozenDict({i: x for i, x in known_prices.items() if i not in self.rivals})
        self.price_bounds = arguments.price_bounds(price_bounds, everything, self.rivals)
        self.no_purchase = arguments.no_purchase(no_purchase, self.rivals, self.price_bounds)

        self.partition_of = FrozenDict(arguments.partition_of(partitions, everything))
        members: dict[Label, list[Label]] = {}
        for product, partition in self.partition_of.items():
            members.setdefault(partition, []).append(product)
        self.partitions = tuple(members)
        self.uncertainty = several(uncertainty, UncertaintySet, "uncertainty", "a set such as gev.Box(...)")
        arguments.require_cover(self.uncertainty, self.partition_of, members)
        self.limits = _named(limits, Limit, "limit", "a gev.Limit(...)")
        self.rules = _named(rules, PriceRule, "rule", "a gev.PriceRule(...)")

        column = {partition: n for n, partition in enumerate(self.partitions)}
        part = np.array([column[partition] for partition in self.partition_of.values()])
        lower, upper, own = arguments.price_ranges(everything, self.price_bounds, self.rivals)
        table = arguments.limit_table(self.limits, everything, self.partitions, part, own)
        require_known([] if markups is None else [markups], ("partition", "product"), "markups", "choice")
        self.markups = markups or self._default_markups(table.weights, part)

        cost, base, group = np.zeros(len(own)), np.zeros(len(own)), np.full(len(own), -1)
        cost[own] = base[own] = list(self.costs.values())
        base[~own] = (lower[~own] + upper[~own]) / 2
        group[own] = np.arange(own.sum()) if self.markups == "product" else np.unique(part[own], return_inverse=True)[1]
        current = np.where(own, np.nan, base)
        if known_prices:
            current[:] = [known_prices.get(i, x) for i, x in zip(everything, current.tolist())]
        space = PriceSpace(
            everything, base, group, lower, upper, arguments.rule_table(self.rules, everything, lower, upper, own)
        )
        self.market = Market(
            self.network, self.partition_of, members, part, own, cost, current, self.no_purchase, self.uncertainty,
            table, space,
        )  # fmt: skip

        # Rivals' costs and prices of today are kept, for a copy in which the seller owns them.
        self.arguments = {key: getattr(self, key) for key in _KEPT_AS_THEY_ARE} | {
            "partitions": self.partition_of,
            "costs": known_costs,
            "current_prices": known_prices,
            "markups": markups,
        }

    def _default_markups(self, weights: Any, part: Any) -> str:
        if self.rivals or self.price_bounds or self.rules or not self.no_purchase:
            return "product"
        if len(self.partitions) > 1 and self.network.branches(self.partition_of) is None:
            return "product"
        if not any(limit.product_weights for limit in self.limits):
            return "partition"
        # Under uncertainty, format 1 reads weights that are constant within each partition as weights by partition.
        by_partition = np.empty((len(weights), len(self.partitions)))
        by_partition[:, part] = weights
        uncertain = [source for source in self.uncertainty if source.dimension]
        separate = all(source.independent or len(source.partitions) == 1 for source in uncertain)
        constant = len(part) > len(self.partitions) and (by_partition[:, part] == weights).all()
        return "partition" if uncertain and separate and constant else "product"

    def replace(self, **changes: Any) -> PricingProblem:
        """A copy with some of the constructor's arguments changed."""
        require_known(changes, self.arguments, "replace", "keyword")
        kept: dict[str, Any] = dict(self.arguments)
        if "rivals" in changes:  # what was known of a product that becomes a rival gives way to its new price
            rivals = arguments.rivals(changes["rivals"], None)
            for key in ("current_prices", "price_bounds"):
                kept[key] = {i: x for i, x in kept[key].items() if i not in rivals}
        return PricingProblem(**{**kept, **changes})

    def per_partition(self) -> PricingProblem:
        """The more cautious problem in which each partition's parameters vary on their own."""
        return self.replace(uncertainty=[source.per_partition() for source in self.uncertainty])

    @property
    def nominal(self) -> Scenario:
        """The best estimate of the parameters, with each rival at the middle of its range."""
        return Scenario.nominal(self.market)

    def __setattr__(self, key: str, value: Any) -> None:
        if "arguments" in self.__dict__:
            raise AttributeError(f"a problem does not change; use problem.replace({key}=...)")
        super().__setattr__(key, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> PricingProblem:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return dict(self.arguments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "partition_of" in state:  # format 1 held the attributes, and all that was derived from them
            kept = ("network", "uncertainty", "costs", "limits", "name", "description")
            state = {key: state[key] for key in kept} | {"partitions": state["partition_of"]}
        PricingProblem.__init__(self, **state)

    def __repr__(self) -> str:
        return f"<PricingProblem{f' {self.name!r}' if self.name else ''}: {report.contents(self.market)}>"

    def _repr_html_(self) -> str:
        title = f"{self.name or 'Pricing problem'}: {report.contents(self.market)}"
        return as_html([title, report.partition_table(self.market)])


_KEPT_AS_THEY_ARE = (
    "network", "uncertainty", "limits", "name", "description", "rivals", "price_bounds", "rules", "no_purchase",
)  # fmt: skip


def require_problem(problem: Any) -> PricingProblem:
    if not isinstance(problem, PricingProblem):
        raise InputError(f"the problem is {brief(problem)}; give a PricingProblem, as from gev.read_problem(path)")
    return problem


def _named(items: Any, kind: type, noun: str, example: str) -> tuple[Any, ...]:
    given = several(() if items is None else items, kind, f"{noun}s", example)
    return tuple(x if x.name is not None else x.replace(name=f"{noun}{t}") for t, x in enumerate(given))
