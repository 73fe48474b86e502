"""Bad input about rivals, bounds and rules is refused with the names of the items."""

import pickle

import numpy as np
import pytest

import pyomo_gev as gev

NAMES = ["A", "B", "C", "Theirs"]
BOX = gev.Box(*({"a": dict.fromkeys(NAMES, 2 + d), "b": {"all": 1 + d}} for d in (0, 0.2)))


def market(**changes):
    given = {"costs": {"A": 1, "B": 1.5, "C": 1}, "uncertainty": BOX, "rivals": {"Theirs": 2}}
    return gev.PricingProblem(gev.nested({"k": NAMES}, mu=2), **given | changes)


def gap(name, dearer, cheaper, least=0.5):
    return gev.PriceRule(name, weights={dearer: 1, cheaper: -1}, min=least)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price_bounds": {"A": (3, 2)}}, "bounds of product 'A' cross"),
        ({"price_bounds": {"A": 3}}, "bounds of product 'A'.*lowest, highest"),
        ({"price_bounds": {"a": (1, 2)}}, "unknown product 'a'"),
        ({"price_bounds": {"A": (np.inf, None)}}, "lowest price of product 'A'"),
        ({"price_bounds": {"Theirs": (1, 2)}}, "'Theirs' is a rival"),
        ({"price_bounds": {"A": (4, None), "B": (None, 2)}, "markups": "partition"}, "'A'.*'B'.*one markup"),
        ({"rivals": {"Theirs": None}}, "rival 'Theirs' has no price"),
        ({"rivals": {"Theirs": np.nan}}, "rival 'Theirs' has no price"),
        ({"rivals": ["Theirs"]}, "rival 'Theirs' has no price"),
        ({"rivals": {"Theirs": (3, 2)}}, "rival 'Theirs'.*low <= high"),
        ({"rivals": {"Their": 2}}, "Did you mean 'Theirs'"),
        ({"rivals": dict.fromkeys(NAMES, 2)}, "nothing to price"),
        ({"current_prices": {"Theirs": 2.5}}, "rival 'Theirs'.*2.5"),
        ({"current_prices": {"A": "cheap"}}, "today's price of 'A'"),
        ({"rivals": {}, "costs": None, "no_purchase": False}, "profit has no bound"),
        ({"no_purchase": "no"}, "no_purchase.*True or False"),
        ({"markups": "products"}, "Did you mean 'product'"),
        ({"rules": [gap("x", "A", "D")]}, "rule 'x'.*unknown product 'D'"),
        ({"rules": [gap("x", "A", "B"), gap("x", "B", "C")]}, "rule name 'x'"),
        ({"rules": gev.PriceRule("x", weights={"Theirs": 1}, max=3)}, "rule 'x' weighs only rivals"),
        ({"rules": gap("x", "A", "B"), "price_bounds": {"A": (None, 2), "B": (2, None)}}, "rule 'x'.*'A', 'B'"),
        ({"rules": gap("x", "A", "B"), "markups": "partition"}, "rule 'x'.*one markup"),
        (
            {"rules": gev.PriceRule("x", weights={"A": 1, "Theirs": -1}, min=0, max=0.5), "rivals": {"Theirs": (2, 3)}},
            "rule 'x'",
        ),
    ],
)
def test_what_cannot_be_a_market(changes, message):
    with pytest.raises(gev.InputError, match=message):
        market(**changes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": {"A": 1}}, "no end"),
        ({"weights": {"A": 0}, "min": 1}, "no price"),
        ({"weights": {"A": 1}, "min": 2, "max": 1}, "above max"),
    ],
)
def test_what_cannot_be_a_rule(keywords, message):
    with pytest.raises(gev.InputError, match=f"rule 'x'.*{message}"):
        gev.PriceRule("x", **keywords)


@pytest.mark.parametrize("seed", range(4))
def test_a_smallest_set_of_conflicting_rules_is_named(seed):
    """Three rules conflict in a circle, and so do two."""
    rules = [
        gap("ab", "A", "B"),
        gap("bc", "B", "C"),
        gap("ca", "C", "A"),
        gap("ac", "A", "C"),
        gap("at", "A", "Theirs"),
    ]
    with pytest.raises(gev.InfeasibleError) as caught:
        market(rules=[rules[k] for k in np.random.default_rng(seed).permutation(len(rules))])
    assert {rule.name for rule in rules if f"'{rule.name}'" in str(caught.value)} == {"ca", "ac"}


@pytest.mark.parametrize(
    "changes",
    [
        {"price_bounds": {"A": (None, 2), "B": (None, 4), "C": (None, 4)}},
        {"price_bounds": {"B": (None, 2)}, "rules": gap("ladder", "B", "A", 0)},
    ],
)
def test_a_hard_limit_that_the_bounds_cannot_meet(changes):
    limit = gev.Limit("line", product_weights=dict.fromkeys("ABC", 1), limit=0.05)
    with pytest.raises(gev.InfeasibleError, match="'line'.*bounds"):
        gev.solve(market(limits=limit, **changes))


def test_a_hard_limit_that_only_the_highest_demand_breaks():
    capped = market(price_bounds=dict.fromkeys("ABC", (None, 3)))
    limit = gev.Limit("line", product_weights=dict.fromkeys("ABC", 1), limit=1)
    peak = gev.worst_case(capped.replace(limits=limit), dict.fromkeys("ABC", 3)).limits["line"].peak_sales
    with pytest.raises(gev.InfeasibleError, match="'line'"):
        gev.solve(capped.replace(limits=limit.replace(limit=0.98 * peak)))


def test_a_limit_on_a_rival_is_a_warning():
    with pytest.warns(gev.GevWarning, match="limit 'x' weighs the rival 'Theirs'"):
        market(limits=gev.Limit("x", product_weights={"A": 1, "Theirs": 1}, limit=0.5))


def test_a_rival_is_not_the_sellers_to_price():
    with pytest.raises(gev.InputError, match="'Theirs' is a rival"):
        gev.worst_case(market(), dict.fromkeys(NAMES, 3))


def test_a_rule_holds_at_every_price_of_a_rival():
    solution = gev.solve(market(rivals={"Theirs": (2, 3)}, rules=gap("premium", "A", "Theirs")))
    assert solution.prices["A"] == pytest.approx(3.5)


def test_a_market_is_copied_and_pickled_whole():
    problem = market(
        current_prices={"A": 2}, price_bounds={"B": (2, None)}, rules=gap("x", "A", "C"), no_purchase=False
    )
    for twin in (problem.replace(name="copy"), pickle.loads(pickle.dumps(problem))):
        for key in ("products", "rivals", "current_prices", "price_bounds", "no_purchase", "markups"):
            assert getattr(twin, key) == getattr(problem, key)
        assert gev.verify(twin, dict.fromkeys("ABC", 2.5)).violations == ("the rule 'x'",)
    assert problem.replace(rivals={"Theirs": 2, "B": 2.5}).products == ("A", "C")
