"""One case of a Larch model: its utilities, and how they depend on the prices."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, UnsupportedError
from ...support.checks import brief, listing, number
from ...support.numerics import Array, Label
from .fitted import Estimate


def holds(expression: str, variable: str) -> bool:
    """Whether a data expression names the variable, with or without the name of its table."""
    return re.search(rf"(?<!\w){re.escape(variable.rpartition('.')[2])}(?!\w)", expression) is not None


class Case:
    """Alternatives go by their place in the model's graph."""

    def __init__(self, model: Any, case: Label) -> None:
        self.model, self.data = model, model.dataset
        self.codes = [int(code) for code in model.graph.elementals]
        self.names = [str(name) for name in model.pnames]
        self.values, self.free = np.asarray(model.pvals, dtype=float), np.asarray(model.pholdfast) == 0
        ids = self.data.dc.caseids().tolist()
        if ids.count(case) != 1:
            raise InputError(f"the model's data have {ids.count(case)} cases {brief(case)}; give one of {listing(ids)}")
        self.row = ids.index(case)
        self.available = (
            self._by_alternative(self.data["av"]) != 0 if "av" in self.data else np.ones(len(self.codes), bool)
        )
        if "ce_data" in self.data:
            self.available &= np.isin(np.arange(len(self.codes)), self._sparse_rows()[1])

    def utility(self, j: int) -> Estimate:
        """At the prices in the data."""
        gradient = np.zeros(len(self.names))
        for k, scale, expression, table in self._terms(j):
            gradient[k] += scale * self._loaded(expression, table, j)
        value = gradient @ self.values
        if len(self.model.quantity_ca):  # θ·log Σ exp(γ)·x, with θ = 1 by default
            sizes, theta = np.zeros(len(self.names)), np.zeros(len(self.names))
            for term in self.model.quantity_ca:
                k = self.names.index(str(term.param))
                sizes[k] += term.scale * self._loaded(str(term.data), "ca", j) * np.exp(self.values[k])
            if self.model.quantity_scale is not None:
                theta[self.names.index(str(self.model.quantity_scale))] = 1
            factor, log_size = theta @ self.values if theta.any() else 1.0, np.log(sizes.sum())
            value, gradient = value + factor * log_size, gradient + factor * sizes / sizes.sum() + theta * log_size
        return Estimate(float(value), gradient * self.free)

    def nonlinear_parameters(self) -> list[str]:
        """The estimated parameters of the size term, unless utility is linear in them."""
        sizes = list(dict.fromkeys(str(term.param) for term in self.model.quantity_ca))
        theta = self.model.quantity_scale
        alone = len(sizes) == 1 and (theta is None or not self.free[self.names.index(str(theta))])
        return [] if alone else [name for name in sizes if self.free[self.names.index(name)]]

    def price(self, j: int, variable: str) -> float:
        return number(self._by_alternative(self._variable(variable))[j], f"{variable} of alternative {self.codes[j]}")

    def slope(self, j: int, variable: str) -> Estimate:
        """The derivative of a utility in its price."""
        if any(holds(str(term.data), variable) for term in self.model.quantity_ca):
            raise UnsupportedError(f"quantity_ca holds the price {variable!r}, but utility must be linear in it")
        terms = [term for term in self._terms(j) if holds(term[2], variable)]
        if not terms:
            raise UnsupportedError(
                f"the utility of alternative {self.codes[j]} does not hold {variable!r}, only "
                f"{listing([term[2] for term in self._terms(j)])}; name the variable that the price coefficient "
                "multiplies"
            )
        gradient = np.zeros(len(self.names))
        for k, scale, expression, _ in terms:
            node = ast.Name(variable) if expression == variable else ast.parse(expression.strip(), mode="eval").body
            gradient[k] += scale * self._derivative(node, variable, j)
        return Estimate(float(gradient @ self.values), gradient * self.free)

    def require_own_prices(self, prices: Mapping[int, str]) -> None:
        """An idca variable has a value for each alternative. Any other price may be in one utility only."""
        dims = {self.data.dc.ALTID, self.model.datatree.root_dataset.dc.CASEALT}
        for owner, variable in prices.items():
            if dims & set(self._variable(variable).dims):
                continue
            for j in np.flatnonzero(self.available).tolist():
                if j != owner and any(holds(term[2], variable) for term in self._terms(j)):
                    raise UnsupportedError(
                        f"the utility of alternative {self.codes[j]} depends on another's price, {variable!r}; each "
                        "may hold only its own"
                    )

    def _terms(self, j: int) -> Iterator[tuple[int, float, str, str]]:
        """The parameter, the scale, the data expression and its table, for each term of a utility."""
        for table, terms in (("ca", self.model.utility_ca), ("co", dict(self.model.utility_co).get(self.codes[j], ()))):
            for term in terms:
                yield self.names.index(str(term.param)), float(term.scale), str(term.data), table

    def _derivative(self, node: ast.expr, variable: str, j: int) -> float:
        def free(part: ast.expr) -> bool:
            return not holds(ast.unparse(part), variable)

        if free(node):
            return 0.0
        if ast.unparse(node) == variable:
            return 1.0
        if isinstance(node, (ast.Name, ast.Attribute)):
            raise UnsupportedError(
                f"the utility of alternative {self.codes[j]} holds {ast.unparse(node)!r}, which may or may not be the "
                f"price {variable!r}; write the price in one way, and give other variables other names"
            )
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, (ast.UAdd, ast.USub)):
            return (1 if isinstance(node.op, ast.UAdd) else -1) * self._derivative(node.operand, variable, j)
        if isinstance(node, ast.BinOp):
            left, right = node.left, node.right
            if isinstance(node.op, (ast.Add, ast.Sub)):
                sign = 1 if isinstance(node.op, ast.Add) else -1
                return self._derivative(left, variable, j) + sign * self._derivative(right, variable, j)
            if isinstance(node.op, ast.Mult) and (free(left) or free(right)):
                constant, rest = (left, right) if free(left) else (right, left)
                factor = self._value(constant, j)
                return factor * self._derivative(rest, variable, j) if factor else 0.0
            if isinstance(node.op, ast.Div) and free(right):
                return self._derivative(left, variable, j) / self._value(right, j)
        raise UnsupportedError(
            f"the utility of alternative {self.codes[j]} is not linear in {variable!r}: it holds "
            f"{brief(ast.unparse(node))}. Estimate a model in which the price only multiplies its coefficient"
        )

    def _value(self, node: ast.expr, j: int) -> float:
        if isinstance(node, ast.Constant):
            return float(ast.literal_eval(node))
        if isinstance(node, (ast.Name, ast.Attribute)):
            return float(self._by_alternative(self._variable(ast.unparse(node)))[j])
        tree = self.model.datatree
        return float(self._by_alternative(tree.get_expr(ast.unparse(node), allow_native=False, dtype="float64"))[j])

    def _variable(self, name: str) -> Any:
        try:
            return self.model.datatree.get(name, broadcast=False, coords=False)
        except KeyError:
            raise InputError(f"the model's data have no variable {brief(name)}; name one, not an expression") from None

    def _loaded(self, expression: str, table: str, j: int) -> float:
        """The value of a data expression as Larch computed it for the estimation."""
        if table == "co" and expression == "1":
            return 1.0
        array = self.data["ce_data" if table == "ca" and "ce_data" in self.data else table]
        return float(self._by_alternative(array.sel({f"var_{table}": expression}))[j])

    def _by_alternative(self, array: Any) -> Array:
        """This case's values of idco, idca or idce data."""
        if self.model.datatree.root_dataset.dc.CASEALT in array.dims:
            rows, places = self._sparse_rows()
            result = np.zeros(len(self.codes))
            result[places] = array.to_numpy()[rows]
            return result
        return np.broadcast_to(array.isel({self.data.dc.CASEID: self.row}, missing_dims="ignore"), len(self.codes))

    def _sparse_rows(self) -> tuple[slice, Array]:
        root = self.model.datatree.root_dataset
        rows = slice(*root[root.dc.CASEPTR].to_numpy()[self.row : self.row + 2])
        return rows, root[root.dc.ALTIDX].to_numpy()[rows]
