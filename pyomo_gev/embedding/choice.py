"""`ChoiceBlock`: GEV demand with known parameters, inside any Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..choice.forest import Forest
from ..choice.markups import optimal_profit
from ..choice.network import Network
from ..errors import InputError, located
from ..formulations.cpgf import SAFE_EXPONENT, Form, add_flows, add_values, shifted_sum, temperature
from ..model.problem import require_problem
from ..support.checks import as_dict, brief, listing, number, require_known
from ..support.numerics import Array, Label, logsumexp
from .keywords import at_index, publish

ChoiceBlock: Any  # declare_custom_block defines it

# value() evaluates a shared subexpression again at every use. These cap that work for one probability.
MOST_WORK_TRACKING, MOST_WORK_SHIFTED = 4000, 20_000
MOST_PRODUCTS_UNLIFTED = 150  # beyond this the dense Hessian is slow to build


@declare_custom_block(name="ChoiceBlock", rule="build")
class ChoiceBlockData(BlockData):
    """`ChoiceBlock(*index_sets, network=..., a=..., b=..., costs=0, prices=None, rivals=(), lifted=None)`.

    Product i has utility a_i - b_i·price_i. Each of `a`, `b` and `costs` is one value for all products, or a
    mapping or indexed component by product; values are numbers, Params, variables or expressions. `problem=`
    supplies the network, costs and nominal a and b instead. Any keyword may be a rule `(block, *index)`.

    `prices` gives some or all prices in the same way; the block has a variable for each of the rest. Sales of
    `rivals` earn nothing. The block offers:

        price[i], utility[i], probability[i], no_purchase, log_g, profit

    With `lifted`, each nest's value is a variable with a constraint, which keeps wide and deep networks cheap;
    the probabilities are then right after a solve or `initialize()`. By default only large networks are lifted.
    """

    def build(self, *index: Any, **keywords: Any) -> None:
        with located(f"ChoiceBlock '{self.name}'"):
            known = ("problem", "network", "a", "b", "costs", "prices", "rivals", "lifted")
            require_known(keywords, known, "the call", "keyword")
            given = {key: at_index(x, self, index, by_mapping=key == "problem") for key, x in keywords.items()}
            if "problem" in given:
                problem = require_problem(given.pop("problem"))
                b = problem.nominal.b
                by_product = {product: b[partition] for product, partition in problem.partition_of.items()}
                given = {
                    "network": problem.network,
                    "a": problem.nominal.a,
                    "b": by_product,
                    "costs": problem.costs,
                } | given
            if missing := [key for key in ("network", "a", "b") if key not in given]:
                raise InputError(f"{listing(missing)} is missing; give network, a and b, or a problem")
            self._declare(**given)
            self.initialize()

    def _declare(
        self,
        network: Any,
        a: Any,
        b: Any,
        costs: Any = 0,
        prices: Any = None,
        rivals: Any = (),
        lifted: bool | None = None,
    ) -> None:
        self._network = network if isinstance(network, Network) else Network(network)
        products, forest = self._network.products, self._network.forest
        rivals = dict.fromkeys(rivals)
        require_known(rivals, dict.fromkeys(products), "rivals", "product")
        self.products = pyo.Set(initialize=products, dimen=None)
        for name, given, spared in (("a", a, ()), ("b", b, ()), ("cost", costs, rivals)):
            listed = _by_product(given, products, name)
            if missing := [i for i in products if i not in listed and i not in spared]:
                raise InputError(f"{name} has no value for product {listing(missing)}; give one for each")
            self.add_component(name, self._expressions([listed.get(i, 0.0) for i in products]))

        theirs = {} if prices is None else _by_product(prices, products, "the price")
        if unpriced := [product for product in rivals if product not in theirs]:
            raise InputError(f"the rival {listing(unpriced)} has no price; give it one in prices")
        self._own = [k for k, product in enumerate(products) if product not in theirs]
        if theirs:
            self.own_price = pyo.Var(pyo.Set(initialize=[products[k] for k in self._own], dimen=None))
            self.price = self._expressions([theirs[i] if i in theirs else self.own_price[i] for i in products])
        else:
            self.price = pyo.Var(self.products)
        self.utility = self._expressions([self.a[i] - self.b[i] * self.price[i] for i in products])

        self._form = _form(forest, lifted)
        self.center = pyo.Param(
            range(len(forest.mu)), mutable=True, initialize=dict.fromkeys(range(len(forest.mu)), 0.0)
        )
        values = add_values(
            self,
            forest,
            list(self.utility.values()),
            centers=list(self.center.values()),
            mu=forest.mu.tolist(),
            log_alpha=forest.log_alpha.tolist(),
            heat=temperature(forest),
            form=self._form,
        )
        self.log_g = pyo.Expression(expr=values[-1])
        # log(1 + G), shifted like the nests.
        self.market_center = pyo.Param(mutable=True, initialize=0.0)
        self.market_shift = pyo.Expression(expr=self.market_center)
        if self._form is not Form.SHIFTED:
            follow = self.log_g if self._form is Form.LIFTED else self.shift[len(forest.mu) - 1]
            self.market_shift.set_value(shifted_sum([0, follow], self.market_center, 1 / SAFE_EXPONENT))
        self.log_market = pyo.Expression(expr=shifted_sum([0, self.log_g], self.market_shift))
        self.no_purchase = pyo.Expression(expr=pyo.exp(-self.log_market))
        self.purchase = pyo.Expression(expr=pyo.exp(self.log_g - self.log_market))

        flows = add_flows(self, forest, values, self._form)
        self.probability = self._expressions([flow * self.purchase for flow in flows])
        earned = ((self.price[i] - self.cost[i]) * flow for i, flow in zip(products, flows) if i not in rivals)
        self.profit = pyo.Expression(expr=pyo.quicksum(earned) * self.purchase)

    def initialize(self, *, prices: bool = True) -> None:
        """Move to a good starting point; call it after a large change to a Param.

        The block's own free prices, and price variables without a value, go near their optimum (within their
        bounds), unless `prices` is False. The shifts and lifted variables then follow the current values.
        """
        forest = self._network.forest
        a, b, costs = (self._current(name) for name in ("a", "b", "cost"))
        own = set(self._own) if prices else set()
        variables = {}
        for k, price in enumerate(self.price.values()):
            price = price.expr if price.is_named_expression_type() else price
            if getattr(price, "is_variable_type", bool)() and not price.fixed and (k in own or price.value is None):
                variables[k] = price
        if variables:
            free = np.isin(np.arange(len(a)), list(variables))
            start = _good_prices(forest, a, b, costs, self._current("price", costs + 1 / b), free)
            for k, variable in variables.items():
                low, high = variable.bounds
                variable.set_value(
                    float(np.clip(start[k], low, np.inf if high is None else high)), skip_validation=True
                )

        values = forest.values(a - b * self._current("price", costs + 1 / b))
        by_nest = dict(enumerate(values[forest.n_leaves :].tolist()))
        self.center.store_values(by_nest)
        self.market_center.value = float(np.logaddexp(0, values[-1]))
        if self._form is Form.LIFTED:
            self.inclusive_value.set_values(by_nest)
            self.flow.set_values(dict(enumerate(np.exp(forest.log_flows(values)[forest.n_leaves : -1]).tolist())))

    def _expressions(self, values: list[Any]) -> Any:
        return pyo.Expression(self.products, initialize=dict(zip(self.products, values)))

    def _current(self, name: str, default: Array | None = None) -> Array:
        values = np.array([pyo.value(x, exception=False) for x in self.component(name).values()], dtype=float)
        if default is not None:
            values = np.where(np.isnan(values), default, values)
        for k in np.flatnonzero(~np.isfinite(values) | ((name == "b") & (values <= 0))):
            remedy = "a positive one, as utility is a - b*price" if name == "b" else "a finite one"
            raise InputError(
                f"{name} of product {brief(self._network.products[k])} has the value {values[k]}; give it {remedy}"
            )
        return values


publish(ChoiceBlock, ChoiceBlockData)  # noqa: F821


def _by_product(given: Any, products: tuple[Label, ...], what: str) -> Mapping[Label, Any]:
    if hasattr(given, "is_indexed") and given.is_indexed():
        keys = given if given.ctype is pyo.Param else given.index_set()  # a Param may be sparse
        values = {product: given[product] for product in products if product in keys}
        if len(values) < len(products):  # then another key is probably a misspelt product
            require_known(list(given.keys()), dict.fromkeys(products), f"the component '{given.name}'", "product")
    elif hasattr(given, "items") and not hasattr(given, "is_numeric_type"):
        values = as_dict(given, what)
        hint = " (by product here; problem= takes it by partition)" if what == "b" else ""
        require_known(values, dict.fromkeys(products), what + hint, "product")
    else:
        values = dict.fromkeys(products, given)
    return {
        i: x if hasattr(x, "is_numeric_type") else number(x, f"{what} of product {brief(i)}") for i, x in values.items()
    }


def _form(forest: Forest, lifted: bool | None) -> Form:
    """The sturdiest form that Pyomo's value() can still evaluate quickly."""
    if lifted:
        return Form.LIFTED
    paths, tracking = np.ones(forest.n_nodes), np.ones(forest.n_nodes)
    for k in range(len(forest.mu)):
        children = forest.child[forest.start[k] : forest.start[k + 1]]
        paths[forest.n_leaves + k] = size = min(1 + paths[children].sum(), 1e18)
        tracking[forest.n_leaves + k] = min(tracking[children].sum() + (len(children) + 1) * size, 1e18)
    if tracking[-1] <= MOST_WORK_TRACKING:
        return Form.TRACKING
    small = paths[-1] * len(forest.levels) <= MOST_WORK_SHIFTED and forest.n_leaves <= MOST_PRODUCTS_UNLIFTED
    return Form.SHIFTED if small or lifted is False else Form.LIFTED


def _good_prices(forest: Forest, a: Array, b: Array, costs: Array, prices: Array, free: Array) -> Array:
    """The closed form applied to each free product as if it were a partition, with the rest as outside options.

    It is exact when all prices are free and b is constant within each top nest.
    """
    prices = np.where(free, costs + 1 / b, prices)
    for _ in range(8):
        log_g, log_mix = forest.evaluate(a - b * prices)
        log_odds = log_g + log_mix
        outside = logsumexp(np.append(log_odds[~free], 0))
        level = optimal_profit((log_odds - outside + b * (prices - costs))[free], b[free])
        prices = np.where(free, costs + level + 1 / b, prices)
    return prices
