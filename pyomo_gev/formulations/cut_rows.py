"""A requirement as rows of a master.

Each block gets a variable for its term, and each of its cuts says that the variable is at most the term at that
scenario. The cuts are exact in the prices, and not convex. See "The master in prices" in docs/maths/decomposition.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from ..choice.forest import Forest
from ..choice.shares import log_denominator, log_outside
from ..model.block import Block
from ..proofs.signed_logs import SignedLog
from ..support.numerics import Array, log_positive, logsumexp
from ..support.template import Template
from ..tolerances import FIRST_TRY, UNDERFLOW
from .cpgf import SAFE_EXPONENT, Form, add_flows, add_values, start_lifted, temperature
from .requirement import BlockCut, BlockCuts, Requirement

MOST_PRODUCTS_UNLIFTED = 25  # of the seller's in one nest; beyond this its dense Hessian is slow to build
MOST_TEMPLATES = 64  # that are kept, one for each shape of network


class MasterPrices(NamedTuple):
    """The prices of a master. The first three go by product; a rival's price and markup are numbers."""

    prices: Sequence[Any]
    markups: Sequence[Any]
    now: Array  # the prices at the start
    radius: float  # about the most that a utility moves
    by_templates: bool = False  # whether cuts of one shape share an expression, which only the embedded Ipopt can read
    step: float = math.inf  # that is expected, in units of 1/b; cuts that it would not reach are left out


class _Start(NamedTuple):
    """One block at the start. Arrays go by cut first."""

    values: Array  # V of every node
    terms: SignedLog
    log_sizes: Array  # of the summands of the term
    log_g: Array
    least: int  # the cut whose term is least


class _Inputs(NamedTuple):
    """Of one cut's term: numbers and expressions, or the symbols of a template."""

    base: Sequence[Any]  # by product
    b: Sequence[Any]
    prices: Sequence[Any]
    margins: Sequence[Any]
    centers: Sequence[Any]  # by nest: V at the start
    mu: Sequence[Any]
    log_alpha: Sequence[Any]  # by edge
    scalars: Sequence[Any]  # the level, the log of the row's scale, and the temperature of the tracking form

    @property
    def utilities(self) -> list[Any]:
        return [base - b * price for base, b, price in zip(self.base, self.b, self.prices)]


def add_requirement(
    rows: Any, requirement: Requirement, at: MasterPrices, level: Any, check: Callable[[], object] = object
) -> None:
    """Fill the Pyomo block `rows` with Σ margins·P ≥ level. Each row is scaled by its size at the start.

    `level` is an expression. `check` is called between cuts.
    """
    market = requirement.market
    level_now = float(pyo.value(level))
    starts = [_start(one, requirement, at.now, level_now) for one in requirement.blocks]
    log_size = _log_size(starts, level_now, market.no_purchase)
    earning = market.own * bool(requirement.earns)
    margins = [z - x if earns else -x for z, x, earns in zip(at.markups, requirement.charges.tolist(), earning)]
    outside = math.exp(min(log_outside(market.no_purchase) - log_size, -math.log(UNDERFLOW)))

    rows.cuts = pyo.ConstraintList()
    rows.scenario = pyo.Block(pyo.Any)
    for floor, one, start in zip(_floors(rows, starts, log_size, outside * level), requirement.blocks, starts):
        for s in _within_reach(one, start, at.step):
            check()
            log_scale = max(float(start.log_sizes[s]), log_size)
            inputs = _inputs(one.block, one.cuts[s], start.values[s], at, margins, level, log_scale)
            rows.cuts.add(math.exp(log_size - log_scale) * floor <= _term(rows, one.block, inputs, start.values[s], at))


def _within_reach(one: BlockCuts, start: _Start, step: float) -> list[int]:
    """The cuts that may come to bind. The more unlike the least a cut is, the faster its slack changes with a price."""
    if step == math.inf:
        return list(range(len(one.cuts)))
    terms = start.terms.value(start.log_sizes[start.least])
    utilities = start.values[:, : one.block.forest.n_leaves]
    b = np.array([cut.b for cut in one.cuts])
    unlike = np.abs(utilities - utilities[start.least]) + np.abs(b - b[start.least]) / np.where(b > 0, b, 1.0)
    return np.flatnonzero(~(terms - terms[start.least] > step * unlike.max(axis=1))).tolist()


def _floors(rows: Any, starts: Sequence[_Start], log_size: float, need: Any) -> list[Any]:
    """What each block's term must reach, so that together they reach the `need`. A lone block needs no variable."""
    if len(starts) == 1:
        return [need]
    terms = [float(start.terms[start.least].value(log_size)) for start in starts]
    rows.term = pyo.Var(range(len(starts)), initialize=dict(enumerate(terms)))
    rows.total = pyo.Constraint(expr=pyo.quicksum(rows.term.values()) >= need)
    return list(rows.term.values())


def _start(one: BlockCuts, requirement: Requirement, prices: Array, level: float) -> _Start:
    """A summand that is 0 now still has a size: that by which its net can move."""
    rows = one.block.rows
    nets = requirement.margins(prices)[rows] - level
    moving = requirement.market.own[rows] & bool(requirement.earns)
    play = FIRST_TRY * (abs(level) + moving / np.where(moving, one.cuts[-1].b, 1))
    values = one.values(prices[rows])
    log_f = one.log_f(values)
    terms = SignedLog.of(nets, log_f).sum()
    log_sizes = logsumexp(np.log(np.abs(nets) + play + UNDERFLOW) + log_f)
    return _Start(values, terms, log_sizes, logsumexp(log_f), int(terms.argmin()))


def _log_size(starts: Sequence[_Start], level: float, no_purchase: bool) -> float:
    """Of the whole requirement, in each block's worst cut."""
    log_need = float(log_positive(abs(level))) + log_outside(no_purchase)
    log_size = logsumexp(np.array([log_need, *(one.log_sizes[one.least] for one in starts)]))
    log_market = log_denominator(logsumexp(np.array([one.log_g[one.least] for one in starts])), no_purchase)
    return float(max(log_size, log_market + math.log(UNDERFLOW)))


def _inputs(
    block: Block, cut: BlockCut, values: Array, at: MasterPrices, margins: Sequence[Any], level: Any, log_scale: float
) -> _Inputs:
    forest = block.forest
    products = block.rows.tolist()
    return _Inputs(
        base=cut.base.tolist(),
        b=cut.b.tolist(),
        prices=[at.prices[i] for i in products],
        margins=[margins[i] for i in products],
        centers=values[forest.n_leaves :].tolist(),
        mu=forest.mu.tolist(),
        log_alpha=forest.log_alpha.tolist(),
        scalars=[level, log_scale, temperature(forest)],
    )


def _term(rows: Any, block: Block, inputs: _Inputs, values: Array, at: MasterPrices) -> Any:
    """Σ (margin - level)·f_i/exp(log_scale) at one cut, whose nodes have these `values` at the start."""
    forest = block.forest
    if all(isinstance(x, float) for x in (*inputs.prices, *inputs.margins)):
        return _fixed_term(block, inputs)
    if len(forest.mu) == forest.n_roots == forest.n_leaves:
        return _logit_term(forest, inputs)
    form = _form(block, inputs, at.radius)
    if at.by_templates and form is not Form.LIFTED:
        return _template(_Shape(forest.shape, forest), form)([x for part in inputs for x in part])
    nests = rows.scenario[len(rows.cuts)]
    term = _network_term(nests, forest, form, inputs)
    if form is Form.LIFTED:
        start_lifted(nests, forest, values)
    return term


def _fixed_term(block: Block, inputs: _Inputs) -> Any:
    """No price of this block moves."""
    level, log_scale, _ = inputs.scalars
    log_g, log_mix = block.forest.evaluate(np.array(inputs.utilities))
    f = np.exp(log_g[block.root_of] + log_mix - log_scale)
    return float(f @ inputs.margins) - float(f.sum()) * level


def _logit_term(forest: Forest, inputs: _Inputs) -> Any:
    level, log_scale, _ = inputs.scalars
    shifts = np.zeros(forest.n_leaves)
    shifts[forest.child] = forest.log_alpha - log_scale
    triples = zip(inputs.margins, inputs.utilities, shifts.tolist())
    return pyo.quicksum((margin - level) * pyo.exp(utility + shift) for margin, utility, shift in triples)


def _form(block: Block, inputs: _Inputs, radius: float) -> Form:
    if np.bincount(block.root_of, np.array(inputs.b) > 0).max() > MOST_PRODUCTS_UNLIFTED:
        return Form.LIFTED
    return Form.SHIFTED if radius * max(inputs.mu) < SAFE_EXPONENT else Form.TRACKING


def _network_term(nests: Any, forest: Forest, form: Form, inputs: _Inputs) -> Any:
    """Each component's G, times the mean net within it. The nests go on the Pyomo block `nests`."""
    level, log_scale, shift_temperature = inputs.scalars
    values = add_values(
        nests,
        forest,
        inputs.utilities,
        centers=inputs.centers,
        mu=inputs.mu,
        log_alpha=inputs.log_alpha,
        shift_temperature=shift_temperature,
        form=form,
    )
    flows = add_flows(nests, forest, values, form, mu=inputs.mu, log_alpha=inputs.log_alpha)
    means = [[-level] for _ in range(forest.n_roots)]
    for margin, root, flow in zip(inputs.margins, forest.root_of.tolist(), flows):
        if not isinstance(margin, float) or margin:
            means[root].append(margin * flow)
    log_g = values[-forest.n_roots :]
    return pyo.quicksum(pyo.quicksum(mean) * pyo.exp(value - log_scale) for mean, value in zip(means, log_g))


@dataclass(frozen=True)
class _Shape:
    """A forest that equals all others of its shape."""

    key: object
    forest: Forest = field(compare=False)


@lru_cache(MOST_TEMPLATES)
def _template(shape: _Shape, form: Form) -> Template:
    """`_network_term`, with a symbol for each of the inputs in turn."""
    forest = shape.forest
    lengths = [*[forest.n_leaves] * 4, *[len(forest.mu)] * 2, len(forest.child), 3]

    def write(nests: Any, symbols: list[Any]) -> Any:
        in_turn = iter(symbols)
        return _network_term(nests, forest, form, _Inputs(*(list(islice(in_turn, length)) for length in lengths)))

    return Template(sum(lengths), write)
