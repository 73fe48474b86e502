"""A weighted list of known customers, and what they earn at any markups.

Every cut is such a list, and so is every weighted sum of cuts. See "Cases" in docs/maths/upper-bound.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...choice.forest import Forest
from ...choice.shares import log_outside
from ...model.market import Market
from ...model.scenario import Scenario
from ...support.numerics import Array, log_positive, logsumexp
from ...tolerances import DIFFERENCE_STEP
from ..budget import CASE_BATCH

# The utility of a product that cannot be chosen. Its exponential is exactly 0, and unlike -inf it can be subtracted.
ABSENT = -1e7
NOT_OFFERED = np.inf  # the markup of a product that has left the network
LARGEST_LOG = 600.0  # of a summand that is still worked with; sums and products of such stay finite


@dataclass(frozen=True, eq=False)
class Cases:
    """The sum over cases s and products i of weight_s·net_si·P_si, as a function of the markups z.

    The utility of product i to case s is a - b·z, and a sale of it nets earns·z + offset. Here z is the product's own
    markup. A product whose price is fixed, such as a rival's, has z = 0. In *level form* f_i stands in place of P_i.

    Methods take z with any batch axes first. An entry of z may be `NOT_OFFERED`.
    """

    forest: Forest
    markup: Array  # by product: its place in z, or -1 if its price is fixed
    a: Array  # case × product; ABSENT where the case cannot choose the product
    b: Array  # case × product
    earns: Array  # case × product
    offset: Array  # case × product
    log_weight: Array  # by case
    log_outside: float | None  # log o; None in level form
    mu: Array  # case × nest, in the forest's order with the roots last

    @classmethod
    def of(
        cls,
        forest: Forest,
        markup: Array,
        *,
        a: Array,
        b: Array | float,
        earns: Array | float = 1.0,
        offset: Array | float = 0.0,
        weights: Array | float = 1.0,
        no_purchase: bool | None = True,
        mu: Array | None = None,
    ) -> Cases:
        """`a` is case × product, with -inf where a product is not available. The others need only broadcast.

        `no_purchase=None` gives the level form. The weights are not negative.
        """
        b, earns, offset = (np.broadcast_to(x, a.shape) for x in (b, earns, offset))
        return cls(
            forest,
            markup,
            np.maximum(a, ABSENT) if np.isneginf(a).any() else a,
            b,
            earns,
            offset,
            np.broadcast_to(log_positive(weights), len(a)),
            None if no_purchase is None else log_outside(no_purchase),
            np.broadcast_to(forest.mu if mu is None else mu, (len(a), len(forest.mu))),
        )

    @classmethod
    def of_scenarios(
        cls,
        market: Market,
        scenarios: Sequence[Scenario],
        *,
        earns: Array | float = 1.0,
        charges: Array | float = 0.0,
        weights: Array | float = 1.0,
    ) -> Cases:
        """A case for each scenario, with the margins earns·(price - cost) - charges by case and product."""
        space = market.space
        a = np.array([scenario.arrays[0] for scenario in scenarios])
        b = np.array([scenario.arrays[1][market.part] for scenario in scenarios])
        prices = np.array([scenario.with_rivals(space.base) for scenario in scenarios])
        return cls.of(
            market.network.forest,
            space.group,
            a=a - b * prices,
            b=b,
            earns=earns,
            offset=-np.asarray(charges, dtype=float),
            weights=weights,
            no_purchase=market.no_purchase,
        )

    @classmethod
    def joined(cls, lists: Sequence[Cases]) -> list[Cases]:
        """The same cases, in one list for each network and form. Those that have no weight are left out.

        A long list stays on its own, since joining would copy it.
        """
        alike: dict[object, list[Cases]] = {}
        for k, cases in enumerate(lists):
            weighed = cases.log_weight > -np.inf
            if weighed.any():
                key = k if cases.a.size > CASE_BATCH else cases.kind
                alike.setdefault(key, []).append(cases if weighed.all() else cases[weighed])
        return [cls.stacked(group) for group in alike.values()]

    @classmethod
    def stacked(cls, lists: Sequence[Cases]) -> Cases:
        """Lists of one `kind`, one after another."""
        if len(lists) == 1:
            return lists[0]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in lists]) for name in _BY_CASE}
        return replace(lists[0], **arrays)

    @property
    def kind(self) -> object:
        """Equal for lists with one network and form."""
        return id(self.forest), self.markup.tobytes(), self.log_outside

    def __len__(self) -> int:
        return len(self.a)

    def __getitem__(self, chosen: Array | slice) -> Cases:
        return replace(self, **{name: getattr(self, name)[chosen] for name in _BY_CASE})

    def times(self, factor: Array | float) -> Cases:
        """With each weight multiplied by a factor that is not negative."""
        return replace(self, log_weight=self.log_weight + log_positive(factor))

    def merged(self) -> Cases:
        """With one case for all that choose alike, so that their nets can cancel before any range is taken."""
        if len(np.unique(self.a.sum(axis=1))) == len(self):  # which spares several copies of a population
            return self
        behaviour = np.hstack([self.a, self.b, self.mu])
        _, firsts, kind = np.unique(behaviour, axis=0, return_index=True, return_inverse=True)
        if len(firsts) == len(self):
            return self
        log_weight = np.full(len(firsts), -np.inf)
        np.logaddexp.at(log_weight, kind.ravel(), self.log_weight)
        portions = np.exp(self.log_weight - log_weight[kind.ravel()])[:, None]
        earns, offset = np.zeros((2, len(firsts), self.a.shape[1]))
        np.add.at(earns, kind.ravel(), portions * self.earns)
        np.add.at(offset, kind.ravel(), portions * self.offset)
        return replace(self[firsts], earns=earns, offset=offset, log_weight=log_weight)

    def batches(self, copies: int = 1) -> Iterator[Cases]:
        """The cases in parts, each small enough to be evaluated at this many markups at once."""
        size = max(CASE_BATCH // max(copies * len(self.forest.child), 1), 1)
        if len(self) <= size:
            yield self
            return
        for first in range(0, len(self), size):
            yield self[first : first + size]

    def value(self, z: Array) -> Array:
        """The weighted sum. Axes: those of the batch."""
        return self.by_case(z).sum(axis=-1)

    def by_case(self, z: Array) -> Array:
        """What each case adds to the sum, with its weight. Axes: batch × case."""
        parts = []
        for cases in self.batches(z[..., :1].size):
            sales = _exp(cases.log_shares(z) + cases.log_weight[:, None])
            parts.append((cases.nets(z) * sales).sum(axis=-1))
        return np.concatenate(parts, axis=-1)

    def gradient(self, z: Array, *, by_case: bool = False) -> Array:
        """Axes: batch × markup, or with `by_case` batch × case × markup."""
        parts = []
        for cases in self.batches(z[..., :1].size):
            slopes = cases._slopes(z)
            parts.append(slopes if by_case else slopes.sum(axis=-2, keepdims=True))
        by_product = np.concatenate(parts, axis=-2)
        moving = np.flatnonzero(self.markup >= 0)
        by_markup = np.zeros((*by_product.shape[:-1], z.shape[-1]))
        np.add.at(by_markup.T, self.markup[moving], by_product.T[moving])
        return by_markup if by_case else by_markup.sum(axis=-2)

    def hessian(self, z: Array, units: Array) -> Array:
        """At one z, by differences of the gradient, so no bound may rest on it. `units` are about 1/b by markup."""
        steps = DIFFERENCE_STEP * units
        gradients = self.gradient(np.vstack([z, z + np.diag(steps)]))
        differences = (gradients[1:] - gradients[0]) / steps[:, None]
        return (differences + differences.T) / 2

    # The rest takes all cases at once. Axes: batch × case × product.

    def utilities(self, z: Array) -> Array:
        own = self._by_product(z)
        offered = own != NOT_OFFERED
        return np.where(offered, self.a - self.b * np.where(offered, own, 0.0), ABSENT)

    def nets(self, z: Array) -> Array:
        own = self._by_product(z)
        return self.earns * np.where(own == NOT_OFFERED, 0.0, own) + self.offset

    def log_shares(self, z: Array) -> Array:
        """log P, or log f in level form; without the weights."""
        forest = self.forest.with_mu(self.mu)
        return self._log_flows(forest, forest.values(self.utilities(z)))[..., : forest.n_leaves]

    def _by_product(self, z: Array) -> Array:
        padded = np.concatenate([z, np.zeros((*z.shape[:-1], 1))], axis=-1)  # a fixed price takes the last entry
        return padded[..., None, self.markup]

    def _log_flows(self, forest: Forest, values: Array) -> Array:
        """The log of the share, or of the part of G, that passes through each node."""
        log_g = values[..., -forest.n_roots :]
        log_flows = forest.log_flows(values) + log_g[..., forest.root_of]
        if self.log_outside is None:
            return log_flows
        return log_flows - np.logaddexp(logsumexp(log_g), self.log_outside)[..., None]

    def _slopes(self, z: Array) -> Array:
        """The derivative of each case's part of the sum in each product's markup.

        A rise in the log flow along a path gains what that path nets. Its log flow is linear in the values V.
        """
        forest = self.forest.with_mu(self.mu)
        values = forest.values(self.utilities(z))
        branching = np.exp(forest.log_branching(values))
        log_flows = self._log_flows(forest, values)
        flows = _exp(log_flows + self.log_weight[:, None])
        means = means_by_node(forest, values, self.nets(z))

        roots = slice(-forest.n_roots, None)
        displaced = 0.0  # what a customer who is drawn into the network would have netted otherwise
        if self.log_outside is not None:
            displaced = (np.exp(log_flows[..., roots]) * means[..., roots]).sum(axis=-1, keepdims=True)
        by_value = np.zeros(values.shape)  # the derivative in each node's V
        by_value[..., roots] = flows[..., roots] * (means[..., roots] - displaced)
        for level in reversed(forest.levels):
            parent = forest.parent[level.edges]
            lead = means[..., forest.child[level.edges]] - means[..., parent]
            switching = flows[..., parent] * forest.edge_mu[..., level.edges] * lead
            forest.add_to_children(by_value, level, branching[..., level.edges] * (by_value[..., parent] + switching))
        products = slice(forest.n_leaves)
        return self.earns * flows[..., products] - self.b * by_value[..., products]


_BY_CASE = ("a", "b", "earns", "offset", "log_weight", "mu")


def means_by_node(forest: Forest, values: Array, nets: Array) -> Array:
    """M, the mean net of the customers who pass through each node. Axes: batch × node."""
    branching = np.exp(forest.log_branching(values))
    means = np.zeros(values.shape)
    means[..., : forest.n_leaves] = nets
    for nodes, edges, starts, _ in forest.levels:
        means[..., nodes] = np.add.reduceat(branching[..., edges] * means[..., forest.child[edges]], starts, axis=-1)
    return means


def _exp(logs: Array) -> Array:
    return np.exp(np.minimum(logs, LARGEST_LOG))
