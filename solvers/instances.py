"""The benchmark's seeded instances."""

from __future__ import annotations

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

import pyomo_gev as gev


class Line(NamedTuple):
    """A nested logit with a partition and a five-segment mixture for each nest, as plain arrays."""

    a: Any  # nest, product, segment
    b: Any  # nest, segment
    costs: Any  # nest, product
    mu: Any
    shares: Any
    radius: float


def line(products: int, nests: int, radius: float = 0.4, seed: int = 0) -> Line:
    rng, size = np.random.default_rng(seed), products // nests
    a, b = rng.uniform(0, 6, (nests, size, 5)), rng.uniform(0.3, 1.2, (nests, 5))
    return Line(
        a,
        b,
        rng.uniform(1, 4, (nests, size)),
        rng.uniform(1.1, 2.5, nests),
        rng.dirichlet(np.full(5, 4)),
        radius,
    )


def problem(data: Line, *, coupled: bool = False, shared_b: bool = False, depth: int = 0) -> gev.PricingProblem:
    """The line as a problem: with one mixture for all nests, with one b too, or with deep cross-nesting."""
    members = {f"g{n}": [f"p{n}_{i}" for i in range(data.a.shape[1])] for n in range(len(data.mu))}
    names = list(members)

    def mixture(nests: list[int]) -> gev.Mixture:
        segments = []
        for k, share in enumerate(data.shares):
            a = {i: x for n in nests for i, x in zip(members[names[n]], data.a[n, :, k].tolist())}
            b = {"all": data.b[0, k]} if shared_b else {names[n]: data.b[n, k] for n in nests}
            segments.append({"name": f"type{k}", "share": share, "a": a, "b": b})
        return gev.Mixture(segments, radius=data.radius)

    every = list(range(len(names)))
    return gev.PricingProblem(
        _lattice(members, depth) if depth else gev.nested(members, mu=dict(zip(members, data.mu))),
        costs={i: x for products, row in zip(members.values(), data.costs.tolist()) for i, x in zip(products, row)},
        partitions=None if shared_b else members,
        uncertainty=[mixture(every)] if coupled or shared_b else [mixture([n]) for n in every],
    )


def _lattice(members: dict[str, list[str]], depth: int) -> Any:
    """Two nests a level, each a parent of both below it: 2^depth paths to every product."""
    graph = nx.DiGraph()
    for name, products in members.items():
        above: list[Any] = ["root"]
        for level in range(depth):
            nests = [(name, level, side) for side in range(2)]
            graph.add_nodes_from(nests, mu=1 + 0.1 * (level + 1))
            graph.add_edges_from(((k, j) for k in above for j in nests), weight=0.6)
            above = nests
        graph.add_weighted_edges_from(
            (k, i, 0.3 + 0.4 * ((n + side) % 2)) for side, k in enumerate(above) for n, i in enumerate(products)
        )
    return graph
