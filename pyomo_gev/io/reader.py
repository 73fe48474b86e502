"""Reading problem files, formats 1 and 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..choice.families import multinomial
from ..choice.network import Network
from ..errors import InputError, located
from ..model.arguments import price_bounds
from ..model.limit import Limit, interval
from ..model.problem import PricingProblem
from ..model.rule import PriceRule
from ..support.checks import brief, listing, number, require_known, require_unique, suggestion
from ..uncertainty import Box, Ellipsoid, Fixed, Mixture, Polyhedron, UncertaintySet
from .strict_json import as_boolean, as_object, as_string, list_items, parse, require_keys
from .text import PathLike, decode, read_bytes

FORMATS = (1, 2)

# What format 2 adds, to the file and to a product.
_MARKET_KEYS = ("rules", "no_purchase", "markups")
_BOUND_KEYS = ("min_price", "max_price")
_PRICE_KEYS = ("price", "rival", *_BOUND_KEYS)

_SET_KEYS = {
    "fixed": ("a", "b"),
    "box": ("lower", "upper"),
    "mixture": ("segments", "radius"),
    "ellipsoid": ("center", "parameters", "covariance", "radius"),
    "polyhedron": ("lower", "upper", "constraints"),
}


def read_problem(path: PathLike, *, encoding: str | None = None) -> PricingProblem:
    """Read a problem file. `encoding` is needed only for a file in a legacy code page."""
    with located(path):
        return _problem(parse(decode(read_bytes(path), encoding)))


def _problem(data: Any) -> PricingProblem:
    version = as_object(data, "the file").get("format", FORMATS[-1])
    if type(version) not in (int, float) or version not in FORMATS:
        raise InputError(
            f"format is {brief(version)}, but this release reads formats 1 and 2 (a number); correct it or upgrade"
        )
    _require_format(version, data, "the file", _MARKET_KEYS)
    optional = ("name", "description", "network", "limits", *_MARKET_KEYS)
    require_keys(data, "the file", ("format", "products", "uncertainty"), optional)
    by_product = _products(data["products"], version)
    products = list(by_product["partitions"])
    texts: dict[str, Any] = {x: as_string(data[x], x) for x in ("name", "description", "markups") if x in data}
    return PricingProblem(
        _network(data["network"], products) if "network" in data else multinomial(products),
        uncertainty=[_set(*pair) for pair in list_items(data["uncertainty"], "uncertainty")],
        limits=[_limit(*pair) for pair in list_items(data.get("limits", []), "limits")],
        rules=[_rule(*pair) for pair in list_items(data.get("rules", []), "rules")],
        no_purchase=as_boolean(data.get("no_purchase", True), "no_purchase"),
        **by_product,
        **texts,
    )


def _require_format(version: int, data: Any, place: str, newer: Sequence[str]) -> None:
    if version == 1 and (used := [key for key in newer if key in as_object(data, place)]):
        raise InputError(f'{place} has the key {listing(used)}, which format 1 lacks; write "format": 2 at the top')


def _products(data: Any, version: int) -> dict[str, Any]:
    """The arguments of a `PricingProblem` that go by product."""
    found: dict[str, Any] = {key: {} for key in ("partitions", "costs", "rivals", "current_prices", "price_bounds")}
    for item, place in list_items(data, "products"):
        _require_format(version, item, place, _PRICE_KEYS)
        require_keys(item, place, ("name",), ("cost", "partition", *_PRICE_KEYS))
        name = as_string(item["name"], f"{place}.name")
        if name in found["partitions"]:
            raise InputError(f"{place}: the product name {brief(name)} is a duplicate; rename or remove one")
        for argument, value in _product(item, place).items():
            found[argument][name] = value
    if not found["partitions"]:
        raise InputError("products is empty; list at least one")
    return found


def _product(item: dict[str, Any], place: str) -> dict[str, Any]:
    name = item["name"]

    def at(key: str) -> str:
        return f"{place}.{key}, of {brief(name)},"

    found: dict[str, Any] = {"partitions": as_string(item.get("partition", "all"), f"{place}.partition")}
    rival = "rival" in item and as_boolean(item["rival"], at("rival"))
    if "cost" in item or not rival:
        found["costs"] = number(item.get("cost", 0), at("cost"))
    if rival:
        if "price" not in item:
            raise InputError(f"{place}: the rival {brief(name)} has no price; give it a price or a range [low, high]")
        found["rivals"] = interval(item["price"], at("price"))
    elif isinstance(item.get("price"), list):
        raise InputError(
            f"{at('price')} is a range, which only a rival has; give today's price as a number and bounds as "
            'min_price and max_price, or add "rival": true'
        )
    elif "price" in item:
        found["current_prices"] = number(item["price"], at("price"))
    if "min_price" in item or "max_price" in item:
        found["price_bounds"] = [number(item[key], at(key)) if key in item else None for key in _BOUND_KEYS]
        with located(place):
            price_bounds({name: found["price_bounds"]}, [name], {name: None} if rival else {})
    return found


def _network(data: Any, products: list[str]) -> Network:
    nests = require_keys(data, "network", ("edges",), ("nests",)).get("nests", {})
    with located("network.nests"):
        require_unique([*products, *nests], "the product or nest name")
    sold, edges = set(products), []
    known = dict.fromkeys([*nests, *products, "root"])
    for edge, place in list_items(data["edges"], "network.edges"):
        if not isinstance(edge, list) or len(edge) not in (2, 3):
            raise InputError(f"{place} is {brief(edge)}; give [parent, child] or [parent, child, weight]")
        parent, child = (as_string(end, place) for end in edge[:2])
        if parent in sold:
            raise InputError(f"{place} has the product {brief(parent)} as a parent; an edge goes [parent, child]")
        if child not in known:
            raise InputError(
                f"{place} leads to {brief(child)}, which is in neither products nor network.nests. "
                f"{suggestion(child, known)} If it is a nest, give its mu in network.nests"
            )
        edges.append((parent, child, edge[2] if edge[2:] else 1.0))
    placed, parents = {child for _, child, _ in edges}, dict.fromkeys(parent for parent, _, _ in edges)
    if loose := [product for product in products if product not in placed]:
        raise InputError(f"network.edges has no edge to product {listing(loose)}; add one from the root or a nest")
    if empty := [node for node in [*nests, *placed - sold] if node not in parents]:
        raise InputError(f"network.edges has no edge from nest {listing(empty)}; give it products or remove it")
    with located("network"):
        return Network.from_edges(dict.fromkeys([*products, *nests, *parents]), nests, edges)


def _set(data: Any, place: str) -> UncertaintySet:
    kind: Any = as_object(data, place).get("type")
    require_known([kind], _SET_KEYS, f"{place}.type", "type")
    require_keys(data, place, ("type", *_SET_KEYS[kind]), ("per_partition",))
    for key in ("lower", "upper", "center"):
        if key in data:
            require_keys(data[key], f"{place}.{key}", ("a", "b"))
    for segment, at in list_items(data.get("segments", []), f"{place}.segments"):
        as_string(require_keys(segment, at, ("name", "share", "a", "b"))["name"], f"{at}.name")
    for constraint, at in list_items(data.get("constraints", []), f"{place}.constraints"):
        require_keys(constraint, at, ("limit",), ("a", "b"))
    list_items(data.get("parameters", []), f"{place}.parameters")
    split = as_boolean(data.get("per_partition", False), f"{place}.per_partition")

    with located(place):
        classes: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Fixed, Box, Mixture, Ellipsoid, Polyhedron)}
        source = classes[kind](**{key: data[key] for key in _SET_KEYS[kind]})
    return source.per_partition() if split else source


def _limit(data: Any, place: str) -> Limit:
    require_keys(data, place, ("limit",), ("name", "weights", "product_weights", "penalty"))
    if "name" in data:
        as_string(data["name"], f"{place}.name")
    if "penalty" in data:  # null may be a number that was lost, so it does not mean a hard limit
        number(data["penalty"], f"{place}.penalty")
    with located(place):
        return Limit(**data)


def _rule(data: Any, place: str) -> PriceRule:
    require_keys(data, place, ("weights",), ("name", "min", "max"))
    if "name" in data:
        as_string(data["name"], f"{place}.name")
    for end in ("min", "max"):
        if end in data:  # as for a penalty, null does not mean an open end
            number(data[end], f"{place}.{end}")
    with located(place):
        return PriceRule(**data)
