import pyomo.environ as pyo
import pytest

from pyomo_gev.nlp.feasibility import violations


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.lines = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(within=pyo.Integers, initialize=2)
    m.room = pyo.Constraint(expr=m.x <= m.lines)
    m.goal = pyo.Objective(expr=m.x)
    return m


def test_each_fault_is_named(m):
    assert violations(m, 1e-6) == []
    m.x.set_value(5, skip_validation=True)
    m.lines.set_value(0.205, skip_validation=True)
    assert violations(m, 1e-6) == [
        "the variable 'x' is 5, above its upper bound 4",
        "the variable 'lines' is 0.205, not an integer",
        "the constraint 'room' is 4.795, above its upper bound 0",
    ]


def test_only_what_is_active_counts(m):
    m.unused = pyo.Var(within=pyo.Binary)
    m.unused.set_value(0.5, skip_validation=True)
    m.part = pyo.Block()
    m.part.floor = pyo.Constraint(expr=m.x >= 3)
    assert (
        violations(m, 1e-6) == violations(m.part, 1e-6) == ["the constraint 'part.floor' is 1, below its lower bound 3"]
    )
    m.part.deactivate()
    assert violations(m, 1e-6) == []


def test_the_tolerance_follows_the_size_of_the_terms(m):
    m.flow = pyo.Var([1, 2], initialize={1: 1e9, 2: 1e9 + 1})
    m.balance = pyo.Constraint(expr=m.flow[1] == m.flow[2])
    assert violations(m, 1e-8) == [] and len(violations(m, 1e-10)) == 1


@pytest.mark.parametrize("x", [None, float("nan"), float("inf")])
def test_a_missing_value(m, x, caplog):
    m.x.set_value(x, skip_validation=True)
    assert [fault.split("'")[1] for fault in violations(m, 1e-6)] == ["x", "room", "goal"] and not caplog.records


@pytest.mark.parametrize("term", [lambda x: pyo.log(-x), lambda x: (-x) ** 0.5, lambda x: pyo.exp(800 * x)])
def test_what_cannot_be_evaluated_counts_unless_a_fixed_zero_multiplies_it(m, term, caplog):
    m.on, m.blank = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.odd = pyo.Constraint(expr=m.on * term(m.x) <= 1)
    assert violations(m, 1e-6) == ["the constraint 'odd' cannot be evaluated"] and not caplog.records
    m.on.value = 0
    m.goal.expr += m.on * m.blank
    assert violations(m, 1e-6) == []


def test_special_ordered_sets_and_listed_domains(m):
    m.z, m.size = pyo.Var([1, 2, 3], initialize={1: 1, 2: 1, 3: 0}), pyo.Var(within=pyo.Set(initialize=[1, 3, 7]))
    m.pair, m.one = pyo.SOSConstraint(var=m.z, sos=2), pyo.SOSConstraint(var=m.z, sos=1)
    m.goal.expr += m.size
    m.size.set_value(2, skip_validation=True)
    assert [fault.split("'")[1] for fault in violations(m, 1e-6)] == ["size", "one"]
