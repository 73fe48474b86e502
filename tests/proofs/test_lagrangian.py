"""The bound from many scenarios at once holds for any weights. The reference is a grid over two prices."""

import itertools

import numpy as np
import pytest
from brute import small_problem
from reference import outcome, scenarios
from scipy.special import lambertw

import pyomo_gev as gev
from pyomo_gev.proofs.budget import Budget
from pyomo_gev.proofs.intervals import Interval
from pyomo_gev.proofs.optimum.block_cuts import BlockRequirement, block_cut_system
from pyomo_gev.proofs.optimum.cases import Cases
from pyomo_gev.proofs.optimum.ends import lowest_allowed
from pyomo_gev.proofs.optimum.lagrangian import Weights, lagrangian_bound
from pyomo_gev.proofs.optimum.maximum import maximum
from pyomo_gev.proofs.optimum.single_terms import SingleTerms

RULES = {
    "none": [],
    "ladder": [gev.PriceRule(weights={"p0": 1, "p1": -1}, min=0.5)],
    "uneven ladder": [gev.PriceRule(weights={"p0": 0.002, "p1": -1}, min=-2.5)],
    "basket": [gev.PriceRule(weights={"p0": 1, "p1": 2}, min=3, max=7)],
}


class Proof:
    """Around the markups `anchor`, which earn `floor`."""

    def __init__(self, market, requirements, anchor, floor, scenario):
        self.anchor, self.floor = anchor, floor
        self.least = lowest_allowed(market.space, [([scenario], floor)])
        self.system = block_cut_system(market, requirements, anchor, floor, self.least)
        self.rules = SingleTerms.of_rules(market.space.rule_rows, anchor, np.ones(2))


def bound(proof, box, level, weights, start):
    options = {"starts": [start[None, part.markups] for part in proof.system.parts], "budget": Budget(4e6)}
    return lagrangian_bound(proof.system, proof.rules, weights, Interval(*box), level, slack=1e-3, **options).bound


def setting(seed, family, rules, no_purchase):
    """A proof from three scenarios, and the best that prices on a grid earn in all three while they keep the limit."""
    problem = small_problem(seed, "box", family=family, rivals={"p2": 2.0}, rules=rules, no_purchase=no_purchase)
    problem = problem.replace(limits=gev.Limit("x", product_weights={"p0": 1, "p1": 0.3}, limit=0.3))
    market, (a, b, _) = problem.market, scenarios(problem, np.random.default_rng(seed), 3)
    grid = dict(zip(("p0", "p1"), (x.ravel() for x in np.meshgrid(*[np.linspace(-3, 12, 151)] * 2))))
    results = [outcome(problem, grid, *({key: x[s] for key, x in w.items()} for w in (a, b))) for s in range(3)]
    profits = np.min([profit for profit, _ in results], axis=0)
    kept = np.max([sales["x"] for _, sales in results], axis=0) <= 0.3
    for rule in rules:
        total = sum(w * grid[i] for i, w in rule.weights.items())
        kept &= (total >= rule.min) & (total <= (rule.max or np.inf))
    z = np.array([grid[i] - problem.costs[i] for i in problem.products]).T[kept]

    (block,) = market.blocks
    names = [market.products[i] for i in block.rows]
    slopes = np.outer(b["g"][:3], market.own[block.rows])
    base = np.array([a[i][:3] - 2.0 * b["g"][:3] * (i == "p2") for i in names]).T
    requirements = [
        BlockRequirement(1.0, np.zeros(3), 0.0, np.zeros(1), [base], [slopes]),
        BlockRequirement(0.0, market.limits.weights[0], 0.3, np.ones(1), [base], [slopes]),
    ]
    k = np.argsort(profits[kept])[-len(z) // 20]  # good prices, but not the best
    at_cost = (base - slopes * market.space.base[block.rows])[:1]
    first = Cases.of(block.forest, market.space.group[block.rows], a=at_cost, b=slopes[:1], no_purchase=no_purchase)
    return Proof(market, requirements, z[k], profits[kept][k], first), z, profits[kept]


@pytest.mark.parametrize("no_purchase", [True, False])
@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("family", ["multinomial", "nested", "dag"])
def test_any_weights_give_a_bound_at_any_level(family, rules, no_purchase):
    proof, z, profits = setting(3, family, RULES[rules], no_purchase)
    assert (z[profits >= proof.floor] >= proof.least).all()
    rng, bounds = np.random.default_rng(0), []
    for level in (proof.floor, (proof.floor + profits.max()) / 2, 1.2 * profits.max()):
        weights = np.append(rng.random((2, 3)) * [np.ones(3), rng.choice([0, 0.3], 3)], [[9], [9]], axis=1).ravel()
        box = np.array([proof.least, [np.inf, rng.choice([12, np.inf])]])
        weights = Weights(weights, 0.1 * rng.random(2) * (level > proof.floor))
        bounds.append(bound(proof, box, level, weights, proof.anchor))
    assert profits.max() <= min(bounds) and bounds[0] < np.inf


@pytest.mark.parametrize("weights", [(1, 1), (1, 0.1)])
@pytest.mark.parametrize("markup", [0.5, 3.5])
def test_two_blocks_from_poor_prices(weights, markup):
    """Demand is far higher at the lower markup than at the best one."""
    sets = [gev.Fixed({i: 4}, {i: 1}) for i in "xy"]
    problem = gev.PricingProblem(gev.multinomial(["x", "y"]), partitions={i: i for i in "xy"}, uncertainty=sets)
    profit = BlockRequirement(1.0, np.zeros(2), 0.0, np.zeros(0), [np.array([[4.0]])] * 2, [np.ones((1, 1))] * 2)
    floor, best = markup / (1 + np.exp(markup - 4) / 2), lambertw(2 * np.exp(3)).real
    nominal = Cases.of_scenarios(problem.market, [problem.nominal])
    proof = Proof(problem.market, [profit], np.full(2, markup), floor, nominal)
    box = np.array([proof.least, np.full(2, np.inf)])
    weights = Weights(np.array([*weights, 1]), np.zeros(0))
    assert best <= bound(proof, box, floor, weights, proof.anchor) < np.inf
    assert bound(proof, box, 1.01 * best, weights, np.full(2, best + 1)) == 1.01 * best


def test_a_rule_still_counts_beyond_where_demand_has_vanished():
    proof, *_ = setting(3, "multinomial", RULES["uneven ladder"], True)
    (part,) = proof.system.parts
    lists = part.weighted(np.ones(6), proof.system.needs(proof.floor)[part.cuts])
    terms = proof.rules.weighted(np.array([50, 0]))
    far = np.array([1e5, proof.anchor[1]])
    box = Interval(proof.anchor, np.array([np.inf, proof.anchor[1]]))
    found = maximum(lists, box, proof.anchor, terms=terms, slack=1e-3, budget=Budget(4e6))
    assert found.z[0] < 1e4 and found.value < lists[0].value(far) + terms.values(far).sum() <= found.bound < np.inf


@pytest.mark.parametrize("rules", [name for name in RULES if RULES[name]])
def test_the_terms_of_a_rule_sum_to_at_least_zero_exactly_within_it(rules):
    space, rng = small_problem(0, "box", size=2, rules=RULES[rules]).market.space, np.random.default_rng(0)
    terms, z = (
        SingleTerms.of_rules(space.rule_rows, np.array([2.0, 1.0]), np.array([1.0, 0.7])),
        rng.normal(1, 3, (400, 2)),
    )
    z[::4] -= 40
    values, slopes = terms.by_term(z), terms.derivatives(z)
    rows = values @ np.eye(terms.row.max() + 1)[terms.row]
    kept = [not space.rules.broken(space.prices(x)).any() for x in z]
    assert (rows >= 0).all(axis=1).tolist() == kept and 0 < sum(kept) < len(z)
    assert slopes == pytest.approx((terms.by_term(z + 1e-5) - terms.by_term(z - 1e-5)) / 2e-5, rel=1e-4, abs=1e-9)
    for uncapped, multipliers in itertools.product(np.eye(2, dtype=bool), np.eye(2)):
        one = terms.weighted(multipliers)
        gain = (one.by_term(z[1] + 1e6 * uncapped) - one.by_term(z[1])).clip(0).sum()
        assert gain <= one.gain_beyond(z[1], uncapped) + 1e-12
