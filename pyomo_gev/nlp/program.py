"""A Pyomo model translated once, and solved again and again by the Ipopt inside CasADi."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix, maximize, value
from pyomo.core.base.component import ActiveComponent
from pyomo.opt import TerminationCondition as Termination

from ..errors import InputError, UnsupportedError
from ..support.checks import listing
from ..support.numerics import Array
from .options import typed_options
from .outcome import Outcome
from .tape import Tape

SAME_COST = 1e-6  # two solves of one optimum differ by less

# Neither CasADi's symbolic layer nor Pyomo's temporary files may be used by two threads at once.
LOCK = threading.RLock()

_TERMINATIONS = {
    "Solve_Succeeded": Termination.optimal,
    "Solved_To_Acceptable_Level": Termination.optimal,
    "Feasible_Point_Found": Termination.optimal,
    "Infeasible_Problem_Detected": Termination.infeasible,
    "Diverging_Iterates": Termination.unbounded,
    "Maximum_Iterations_Exceeded": Termination.maxIterations,
    "Maximum_CpuTime_Exceeded": Termination.maxTimeLimit,
    "Maximum_WallTime_Exceeded": Termination.maxTimeLimit,
    "Not_Enough_Degrees_Of_Freedom": Termination.invalidProblem,
    "Invalid_Problem_Definition": Termination.invalidProblem,
}
_HARMLESS = {"Port", "BuildAction", "BuildCheck"}


class Answer(NamedTuple):
    """Multipliers have Pyomo's sign: the objective's derivative in the bound."""

    outcome: Outcome
    x: Array
    objective: float = np.nan
    duals: Array = np.zeros(0)
    bound_duals: Array = np.zeros(0)


class Probe(NamedTuple):
    x: Array
    cost: float  # the objective, signed so that less is better
    slope: float  # its steepest derivative
    feasible: bool

    def is_worse_than(self, other: Probe) -> bool:
        return self.cost > other.cost + SAME_COST * max(abs(other.cost), 1)


class Program:
    """The active objective and constraints of a block. `parameters` come first in the parameter vector."""

    def __init__(self, model: Any, parameters: Sequence[Any] = ()) -> None:
        self._parts = active_parts(model)
        objectives, constraints = self._parts
        self._expressions = [part.expr for part in (*objectives, *constraints)]
        self.maximise = any(objective.sense == maximize for objective in objectives)

        tape = Tape(parameters)
        bodies = [constraint.body for constraint in constraints]  # held, as the tape goes by identity
        goal = tape.record(objectives[0].expr, objectives[0]) if objectives else tape.record(0.0, model)
        rows = [(c, tape.record(body, c)) for c, body in zip(constraints, bodies)]
        self.constraints = [c for c, slot in rows if tape.varies[slot]]
        self.constant = [c for c, slot in rows if not tape.varies[slot]]
        self.variables, self.parameters, self._named = tape.variables, tape.parameters, tape.named
        with LOCK:
            x, p, outputs = tape.play([goal, *(slot for _, slot in rows if tape.varies[slot])])
            self._nlp = {"x": x, "p": p, "f": -outputs[0] if self.maximise else outputs[0]}
            if self.constraints:
                self._nlp["g"] = outputs[1:]
        self._solvers: dict[Any, Any] = {}

    def describes(self, model: Any) -> bool:
        """Whether the model differs from the translation only in values and bounds."""
        objectives, constraints = active_parts(model)
        now, before = [*objectives, *constraints], [*self._parts[0], *self._parts[1]]
        return (
            len(now) == len(before)
            and all(a is b and a.expr is expr for a, b, expr in zip(now, before, self._expressions))
            and self.maximise == any(objective.sense == maximize for objective in objectives)
            and all(named.args[0] is expr for named, expr in self._named)
            and not any(variable.fixed for variable in self.variables)
            and all(leaf.fixed for leaf in self.parameters if leaf.is_variable_type())
        )

    def require_continuous(self) -> None:
        if discrete := [v.name for v in self.variables if not v.is_continuous()]:
            raise UnsupportedError(
                f"gev.ipopt is a continuous solver, but the variable {listing(discrete)} is integer; "
                "fix it, relax its domain, or use a MINLP solver"
            )

    def read(self, *, integers: bool = False) -> dict[str, Array]:
        """The start, parameters and bounds as the model now has them. Integer variables are refused unless allowed."""
        if not integers:
            self.require_continuous()
        values = np.array([value(leaf, exception=False) for leaf in self.parameters], dtype=float)
        for k in np.flatnonzero(np.isnan(values)):
            raise InputError(f"'{self.parameters[k].name}' is a Param or fixed Var without a value; give it one")
        lbx, ubx = _bounds([variable.bounds for variable in self.variables])
        lbg, ubg = _bounds([(constraint.lb, constraint.ub) for constraint in self.constraints])
        start = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        return {"x0": start, "p": values, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}

    def contradiction(self, data: Mapping[str, Array]) -> str | None:
        """What makes the model infeasible at sight."""
        for items, kind in ((self.variables, "x"), (self.constraints, "g")):
            for k in np.flatnonzero(data[f"lb{kind}"] > data[f"ub{kind}"]):
                return f"'{items[k].name}' has its lower bound above its upper bound"
        for constraint in self.constant:
            try:
                body = float(value(constraint.body, exception=False))
            except (ArithmeticError, TypeError, ValueError):
                raise InputError(
                    f"'{constraint.name}' cannot be evaluated at the values of its fixed variables and Params; "
                    "correct them"
                ) from None
            if not min(constraint.lslack(), constraint.uslack()) >= -1e-8 * max(1, abs(body)):
                return f"'{constraint.name}' has no free variable and does not hold"
        return None

    def solve(self, data: Mapping[str, Array], options: Mapping[str, Any], *, tee: bool = False) -> Answer:
        data, options = _with_room(data, typed_options(options))
        with LOCK:
            solver = self._solver(options, tee)
            result = solver(**data)
            status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        if status == "Invalid_Option":
            raise InputError(f"Ipopt cannot run with the options {dict(options)}; solve with tee=True to see why")
        sign = 1.0 if self.maximise else -1.0
        x, duals, bound_duals = (np.array(result[key].nonzeros()) for key in ("x", "lam_g", "lam_x"))
        if options.get("honor_original_bounds") != "no":  # Ipopt does not undo the bounds that it moved to gain room
            x = np.clip(x, data["lbx"], data["ubx"])
        outcome = Outcome(_TERMINATIONS.get(status, Termination.solverFailure), f"Ipopt: {status}")
        return Answer(outcome, x, -sign * float(result["f"]), sign * duals, sign * bound_duals)

    def probe(self, data: Mapping[str, Array], x: Array) -> Probe:
        """The model at any point, once it has been solved."""
        with LOCK:
            solver = next(iter(self._solvers.values()))
            cost, slopes = (y.full().ravel() for y in solver.get_function("nlp_grad_f")(x, data["p"]))
            rows = solver.get_function("nlp_g")(x, data["p"]).full().ravel()
        slack = 1e-7 * np.maximum(np.abs(rows), 1)
        with np.errstate(invalid="ignore"):
            feasible = np.all((rows + slack >= data["lbg"]) & (rows - slack <= data["ubg"])) and np.isfinite(cost[0])
        return Probe(x, float(cost[0]), float(np.abs(slopes).max(initial=0)), bool(feasible))

    def function(self) -> Any:
        """The CasADi function from (x, p) to (f, g). Hold LOCK."""
        import casadi

        x, p, f = (self._nlp[name] for name in "xpf")
        return casadi.Function("nlp", [x, p], [f, self._nlp.get("g", casadi.SX(0, 1))], ["x", "p"], ["f", "g"])

    def undefined(self, data: Mapping[str, Array]) -> list[str]:
        """The quoted names of the objective and constraints that have no finite value at the start."""
        with LOCK:
            f, g = self.function()(np.clip(data["x0"], data["lbx"], data["ubx"]), data["p"])
        pairs = (*zip(self._parts[0], f.nonzeros()), *zip(self.constraints, g.nonzeros()))
        return [f"'{item.name}'" for item, y in pairs if not np.isfinite(y)]

    def _solver(self, options: Mapping[str, Any], tee: bool) -> Any:
        import casadi

        key = (tee, *sorted(options.items()))
        if key not in self._solvers:
            ipopt = {"sb": "yes", "print_level": 5 if tee else 0, "option_file_name": ""}
            ipopt |= {"honor_original_bounds": "yes", **options}
            settings = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
            settings |= {"calc_lam_p": False, "no_nlp_grad": True, "inputs_check": False}
            for known in self._solvers.values():  # the derivatives do not depend on the options
                names = ("nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
                settings["cache"] = {name: known.get_function(name) for name in names if known.has_function(name)}
            if len(self._solvers) >= 4:
                self._solvers.clear()
            try:
                self._solvers[key] = casadi.nlpsol("ipopt", "ipopt", self._nlp, settings)
            except RuntimeError as error:
                reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
                raise InputError(f"{reason}; correct the options, which were {dict(options)}") from None
        return self._solvers[key]


def active_parts(model: Any) -> tuple[list[Any], list[Any]]:
    """The active objectives (at most one) and constraints. Anything else that restricts the model is refused."""
    if not (hasattr(model, "block_data_objects") and model.is_constructed()):
        raise InputError(f"a {type(model).__name__} cannot be solved; give a ConcreteModel or a constructed Block")
    for kind in model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}:
        restricts = issubclass(kind, ActiveComponent) or kind.__name__ in ("DerivativeVar", "Integral")
        if restricts and kind.__name__ not in _HARMLESS:
            for item in model.component_data_objects(kind, active=True):
                remedy = getattr(
                    item, "remedy", "transform it to plain constraints, deactivate it, or use another solver"
                )
                raise UnsupportedError(f"gev.ipopt does not support the {kind.__name__} '{item.name}'; {remedy}")
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the objectives {listing([o.name for o in objectives])} are all active; keep one")
    return objectives, list(model.component_data_objects(Constraint, active=True))


def _with_room(data: Mapping[str, Array], options: dict[str, Any]) -> tuple[Mapping[str, Array], dict[str, Any]]:
    """Ipopt crashes the process if the start's distance from a bound is lost in rounding.

    With a very narrow range it is told to start in the middle, and a range too narrow for that is closed.
    """
    numbers = {name: x for name, x in options.items() if isinstance(x, (int, float))}
    fraction = min(numbers.get("bound_frac", 1e-2), numbers.get("slack_bound_frac", 1.0))
    if numbers.get("bound_relax_factor", 1e-8) * fraction > 1e-14:
        return data, options
    for kind in "xg":
        low, high = data[f"lb{kind}"], data[f"ub{kind}"]
        width, rounding = high - low, 2e-15 * np.maximum(np.abs(low), min(numbers.get("mu_init", 0.1), 1))
        if (narrow := (width > 0) & (width * fraction < rounding)).any():
            closed = narrow & (width < rounding)
            data = {**data, f"lb{kind}": np.where(closed, high, low)}
            options = {**options, "bound_frac": 0.5, "slack_bound_frac": 0.5}
    return data, options


def _bounds(pairs: Sequence[tuple[float | None, float | None]]) -> tuple[Array, Array]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
