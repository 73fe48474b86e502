"""A requirement on one kind of customer, with the scenarios that are known to hold it.

Σ m_i P_i ≥ v holds in every scenario exactly when the blocks' least terms Σ (m_i - v)·f_i sum to at least o·v. So each
block keeps its own cuts. See "One form for every requirement" in docs/maths.md.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.block import Block
from ..model.market import Market
from ..model.scenario import Scenario
from ..proofs.signed_logs import SignedLog
from ..support.numerics import Array
from ..tolerances import SAME_CUT

MOST_CUTS = 24  # for one block and requirement; the slackest give way
MOST_CUT_PRODUCTS = 600  # in all of them together, but a large block still keeps a quarter of that many cuts


class BlockCut(NamedTuple):
    """One block in one scenario: the utilities are `base - b·price`. A rival's price is in its base."""

    base: Array
    b: Array


class BlockCuts(NamedTuple):
    """A block with its cuts. Prices and nets go by product of the block."""

    block: Block
    cuts: list[BlockCut]

    def values(self, prices: Array) -> Array:
        """V. Axes: cut × node."""
        return self.block.forest.values(np.array([cut.base - cut.b * prices for cut in self.cuts]))

    def log_f(self, values: Array) -> Array:
        """From the nodes' values. Axes: cut × product."""
        forest = self.block.forest
        return values[:, -forest.n_roots :][:, self.block.root_of] + forest.log_flows(values)[:, : forest.n_leaves]

    def terms(self, prices: Array, nets: Array) -> SignedLog:
        """By cut."""
        return SignedLog.of(nets, self.log_f(self.values(prices))).sum()

    def add(self, new: BlockCut, prices: Array, nets: Array, reach: Array) -> None:
        """A cut replaces those that are alike at prices of size `reach`, and the slackest if there are too many."""
        distances = [(np.abs(new.base - old.base) + np.abs(new.b - old.b) * reach).max() for old in self.cuts]
        self.cuts[:] = [*(old for old, distance in zip(self.cuts, distances) if distance > SAME_CUT), new]
        if len(self.cuts) > np.clip(MOST_CUT_PRODUCTS / len(prices), MOST_CUTS / 4, MOST_CUTS):
            del self.cuts[int(self.terms(prices, nets)[:-1].argmax())]


class Requirement:
    """Its margins are `earns`·(price - cost) - `charges`. Prices and margins go by product of the market."""

    def __init__(self, market: Market, earns: float, charges: Array) -> None:
        self.market = market
        self.earns = earns
        self.charges = charges
        self.scenarios: list[Scenario] = []  # the newest first

    @cached_property
    def blocks(self) -> list[BlockCuts]:
        return [BlockCuts(block, []) for block in self.market.blocks]

    def margins(self, prices: Array) -> Array:
        return self.earns * self.market.margins(prices) - self.charges

    def value(self, scenario: Scenario, prices: Array) -> float:
        return float(self.margins(prices) @ self.market.shares(scenario.with_rivals(prices), *scenario.arrays))

    def least(self, prices: Array) -> float:
        return min(self.value(scenario, prices) for scenario in self.scenarios)

    def worst(self, prices: Array) -> Scenario | None:
        return min(self.scenarios, key=lambda scenario: self.value(scenario, prices), default=None)

    def add(self, scenario: Scenario, prices: Array) -> None:
        """Add each block's part of a scenario, which was found at these prices."""
        market = self.market
        self.scenarios = [scenario, *self.scenarios[: MOST_CUTS - 1]]
        a, b = scenario.arrays
        b = b[market.part]
        base = a - b * scenario.with_rivals(np.zeros(len(a)))
        own_b = b * market.own
        nets = self.margins(prices) - self.value(scenario, prices)
        reach = np.abs(prices) + 1 / b
        for one in self.blocks:
            rows = one.block.rows
            one.add(BlockCut(base[rows], own_b[rows]), prices[rows], nets[rows], reach[rows])
