"""Upper bounds for one markup a partition under limits, against grids of markups."""

import numpy as np
import pytest
from brute import demand_ends, random_lines

from pyomo_gev.proofs.guarantee.lines import Lines
from pyomo_gev.proofs.intervals import Interval
from pyomo_gev.proofs.separable.envelope import KnownDemand
from pyomo_gev.proofs.separable.frontier import Frontiers, frontier_bounds
from pyomo_gev.proofs.separable.levels import LevelRequirements
from pyomo_gev.proofs.separable.low_demand import best_at_low_demand


def envelopes(h, b):
    below, above = [Lines() for _ in h], [Lines() for _ in h]
    for low, high, heights, slopes in zip(below, above, h, b):
        low.add(heights, slopes)
        high.add(-heights, -slopes)
    return KnownDemand.of_lines(below, above)


def terms(h, b, earns, offsets, z):
    """Each requirement's g, by partition and column."""
    net = earns[:, None, None] * z + offsets[:, :, None]
    return net * np.where(net >= 0, *demand_ends(h, b, z))


@pytest.mark.parametrize("lines", [1, 2, 4])
@pytest.mark.parametrize("earns", [(1,), (1, 0), (1, 1), (1, 1, 0, 0)])
def test_each_partitions_maximum_is_global(earns, lines):
    rng, n, earns = np.random.default_rng([lines, len(earns)]), 150, np.array(earns, dtype=float)
    h, b = random_lines(rng, n, lines)
    offsets = np.where(earns[:, None], -rng.uniform(0, 6, (len(earns), n)), rng.normal(-0.5, 1, (len(earns), n)))
    log_y, left = rng.normal(0, 1.5, (len(earns), n)), rng.uniform(-2, 3, n)
    right = left + rng.choice([1, 8, 30], n)
    values, z = LevelRequirements(envelopes(h, b), earns, offsets, np.zeros(len(earns))).maxima(
        log_y, Interval(left, right)
    )

    def total(z):
        return (np.exp(log_y)[:, :, None] * terms(h, b, earns, offsets, z)).sum(axis=0)

    assert ((left <= z) & (z <= right + 1e-12)).all()
    assert values == pytest.approx(total(z[:, None])[:, 0], rel=1e-8, abs=1e-12)
    assert (values >= total(np.linspace(left, right, 1500).T).max(axis=1) - 1e-10 * np.abs(values)).all()


def test_a_sum_with_two_peaks_between_kinks():
    """The loss outlasts the gain until just before its net is 0. As its multiplier grows, the later peak wins."""
    n, earns = 200, np.ones(2)
    h, b, left, right = np.zeros((n, 2)), np.tile([2.15, 1.62], (n, 1)), np.zeros(n), np.full(n, 7.84)
    offsets, log_y = np.array([left, -right]), np.array([np.zeros(n), np.linspace(-2.3, -1.9, n)])
    values, z = LevelRequirements(envelopes(h, b), earns, offsets, np.zeros(2)).maxima(log_y, Interval(left, right))
    sums = (np.exp(log_y)[:, :, None] * terms(h, b, earns, offsets, np.linspace(left, right, 2000).T)).sum(axis=0)
    assert (values >= sums.max(axis=1) * (1 - 1e-10)).all() and z[0] < 3 < 7 < z[-1]


def plane(h, b, count=130):
    """A grid over two partitions' markups, with the shares at each of the four corners of demand."""
    z = np.array([x.ravel() for x in np.meshgrid(*[np.append(np.linspace(-2, 12, count), 200)] * 2)])
    ends = np.array(demand_ends(h, b, z))
    corners = np.array([[ends[i, 0], ends[j, 1]] for i in range(2) for j in range(2)])
    return z, corners / (1 + corners.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("seed", range(15))
def test_narrowing_keeps_all_markups_that_reach_the_level(seed):
    rng = np.random.default_rng(seed)
    (h, b), d, earns = random_lines(rng, 2), rng.uniform(-0.2, 1, 2) + [0.3, 0], np.array([1.0, 1.0, 0.0])
    z, shares = plane(h, b)
    sales, allowed, rate = d @ shares, rng.uniform(0.1, 0.3), rng.uniform(0, 5)
    profit = ((z * shares).sum(axis=1) - rate * np.maximum(sales - allowed / 2, 0)).min(axis=0)
    profit[sales.max(axis=0) > allowed] = -np.inf

    def narrowed(level, left):
        needs = np.array([level, level - rate * allowed / 2, -allowed])
        offsets = np.array([0 * d, -rate * d, -d]) - needs[:, None]
        return LevelRequirements(envelopes(h, b), earns, offsets, needs).narrowed(
            Interval(np.full(2, left), np.full(2, 200.0))
        )

    for level, start in ((0.3 * profit.max(), -np.inf), (0.999 * profit.max(), -np.inf), (0.9 * profit.max(), -2.0)):
        left = narrowed(level, start).low
        assert np.isfinite(left).all() and (left <= z[:, profit >= level].min(axis=1)).all()
    assert narrowed(50.0, -np.inf) is None


def test_narrowing_is_exact_for_one_partition():
    """With G = exp(-z), sales of at most 0.1 need z ≥ log 9."""
    earns, needs = np.array([1.0, 0.0]), np.array([0.01, -0.1])
    rows = LevelRequirements(envelopes(np.zeros((1, 1)), np.ones((1, 1))), earns, np.array([[-0.01], [-0.9]]), needs)
    assert np.log(9) - 1e-8 <= rows.narrowed(Interval(np.array([-np.inf]), np.array([50.0]))).low[0] <= np.log(9)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_level_at_the_lowest_demand(seed):
    rng = np.random.default_rng(seed)
    (h, b), shift = random_lines(rng, 2), rng.uniform(0, 2, 2)
    z, shares = plane(h, b, 300)
    best = ((z - shift[:, None]) * shares[0]).sum(axis=0).max()
    for guess in (0.0, best, 9.0):
        assert best <= best_at_low_demand(envelopes(h, b).low, shift, guess).profit <= best * 1.02


@pytest.mark.parametrize("bills", [1, 2, 3])
def test_no_markups_pass_the_frontier(bills):
    rng, count = np.random.default_rng(0), 30
    h, b = random_lines(rng, 2 * count)
    d = np.column_stack([np.ones(count), rng.choice([-0.5, 0, 0.5, 1], count)])
    d = np.stack([d, rng.permutation(d)[:, ::-1], rng.permutation(d) / 3][:bills], axis=1) * rng.choice(
        [0.3, 1, 3], (count, bills, 1)
    )
    best, peak = np.zeros(count), np.zeros((count, bills))
    for m in range(count):
        z, shares = plane(h[2 * m : 2 * m + 2], b[2 * m : 2 * m + 2])
        peaks = (d[m] @ shares).max(axis=0)
        values = (z * shares).sum(axis=1).min(axis=0) - peaks.sum(axis=0)
        best[m], peak[m] = values.max(), peaks[:, values.argmax()]

    def bounds(targets, peaks):
        return frontier_bounds(Frontiers(envelopes(h, b), d, targets), peaks, np.zeros((count, bills)))

    for targets, guess in ((0.98 * best, peak), (0.5 * best, peak), (0.9 * best, 0.05 * peak), (0.9 * best, 5 * peak)):
        assert (bounds(targets, guess) >= best - 1e-12).all()
    targets = 1.05 * best + 0.01
    assert np.mean(bounds(targets, peak) == targets) > 0.8


@pytest.mark.parametrize("level", [0.0, 0.9])
def test_the_level_that_multipliers_rule_out_is_above_the_best_profit(level):
    """With one partition of little demand, the bound is close."""
    h, b = np.array([[-2.0, -1.0]]), np.array([[1.2, 1.0]])
    z = np.linspace(0, 8, 2000)
    lowest = demand_ends(h, b, z[None])[0][0]
    best = (z * lowest / (1 + lowest)).max()
    level *= best
    requirements = LevelRequirements(envelopes(h, b), np.ones(1), np.array([[-level]]), np.array([level]))
    proof = requirements.bound(np.array([0.7]), Interval(np.zeros(1), np.full(1, 8.0)), np.zeros(1, dtype=bool))
    assert best <= level + proof.rise <= 1.06 * best


def test_a_sum_of_hard_limits_falls_below_a_markup_only_where_it_is_said_to():
    rng, count = np.random.default_rng(0), 300
    h, b = random_lines(rng, count, 3)
    offsets, z = rng.normal(size=(2, count)), rng.uniform(-3, 6, count)
    falls = LevelRequirements(envelopes(h, b), np.zeros(2), offsets, np.zeros(2)).falls_below(np.zeros(2), z)
    sums = terms(h, b, np.zeros(2), offsets, z[:, None] - np.linspace(0, 12, 400)).sum(axis=0)
    assert 0 < falls.sum() < count
    assert (sums[falls] <= sums[falls, :1]).all()
