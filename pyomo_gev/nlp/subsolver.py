"""One way to call whichever solver the user chose."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from pyomo.core import Var
from pyomo.opt import TerminationCondition as Termination

from ..errors import GevError, InputError, NotInstalledError, UnsupportedError
from ..support.checks import as_dict, brief, listing
from ..tolerances import IPOPT_COOLER, IPOPT_PRECISE, IPOPT_WARM, LEAST_SECONDS, NEAR_INTEGER
from .embedded.bonmin import EmbeddedMinlp, without_bonmin
from .embedded.ipopt import EmbeddedIpopt
from .embedded.program import LOCK
from .external import interfaces, meta
from .external.catalogue import MOST_NODES, Product, ancestry, product_of
from .external.refinement import point_of, refined, seconds_left
from .external.silence import held_back
from .external.temporary_files import removed_on_failure
from .feasibility import fixed_outside_bounds
from .outcome import Outcome
from .parts import beyond_degree, fixed_variables, integer_variables

LONGEST_MESSAGE = 600

_SCALED = {"obj_scaling_factor": 1.0}  # our models are, so gev.ipopt need not look for a plateau
_EMBEDDED_ONLY = ({**_SCALED, "bound_mult_init_method": "mu-based"}, _SCALED, _SCALED)  # POUNCE refuses that method

# What each attempt suggests to an Ipopt or POUNCE: a warm start, a cooler one with a little room at the bounds, and
# a cold one. The user's own options take precedence.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {**IPOPT_PRECISE, **IPOPT_WARM, "bound_relax_factor": 0.0},
    {**IPOPT_PRECISE, **IPOPT_COOLER},
    {**IPOPT_PRECISE, "mu_strategy": "adaptive", "max_iter": 3000},
)

# The base classes that define an interface, by the start of their module and their name. The nearest one decides.
_INTERFACES: dict[tuple[str, str], Any] = {
    ("pyomo_gev.nlp", "EmbeddedIpopt"): interfaces.Embedded,
    ("pyomo.contrib.solver", "LegacySolverWrapper"): interfaces.WrappedModern,
    ("pyomo.contrib.solver", "SolverBase"): interfaces.Modern,
    ("pyomo.contrib.appsi", "LegacySolverInterface"): interfaces.WrappedAppsi,
    ("pyomo.contrib.appsi", "Solver"): interfaces.Appsi,
    ("pyomo.contrib.pynumero", "PyomoCyIpoptSolver"): interfaces.CyIpopt,
    ("pyomo.contrib.multistart", "MultiStart"): meta.MultiStart,
    ("pyomo.contrib.mindtpy", "MindtPySolver"): meta.MindtPy,
    ("pyomo.contrib.mindtpy", "_MindtPyAlgorithm"): meta.MindtPy,
    ("pyomo.contrib.gdpopt", "GDPoptSolver"): meta.GdpOpt,
    ("pyomo.contrib.gdpopt", "_GDPoptAlgorithm"): meta.GdpOpt,
    ("pyomo.solvers", "PersistentSolver"): interfaces.Persistent,
    ("pyomo.solvers", "DirectOrPersistentSolver"): interfaces.Direct,
    ("pyomo.solvers", "GUROBIFILE"): interfaces.Direct,
    ("pyomo.opt", "OptSolver"): interfaces.Classic,
}


class Subsolver:
    """`solver` is None (the embedded Ipopt, and Bonmin for integers), a Pyomo solver's name, or a solver object.

    `handles_integers` says whether it is known to enforce integrality.
    """

    def __init__(self, solver: Any = None, options: Mapping[str, Any] | None = None) -> None:
        self.given = solver
        self.options = as_dict({} if options is None else options, "the solver options")
        # Only then may its translations be called directly; a solver object is always asked through solve().
        self.embedded = solver is None or (isinstance(solver, str) and solver == EmbeddedIpopt.name)
        self.solver = _solver_object(solver)
        self.name = solver if isinstance(solver, str) else str(getattr(self.solver, "name", type(solver).__name__))
        self._product = product_of(self.solver)
        self._interface = _interface_of(self.solver, self._product)
        self.handles_integers = self._product.integers is True
        if not self.embedded:
            self._require_available()

    def settings(self, attempt: int) -> dict[str, Any]:
        """The user's options, and our suggestions for those that neither they nor the solver object set."""
        suggested = ATTEMPTS[attempt] if self._product.ipopt else self._product.suggested
        if isinstance(self.solver, EmbeddedIpopt):
            suggested = {**suggested, **_EMBEDDED_ONLY[attempt]}
        options = without_bonmin(self.options) if self.given is None else self.options
        taken = self._taken()
        return {**{name: x for name, x in suggested.items() if name.lower() not in taken}, **options}

    def solve(self, model: Any, attempt: int = 0, *, seconds: float | None = None) -> Outcome:
        """Solve and load whatever point comes back, for the caller to judge. A crash is an outcome too.

        A model that the solver is known not to handle raises `UnsupportedError`.
        """
        settings = {**self.settings(attempt), **self.options}
        seconds = None if seconds is None else max(float(seconds), LEAST_SECONDS)
        if isinstance(self.solver, EmbeddedIpopt):  # it makes its own checks, and prints only if asked
            return self._call(model, settings, seconds, nullcontext([]))
        return self._solve_externally(model, settings, seconds)

    def _solve_externally(self, model: Any, settings: dict[str, Any], seconds: float | None) -> Outcome:
        integers = self._require_supported(model)
        contradiction = _fixed_outside_bounds(model)
        if contradiction:  # some interfaces would drop the bounds, and others raise
            return Outcome(Termination.infeasible, contradiction)
        node_option = self._product.node_option
        is_spatial = node_option is not None and beyond_degree(model, 1, 1) is not None
        if is_spatial and str(node_option).lower() not in self._taken():
            settings[str(node_option)] = MOST_NODES
        start = point_of(model) if is_spatial else []

        began = time.perf_counter()
        outcome = self._call(model, settings, seconds, held_back(self._interface.prints))
        _round(integers)
        if is_spatial:
            outcome = refined(model, outcome, start, lambda: _call(model, None, None, seconds_left(began, seconds)))
        is_late = seconds is not None and time.perf_counter() - began >= seconds
        if is_late and outcome.termination == Termination.maxIterations:  # a SOL file has one code for all limits
            return outcome._replace(termination=Termination.maxTimeLimit)
        return outcome

    def _call(
        self, model: Any, settings: dict[str, Any], seconds: float | None, quiet: AbstractContextManager[list[str]]
    ) -> Outcome:
        """One call of the solver. `quiet` gives the list of Pyomo's warnings meanwhile."""
        with LOCK, _unrecorded(model), quiet as complaints:
            try:
                with removed_on_failure():
                    return self._interface.solve(model, settings, seconds)
            except GevError:
                raise
            except subprocess.TimeoutExpired:
                return Outcome(Termination.maxTimeLimit, "it was stopped at the time limit")
            except Exception as error:
                text = " ".join([f"{type(error).__name__}: {error}", *complaints])
                return Outcome(Termination.error, text[:LONGEST_MESSAGE])

    def _require_available(self) -> None:
        with LOCK, held_back(self._interface.prints) as complaints:
            missing = self._interface.missing()
        if missing:
            raise NotInstalledError(
                f"the solver {self.name!r} {missing}, or leave the solver out to use the embedded Ipopt"
                + "".join(f". Pyomo says: {text}" for text in complaints[:1])
            )

    def _taken(self) -> set[str]:
        """The options that the user has set, on the solver object or here, in lower case."""
        return {str(name).removeprefix("OF_").lower() for name in (*self._interface.own_options(), *self.options)}

    def _require_supported(self, model: Any) -> list[Any]:
        """Returns the model's integer variables."""
        product = self._product
        integers = integer_variables(model)
        part = beyond_degree(model, *product.degrees) if product.degrees else None
        if part is not None:
            raise UnsupportedError(
                f"the solver {self.name!r} takes no general nonlinear terms, but '{part.name}' of the model "
                f"'{model.name}' has some. {product.remedy}"
            )
        if integers and product.integers is False:
            raise UnsupportedError(
                f"the solver {self.name!r} would ignore that the variable {listing([x.name for x in integers])} is "
                "integer; leave the solver out to use the embedded Bonmin, or choose a MINLP solver such as scip_direct"
            )
        return integers


def _solver_object(solver: Any) -> Any:
    if solver is None:
        return EmbeddedMinlp()
    if isinstance(solver, str):
        if solver == EmbeddedIpopt.name:
            return EmbeddedIpopt()
        from .external.lookup import find_solver  # which loads all of Pyomo's plugins

        with LOCK, held_back(output=True):
            return find_solver(solver)
    if callable(getattr(solver, "solve", None)) and not isinstance(solver, type):
        return solver
    raise InputError(f"the solver is {brief(solver)}; give None, a Pyomo solver's name or a solver object")


def _interface_of(solver: Any, product: Product) -> interfaces.Interface:
    for module, name in ancestry(solver):
        for (package, base), kind in _INTERFACES.items():
            if name == base and module.startswith(package):
                return kind(solver, product, _call) if issubclass(kind, meta.Meta) else kind(solver, product)
    return interfaces.Interface(solver, product)


def _fixed_outside_bounds(model: Any) -> str | None:
    """As a phrase. The model's expressions are searched only if it has such a variable at all."""
    every = model.model().component_data_objects(Var, descend_into=True)
    if fixed_outside_bounds(x for x in every if x.fixed) is None:
        return None
    return fixed_outside_bounds(fixed_variables(model))


def _round(integers: list[Any]) -> None:
    """Make whole the values that are so within the solvers' tolerances."""
    for variable in integers:
        if variable.value is not None and abs(variable.value - round(variable.value, 0)) <= NEAR_INTEGER:
            variable.set_value(round(variable.value), skip_validation=True)


def _call(model: Any, name: str | None, options: Mapping[str, Any] | None, seconds: float | None) -> Outcome:
    return Subsolver(name, options).solve(model, 1, seconds=seconds)


@contextmanager
def _unrecorded(model: Any) -> Iterator[None]:
    """Leave `model.solutions` as it was. It would hold on to components that the next round deletes."""
    store = getattr(model, "solutions", None)
    if store is None:
        yield
        return
    solutions = list(store.solutions)
    index = store.index
    symbol_map = dict(store.symbol_map)
    try:
        yield
    finally:
        store.solutions = solutions
        store.index = index
        store.symbol_map = symbol_map
