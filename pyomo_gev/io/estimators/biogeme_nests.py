"""Biogeme's nests: as a network, and as the model from which Biogeme computes probabilities."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...choice.families import cross_nested
from ...choice.network import Network
from ...errors import InputError, UnsupportedError
from ...support.checks import as_dict, brief, listing, optional, require_unique
from ...support.numerics import Array, Label
from .biogeme_expressions import Evaluator, describe, read_expression, variables


class Nest(NamedTuple):
    name: str | None
    mu: Any
    alphas: dict[int, Any]  # by alternative
    crossed: bool  # whether it was given with allocations, as in a cross-nested logit


def read_nests(nests: Any, prices: Collection[str]) -> list[Nest]:
    """From Biogeme's objects, or from tuples (parameter, alternatives or allocations), perhaps with a name."""
    if nests is None:
        return []
    result = []
    for k, nest in enumerate(nests if isinstance(nests, Iterable) else [nests], 1):
        if hasattr(nest, "nest_param"):
            nest = nest.nest_param, getattr(nest, "dict_of_alpha", nest.list_of_alternatives), nest.name
        if not isinstance(nest, (tuple, list)) or len(nest) not in (2, 3) or not isinstance(nest[1], Iterable):
            raise InputError(
                f"nest {k} is {brief(nest)}; give the nests that you estimated with, as in ((mu, [1, 3]), (1, [2]))"
            )
        mu, members, name = nest[0], nest[1], nest[2] if len(nest) == 3 else None
        crossed = hasattr(members, "items")
        weights = as_dict(members, f"nest {k}").items() if crossed else ((i, 1.0) for i in members)
        alphas = {i: read_expression(x, f"the allocation of alternative {i} to nest {k}") for i, x in weights}
        result.append(Nest(name, read_expression(mu, f"the parameter of nest {k}"), alphas, crossed))
        if held := sorted(set().union(*map(variables, [result[-1].mu, *alphas.values()])) & set(prices)):
            raise UnsupportedError(f"nest {k} depends on the price {listing(held)}; only utilities may hold a price")
    require_unique((i for nest in result if not nest.crossed for i in nest.alphas), "in the nests, alternative")
    return result


def nest_network(nests: Sequence[Nest], label: Mapping[int, Label], evaluate: Evaluator) -> Network:
    """The network of the alternatives that have a `label`."""
    members, mu = dict[Label, Any](), dict[Label, float]()
    for k, nest in enumerate(nests, 1):
        if inside := {label[i]: evaluate(alpha).value for i, alpha in nest.alphas.items() if i in label}:
            name = nest.name if nest.name and nest.name not in {*members, *label.values()} else f"nest {k}"
            members[name], mu[name] = inside, evaluate(nest.mu).value
            if not mu[name] >= 1:
                raise InputError(
                    f"the parameter {describe(nest.mu)} of {brief(name)} is {mu[name]:g}; below 1 the model is not one "
                    "of utility maximisation. Estimate again with a lower bound of 1, or with other nests"
                )
    alone = [name for name in label.values() if not any(name in inside for inside in members.values())]
    return cross_nested(members, mu=mu, alone=alone).in_order(list(label.values()))


def own_probabilities(
    utilities: Mapping[int, Any], nests: Sequence[Nest], evaluate: Evaluator, changes: Sequence[Mapping[str, float]]
) -> Array:
    """Biogeme's probabilities, with a row for each change to the situation and a column for each alternative."""
    import pandas as pd

    models, kinds, expressions = (optional(f"biogeme.{x}", "biogeme") for x in ("models", "nests", "expressions"))
    choice, shift = expressions.Variable("_choice"), expressions.Variable("_shift")
    shifted = {i: utility - shift for i, utility in utilities.items()}  # so that no exponential overflows
    offered = [(nest.mu, {i: x for i, x in nest.alphas.items() if i in utilities}) for nest in nests]
    offered = [(mu, alphas) for mu, alphas in offered if alphas]
    # Biogeme would log a warning about each alternative that is in no nest.
    alone = [(1.0, {i: 1.0}) for i in utilities if not any(i in alphas for _, alphas in offered)]
    if not offered:
        model = models.logit(shifted, None, choice)
    elif any(nest.crossed for nest in nests):
        model = models.cnl(shifted, None, kinds.NestsForCrossNestedLogit(list(shifted), (*offered, *alone)), choice)
    else:
        lists = tuple((mu, list(alphas)) for mu, alphas in (*offered, *alone))
        model = models.nested(shifted, None, kinds.NestsForNestedLogit(list(shifted), lists), choice)
    held = set().union(*map(variables, [*utilities.values(), *(x for mu, a in offered for x in (mu, *a.values()))]))
    highest = max(evaluate(utility, changes[0]).value for utility in utilities.values())
    rows = [evaluate.row(held, change) | {"_shift": highest, "_choice": i} for change in changes for i in utilities]
    values = optional("biogeme.jax_calculator.single_formula", "biogeme").get_value_c(
        model,
        numerically_safe=False,
        use_jit=False,
        database=optional("biogeme.database", "biogeme").Database("situation", pd.DataFrame(rows)),
        betas=evaluate.betas,
    )
    return np.reshape(values, (len(changes), len(utilities)))
