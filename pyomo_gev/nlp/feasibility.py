"""Checking a point against a model, without trusting the solver that found it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, SOSConstraint
from pyomo.core.expr.numeric_expr import SumExpression

from .evaluation import Evaluator


def violations(model: Any, tol: float) -> list[str]:
    """What is wrong with the model's current values: a phrase for each item, variables first. Empty if nothing is.

    The variables checked are the free ones that an active constraint or objective uses, as a solver sets no others.
    `tol` is absolute for integrality. Elsewhere it is relative to the bound, or to a constraint's largest term, where
    those exceed 1.
    """
    evaluate = Evaluator()
    rows = [fault for row in _active(model, Constraint) if (fault := _constraint_fault(row, evaluate, tol))]
    rows += [fault for row in _active(model, SOSConstraint) if (fault := _sos_fault(row, evaluate, tol))]
    for objective in _active(model, Objective):
        if not math.isfinite(evaluate(objective.expr)):
            rows.append(f"the objective '{objective.name}' cannot be evaluated")
    # A variable without a value does no harm if everything can be evaluated: a fixed 0 multiplies it.
    undefined = any(row.endswith("cannot be evaluated") for row in rows)
    variables = (variable for variable in evaluate.variables if undefined or variable.value is not None)
    return [fault for variable in variables if (fault := _variable_fault(variable, tol))] + rows


def _active(model: Any, kind: type) -> Iterator[Any]:
    return model.component_data_objects(kind, active=True)


def _variable_fault(variable: Any, tol: float) -> str | None:
    x = variable.value
    if x is None or not math.isfinite(x):
        fault = "has no value" if x is None else f"is {x}"
    elif beyond := _beyond(x, variable.lb, variable.ub, tol):
        fault = beyond
    elif variable.is_continuous():
        return None
    elif variable.is_integer():
        if abs(x - round(x)) <= tol:
            return None
        fault = f"is {x:.9g}, not an integer"
    elif x in variable.domain or (abs(x - round(x)) <= tol and round(x) in variable.domain):
        return None
    else:
        fault = f"is {x:.9g}, outside its domain"
    return f"the variable '{variable.name}' {fault}"


def _constraint_fault(row: Any, evaluate: Evaluator, tol: float) -> str | None:
    lower, body, upper = row.to_bounded_expression()
    x, limits = evaluate(body), [None if side is None else evaluate(side) for side in (lower, upper)]
    if not math.isfinite(x) or any(side != side for side in limits):
        return f"the constraint '{row.name}' cannot be evaluated"
    if not _beyond(x, limits[0], limits[1], tol):
        return None
    beyond = _beyond(x, limits[0], limits[1], tol, _largest_term(body, evaluate))
    return beyond and f"the constraint '{row.name}' {beyond}"


def _largest_term(body: Any, evaluate: Evaluator) -> float:
    """Rounding in a sum is in proportion to this, also where the terms cancel."""
    largest, stack, seen = 0.0, [body], set()
    while stack:
        node = stack.pop()
        if not (isinstance(node, SumExpression) or getattr(node, "is_named_expression_type", bool)()):
            largest = max(largest, abs(evaluate(node)))
        elif id(node) not in seen:
            seen.add(id(node))
            stack += node.args
    return largest


def _sos_fault(row: Any, evaluate: Evaluator, tol: float) -> str | None:
    members = sorted(row.get_items(), key=lambda item: item[1])
    used = [k for k, (variable, _) in enumerate(members) if not abs(evaluate(variable)) <= tol]
    if used and used[-1] - used[0] >= row.level:
        return f"the SOS constraint '{row.name}' does not hold"
    return None


def _beyond(x: float, lower: float | None, upper: float | None, tol: float, size: float = 0.0) -> str | None:
    if lower is not None and lower - x > tol * max(1, abs(lower), size):
        return f"is {x:.9g}, below its lower bound {lower:.9g}"
    if upper is not None and x - upper > tol * max(1, abs(upper), size):
        return f"is {x:.9g}, above its upper bound {upper:.9g}"
    return None
