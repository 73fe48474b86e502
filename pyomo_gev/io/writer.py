"""Writing problem files, format 1."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from ..errors import UnsupportedError, located
from ..model.problem import PricingProblem, require_problem
from ..support.checks import require_unique
from ..support.numerics import Label
from ..uncertainty import Box, UncertaintySet
from .text import PathLike, write_atomically


def write_problem(problem: PricingProblem, path: PathLike) -> None:
    """Write a problem file, atomically. Labels that are not strings are written as `str(label)`."""
    network = require_problem(problem).network
    _require_distinct([network.root, *network.nests, *problem.products], "product or nest")
    _require_distinct(problem.partitions, "partition")
    _require_distinct((limit.name for limit in problem.limits), "limit")
    data: dict[str, Any] = {"format": 1}
    data |= {key: str(x) for key in ("name", "description") if (x := getattr(problem, key)) is not None}
    data["products"] = [
        {"name": str(i), "cost": problem.costs[i], "partition": str(problem.partition_of[i])} for i in problem.products
    ]
    edges = [[str(k), str(j), *([] if alpha == 1 else [alpha])] for k, j, alpha in network.edges]
    data["network"] = {"nests": network.nests, "edges": edges}
    data["uncertainty"] = [_set(source) for source in problem.uncertainty]
    if problem.limits:
        limits = ({**vars(limit), "name": str(limit.name)} for limit in problem.limits)
        data["limits"] = [{key: x for key, x in limit.items() if x is not None} for limit in limits]
    write_atomically(path, (_layout(data) + "\n").encode("utf-8", "backslashreplace"))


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
