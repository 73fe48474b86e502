"""Finite ends for markups that have no bounds. See "The range is finite" in docs/maths/upper-bound.md."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...model.price_space import PriceSpace
from ...support.numerics import Array, log_positive, logsumexp
from ...tolerances import UNDERFLOW
from ..intervals import Interval
from .cases import ABSENT, Cases
from .trees import Tree, can_unfold

FRACTIONS = (0.5, 0.1)  # of all the weight: the groups of cases that are tried for a lower end


def highest_markups(trees: Sequence[Tree], caps: Array, optional: Array) -> Array:
    """The `caps`, and where there is none, a markup beyond which no case buys the product to within underflow.

    That is infinite if some case's demand does not fall with the price, or if it has nothing else to choose.
    """
    highest = np.full(len(caps), -np.inf)
    for tree in trees:
        cases, leaves = tree.cases, slice(tree.moving)
        log_alone = cases.a[:, leaves] + cases.log_weight[:, None].clip(0)
        if not tree.level_form:
            log_alone = log_alone - _least_log_denominator(tree, np.where(optional, np.inf, caps))[:, None]
        b = cases.b[:, leaves]
        vanished = np.where(b > 0, (log_alone - math.log(UNDERFLOW)) / np.where(b > 0, b, 1), np.inf)
        affected = (cases.a[:, leaves] > ABSENT / 2) & ((b != 0) | (cases.earns[:, leaves] != 0))
        np.maximum.at(highest, tree.markup, np.where(affected, vanished, -np.inf).max(axis=0))
    return np.where(np.isinf(caps), highest, caps)


def _least_log_denominator(tree: Tree, caps: Array) -> Array:
    """By case: at most log(o + G) wherever the markups are within their caps; -inf if nothing bounds it."""
    cases = tree.cases
    cap = np.append(caps, 0.0)[cases.markup]
    bounded = np.isfinite(cap) & (cases.b >= 0)
    utilities = np.where(bounded, cases.a - cases.b * np.where(bounded, cap, 0.0), ABSENT)
    least = tree.forest.log_g(utilities)[:, 0]
    return np.where(least > ABSENT / 2, least, -np.inf)


def pays_to_break_even(trees: Sequence[Tree], box: Interval) -> bool:
    """Whether it never loses to raise every negative markup to 0.

    That is so if a sale nets a multiple of its markup and nothing else. The losses then stop, and all the other
    products sell more.
    """
    plain = (not one.cases.offset.any() and min(one.cases.earns.min(), one.cases.b.min()) >= 0 for one in trees)
    return bool((box.high >= 0).all()) and all(plain)


def lowest_allowed(space: PriceSpace, floors: Sequence[tuple[Sequence[Cases], float]]) -> Array:
    """Lower ends for the markups within the bounds and rules at which each sum of cases reaches its floor."""
    low, high = space.narrowed(space.low, space.high) or (space.low, space.high)
    for lists, floor in floors:
        if np.isinf(low).any() and all(can_unfold(cases.forest) for cases in lists):
            trees = [Tree.of(batch) for cases in Cases.joined(lists) for batch in cases.batches()]
            low = np.minimum(lowest_markups(trees, Interval(low, high), floor), high)
    return low


def lowest_markups(trees: Sequence[Tree], box: Interval, floor: float) -> Array:
    """Lower ends for the markups in a box at which cases in share form reach `floor`; -inf where none is found.

    Some case must reach the mean that this asks for, so the lowest of all the cases' ends will do. Besides, no case
    nets more than its ceiling. So in any group with a fraction q of the weight, some case falls short of its ceiling by
    at most 1/q times what the mean has to spare.
    """
    weights = np.concatenate([np.exp(tree.cases.log_weight) for tree in trees])
    whole = weights.sum()
    trials = [(1.0, [np.full(len(tree.cases), floor / whole) for tree in trees])]
    if len(weights) > 1:
        capped = Interval(box.low, highest_markups(trees, box.high, np.zeros(len(box.low), dtype=bool)))
        ceilings = [_ceilings(tree, capped) for tree in trees]
        spare = max(weights @ np.concatenate(ceilings) - floor, 0.0)
        trials += [(q, [one - spare / (q * whole) for one in ceilings]) for q in FRACTIONS if math.isfinite(spare)]

    lowest = box.low
    for fraction, levels in trials:
        ends = np.vstack([_lowest_by_case(tree, box, level) for tree, level in zip(trees, levels)])
        order = np.argsort(-ends, axis=0)
        too_few = (np.cumsum(weights[order], axis=0) < fraction * whole).sum(axis=0) if fraction < 1 else len(ends) - 1
        lowest = np.maximum(lowest, ends[order[too_few, np.arange(len(lowest))], np.arange(len(lowest))])
    return lowest


def _leaf_ranges(tree: Tree, box: Interval) -> Interval:
    """Each leaf's range of markups."""
    return box.map(lambda ends: np.append(ends, 0.0)[tree.cases.markup])


def _ceilings(tree: Tree, box: Interval) -> Array:
    """By case: the greatest net of any product."""
    cases, z = tree.cases, _leaf_ranges(tree, box)
    best = np.where(cases.earns > 0, z.high, np.where(cases.earns < 0, z.low, 0.0))
    return np.where(cases.a > ABSENT / 2, cases.earns * best + cases.offset, -np.inf).max(axis=1)


def _lowest_by_case(tree: Tree, box: Interval, level: Array) -> Array:
    """The least that each markup can be if a case nets at least its `level`. Axes: case × markup.

    A leaf that nets less than level - δ loses δ on each sale. The gains must make that up, and no leaf gains more than
    it could alone. Every other leaf has a capped utility. Together that caps G, and so every utility.
    """
    cases = tree.cases
    z = _leaf_ranges(tree, box)
    lead = cases.offset - level[:, None]
    falling = (cases.b > 0) & (cases.a > ABSENT / 2)
    priced = falling & (cases.earns > 0)
    losing = falling & (cases.earns == 0) & (lead < 0)
    b = np.where(falling, cases.b, 1.0)
    unit = np.where(priced, cases.earns, 1.0) / b  # the net that is gained for each unit of utility lost
    delta = np.where(priced, unit, np.where(losing, -lead, np.inf)).min(axis=1, keepdims=True)
    delta = np.where(np.isfinite(delta), delta, 1.0)

    log_gain, log_capped = _by_the_ends(cases, z, lead)
    log_gain = np.where(priced, cases.a + lead / unit - 1 + np.log(unit), log_gain)
    log_capped = np.where(priced, cases.a + (lead + delta) / unit, np.where(losing, -np.inf, log_capped))
    log_most = np.logaddexp(logsumexp(log_gain) - np.log(delta[:, 0]), logsumexp(log_capped))

    by_leaf = np.where(falling, (cases.a - log_most[:, None]) / b, -np.inf)[:, : tree.moving]
    lowest = np.full((len(cases), len(box.low)), -np.inf)
    np.maximum.at(lowest.T, tree.markup, by_leaf.T)
    return lowest


def _by_the_ends(cases: Cases, z: Interval, lead: Array) -> tuple[Array, Array]:
    """Bounds on each leaf's log gain and utility from the ends of its range alone. Axes: case × leaf."""
    available = cases.a > ABSENT / 2
    with np.errstate(invalid="ignore"):
        most_utility = np.where(available, cases.a - np.where(cases.b == 0, 0.0, (z * cases.b).low), -np.inf)
        most_lead = lead + np.where(cases.earns == 0, 0.0, (z * cases.earns).high)
        log_gain = np.where(available & (most_lead > 0), most_utility + log_positive(most_lead), -np.inf)
    return log_gain, most_utility
