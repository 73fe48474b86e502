"""An expression that many rows share, each with its own arguments.

The embedded Ipopt translates a template once, however many rows call it. No other solver can read a call.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.core.expr.visitor import replace_expressions


class Template:
    def __init__(self, count: int, write: Callable[[Any, list[Any]], Any]) -> None:
        """`write` gets a Pyomo block for its named expressions, and `count` symbols. It returns the expression."""
        self._model = pyo.ConcreteModel()
        self._model.symbol = pyo.Param(range(count), initialize=0.0, mutable=True)
        self.symbols = list(self._model.symbol.values())
        self.expression = write(self._model, self.symbols)
        self.translation: Any = None  # kept here by the embedded Ipopt

    def __call__(self, arguments: Sequence[Any]) -> Call:
        """One number or Pyomo expression for each symbol."""
        return Call(tuple(arguments), self)

    # What Pyomo asks of an external function.

    def evaluate(self, numbers: Sequence[float]) -> float:
        substitutes = {id(symbol): number for symbol, number in zip(self.symbols, numbers, strict=True)}
        return float(pyo.value(replace_expressions(self.expression, substitutes)))

    def getname(self, *args: Any, **keywords: Any) -> str:
        return "template"


class Call(ExternalFunctionExpression):
    __slots__ = ("template",)

    def __init__(self, args: tuple[Any, ...], template: Template) -> None:
        super().__init__(args, template)
        self.template = template
