"""The values of Pyomo expressions, with NaN where Pyomo would raise or log an error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import DivisionExpression, Expr_ifExpression, ProductExpression


def leaf_value(leaf: Any) -> float:
    """The value of a Var, Param or unit."""
    x = leaf(exception=False)
    return math.nan if x is None else float(x)


def operation_value(node: Any, arguments: Sequence[Any]) -> float:
    """The value of one operation, given those of its arguments."""
    if any(x != x for x in (arguments[:1] if isinstance(node, Expr_ifExpression) else arguments)):
        return math.nan
    try:
        return float(node._apply_operation(arguments))
    except (ArithmeticError, TypeError, ValueError):  # a complex power is a TypeError
        return math.nan


class Evaluator:
    """Evaluates shared subexpressions once. As in Pyomo's NL writer, a fixed 0 times anything is 0."""

    def __init__(self) -> None:
        self.variables: list[Any] = []  # the free ones that were met
        self._known: dict[int, tuple[Any, bool, Any]] = {}  # by id: value, whether fixed, and the node to keep it alive

    def __call__(self, expression: Any) -> float:
        stack = [expression]
        while stack:
            node = stack[-1]
            if node.__class__ in native_types or id(node) in self._known:
                stack.pop()
            elif not node.is_expression_type():
                self._known[id(node)] = self._leaf(node)
            elif waiting := [x for x in node.args if x.__class__ not in native_types and id(x) not in self._known]:
                stack += reversed(waiting)
            else:
                self._known[id(node)] = self._operation(node)
        return self._entry(expression)[0]

    def _entry(self, node: Any) -> tuple[Any, bool, Any]:
        if node.__class__ in native_types:
            return math.nan if node is None else node, True, node
        return self._known[id(node)]

    def _leaf(self, node: Any) -> tuple[Any, bool, Any]:
        if not node.is_numeric_type():  # such as the text given to an external function
            return node(), True, node
        if free := node.is_variable_type() and not node.fixed:
            self.variables.append(node)
        return leaf_value(node), not free, node

    def _operation(self, node: Any) -> tuple[Any, bool, Any]:
        entries = [self._entry(argument) for argument in node.args]
        if isinstance(node, (ProductExpression, DivisionExpression)):
            factors = entries if isinstance(node, ProductExpression) else [] if entries[1][1] else entries[:1]
            if any(fixed and x == 0 for x, fixed, _ in factors):
                return 0.0, True, node
        return operation_value(node, [entry[0] for entry in entries]), all(entry[1] for entry in entries), node
