"""What Ipopt and POUNCE must do alike on any model, and what is particular to gev.ipopt."""

import copy
import os
import pickle
import shutil
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from reference import EXPECTED

import pyomo_gev as gev
from pyomo_gev.nlp.subsolver import Subsolver

POUNCE = Subsolver("pounce").solver.executable()


def installed():
    for name in ("gev.ipopt", "pounce", "ipopt"):
        try:
            Subsolver(name)
        except gev.NotInstalledError:
            continue
        yield name
    yield "pounce as ipopt"


@pytest.fixture(params=list(installed()))
def solver(request):
    if request.param == "pounce as ipopt":
        return pyo.SolverFactory("ipopt", executable=POUNCE)
    return Subsolver(request.param).solver


def model(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var(initialize=0.5)
    m.p = pyo.Param(initialize=1.0, mutable=True)
    m.distance = pyo.Expression(expr=(m.x - 2) ** 2 + (m.y - 2) ** 2)
    m.goal = pyo.Objective(expr=int(sense) * m.distance, sense=sense)
    m.line = pyo.Constraint(expr=m.x + m.y <= m.p)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solved(solver, m):
    pyo.assert_optimal_termination(solver.solve(m))
    return pytest.approx((m.x.value, m.y.value), abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
    ],
)
def test_intrinsic_functions(solver, name):
    function, root = getattr(pyo, name), 1.6 if name == "acosh" else 0.6
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=root - 0.1, bounds=(root - 0.3, root + 0.3))
    m.goal = pyo.Objective(expr=(function(m.x) - function(root)) ** 2)
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x.value == pytest.approx(root, abs=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("form", ["upper", "lower", "equal", "ranged"])
def test_duals_are_derivatives_of_the_objective(solver, sense, form):
    m = model(sense)
    total = m.x + m.y
    m.line.set_value({"upper": total <= 1, "lower": total >= 7, "equal": total == 1, "ranged": (-5, total, 1)}[form])
    solved(solver, m)
    assert m.dual[m.line] == pytest.approx(sense * (3 if form == "lower" else -3), abs=1e-5)


def test_changes_between_solves_are_noticed(solver):
    m = model()
    assert solved(solver, m) == (0.5, 0.5)
    m.p.value = 2
    assert solved(solver, m) == (1, 1)
    m.x.fix(0.5)
    assert solved(solver, m) == (0.5, 1.5)
    m.x.fix(1.5)
    assert solved(solver, m) == (1.5, 0.5)
    m.x.unfix()
    m.x.setub(0.25)
    assert solved(solver, m) == (0.25, 1.75)
    m.line.deactivate()
    assert solved(solver, m) == (0.25, 2)
    m.distance.set_value(m.x**2 + (m.y + 1) ** 2 + 2 * m.x)
    assert solved(solver, m) == (-1, -1)
    m.inner = pyo.Block()
    m.inner.floor = pyo.Constraint(expr=m.y >= 3)
    assert solved(solver, m) == (-1, 3)
    m.inner.floor.set_value(m.y >= 4)
    assert solved(solver, m) == (-1, 4)
    m.inner.deactivate()
    m.x.setlb(-0.5)
    m.y.bounds = (0, 1)
    m.goal.sense = pyo.maximize
    assert solved(solver, m) == (0.25, 1)


def test_loading_later(solver):
    m = model()
    m.p.value = 3
    results = solver.solve(m, load_solutions=False)
    assert m.x.value == 0.5
    m.solutions.load_from(results)
    assert (m.x.value, m.dual[m.line]) == pytest.approx((1.5, -1), abs=1e-6)


def test_infeasible_and_limited_solves_say_so(solver):
    m = model()
    assert (
        solver.solve(m, options={"max_iter": 1}, load_solutions=False).solver.termination_condition == "maxIterations"
    )
    m.far = pyo.Constraint(expr=m.x**2 + m.y**2 <= -1)
    assert solver.solve(m, load_solutions=False).solver.termination_condition == "infeasible"


def test_prices(solver, case):
    assert gev.solve(case("tuna-confidence"), solver=solver).profit == pytest.approx(
        EXPECTED["tuna-confidence"]["profit"]
    )


def test_the_newer_solver_interfaces(case):
    wrapped = pyo.SolverFactory("ipopt_v2", executable=POUNCE)
    for solver in (Ipopt(executable=POUNCE), wrapped):
        solver.version = lambda: (3, 14, 0)  # they ask the executable to call itself Ipopt
        solver.available = lambda *_, **__: True
        assert gev.solve(case("tuna-periods"), solver=solver).status == "optimal"
    assert not dict(wrapped.options)


@pytest.fixture
def embedded():
    return pyo.SolverFactory("gev.ipopt")


def test_piecewise_expressions(embedded):
    m = model()
    m.line.deactivate()
    bowl = pyo.Expr_if(pyo.inequality(-1, m.x, 10, strict=True), (m.x - 3) ** 2, pyo.log(-m.x))
    m.distance.set_value(
        bowl + (abs(m.y) - pyo.ceil(m.p / 3) - pyo.floor(m.p + 0.5)) ** 2 + MaxExpression([m.y, 5, m.p])
    )
    assert solved(embedded, m) == (3, 2)


def test_bound_duals(embedded):
    m = model()
    m.line.deactivate()
    m.x.setub(1)
    m.y.setlb(4)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "LU")
    solved(embedded, m)
    assert (m.ipopt_zU_out[m.x], m.ipopt_zL_out[m.y], m.ipopt_zL_out[m.x]) == pytest.approx((-2, 4, 0), abs=1e-6)


def test_nothing_is_loaded_from_a_model_without_an_optimum(embedded):
    m = model()
    m.goal.set_value(m.x + m.y)
    assert embedded.solve(m).solver.termination_condition == "unbounded"
    m.x.fix()
    m.y.fix()
    assert pyo.check_optimal_termination(embedded.solve(m))
    m.p.value = 0
    results = embedded.solve(m)
    assert results.solver.termination_condition == "infeasible" and "line" in results.solver.message
    assert m.x.value == 0.5


def test_what_is_not_supported_is_refused_by_name(embedded):
    m = model()
    solved(embedded, m)
    m.x.domain = pyo.Integers
    with pytest.raises(gev.UnsupportedError, match="'x' is integer"):
        embedded.solve(m)
    m.x.fix(0)
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    for part in (
        pyo.SOSConstraint(var=m.z, sos=1),
        Disjunction(expr=[[m.y == 0], [m.y == 1]]),
        pyo.LogicalConstraint(expr=True),
    ):
        m.box = pyo.Block()
        m.box.odd = part
        with pytest.raises(gev.UnsupportedError, match="box.odd"):
            embedded.solve(m)
        del m.box
    m.outer = pyo.ExternalFunction(np.exp)
    m.odd = pyo.Constraint(expr=m.outer(m.y) <= 2)
    with pytest.raises(gev.UnsupportedError, match="'odd'.*ExternalFunction"):
        embedded.solve(m)


def test_output_only_with_tee(embedded, capfd):
    embedded.solve(model())
    assert capfd.readouterr() == ("", "")
    embedded.solve(model(), tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out


def test_the_solver_can_be_copied(embedded):
    embedded.options["tol"] = 1e-9
    solved(embedded, m := model())
    for twin in (copy.deepcopy(embedded), pickle.loads(pickle.dumps(embedded))):
        assert twin.options["tol"] == 1e-9 and solved(twin, m) == (0.5, 0.5)


@pytest.fixture
def bare_machine(tmp_path, monkeypatch):
    for name in ("PATH", "HOME", "IDAES_DATA", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / name))
    return tmp_path


def test_a_missing_solver_says_where_it_was_looked_for(case, bare_machine, capfd):
    with pytest.raises(
        gev.NotInstalledError, match="PATH and in .*IDAES_DATA.bin.*HOME..idaes.bin.*idaes get-extensions"
    ):
        gev.solve(case("flat-adversary"), solver="ipopt")
    with pytest.raises(gev.NotInstalledError, match="'snopt'.*SolverFactory.*PATH"):
        gev.solve(case("flat-adversary"), solver="snopt")
    assert capfd.readouterr() == ("", "") and not os.listdir(bare_machine)


@pytest.mark.parametrize("folder", ["PATH", "IDAES_DATA/bin", "HOME/.idaes/bin", "LOCALAPPDATA/idaes/bin"])
def test_ipopt_is_found(case, bare_machine, folder):
    """POUNCE stands in for the executable."""
    (bare_machine / folder).mkdir(parents=True)
    script, seen, before = bare_machine / folder / "ipopt", bare_machine / "seen", dict(os.environ)
    script.write_text(f'#!/bin/sh\necho "$LD_LIBRARY_PATH" > "{seen}"\nexec "{POUNCE}" "$@"\n')
    script.chmod(0o755)
    assert gev.solve(case("flat-adversary"), solver="ipopt").profit == pytest.approx(1)
    assert (str(script.parent) in seen.read_text()) == (folder != "PATH")
    assert dict(os.environ) == before and "idaes" not in sys.modules


def test_a_crashing_executable_prints_nothing(case, capfd):
    with pytest.raises(gev.SolverError, match="block 'all'.*non-zero"):
        gev.solve(case("flat-adversary"), solver=pyo.SolverFactory("ipopt", executable=shutil.which("false")))
    assert capfd.readouterr() == ("", "")


def test_a_crashing_executable_leaves_no_files_and_removes_none_of_the_users(case, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    crashing = pyo.SolverFactory("ipopt", executable=shutil.which("false"))
    with TempfileManager:
        own = TempfileManager.create_tempfile()
        with pytest.raises(gev.SolverError):
            gev.solve(case("flat-adversary"), solver=crashing)
        assert os.listdir(tmp_path) == [os.path.basename(own)]


def test_options_as_text_and_from_a_file(tmp_path, capfd):
    solver, path = pyo.SolverFactory("gev.ipopt"), tmp_path / "my.opt"

    def ending(**options):
        return solver.solve(model(), options=options).solver.termination_condition

    assert ending(max_iter="1", tol="1e-9") == "maxIterations"
    for text, expected in (("# don't wait\nmax_iter 1\n", "maxIterations"), ("mu_strategy adaptive", "optimal")):
        path.write_text(text)
        assert ending(option_file_name=path, max_iter=100) == expected
    assert capfd.readouterr() == ("", "")
    path.write_text("max_iter")
    for name in (path, "absent.opt"):
        with pytest.raises(gev.InputError, match="option file"):
            ending(option_file_name=name)


def test_the_answer_is_within_the_bounds():
    m = model()
    m.x.setub(0.25)
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    assert 0.25 - 1e-7 < m.x.value <= 0.25


@pytest.mark.parametrize("width", [1e-300, 1e-16, 1e-15, 1e-11])
@pytest.mark.parametrize("low", [0, 1])
@pytest.mark.parametrize("row", [False, True])
def test_a_very_narrow_range_does_not_crash_the_process(low, width, row):
    m = model()
    if row:
        m.narrow = pyo.Constraint(expr=(low, m.x, low + width))
    else:
        m.x.bounds = low, low + width
    assert Subsolver().solve(m).solved
    assert (m.x.value, m.y.value) == pytest.approx((low, 1 - low), abs=1e-8)
    assert row or low <= m.x.value <= low + width


def test_the_keywords_of_scripts_written_for_the_executable(tmp_path, capfd):
    solver = pyo.SolverFactory("gev.ipopt", solver_io="nl")
    solver.set_options("max_iter=1 mu_strategy=adaptive")
    assert solver.solve(model()).solver.termination_condition == "maxIterations"
    more = {"logfile": tmp_path / "log", "report_timing": False, "suffixes": ["dual"]}
    pyo.assert_optimal_termination(solver.solve(model(), options_string="max_iter=99", **more))
    assert "Optimal Solution Found" in (tmp_path / "log").read_text() and capfd.readouterr() == ("", "")
    with pytest.raises(gev.InputError, match="name=value"):
        solver.set_options("max_iter 1")


def test_a_fixed_value_outside_a_functions_domain(caplog):
    m = model()
    m.y.fix(-1)
    m.undefined = pyo.Constraint(expr=pyo.log(m.y) <= 1)
    with pytest.raises(gev.InputError, match="'undefined' cannot be evaluated"):
        pyo.SolverFactory("gev.ipopt").solve(m)
    assert not caplog.records
