"""One way to call whichever NLP solver the user chose."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.opt import TerminationCondition as Termination

from ..errors import GevError, InputError, NotInstalledError
from ..support.checks import as_dict, brief
from .bonmin import EmbeddedMinlp, without_bonmin
from .ipopt import EmbeddedIpopt
from .outcome import Outcome, load
from .program import LOCK

_PRECISE = {"tol": 1e-10, "constr_viol_tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 500}
_WARM = {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}
_SCALED = {"obj_scaling_factor": 1.0}  # our models are, so gev.ipopt need not look for a plateau
_EMBEDDED_ONLY = ({**_SCALED, "bound_mult_init_method": "mu-based"}, _SCALED, _SCALED)  # POUNCE refuses that method

# What each attempt suggests to an Ipopt or POUNCE. The user's own options take precedence.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {**_PRECISE, **_WARM, "bound_relax_factor": 0.0},
    {**_PRECISE, "bound_relax_factor": 1e-10, "mu_init": 1e-3},
    {**_PRECISE, "mu_strategy": "adaptive", "max_iter": 3000},
)


class Subsolver:
    """`solver` is None (the embedded Ipopt), a Pyomo solver's name, or a solver object."""

    def __init__(self, solver: Any = None, options: Mapping[str, Any] | None = None) -> None:
        self.given, self.options = solver, as_dict({} if options is None else options, "the solver options")
        # Only then may its translations be called directly; a solver object is always asked through solve().
        self.embedded = solver is None or (isinstance(solver, str) and solver == EmbeddedIpopt.name)
        if self.embedded:
            self.solver: Any = EmbeddedMinlp() if solver is None else EmbeddedIpopt()
        elif isinstance(solver, str):
            from .lookup import find_solver

            self.solver = find_solver(solver)
        elif callable(getattr(solver, "solve", None)) and not isinstance(solver, type):
            self.solver = solver
        else:
            raise InputError(f"the solver is {brief(solver)}; give None, a Pyomo solver's name or a solver object")
        self.name = solver if isinstance(solver, str) else str(getattr(self.solver, "name", type(solver).__name__))
        # The interfaces of pyomo.contrib.solver have a `config`, and `options` only in their legacy wrapper.
        self._modern = hasattr(self.solver, "config") and not hasattr(self.solver, "options")
        if hasattr(self.solver, "available") and not self.solver.available(*([] if self._modern else [False])):
            raise NotInstalledError(
                f"the solver {self.name!r} says that it is not available; install it, or leave the solver out "
                "to use the embedded Ipopt"
            )
        self.handles_integers = solver is None
        kinds = {base.__name__.lower() for base in type(self.solver).__mro__}
        self._is_ipopt = bool(kinds & {"embeddedipopt", "ipopt", "pounce"})

    def settings(self, attempt: int) -> dict[str, Any]:
        if not self._is_ipopt:
            return self.options
        own = self.solver.config.solver_options if self._modern else self.solver.options
        extra = _EMBEDDED_ONLY[attempt] if isinstance(self.solver, EmbeddedIpopt) else {}
        return {
            **{key: x for key, x in (ATTEMPTS[attempt] | extra).items() if key not in own},
            **without_bonmin(self.options),
        }

    def solve(self, model: Any, attempt: int = 0, *, seconds: float | None = None) -> Outcome:
        """Solve and load whatever point comes back, for the caller to judge. A crash is an outcome too."""
        settings = self.settings(attempt)
        if self.given is None:
            settings |= self.options
        if seconds is not None and self._is_ipopt:
            settings = {"max_wall_time" if self.embedded else "max_cpu_time": max(seconds, 1e-3), **settings}
        with LOCK, _unrecorded(model), _held_back() as complaints:
            try:
                return self._solve_modern(model, settings) if self._modern else self._solve(model, settings)
            except GevError:
                raise
            except Exception as error:
                return Outcome(Termination.error, " ".join([f"{type(error).__name__}: {error}", *complaints])[:600])

    def _solve(self, model: Any, settings: dict[str, Any]) -> Outcome:
        # Pyomo's LegacySolverWrapper would keep the options of one solve for all later ones.
        before = dict(self.solver.options) if hasattr(self.solver, "config") else None
        try:
            results = self.solver.solve(model, load_solutions=False, **({"options": settings} if settings else {}))
        finally:
            if before is not None:
                for key in set(self.solver.options) - set(before):
                    del self.solver.options[key]
                self.solver.options.set_value(before)
        if len(results.solution):
            load(model, results)
        message = results.solver.message
        return Outcome(results.solver.termination_condition, message.strip() if isinstance(message, str) else "")

    def _solve_modern(self, model: Any, settings: dict[str, Any]) -> Outcome:
        from pyomo.contrib.solver.common.results import SolutionStatus, legacy_termination_condition_map

        results = self.solver.solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False, solver_options=settings
        )
        if results.solution_status != SolutionStatus.noSolution:
            results.solution_loader.load_vars()
        return Outcome(legacy_termination_condition_map[results.termination_condition])


@contextmanager
def _unrecorded(model: Any) -> Iterator[None]:
    """Leave `model.solutions` as it was. It would hold on to components that the next round deletes."""
    store = getattr(model, "solutions", None)
    before = None if store is None else (list(store.solutions), store.index, dict(store.symbol_map))
    try:
        yield
    finally:
        if store is not None and before is not None:
            store.solutions, store.index, store.symbol_map = before


@contextmanager
def _held_back() -> Iterator[list[str]]:
    """Collect what Pyomo would print about a failing executable, for use in an error message."""
    messages: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(" ".join(record.getMessage().split()))
        return record.levelno < logging.WARNING

    logger = logging.getLogger("pyomo.opt")
    logger.addFilter(hold)
    try:
        yield messages
    finally:
        logger.removeFilter(hold)
