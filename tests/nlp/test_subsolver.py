"""Limits, options and refusals of the solvers behind Pyomo's interfaces."""

import pyomo.environ as pyo
import pytest
from spies import Spy
from test_bonmin import market_split

import pyomo_gev as gev
from pyomo_gev.nlp.subsolver import Subsolver


def linear_split():
    """Branch and bound needs days for it."""
    m = market_split()
    misses = [square.args[0] for square in m.goal.expr.args[0].args]
    m.miss = pyo.Var(range(len(misses)), bounds=(0, None))
    m.rows = pyo.ConstraintList(rule=[m.miss[k] >= sign * x for k, x in enumerate(misses) for sign in (1, -1)])
    m.goal.set_value(sum(m.miss.values()))
    return m


@pytest.mark.parametrize(
    "name",
    [
        "scip_direct",
        "gurobi_direct_minlp",
        "gurobi_direct",
        "gurobi_persistent",
        "appsi_gurobi",
        "highs",
        "appsi_highs",
    ],
)
def test_the_time_limit_reaches_the_solver_for_one_solve_only(name, capfd):
    solver = Subsolver(name)
    assert solver.handles_integers and solver.solve(linear_split(), seconds=0.2).termination == "maxTimeLimit"
    assert not dict(solver.solver.options) and getattr(getattr(solver.solver, "config", 0), "time_limit", None) is None
    assert capfd.readouterr() == ("", "")


def test_a_long_log_does_not_block_scip(capfd):
    chatty = Subsolver("scip_direct", {"display/verblevel": 5, "display/freq": 1, "limits/totalnodes": 1000})
    assert chatty.solve(linear_split()).termination == "maxIterations" and capfd.readouterr() == ("", "")


def test_the_users_options_prevail():
    assert "MIPGap" not in Subsolver("gurobi_direct", {"mipgap": 0.1}).settings(0)
    assert "tol" not in Subsolver(pyo.SolverFactory("gev.ipopt", options={"OF_tol": 1e-3})).settings(0)


def test_a_solver_that_would_relax_integers_is_refused_by_the_variables_name():
    ipopt = Subsolver(pyo.SolverFactory("ipopt", executable=Subsolver("pounce").solver.executable()))
    assert not ipopt.handles_integers and not Subsolver(Spy()).handles_integers
    with pytest.raises(gev.UnsupportedError, match=r"'y\[0\]'.*Bonmin"):
        ipopt.solve(market_split())


def test_a_solver_without_nonlinear_terms_is_refused_by_the_rows_name():
    m = linear_split()
    m.curve = pyo.Constraint(expr=pyo.exp(m.miss[0]) <= 9)
    with pytest.raises(gev.UnsupportedError, match="'curve'.*gurobi_direct_minlp"):
        Subsolver("gurobi_direct").solve(m)
