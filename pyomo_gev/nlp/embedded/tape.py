"""Translation of Pyomo expressions to CasADi.

Each CasADi call from Python is slow, so the expressions are first recorded as a tape. All the operations of
one kind at one depth are then made in a single vector call.
"""

from __future__ import annotations

import math
import operator
import time
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr, relational_expr

from ...errors import InputError, UnsupportedError
from ...support.template import Call, Template
from ..wide import is_wide_exp
from .wide_terms import WideTerms

CHECK_EVERY = 1000  # nodes
_KINDS = {
    numeric_expr.SumExpression: "sum",
    numeric_expr.ProductExpression: "times",
    numeric_expr.DivisionExpression: "rdivide",
    numeric_expr.PowExpression: "power",
    numeric_expr.NegationExpression: "negate",
    numeric_expr.AbsExpression: "fabs",
    numeric_expr.UnaryFunctionExpression: "unary",
    numeric_expr.Expr_ifExpression: "if_else",
    numeric_expr.MaxExpression: "fmax",
    numeric_expr.MinExpression: "fmin",
    relational_expr.EqualityExpression: "eq",
    relational_expr.NotEqualExpression: "ne",
    relational_expr.InequalityExpression: "compare",
    relational_expr.RangedExpression: "compare",
    Call: "call",
}


class Tape:
    """Expressions as a list of operations. Shared subexpressions are recorded once.

    A *slot* is the number of a leaf or an operation on the tape.
    Fixed variables and mutable Params become `parameters`; those given to the constructor come first.
    """

    deadline = math.inf  # by time.perf_counter; recording raises TimeoutError after it

    def __init__(self, parameters: Sequence[Any] = ()) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.named: list[tuple[Any, Any]] = []  # each named Expression, with what it held
        self.varies: list[bool] = []  # by slot: whether it depends on a variable
        self.assumptions: dict[tuple[int, float], bool] = {}  # whether a slot equals a number; NaN: is not finite
        self.has_folded = False
        self._depth: list[int] = []  # by slot: the longest chain of operations below it
        self._slots: dict[int, int] = {}  # by the id of a Pyomo object
        self._constants: dict[float, int] = {}
        # By depth, kind and number of arguments: the slot and the arguments of each operation.
        self._groups: dict[tuple[int, Any, int], list[tuple[int, list[int]]]] = {}
        self._kinds: dict[type, str] = {}
        self._wide: WideTerms | None = None  # made at the first wide exponential
        for parameter in parameters:
            self._slots[id(parameter)] = self._new_slot(0, False)
            self.parameters.append(parameter)

    def record(self, expression: Any, owner: Any) -> int:
        """The slot that will hold an expression of the component `owner`."""
        slots = self._slots
        stack = [expression]
        while stack:
            node = stack[-1]
            if node.__class__ in native_numeric_types or id(node) in slots:
                stack.pop()
                continue
            kind = self._kinds.get(node.__class__) or self._classify(node, owner)
            if kind == "leaf":
                self._leaf(node)
                continue
            waiting = [x for x in node.args if x.__class__ not in native_numeric_types and id(x) not in slots]
            if len(slots) % CHECK_EVERY == CHECK_EVERY - 1 and time.perf_counter() > self.deadline:
                raise TimeoutError
            if waiting:
                stack += reversed(waiting)
            elif kind == "named":
                self.named.append((node, node.args[0]))
                slots[id(node)] = self._slot(node.args[0])
            else:
                slots[id(node)] = self._node(kind, node)
        return self._slot(expression)

    def prune(self, outputs: Sequence[int]) -> list[bool]:
        """Drop the variables that folding has removed from `outputs`. Returns which parameters are still in them."""
        if not self.has_folded:
            return [True] * len(self.parameters)
        live = set(outputs)
        for _, nodes in sorted(self._groups.items(), key=lambda item: -item[0][0]):
            live.update(argument for slot, arguments in nodes if slot in live for argument in arguments)
        self.variables = [leaf for leaf in self.variables if self._slots[id(leaf)] in live]
        return [self._slots[id(leaf)] in live for leaf in self.parameters]

    def play(self, *outputs: Sequence[int]) -> tuple[Any, Any, list[Any]]:
        """CasADi vectors of the variables, the parameters and each list of slots."""
        import casadi as ca

        x = ca.SX.sym("x", len(self.variables))
        p = ca.SX.sym("p", len(self.parameters))
        pool = ca.SX.zeros(len(self._depth) + 1)  # by slot; one more, so that it is never empty

        def gather(slots: Sequence[int]) -> Any:
            return ca.vec(pool.nz[list(slots)])

        for slots, values in (
            ([self._slots[id(leaf)] for leaf in self.variables], x),
            ([self._slots[id(leaf)] for leaf in self.parameters], p),
            (list(self._constants.values()), ca.SX(ca.DM(list(self._constants)))),
        ):
            if slots:
                pool.nz[slots] = values
        for (_, kind, _), nodes in sorted(self._groups.items(), key=lambda item: item[0][0]):
            targets, arguments = zip(*nodes)
            if kind == "sum":
                result = _sums(ca, gather([slot for row in arguments for slot in row]), list(map(len, arguments)))
            else:
                result = _apply(ca, kind, [gather(column) for column in zip(*arguments)])
            pool.nz[list(targets)] = result
        return x, p, [gather(slots) if slots else ca.SX(0, 1) for slots in outputs]

    def _classify(self, node: Any, owner: Any) -> str:
        if node is None:
            raise InputError(f"'{owner.name}' uses an Expression that has no value; set it before solving")
        kind: str | None = None
        if not node.is_expression_type():
            kind = "leaf" if node.is_numeric_type() else None
        elif node.is_named_expression_type():
            kind = "named"
        else:
            kind = next((_KINDS[base] for base in type(node).__mro__ if base in _KINDS), None)
        if kind is None:
            raise UnsupportedError(
                f"'{owner.name}' holds a {type(node).__name__}, which gev.ipopt cannot differentiate; write it "
                "with Pyomo's intrinsic functions, or use the ipopt executable"
            )
        self._kinds[node.__class__] = kind
        return kind

    def _new_slot(self, depth: int, varies: bool) -> int:
        self._depth.append(depth)
        self.varies.append(varies)
        return len(self._depth) - 1

    def _slot(self, node: Any) -> int:
        return self._constant(float(node)) if node.__class__ in native_numeric_types else self._slots[id(node)]

    def _constant(self, number: float) -> int:
        if number not in self._constants:
            self._constants[number] = self._new_slot(0, False)
        return self._constants[number]

    def _leaf(self, node: Any) -> int:
        free = node.is_variable_type() and not node.fixed
        slot = self._new_slot(0, free)
        self._slots[id(node)] = slot
        (self.variables if free else self.parameters).append(node)
        return slot

    def _node(self, kind: Any, node: Any) -> int:
        arguments = [self._slot(argument) for argument in node.args]
        if not arguments:
            return self._slot(0.0)
        if kind == "unary":
            kind = node.getname()
        elif kind == "call":
            kind = node.template
        elif kind == "compare":
            kind = node.strict if len(arguments) == 3 else (node.strict,)
        if kind == "exp" and is_wide_exp(node):
            self._wide = self._wide or WideTerms(self._operation, self._constant)
            slot = self._operation(kind, arguments, node)
            self._wide.note_exp(slot, arguments[0])
            return slot
        if self._wide is not None and not self._wide.terms.keys().isdisjoint(arguments):
            return self._wide_operation(self._wide, kind, arguments, node)
        return self._operation(kind, arguments, node)

    def _is_wide(self, slot: int) -> bool:
        return self._wide is not None and slot in self._wide.terms

    def _wide_operation(self, wide: WideTerms, kind: Any, arguments: list[int], node: Any) -> int:
        if kind == "rdivide":
            return wide.quotient(*arguments)
        if kind == "log":
            return wide.log(*arguments)
        slot = self._operation(kind, arguments, node)  # the plain value, for any other use of it
        if slot not in arguments and self._depth[slot] > 0:  # it was not folded to an argument or a number
            wide.note(slot, kind, arguments)
        return slot

    def _operation(self, kind: Any, arguments: list[int], node: Any = None) -> int:
        depth = 1 + max(map(self._depth.__getitem__, arguments))
        slot = self._new_slot(depth, any(map(self.varies.__getitem__, arguments)))
        self._groups.setdefault((depth, kind, 0 if kind == "sum" else len(arguments)), []).append((slot, arguments))
        return slot


def _sums(ca: Any, terms: Any, lengths: list[int]) -> Any:
    """The sums of consecutive runs of the terms, as the column sums of a sparse matrix."""
    starts = [0, *accumulate(lengths)]
    pattern = ca.Sparsity(starts[-1], len(lengths), starts, list(range(starts[-1])))
    return ca.densify(ca.sum1(ca.SX(pattern, terms))).T


def _translation(ca: Any, template: Template) -> Any:
    """As a CasADi function of one vector. Called with a matrix, it takes each column in turn."""
    if template.translation is None:
        tape = Tape(template.symbols)
        _, symbols, outputs = tape.play([tape.record(template.expression, template)])
        template.translation = ca.Function("template", [symbols], outputs)
    return template.translation


def _apply(ca: Any, kind: Any, arguments: list[Any]) -> Any:
    if isinstance(kind, Template):
        return _translation(ca, kind)(ca.horzcat(*arguments).T).T
    if isinstance(kind, tuple):  # a chain of inequalities, strict or not
        tests = [(ca.lt if strict else ca.le)(*pair) for strict, *pair in zip(kind, arguments, arguments[1:])]
        return reduce(ca.logic_and, tests)
    if kind in ("fmax", "fmin"):
        return reduce(getattr(ca, kind), arguments)
    return (operator.neg if kind == "negate" else getattr(ca, kind))(*arguments)
