"""Builders for the named GEV families. Each returns a `Network`.

Wherever `mu` is asked for, give one number for all nests or a mapping by nest.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

from ..errors import InputError, warn
from ..support.checks import as_dict, brief, count, number, require_known, require_unique, vector
from ..support.numerics import Label
from ..tolerances import FEASIBLE
from .network import Edge, Network

__all__ = ["cross_nested", "multi_level", "multinomial", "nested", "ordered", "paired"]


def multinomial(products: Iterable[Label]) -> Network:
    """Multinomial logit: G = Σ_i y_i."""
    return cross_nested({}, mu=1, alone=_members(products, "products"))


def nested(nests: Mapping[Label, Iterable[Label]], *, mu: Any, alone: Iterable[Label] = ()) -> Network:
    """Nested logit: G = Σ_k (Σ_{i in k} y_i^μ_k)^(1/μ_k). The products in `alone` are in no nest."""
    members = {nest: _members(products, nest) for nest, products in as_dict(nests, "nests").items()}
    for nest, products in as_dict(nests, "nests").items():
        if isinstance(products, Mapping) and any(isinstance(x, Real) and x != 1 for x in products.values()):
            warn(f"nest {brief(nest)} gives its products weights, which a nested logit ignores; use cross_nested")
    require_unique((product for products in members.values() for product in products), "product")
    return cross_nested({k: dict.fromkeys(members[k], 1.0) for k in members}, mu=mu, alone=alone)


def multi_level(tree: Mapping[Label, Any], *, mu: Any, alone: Iterable[Label] = ()) -> Network:
    """Nested logit of any depth.

    `tree` maps each top nest to its content: a mapping of sub-nests, or a list of products and such mappings.
    """
    root = object()
    stack: list[tuple[Label, Any]] = [(root, [as_dict(tree, "tree"), *_members(alone, "alone")])]
    nests: dict[Label, None] = {}
    products, edges = [], []
    while stack:
        parent, content = stack.pop()
        below: list[tuple[Label, Any]] = []
        for item in [content] if isinstance(content, Mapping) else _members(content, parent):
            if isinstance(item, Mapping):
                below += item.items()
            else:
                products.append(item)
                edges.append((parent, item, 1.0))
        for nest, _ in below:
            if nest in nests:
                raise InputError(f"nest {brief(nest)} is a duplicate; rename one of the two")
            nests[nest] = None
            edges.append((parent, nest, 1.0))
        stack += reversed(below)
    return _assemble(root, products, nests, mu, edges)


def cross_nested(nests: Mapping[Label, Mapping[Label, float]], *, mu: Any, alone: Iterable[Label] = ()) -> Network:
    """Cross-nested logit: G = Σ_k (Σ_i (α_ki y_i)^μ_k)^(1/μ_k), with `nests[k][i]` = α_ki.

    With a μ for each nest this is the generalized nested logit.
    """
    root, single = object(), _members(alone, "alone")
    weights = {k: as_dict(row, f"nest {brief(k)}") for k, row in as_dict(nests, "nests").items()}
    edges: list[Edge] = [(root, child, 1.0) for child in [*weights, *single]]
    edges += [(k, product, alpha) for k, row in weights.items() for product, alpha in row.items()]
    members = dict.fromkeys(product for row in weights.values() for product in row)
    return _assemble(root, [*members, *single], weights, mu, edges)


def paired(products: Iterable[Label], *, mu: Any) -> Network:
    """Paired combinatorial logit: a nest (i, j) for every pair in the order given, with α = 1/(n - 1)."""
    labels = _members(products, "products")
    require_unique(labels, "product")
    if len(labels) < 2:
        raise InputError("a paired combinatorial logit needs at least two products; use multinomial()")
    return cross_nested({pair: dict.fromkeys(pair, 1 / (len(labels) - 1)) for pair in combinations(labels, 2)}, mu=mu)


def ordered(products: Iterable[Label], *, mu: Any, reach: int = 1, weights: Sequence[float] | None = None) -> Network:
    """Ordered GEV: G = Σ_r (Σ_{m=0..reach} w_m y_{r-m}^μ_r)^(1/μ_r), with nests ("window", r) from r = 0.

    The `weights` w_m are equal by default. They stand outside the power, so α = w^(1/μ).
    """
    labels, width = _members(products, "products"), count(reach, "reach", least=1) + 1
    require_unique(labels, "product")
    if weights is not None and hasattr(weights, "items"):
        weights = vector(weights, range(width), "weights", "distance").tolist()
    w = [1 / width] * width if weights is None else [number(x, "a weight", least=0) for x in weights]
    if len(w) != width or abs(sum(w) - 1) > FEASIBLE:
        raise InputError(f"the weights are {brief(w)}; give reach + 1 = {width} weights that sum to 1")
    scales = _by_nest(mu, [("window", r) for r in range(len(labels) + reach)])
    nests = {
        nest: {labels[r - m]: w[m] ** (1 / max(scale, 1)) for m in range(width) if 0 <= r - m < len(labels)}
        for r, (nest, scale) in enumerate(scales.items())
    }
    return cross_nested(nests, mu=scales)


def _members(products: Any, owner: Label) -> list[Any]:
    if isinstance(products, str) or not isinstance(products, Iterable):
        raise InputError(f"{brief(owner)} holds {brief(products)}; give a list of products")
    return list(products)


def _by_nest(mu: Any, nests: Collection[Label]) -> dict[Label, float]:
    given = as_dict(mu, "mu") if hasattr(mu, "items") else dict.fromkeys(nests, mu)
    require_known(given, set(nests), "mu", "nest")
    return {nest: number(given.get(nest), f"mu of nest {brief(nest)}") for nest in nests}


def _assemble(
    marker: object, products: Sequence[Label], nests: Collection[Label], mu: Any, edges: Sequence[Edge]
) -> Network:
    """The network in which `marker` stands for the root, which gets a name that nothing else has."""
    require_unique(products, "product")
    require_unique([*products, *nests], "the product or nest name")
    parents = {parent for parent, _, _ in edges}
    for nest in nests:
        if nest not in parents:
            raise InputError(f"nest {brief(nest)} is empty; give it products or remove it")
    root, taken = "root", {*products, *nests}
    while root in taken:
        root += "_"
    named = ((root if parent is marker else parent, child, alpha) for parent, child, alpha in edges)
    return Network.from_edges([root, *products, *nests], _by_nest(mu, nests), named)
