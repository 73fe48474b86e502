"""Writing problem files, in the oldest format that holds the problem."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from typing import Any

from ..errors import GevWarning, UnsupportedError, located, warn
from ..model.limit import ends
from ..model.problem import PricingProblem, require_problem
from ..support.checks import listing, require_unique
from ..support.numerics import Label
from ..uncertainty import Box, UncertaintySet
from .text import PathLike, write_atomically


def write_problem(problem: PricingProblem, path: PathLike) -> None:
    """Write a problem file, atomically. Labels that are not strings are written as `str(label)`."""
    network = require_problem(problem).network
    _require_distinct([network.root, *network.nests, *network.products], "product or nest")
    _require_distinct(problem.partitions, "partition")
    _require_distinct((limit.name for limit in problem.limits), "limit")
    _require_distinct((rule.name for rule in problem.rules), "rule")
    today = problem.arguments["current_prices"]
    if unsaved := [i for i, price in problem.rivals.items() if i in today and today[i] != sum(ends(price)) / 2]:
        warn(
            f"a file holds a rival's range but not its price of today within it, so that of {listing(unsaved)} will "
            "be read as the middle of the range; pickle the problem to keep it"
        )
    options = _options(problem)
    data: dict[str, Any] = {"format": 2 if options or _describes_a_market(problem) else 1}
    data |= {key: str(x) for key in ("name", "description") if (x := getattr(problem, key)) is not None}
    data["products"] = _products(problem)
    edges = [[str(k), str(j), *([] if alpha == 1 else [alpha])] for k, j, alpha in network.edges]
    data["network"] = {"nests": network.nests, "edges": edges}
    data["uncertainty"] = [_set(source) for source in problem.uncertainty]
    if problem.limits:
        data["limits"] = [_given(vars(limit) | {"name": str(limit.name)}) for limit in problem.limits]
    write_atomically(path, (_layout(data | options) + "\n").encode("utf-8", "backslashreplace"))


def _describes_a_market(problem: PricingProblem) -> bool:
    """Whether the products or the network need format 2."""
    if problem.rivals or problem.current_prices or problem.price_bounds:
        return True
    return len(problem.partitions) > 1 and problem.network.branches(problem.partition_of) is None


def _products(problem: PricingProblem) -> list[dict[str, Any]]:
    costs, items = problem.arguments["costs"], []  # the arguments hold the rivals' costs too
    for product, partition in problem.partition_of.items():
        item = {"name": str(product), "cost": costs.get(product), "partition": str(partition)}
        if product in problem.rivals:
            item |= {"rival": True, "price": problem.rivals[product]}
        else:
            low, high = problem.price_bounds.get(product, (None, None))
            item |= {"price": problem.current_prices.get(product), "min_price": low, "max_price": high}
        items.append(_given(item))
    return items


def _options(problem: PricingProblem) -> dict[str, Any]:
    """The keys that format 2 adds to the file, where they differ from their defaults."""
    options: dict[str, Any] = {}
    if problem.rules:
        options["rules"] = [_given(vars(rule) | {"name": str(rule.name)}) for rule in problem.rules]
    if not problem.no_purchase:
        options["no_purchase"] = False
    if problem.arguments["markups"] is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GevWarning)  # each was given when the problem was made
            if problem.replace(markups=None).markups != problem.markups:
                options["markups"] = problem.markups
    return options


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in fields.items() if x is not None}


def _require_distinct(labels: Iterable[Label], kind: str) -> None:
    with located("a file holds names as text"):
        require_unique(map(str, labels), f"the {kind} name")


def _set(source: UncertaintySet) -> dict[str, Any]:
    if (data := source.file_fields()) is None:
        raise UnsupportedError(
            f"the file format has no place for a {type(source).__name__}; pickle the problem instead"
        )
    if "segments" in data:
        _require_distinct((segment["name"] for segment in data["segments"]), "segment")
        data["segments"] = [segment | {"name": str(segment["name"])} for segment in data["segments"]]
    if "parameters" in data:
        data["parameters"] = [[kind, str(label)] for kind, label in data["parameters"]]
    split = {"per_partition": True} if source.independent and type(source) is not Box else {}
    return {"type": type(source).__name__.lower(), **split, **data}


def _layout(value: Any, indent: str = "") -> str:
    """JSON with text keys, in which whatever holds no object or list stands on one line."""
    if isinstance(value, dict):
        value = {str(key): item for key, item in value.items()}
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not any(isinstance(item, (dict, list)) for item in items):
        return json.dumps(value, ensure_ascii=False)
    keys = (
        [f"{json.dumps(key, ensure_ascii=False)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    )
    lines = ",\n".join(f"{indent} {key}{_layout(item, indent + ' ')}" for key, item in zip(keys, items))
    return f"{{\n{lines}\n{indent}}}" if isinstance(value, dict) else f"[\n{lines}\n{indent}]"
