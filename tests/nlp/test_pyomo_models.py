"""gev.ipopt against POUNCE on the convex models with which Pyomo tests its own solver interfaces."""

import pkgutil
from importlib import import_module

import pyomo.environ as pyo
import pyomo.solvers.tests.models as package
import pytest

from pyomo_gev.nlp.subsolver import Subsolver

for _module in pkgutil.iter_modules(package.__path__):
    import_module(f"{package.__name__}.{_module.name}")
MODELS = {
    name: kind
    for name, kind in package.base._test_models.items()
    if "kernel" not in kind.__name__ and not name.startswith("SOS")
}


@pytest.mark.parametrize("name", MODELS)
def test_the_same_ending_and_objective(name):
    endings, values = [], []
    for solver in (pyo.SolverFactory("gev.ipopt"), Subsolver("pounce").solver):
        (example := MODELS[name]()).generate_model()
        example.warmstart_model()
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(m := example.model)
        results = solver.solve(m, load_solutions=False)
        endings.append(results.solver.termination_condition)
        if pyo.check_optimal_termination(results):
            m.solutions.load_from(results)
            values.append(sum(pyo.value(goal) for goal in m.component_data_objects(pyo.Objective, active=True)))
    assert endings[0] == endings[1] and values[:1] == pytest.approx(values[1:], rel=1e-5, abs=1e-5)
