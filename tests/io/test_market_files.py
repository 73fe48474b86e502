"""Problem files of format 2."""

import json
import warnings
from pathlib import Path

import pytest
from reference import MARKETS, case_path

import pyomo_gev as gev

MARKET = {
    "format": 2,
    "products": [
        {"name": "A", "cost": 1.2, "partition": "all", "price": 2.0, "min_price": 1.8, "max_price": 2.2},
        {"name": "Theirs", "partition": "all", "rival": True, "price": [1.9, 2.1]},
        {"name": "B", "cost": 1.5, "partition": "all", "max_price": 3.0},
        {"name": "Other", "cost": 0.7, "partition": "all", "rival": True, "price": 1.4},
    ],
    "network": {"nests": {}, "edges": [["root", i] for i in ("A", "Theirs", "B", "Other")]},
    "uncertainty": [{"type": "fixed", "a": {"A": 2, "Theirs": 1, "B": 3, "Other": 0}, "b": {"all": 1}}],
    "rules": [{"name": "ladder", "weights": {"B": 1, "A": -1}, "min": 0.3}],
    "no_purchase": False,
    "markups": "partition",
}
TEXT = json.dumps(MARKET)
PLAIN = gev.PricingProblem(
    gev.multinomial(["x", "y"]),
    partitions={"x": "m", "y": "n"},
    uncertainty=gev.Fixed({"x": 1, "y": 2}, {"m": 1, "n": 2}),
)


def read(data):
    Path("p.json").write_text(data if isinstance(data, str) else json.dumps(data))
    return gev.read_problem("p.json")


def written(problem):
    gev.write_problem(problem, "out.json")
    return json.loads(Path("out.json").read_text("utf-8"))


def test_every_key_is_read_and_written_again():
    problem = read(TEXT)
    assert (problem.products, problem.costs) == (("A", "B"), {"A": 1.2, "B": 1.5})
    assert (problem.rivals, problem.current_prices) == ({"Theirs": (1.9, 2.1), "Other": 1.4}, {"A": 2})
    assert problem.price_bounds == {"A": (1.8, 2.2), "B": (None, 3)}
    assert [vars(rule) for rule in problem.rules] == [MARKET["rules"][0] | {"max": None}]
    assert (problem.no_purchase, problem.markups) == (False, "partition")
    assert written(problem) == MARKET


@pytest.mark.parametrize("name", MARKETS)
def test_markets_survive_writing(case, name):
    given, again = json.loads(case_path(name).read_text()), written(case(name))
    assert again["products"] == given["products"]
    for key in ("name", "description", "limits", "rules", "no_purchase"):
        assert again.get(key) == given.get(key)
    assert gev.read_problem("out.json").markups == case(name).markups
    assert written(gev.read_problem("out.json"))["uncertainty"] == again["uncertainty"]


@pytest.mark.parametrize(
    ("changes", "version", "keys"),
    [
        ({}, 1, []),
        ({"markups": "partition", "price_bounds": {"x": (None, None)}}, 1, []),
        ({"limits": gev.Limit(product_weights={"x": 1}, limit=0.1)}, 1, ["limits"]),
        ({"markups": "product"}, 2, ["markups"]),
        ({"current_prices": {"x": 0}}, 2, []),
        ({"price_bounds": {"x": (0, None)}}, 2, []),
        ({"rivals": {"x": 0}, "markups": "product"}, 2, []),
        ({"rivals": {"x": 1}, "markups": "partition"}, 2, ["markups"]),
        ({"rivals": {"x": 1}, "no_purchase": False}, 2, ["no_purchase"]),
        ({"rules": gev.PriceRule(weights={"x": 1, "y": -1}, max=0)}, 2, ["rules"]),
        ({"network": gev.nested({"k": ["x", "y"]}, mu=2)}, 2, []),
    ],
    ids=str,
)
def test_the_oldest_format_that_holds_the_problem(changes, version, keys):
    data = written(problem := PLAIN.replace(**changes))
    assert data["format"] == version and list(data) == ["format", "products", "network", "uncertainty", *keys]
    again = gev.read_problem("out.json")
    for key in ("rivals", "current_prices", "price_bounds", "no_purchase", "markups"):
        assert getattr(again, key) == getattr(problem, key)


def test_labels_in_rules_become_text_and_writing_does_not_warn_again():
    with pytest.warns(gev.GevWarning, match="weighs the rival"):
        problem = gev.PricingProblem(
            gev.multinomial([1, (2, 3)]),
            uncertainty=gev.Fixed({1: 1, (2, 3): 1}, {"all": 1}),
            rivals={(2, 3): 2},
            rules=gev.PriceRule(7, weights={1: 1, (2, 3): -1}, max=0),
            limits=gev.Limit(product_weights={1: 1, (2, 3): 1}, limit=0.5),
            markups="product",
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert written(problem)["rules"] == [{"name": "7", "weights": {"1": 1, "(2, 3)": -1}, "max": 0}]


@pytest.mark.parametrize("key", ["price", "rival", "min_price", "max_price", "rules", "no_purchase", "markups"])
def test_format_1_does_not_take_the_newer_keys(key):
    data = written(PLAIN)
    (data if key in MARKET else data["products"][1])[key] = MARKET.get(key, 1)
    with pytest.raises(gev.InputError, match=f"(the file|products.1.) has the key '{key}'.*\"format\": 2"):
        read(data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', "price": 1.4', "", r"products\[3\]: the rival 'Other' has no price"),
        ("[1.9, 2.1]", "[2.1, 1.9]", r"products\[1\].price, of 'Theirs'.*low <= high"),
        ('"price": 2.0', '"price": [1, 2]', r"products\[0\].price, of 'A', is a range.*min_price"),
        ('"price": 2.0', '"price": "2.0"', r"products\[0\].price, of 'A', is '2.0'"),
        ('"max_price": 2.2', '"max_price": 1.7', r"products\[0\]: the bounds of product 'A' cross"),
        ('"max_price": 2.2', '"max_price": null', r"products\[0\].max_price, of 'A', is None"),
        ('"max_price": 2.2', '"maxprice": 2.2', r"products\[0\].*Did you mean 'max_price'"),
        ('"price": 1.4', '"price": 1.4, "min_price": 1', r"products\[3\]: product 'Other' is a rival.*range"),
        ('true, "price": 1.4', '"yes", "price": 1.4', r"products\[3\].rival, of 'Other', is 'yes'; give true"),
        ('"min": 0.3', '"min": 0.3, "max": 0', r"rules\[0\]: rule 'ladder': min is 0.3, above max"),
        ('"min": 0.3', '"min": 0.3, "max": null', r"rules\[0\].max is None"),
        (', "min": 0.3', "", r"rules\[0\]: rule 'ladder': it has no end"),
        ('"min": 0.3', '"min": 3', "no prices meet rule 'ladder'"),
        ('"A": -1', '"a": -1', "rule 'ladder' names the unknown product 'a'. Did you mean 'A'"),
        ('"A": -1', '"A": -1, "A": 1', r"rules\[0\].weights has the duplicate key 'A'"),
        ('"no_purchase": false', '"no_purchase": 0', "no_purchase is 0; give true or false"),
        ('"markups": "partition"', '"markups": "products"', "markups.*Did you mean 'product'"),
    ],
)
def test_errors_name_the_place_and_the_item(old, new, message):
    assert old in TEXT
    with pytest.raises(gev.InputError, match=f"p.json: .*{message}"):
        read(TEXT.replace(old, new))


def test_any_newer_value_of_the_wrong_kind_gets_our_error():
    data = json.loads(TEXT)
    rule, price_range = data["rules"][0], data["products"][1]["price"]
    holders = [data, *data["products"], rule, rule["weights"]]
    for holder, key in [*((x, name) for x in holders for name in x), (price_range, 0), (data["rules"], 0)]:
        kept = holder[key]
        for wrong in (None, [[]], {"?": {}}, 1.5 if isinstance(kept, str) else "x"):
            holder[key] = wrong
            with pytest.raises(gev.InputError):
                read(data)
        holder[key] = kept
