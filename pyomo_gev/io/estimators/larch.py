"""Larch's nesting trees, whose parameters are logsum parameters: 1/μ."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ...choice.network import Network
from ...errors import InputError
from ...support.checks import as_dict, brief, number, require_known, require_unique
from ...support.numerics import Label


def larch_network(tree: Any, parameters: Mapping[str, float], *, unavailable: Iterable[Label] = ()) -> Network:
    """The `Network` of a tree such as a Larch model's `graph`, for `from_coefficients`.

    Each nest has a node attribute `parameter`: a key of `parameters`, or a number. Nodes are labelled by their
    attribute `name` where they have one. The `unavailable` alternatives are left out.
    """
    values, absent = as_dict(parameters, "parameters"), list(unavailable)
    label = {node: node if name is None else str(name) for node, name in tree.nodes(data="name")}
    require_unique(label.values(), "the node name")
    require_known(absent, [label[node] for node in tree if not tree.out_degree(node)], "unavailable", "alternative")
    mu = {}
    for node, parameter in tree.nodes(data="parameter"):
        if tree.in_degree(node) > 1:
            raise InputError(f"{brief(label[node])} has several parents; give a cross-nested model to gev.Network")
        if tree.in_degree(node) and tree.out_degree(node):
            if isinstance(parameter, str):
                require_known([parameter], values, f"nest {brief(label[node])}", "parameter")
                parameter = values[parameter]
            logsum = number(parameter, f"the logsum parameter of nest {brief(label[node])}")
            if not 0 < logsum <= 1:
                raise InputError(
                    f"nest {brief(label[node])} has the logsum parameter {logsum:g}; it must lie in (0, 1]. "
                    "If this is mu, give its reciprocal"
                )
            mu[label[node]] = 1 / logsum
    whole = Network.from_edges(label.values(), mu, [(label[k], label[j], 1.0) for k, j in tree.edges])
    gone = set(absent)
    for nest in reversed(list(whole.nests)):
        if all(child in gone for child, _ in whole.children[nest]):
            gone.add(nest)
    kept = [name for name in label.values() if name not in gone]
    return Network.from_edges(
        kept, {k: x for k, x in mu.items() if k not in gone}, [e for e in whole.edges if e[1] not in gone]
    )
