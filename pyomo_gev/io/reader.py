"""Reading problem files, format 1."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..choice.families import multinomial
from ..choice.network import Network
from ..errors import InputError, located
from ..model.limit import Limit
from ..model.problem import PricingProblem
from ..support.checks import brief, listing, number, require_known, require_unique, suggestion
from ..uncertainty import Box, Ellipsoid, Fixed, Mixture, Polyhedron, UncertaintySet
from .text import PathLike, decode, read_bytes

FORMAT = 1
MOST_NESTING = 32  # the format itself needs 6

_SET_KEYS = {
    "fixed": ("a", "b"),
    "box": ("lower", "upper"),
    "mixture": ("segments", "radius"),
    "ellipsoid": ("center", "parameters", "covariance", "radius"),
    "polyhedron": ("lower", "upper", "constraints"),
}


class _Object(dict):
    """A JSON object that remembers a key it was given twice."""

    repeated: str | None = None


def read_problem(path: PathLike, *, encoding: str | None = None) -> PricingProblem:
    """Read a problem file. `encoding` is needed only for a file in a legacy code page."""
    with located(path):
        return _problem(_parse(decode(read_bytes(path), encoding)))


def _parse(text: str) -> Any:
    brackets = re.sub(r'"(?:[^"\\]+|\\.?)*"?|[^][{}"]+', "", text).encode()
    steps = np.where(np.isin(np.frombuffer(brackets, np.uint8), list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MOST_NESTING:
        raise InputError(
            f"the JSON is nested more than {MOST_NESTING} deep; a network's depth goes in its list of edges"
        )
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        remedy = "correct it" if error.pos else "if it is a table, use read_table or name it .csv"
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}); {remedy}"
        ) from None
    except ValueError:
        raise InputError("a number has thousands of digits; shorten it") from None


def _object(pairs: list[tuple[str, Any]]) -> _Object:
    result = _Object(pairs)
    if len(result) < len(pairs):
        seen: set[str] = set()
        result.repeated = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
    return result


def _mapping(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, _Object):
        raise InputError(f"{place} is {brief(value)}; give an object {{...}}")
    if value.repeated is not None:
        raise InputError(f"{place} has the duplicate key {value.repeated!r}; keep one")
    return value


def _fields(value: Any, place: str, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """An object with these keys and no others, whose values by name have no key twice."""
    fields = _mapping(value, place)
    require_known(fields, (*required, *optional), place, "key")
    if missing := [key for key in required if key not in fields]:
        raise InputError(f"{place} lacks the key {listing(missing)}; add it")
    for key in ("a", "b", "weights", "product_weights", "nests"):
        if key in fields:
            _mapping(fields[key], f"{place}.{key}")
    return fields


def _items(value: Any, place: str) -> list[tuple[Any, str]]:
    if not isinstance(value, list):
        raise InputError(f"{place} is {brief(value)}; give a list [...]")
    return [(item, f"{place}[{k}]") for k, item in enumerate(value)]


def _text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place} is {brief(value)}; give text in double quotes")
    return value


def _problem(data: Any) -> PricingProblem:
    version = _mapping(data, "the file").get("format", FORMAT)
    if type(version) not in (int, float) or version != FORMAT:
        raise InputError(
            f"format is {brief(version)}, but this release reads format {FORMAT} (a number); correct it or upgrade"
        )
    _fields(data, "the file", ("format", "products", "uncertainty"), ("name", "description", "network", "limits"))
    costs, partitions = {}, {}
    for item, place in _items(data["products"], "products"):
        name = _text(_fields(item, place, ("name",), ("cost", "partition"))["name"], f"{place}.name")
        if name in costs:
            raise InputError(f"{place}: the product name {brief(name)} is a duplicate; rename or remove one")
        costs[name] = number(item.get("cost", 0), f"{place}.cost, of {brief(name)},")
        partitions[name] = _text(item.get("partition", "all"), f"{place}.partition")
    if not costs:
        raise InputError("products is empty; list at least one")
    titles: dict[str, Any] = {key: _text(data[key], key) for key in ("name", "description") if key in data}
    return PricingProblem(
        _network(data["network"], list(costs)) if "network" in data else multinomial(costs),
        costs=costs,
        partitions=partitions,
        uncertainty=[_set(*pair) for pair in _items(data["uncertainty"], "uncertainty")],
        limits=[_limit(*pair) for pair in _items(data.get("limits", []), "limits")],
        **titles,
    )


def _network(data: Any, products: list[str]) -> Network:
    nests = _fields(data, "network", ("edges",), ("nests",)).get("nests", {})
    with located("network.nests"):
        require_unique([*products, *nests], "the product or nest name")
    sold, edges = set(products), []
    known = dict.fromkeys([*nests, *products, "root"])
    for edge, place in _items(data["edges"], "network.edges"):
        if not isinstance(edge, list) or len(edge) not in (2, 3):
            raise InputError(f"{place} is {brief(edge)}; give [parent, child] or [parent, child, weight]")
        parent, child = (_text(end, place) for end in edge[:2])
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
    kind: Any = _mapping(data, place).get("type")
    require_known([kind], _SET_KEYS, f"{place}.type", "type")
    _fields(data, place, ("type", *_SET_KEYS[kind]), ("per_partition",))
    for key in ("lower", "upper", "center"):
        if key in data:
            _fields(data[key], f"{place}.{key}", ("a", "b"))
    for segment, at in _items(data.get("segments", []), f"{place}.segments"):
        _text(_fields(segment, at, ("name", "share", "a", "b"))["name"], f"{at}.name")
    for constraint, at in _items(data.get("constraints", []), f"{place}.constraints"):
        _fields(constraint, at, ("limit",), ("a", "b"))
    _items(data.get("parameters", []), f"{place}.parameters")
    if not isinstance(split := data.get("per_partition", False), bool):
        raise InputError(f"{place}.per_partition is {brief(split)}; give true or false")

    with located(place):
        classes: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Fixed, Box, Mixture, Ellipsoid, Polyhedron)}
        source = classes[kind](**{key: data[key] for key in _SET_KEYS[kind]})
    return source.per_partition() if split else source


def _limit(data: Any, place: str) -> Limit:
    _fields(data, place, ("limit",), ("name", "weights", "product_weights", "penalty"))
    if "name" in data:
        _text(data["name"], f"{place}.name")
    if "penalty" in data:  # null may be a number that was lost, so it does not mean a hard limit
        number(data["penalty"], f"{place}.penalty")
    with located(place):
        return Limit(**data)
