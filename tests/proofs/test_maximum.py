"""The one upper bound, step by step and as a whole, against plain evaluation, grids and enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from known_customers import plain_value, random_cases
from scipy.optimize import minimize
from scipy.special import lambertw

import pyomo_gev as gev
from pyomo_gev.proofs.budget import Budget
from pyomo_gev.proofs.intervals import Interval
from pyomo_gev.proofs.optimum import maximum as search
from pyomo_gev.proofs.optimum.boxes import Menu
from pyomo_gev.proofs.optimum.cases import NOT_OFFERED, Cases, means_by_node
from pyomo_gev.proofs.optimum.ends import lowest_markups
from pyomo_gev.proofs.optimum.interpolation import bounds_by_slice, curvature_of, ends_of, values_on_grid
from pyomo_gev.proofs.optimum.maximum import maximum
from pyomo_gev.proofs.optimum.separation import _above, first_order_bound, fixed_part, remainders, separate_values
from pyomo_gev.proofs.optimum.single_terms import SingleTerms
from pyomo_gev.proofs.optimum.slopes import couplings_of, slopes_of
from pyomo_gev.proofs.optimum.totals import Choices, leaf_ranges, narrow_totals
from pyomo_gev.proofs.optimum.trees import Tree

SEEDS = range(21)  # every family of network in every form
WIDTHS = [1e-3, 0.5, 4, 40]
RULE = SingleTerms(*map(np.array, ([0, 0], [0, 1], [True, False], [0.05, -0.02], [0.7, 0.3], [0.2, 0.1])))


def plain_rule(z):
    return 0.05 * (1 - np.exp(-0.7 * z[:, 0] - 0.2)) - 0.02 * (0.3 * z[:, 1] + 0.1)


def box_and_points(seed, width, markups=3):
    rng = np.random.default_rng(seed)
    low = rng.uniform(-2, 3, markups)
    box = Interval(low, low + width * rng.uniform(0.2, 1, markups))
    fractions = np.vstack([rng.random((150, markups)) ** 3, list(itertools.product((0, 1), repeat=markups))])
    return box, box.low + box.width * fractions


def choices_of(box):
    return Choices(box[None], np.ones((1, len(box.low)), bool), np.zeros((1, len(box.low)), bool))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tree_has_the_value_of_its_network(seed):
    network, cases = random_cases(seed, markups=3)
    z = box_and_points(seed, 4)[1]
    assert Tree.of(cases).cases.value(z) == pytest.approx(plain_value(network, cases, z), rel=1e-9)


@pytest.mark.parametrize("width", WIDTHS)
def test_the_totals_lie_within_their_ranges(width):
    for seed in SEEDS:
        tree = Tree.of(random_cases(seed, markups=3, form=[seed % 2 == 0])[1])
        box, z = box_and_points(seed, width)
        totals, empty = narrow_totals(tree, choices_of(box), None)
        values = tree.forest.values(tree.cases.utilities(z))
        means = means_by_node(tree.forest, values, tree.cases.nets(z))[..., tree.forest.n_leaves :]
        values = values[..., tree.forest.n_leaves :]
        assert not empty.any() and totals.value.contains(values).all()
        assert (totals.mean.widened(1e-9).contains(means) | (values < -1e6)).all()
        assert width > 1e-3 or (totals.mean.width < 0.05).all()


@pytest.mark.parametrize("lead", [-3, 0, 8])
def test_the_mean_net_of_a_nest_over_a_long_range_of_one_price(lead):
    forest = gev.nested({"k": ["ours", "theirs"]}, mu=2).forest
    tree = Tree.of(Cases.of(forest, np.array([0, -1]), a=np.array([[lead, 0.0]]), b=1.0))
    z = np.linspace(0, 300, 30001)
    most = (z / (1 + np.exp(2 * (z - lead)))).max()
    totals, _ = narrow_totals(tree, choices_of(Interval(np.zeros(1), np.full(1, 300.0))), None)
    assert most <= totals.mean.high[0, 0, 0] <= 1.5 * most + 0.1


@pytest.mark.parametrize("width", WIDTHS)
def test_the_slopes_lie_within_their_ranges(width):
    for seed in SEEDS:
        network, cases = random_cases(seed, markups=3)
        tree = Tree.of(cases)
        box, z = box_and_points(seed, width)
        shared_decay = np.array([0.0, 1.0, 2.5])
        slices = Interval.around(z[None], 0.05 * box.width).intersect(box) + 0 * z[None]
        multipliers = couplings_of(tree, narrow_totals(tree, choices_of(box), None)[0])
        found = slopes_of(tree, multipliers, slices, shared_decay)
        undo = shared_decay * (z - slices.middle[0])
        steps = 1e-5 * np.eye(3)
        true = (
            np.array([plain_value(network, cases, z + h) - plain_value(network, cases, z - h) for h in steps]).T / 2e-5
        )
        noise = 1e-7 * (1 + np.abs(plain_value(network, cases, z)))[:, None]
        assert (found.least[0].value(undo) <= true + noise).all() and (true - noise <= found.most[0].value(undo)).all()
        assert width > 1e-3 or ((found.most - found.least).value() < 0.1 * (1 + np.abs(true)) + 1e6 * noise).all()


@pytest.mark.parametrize("width", WIDTHS)
def test_the_separated_sum_and_the_first_order_bound_lie_above_the_value(width):
    for seed in SEEDS:
        network, cases = random_cases(seed, markups=3)
        tree = Tree.of(cases)
        box, z = box_and_points(seed, width)
        totals = narrow_totals(tree, choices_of(box), None)[0]
        centre = couplings_of(tree, totals.centre())
        separate = separate_values(tree, centre, z[None]).value()[0].sum(axis=1)
        above = separate + fixed_part(tree, centre) + remainders(tree, totals, centre).sum()
        true = plain_value(network, cases, z)
        assert (true <= above).all()
        assert true.max() <= first_order_bound(tree, totals, *leaf_ranges(tree, choices_of(box)))[0]
        assert width > 1e-3 or above == pytest.approx(true, rel=1e-4, abs=1e-4)  # the error is of second order


@pytest.mark.parametrize("width", [1e-2, 0.5, 4, 40])
def test_the_curvature_and_the_grid_lie_above_the_value(width):
    for seed in SEEDS:
        network, cases = random_cases(seed, markups=3)
        tree = Tree.of(cases)
        box, z = box_and_points(seed, width)
        totals = narrow_totals(tree, choices_of(box), None)[0]
        edges = np.linspace(box.low, box.high, 5)[None]
        slices = Interval(edges[:, :-1], edges[:, 1:])
        inside = slices[0].contains(z[:, None])  # point × slice × markup
        concavity = curvature_of(tree, choices_of(box), totals, couplings_of(tree, totals), slices).concavity
        true = plain_value(network, cases, z)
        sides = [plain_value(network, cases, z + h) + plain_value(network, cases, z - h) for h in 1e-3 * np.eye(3)]
        bends = (2 * true - sides).T / 1e-6
        noise = 1e-4 * (1 + np.abs(true).max())
        assert (np.where(inside, bends[:, None], -np.inf) <= concavity + noise).all()
        assert width > 1e-2 or concavity[0, 0] == pytest.approx(bends[0], abs=1e4 * noise / 2, rel=0.3)

        values = values_on_grid(tree, totals, ends_of(slices))
        bounds = bounds_by_slice(values, slices, np.ones((1, 4, 3), bool), concavity)[0]
        assert (np.where(inside, true[:, None, None], -np.inf) <= bounds + 1e-9 * (1 + np.abs(bounds))).all()
        assert width > 1e-2 or values[0, 0, 0, 0] == pytest.approx(plain_value(network, cases, box.low[None])[0])


def searched(value, box, seed=0):
    """The best of many samples, each of the best few then improved."""
    z = box.low + box.width * np.random.default_rng(seed).random((2000, len(box.low))) ** 2
    ends = np.column_stack([box.low, box.high])
    return max(
        -minimize(lambda x: -value(x[None])[0], start, bounds=ends).fun for start in z[np.argsort(-value(z))[:2]]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_meets_the_best_that_a_search_finds_and_a_small_budget_only_widens_it(seed):
    network, cases = random_cases(seed)
    box = Interval(np.array([-1.0, 0.5]), np.array([30.0, 4.0]))
    best = searched(lambda z: plain_value(network, cases, z) + plain_rule(z), box)
    found = maximum([cases], box, np.ones(2), terms=RULE, slack=1e-6, budget=Budget(3e7))
    assert best <= found.bound <= found.value + 1.001e-6
    assert found.value == pytest.approx((plain_value(network, cases, found.z[None]) + plain_rule(found.z[None]))[0])
    for work in (0, 1e5):
        assert maximum([cases], box, np.ones(2), terms=RULE, slack=1e-6, budget=Budget(work)).bound >= best


@pytest.mark.parametrize("seed", range(3))
def test_many_prices_and_few_customers_of_whom_some_have_a_negative_b(seed):
    """Here the totals are split, and not the prices."""
    rng = np.random.default_rng(seed)
    network = gev.multinomial(range(7))
    b = np.array([[3.0], [0.5], [-0.1]]) * rng.uniform(0.7, 1.3, 7)
    cases = Cases.of(network.forest, np.arange(7), a=rng.normal([[4], [-1], [-4]], 1, (3, 7)), b=b, weights=[6, 1, 1])
    box = Interval(np.zeros(7), np.full(7, 8.0))
    found = maximum([cases], box, np.ones(7), slack=1e-6, budget=Budget(3e7))
    assert searched(lambda z: plain_value(network, cases, z), box) <= found.bound <= found.value + 1.001e-6


def test_each_price_keeps_a_higher_peak_beyond_a_valley():
    """Each product sells to one case at a markup of 0.5, and for more to another at 15."""
    a, b, offset = (np.outer(pair, np.ones(40)) for pair in ([5.8, 2.0], [2.0, 0.2], [0.0, -10.0]))
    cases = Cases.of(gev.multinomial(range(40)).forest, np.arange(40), a=a, b=b, offset=offset, no_purchase=None)
    z = np.linspace(0, 60, 600001)
    values = z * np.exp(5.8 - 2 * z) + (z - 10) * np.exp(2 - 0.2 * z)
    found = maximum([cases], Interval(np.zeros(40), np.full(40, np.inf)), np.ones(40), slack=1e-6, budget=Budget(1e7))
    assert found.bound == pytest.approx(40 * values.max(), abs=2e-6) and found.z == pytest.approx(15, abs=0.02)


@pytest.mark.parametrize("cost", [0.0, -30.0])
@pytest.mark.parametrize("mu", [1, 3])
def test_prices_without_any_bounds_against_the_closed_form(mu, cost):
    a = np.array([[3.0, 1.0, 2.0]])
    forest = gev.nested({"k": range(3)}, mu=mu).forest
    cases = Cases.of(forest, np.arange(3), a=a + cost, b=1.0, offset=-cost)
    found = maximum([cases], Interval.around(np.zeros(3), np.inf), np.ones(3), slack=1e-7, budget=Budget(3e7))
    assert found.bound == pytest.approx(lambertw(np.exp(mu * a).sum() ** (1 / mu) / np.e).real + 0.5e-7, abs=0.6e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_markups_below_the_lower_ends_reach_the_floor(seed):
    network, cases = random_cases(seed, count=1 + seed % 4, form=[seed % 2 == 0])
    z = np.random.default_rng(seed).uniform(-15, 8, (4000, 2))
    values = plain_value(network, cases, z)
    floor = np.quantile(values, 0.8)
    lowest = lowest_markups([Tree.of(cases)], Interval.around(np.zeros(2), np.inf), floor)
    assert (z[values >= floor] >= lowest).all() and (len(cases) > 1 or np.isfinite(lowest).all())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_menu_against_enumeration(seed):
    network, cases = random_cases(seed, markups=3)
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.uniform(-1, 5, (3, 4)), np.full(3, NOT_OFFERED)])
    bonus = rng.normal(0, 0.05, values.shape)
    picks = np.array(list(itertools.product(range(5), repeat=3)))
    best = (plain_value(network, cases, values[range(3), picks]) + bonus[range(3), picks].sum(axis=1)).max()
    menu = Menu(values, bonus, np.zeros(3, bool))
    found = maximum([cases], Interval(np.zeros(3), np.ones(3)), np.ones(3), menu=menu, slack=1e-7, budget=Budget(3e7))
    assert best <= found.bound <= best + 2e-7


def test_cases_in_batches_or_repeated_give_the_same_bound(monkeypatch):
    cases = random_cases(1, count=5)[1]
    box = Interval(np.zeros(2), np.full(2, 5.0))
    whole = maximum([cases], box, np.ones(2), slack=1e-5, budget=Budget(3e7)).bound
    opposite = replace(cases, earns=-cases.earns, offset=-cases.offset)
    monkeypatch.setattr(search, "CASE_BATCH", 300)
    again = maximum([cases.times(3), opposite.times(2)], box, np.ones(2), slack=1e-5, budget=Budget(3e7)).bound
    assert again == pytest.approx(whole, abs=1e-5)


def test_what_cannot_be_bounded_gets_no_finite_bound():
    cases = random_cases(1, form=[None])[1]
    box = Interval(np.zeros(2), np.full(2, np.inf))
    options = {"slack": 1e-6, "budget": Budget(1e6)}
    huge = replace(cases, a=cases.a + 900, offset=np.abs(cases.offset))
    assert maximum([huge], box, np.full(2, 2000.0), **options).bound == np.inf
    assert maximum([replace(cases, b=-cases.b)], box, np.ones(2), **options).bound == np.inf
    assert maximum([cases], box, np.ones(2), terms=SingleTerms.linear(np.array([1e-3, 0])), **options).bound == np.inf
    assert maximum([replace(cases, a=cases.a * np.nan)], box, np.ones(2), enough=-1, **options).bound == np.inf


def test_a_captive_customer_under_a_huge_cap():
    cases = Cases.of(gev.multinomial(["x"]).forest, np.zeros(1, int), a=np.ones((1, 1)), b=1.0, no_purchase=False)
    assert (
        maximum([cases], Interval(np.zeros(1), np.full(1, 1e8)), np.ones(1), slack=1, budget=Budget(1e6)).bound >= 1e8
    )


def test_a_summand_too_large_for_a_float_is_still_bounded_from_above():
    above = _above(np.array([1e200, -1e200, -2.0]), np.array([590.0, 590.0, 1.0]))
    assert above[0] == np.inf and -np.inf < above[1] < -1e250 and above[2] == pytest.approx(-2 * np.e)
