"""`ChoiceBlock`: GEV demand with known parameters, inside any Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..choice.forest import Forest
from ..choice.network import Network
from ..choice.shares import log_denominator
from ..errors import GevError, InputError, located
from ..formulations.cpgf import SAFE_EXPONENT, Form, add_flows, add_values, shifted_sum, temperature
from ..model import arguments
from ..model.limit import ends, interval
from ..model.price_space import PriceSpace
from ..model.problem import require_problem
from ..model.rule import PriceRule
from ..support.checks import brief, listing, require_known, require_unique, several
from ..support.numerics import Array, Label
from ..tolerances import LEAST_MOVE_WEIGHT
from .choice_inputs import (
    by_product,
    is_indexed,
    is_mapping,
    read_rivals,
    require_values,
    value_of,
    with_defaults,
)
from .choice_start import Start
from .keywords import at_index, publish

ChoiceBlock: Any  # declare_custom_block defines it

# value() evaluates a shared subexpression again at every use. These cap that work for one probability.
MOST_WORK_TRACKING, MOST_WORK_SHIFTED = 4000, 20_000
MOST_PRODUCTS_UNLIFTED = 150  # beyond this the dense Hessian is slow to build
MOST_PATHS_COUNTED = 1e18  # far above the caps, and far from overflow


_KEYWORDS = (
    "problem", "network", "a", "b", "costs", "prices", "rivals", "no_purchase", "price_bounds", "rules", "lifted",
)  # fmt: skip


@declare_custom_block(name="ChoiceBlock", rule="build")
class ChoiceBlockData(BlockData):
    """`ChoiceBlock(*index_sets, network=..., a=..., b=..., costs=0, prices=None, rivals=(), no_purchase=True, ...)`.

    Product i has utility a_i - b_i·price_i. Each of `a`, `b` and `costs` is one value for all products, or a
    mapping or indexed component by product; values are numbers, Params, variables or expressions. `prices` gives
    some or all prices in the same way; the block has a variable for each of the rest. Sales of `rivals` earn
    nothing. They are names with a price in `prices`, or a mapping to a price or a range, whose middle is taken.

    `no_purchase`, `price_bounds` and `rules` are as in `PricingProblem`. Bounds are those of the block's variables,
    or the constraints `price_bound[i]` on prices that were given. Rules are the constraints `price_rule[name]`.
    `problem=` supplies all that is not given, with its nominal a and b; its limits and `markups` are not used.
    Any keyword may be a rule `(block, *index)`. The block offers:

        price[i], utility[i], probability[i], no_purchase, log_g, profit

    With `lifted`, each nest's value is a variable with a constraint, which keeps wide and deep networks cheap;
    the probabilities are then right after a solve or `initialize()`. By default only large networks are lifted.
    """

    def build(self, *index: Any, **keywords: Any) -> None:
        with located(f"ChoiceBlock '{self.name}'"):
            require_known(keywords, _KEYWORDS, "the call", "keyword")
            given = {key: at_index(x, self, index, by_mapping=key == "problem") for key, x in keywords.items()}
            if "problem" in given:
                given = with_defaults(require_problem(given.pop("problem")), given)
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
        no_purchase: bool = True,
        price_bounds: Any = None,
        rules: Any = None,
        lifted: bool | None = None,
    ) -> None:
        self._network = network if isinstance(network, Network) else Network(network)
        products, forest = self._network.products, self._network.forest
        if not isinstance(no_purchase, (bool, np.bool_)):
            raise InputError(f"no_purchase is {brief(no_purchase)}; give True or False")
        rivals = read_rivals(rivals)
        require_known(rivals, dict.fromkeys(products), "rivals", "product")
        self._no_purchase, self._earns = bool(no_purchase), np.array([i not in rivals for i in products])
        self.products = pyo.Set(initialize=products, dimen=None)
        for name, given, spared in (("a", a, ()), ("b", b, ()), ("cost", costs, rivals)):
            listed = by_product(given, products, name)
            if missing := [i for i in products if i not in listed and i not in spared]:
                source = f"the {given.ctype.__name__} '{given.name}', given as {name}," if is_indexed(given) else name
                raise InputError(f"{source} has no value for product {listing(missing)}; give one for each")
            self.add_component(name, self._expressions([listed.get(i, 0.0) for i in products]))
        ranges = self._declare_prices(prices, rivals)
        self._declare_bounds(arguments.price_bounds(price_bounds, products, rivals))
        self._declare_rules(several(() if rules is None else rules, PriceRule, "rules", "a gev.PriceRule(...)"), ranges)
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
        self._declare_market()
        flows = add_flows(self, forest, values, self._form)
        self.probability = self._expressions([flow * self.purchase for flow in flows])
        earned = ((self.price[i] - self.cost[i]) * flow for i, flow in zip(products, flows) if i not in rivals)
        self.profit = pyo.Expression(expr=pyo.quicksum(earned) * self.purchase)

    def _declare_prices(self, prices: Any, rivals: Mapping[Label, Any]) -> dict[Label, tuple[float, float]]:
        """Return the ranges of the rivals whose price is not in `prices`."""
        products = self._network.products
        theirs = {} if prices is None else by_product(prices, products, "the price")
        one_for_all = not (is_indexed(prices) or is_mapping(prices))  # then it is for the seller's products
        ranges = {}
        for i, x in rivals.items():
            if x is not None and (one_for_all or i not in theirs):
                if not hasattr(x, "is_numeric_type"):
                    ranges[i] = ends(interval(x, f"the price of the rival {brief(i)}"))
                theirs[i] = sum(ranges[i]) / 2 if i in ranges else x
        if unpriced := [product for product in rivals if product not in theirs]:
            raise InputError(f"the rival {listing(unpriced)} has no price; give it one in prices")
        self._own = [k for k, product in enumerate(products) if product not in theirs]
        if theirs:
            self.own_price = pyo.Var(pyo.Set(initialize=[products[k] for k in self._own], dimen=None))
            self.price = self._expressions([theirs[i] if i in theirs else self.own_price[i] for i in products])
        else:
            self.price = pyo.Var(self.products)
        return ranges

    def _declare_bounds(self, bounds: Mapping[Label, Any]) -> None:
        variables = self.own_price if self.price.ctype is pyo.Expression else self.price
        for product in bounds.keys() & set(variables):
            variables[product].bounds = bounds[product]
        self._bounds = {product: pair for product, pair in bounds.items() if product not in variables}
        if self._bounds:
            self.price_bound = pyo.Constraint(pyo.Set(initialize=list(self._bounds), dimen=None))
            for product, (low, high) in self._bounds.items():
                self.price_bound[product] = (low, self.price[product], high)

    def _declare_rules(self, rules: Sequence[PriceRule], ranges: Mapping[Label, tuple[float, float]]) -> None:
        """As in a problem, a rule holds at each price in a rival's range."""
        self._rules: list[PriceRule] = []
        for t, rule in enumerate(rules):
            name = f"rule{t}" if rule.name is None else rule.name
            require_known(rule.weights, dict.fromkeys(self._network.products), f"rule {brief(name)}", "product")
            margin = sum(abs(w) * (ranges[i][1] - ranges[i][0]) / 2 for i, w in rule.weights.items() if i in ranges)
            low, high = (None if x is None else x + shift for x, shift in ((rule.min, margin), (rule.max, -margin)))
            self._rules.append(rule.replace(name=name, min=low, max=high))
        require_unique(names := [rule.name for rule in self._rules], "the rule name")
        if names:
            self.price_rule = pyo.Constraint(pyo.Set(initialize=names, dimen=None))
        for rule in self._rules:
            total = pyo.quicksum(weight * self.price[i] for i, weight in rule.weights.items())
            self.price_rule[rule.name] = (rule.min, total, rule.max)

    def _declare_market(self) -> None:
        """log(1 + G), shifted like the nests; or log G if everyone buys."""
        self.market_center = pyo.Param(mutable=True, initialize=0.0)
        self.market_shift = pyo.Expression(expr=self.market_center)
        if self._no_purchase and self._form is not Form.SHIFTED:
            follow = self.log_g if self._form is Form.LIFTED else self.shift[len(self.center) - 1]
            self.market_shift.set_value(shifted_sum([0, follow], self.market_center, 1 / SAFE_EXPONENT))
        options = [0, self.log_g] if self._no_purchase else [self.log_g]
        self.log_market = pyo.Expression(expr=shifted_sum(options, self.market_shift))
        self.no_purchase = pyo.Expression(expr=pyo.exp(-self.log_market) if self._no_purchase else 0.0)
        self.purchase = pyo.Expression(expr=pyo.exp(self.log_g - self.log_market) if self._no_purchase else 1.0)

    def initialize(self, *, prices: bool = True) -> None:
        """Move to a good starting point; call it after a large change to a Param.

        The block's own free prices, and price variables without a value, go near their optimum (within their
        bounds and the rules), unless `prices` is False. The shifts and lifted variables then follow the current values.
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
            start = self._start(a, b, costs, variables)
            for k, variable in variables.items():
                variable.set_value(float(start[k]), skip_validation=True)

        values = forest.values(a - b * self._current("price", costs + 1 / b))
        by_nest = dict(enumerate(values[forest.n_leaves :].tolist()))
        self.center.store_values(by_nest)
        self.market_center.value = float(log_denominator(values[-1], self._no_purchase))
        if self._form is Form.LIFTED:
            self.inclusive_value.set_values(by_nest)
            self.flow.set_values(dict(enumerate(np.exp(forest.log_flows(values)[forest.n_leaves : -1]).tolist())))

    def _start(self, a: Array, b: Array, costs: Array, variables: Mapping[int, Any]) -> Array:
        products, prices = self._network.products, self._current("price", costs + 1 / b)
        low, high, free = prices.copy(), prices.copy(), np.isin(np.arange(len(a)), list(variables))
        for k, variable in variables.items():
            pairs = np.array([variable.bounds, self._bounds.get(products[k], (None, None))], dtype=float)
            low[k], high[k] = np.fmax.reduce(pairs[:, 0], initial=-np.inf), np.fmin.reduce(pairs[:, 1], initial=np.inf)
        start = Start(self._network.forest, a, b, costs, self._earns, self._no_purchase)
        prices = start.closed_form(prices, free, high)
        if not (free.all() and self._no_purchase and ((low <= prices) & (prices <= high)).all()):
            prices = start.improved(np.clip(prices, low, high), low, high)
        moving = {products[k] for k in variables}
        if rules := [rule for rule in self._rules if any(rule.weights.get(i) for i in rule.weights.keys() & moving)]:
            with suppress(GevError):  # the solver may still meet them, by moving prices that are the user's
                table = arguments.rule_table(rules, products, low, high, free)
                space = PriceSpace(products, prices, np.where(free, free.cumsum() - 1, -1), low, high, table)
                log_mix = start.forest.evaluate(a - b * prices)[1][free]
                weights = np.exp(log_mix - log_mix.max()) + LEAST_MOVE_WEIGHT
                prices = space.prices(space.nearest(np.zeros(space.size), weights))
        return prices

    def _expressions(self, values: list[Any]) -> Any:
        return pyo.Expression(self.products, initialize=dict(zip(self.products, values)))

    def _current(self, name: str, default: Array | None = None) -> Array:
        values = np.array([value_of(x) for x in self.component(name).values()], dtype=float)
        if default is not None:
            values = np.where(np.isnan(values), default, values)
        for k in np.flatnonzero(~np.isfinite(values) | ((name == "b") & (values <= 0))):
            product = self._network.products[k]
            what, given = f"{name} of product {brief(product)}", self.component(name)[product].expr
            require_values(given, what)
            remedy = "a positive one, as utility is a - b*price" if name == "b" else "a finite one"
            if np.isnan(values[k]):
                raise InputError(
                    f"{what} is {brief(str(given))}, which is undefined at the current values; change them"
                )
            raise InputError(f"{what} has the value {values[k]}; give it {remedy}")
        return values


publish(ChoiceBlock, ChoiceBlockData)  # noqa: F821


def _form(forest: Forest, lifted: bool | None) -> Form:
    """The sturdiest form that Pyomo's value() can still evaluate quickly."""
    if lifted:
        return Form.LIFTED
    paths, tracking = np.ones(forest.n_nodes), np.ones(forest.n_nodes)
    for k in range(len(forest.mu)):
        children = forest.child[forest.start[k] : forest.start[k + 1]]
        paths[forest.n_leaves + k] = size = min(1 + paths[children].sum(), MOST_PATHS_COUNTED)
        tracking[forest.n_leaves + k] = min(tracking[children].sum() + (len(children) + 1) * size, MOST_PATHS_COUNTED)
    if tracking[-1] <= MOST_WORK_TRACKING:
        return Form.TRACKING
    small = paths[-1] * len(forest.levels) <= MOST_WORK_SHIFTED and forest.n_leaves <= MOST_PRODUCTS_UNLIFTED
    return Form.SHIFTED if small or lifted is False else Form.LIFTED
