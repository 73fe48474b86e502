"""A block: the sets that nests join, with their part of the network. Blocks vary independently of each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..choice.forest import Forest
from ..choice.network import Network
from ..support.checks import listing
from ..support.numerics import Array, Label
from .demand import PlacedSet


@dataclass(frozen=True, eq=False)
class Block:
    """Its products are those of its sets, one set after another, and so are its coordinates u."""

    sets: tuple[PlacedSet, ...]
    forest: Forest  # one root for each component of the network
    root_of: Array  # by product

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([placed.rows for placed in self.sets])

    @cached_property
    def spans(self) -> list[slice]:
        """Where each set's coordinates lie in u."""
        ends = np.cumsum([0, *(placed.set.dimension for placed in self.sets)]).tolist()
        return [slice(*pair) for pair in zip(ends, ends[1:])]

    @property
    def dimension(self) -> int:
        return self.spans[-1].stop

    @property
    def partitions(self) -> tuple[Label, ...]:
        return tuple(partition for placed in self.sets for partition in placed.set.partitions)

    @property
    def name(self) -> Label:
        """The partition, or the tuple of partitions."""
        return self.partitions if self.partitions[1:] else self.partitions[0]

    def __str__(self) -> str:
        return f"block {listing(self.partitions)}"

    def __deepcopy__(self, memo: dict[int, Any]) -> Block:
        return self

    @cached_property
    def nominal(self) -> Array:
        return np.concatenate([np.asarray(placed.set.nominal(), dtype=float) for placed in self.sets])

    def parameters(self, u: Array) -> tuple[Array, Array]:
        """a and b, both by product."""
        pairs = [(placed, *placed.parameters(u[..., span])) for placed, span in zip(self.sets, self.spans)]
        return (
            np.concatenate([a for _, a, _ in pairs], axis=-1),
            np.concatenate([b[..., placed.part] for placed, _, b in pairs], axis=-1),
        )

    def slopes(self, prices: Array) -> Any:
        """The derivatives in u of the utilities at the problem's prices; sparse if a set's matrix is."""
        from scipy import linalg, sparse

        parts = [placed.slopes(prices[placed.rows]) for placed in self.sets]
        if all(isinstance(part, np.ndarray) for part in parts):
            return linalg.block_diag(*parts) if parts[1:] else parts[0]
        return sparse.csr_array(sparse.block_diag(parts, format="csr"))


def blocks_of(network: Network, sets: Sequence[PlacedSet]) -> list[Block]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    component, branches = network.components
    owner = np.empty(len(component), dtype=int)
    for k, placed in enumerate(sets):
        owner[placed.rows] = k
    size = len(sets) + len(branches)
    links = coo_array((np.ones(len(owner)), (owner, len(sets) + component)), shape=(size, size))
    groups: dict[int, list[PlacedSet]] = {}
    for placed, label in zip(sets, connected_components(links, directed=False)[1].tolist()):
        groups.setdefault(label, []).append(placed)

    blocks = []
    for group in groups.values():
        rows = np.concatenate([placed.rows for placed in group])
        roots, root_of = np.unique(component[rows], return_inverse=True)
        forest = network.subforest([network.products[i] for i in rows.tolist()], [branches[k] for k in roots])
        blocks.append(Block(tuple(group), forest, root_of))
    return blocks
