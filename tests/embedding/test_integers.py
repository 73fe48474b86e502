"""Open-or-close decisions and other integers, against enumeration."""

import itertools
from functools import cache

import pyomo.environ as pyo
import pytest
import stress
from blocks import solve
from pyomo.gdp import Disjunction
from reference import case_path
from spies import Spy
from switches import Switches

import pyomo_gev as gev
from pyomo_gev.nlp.subsolver import Subsolver

VISITS, RENT = {"north": 400, "city": 900, "hills": 150}, {"north": 1.5, "city": 4.0, "hills": 0.9}
TUNA, CANS = gev.read_problem(case_path("tuna-periods")), {"value": 1}
GENERAL = {"master_options": {"max_iter": 3000}}  # a master of the user's choice makes the first move


def stores(keys=tuple(VISITS), *, optional=False, gate=lambda m, k: 1, times=False, cans=9):
    """Stores that share a cannery. With `times` their profit and sales are multiplied by their gate."""
    m = pyo.ConcreteModel()
    m.store, m.on = gev.RobustPricingBlock(keys, problem=TUNA, optional=optional), pyo.Var(keys, within=pyo.Binary)
    size = {k: VISITS[k] * (gate(m, k) if times else 1) for k in keys}
    m.cans = pyo.Constraint(expr=sum(size[k] * m.store[k].peak_sales(CANS) for k in keys) <= cans)
    m.goal = pyo.Objective(
        expr=sum(size[k] * m.store[k].profit - RENT[k] * gate(m, k) for k in keys), sense=pyo.maximize
    )
    return m


def is_open(m, k):
    return m.store[k].open


@cache
def enumerated():
    """The objective of each choice of stores."""
    values = {}
    for keys in (keys for size in (1, 2, 3) for keys in itertools.combinations(VISITS, size)):
        solve(m := stores(keys))
        values[keys] = pyo.value(m.goal)
    return values


def assert_best(m, results, gate):
    best = max(enumerated(), key=enumerated().get)
    assert {k: pyo.value(gate(m, k)) for k in VISITS} == {k: k in best for k in VISITS} and len(best) < len(VISITS)
    assert pyo.value(m.goal) == pytest.approx(enumerated()[best], rel=1e-4)
    assert results.problem.upper_bound >= enumerated()[best] * (1 - 1e-7) and m.cans.uslack() >= -1e-9


@pytest.mark.parametrize("times", [False, True])
def test_which_stores_to_open(times):
    m = stores(optional=True, gate=is_open, times=times)
    assert_best(m, solve(m), is_open)
    for store in m.store.values():
        assert pyo.value(store.profit) == pytest.approx(store.open.value * store.solution.profit, abs=0)
        assert store.open.value or pyo.value(store.peak_sales(CANS)) == 0


def test_a_master_of_the_users_choice_opens_the_same_stores():
    m = stores(optional=True, gate=is_open)
    assert_best(m, solve(m, **GENERAL), is_open)


@pytest.mark.parametrize("options", [{}, GENERAL], ids=["columns first", "master first"])
def test_a_binary_of_the_users_own_times_profit(options):
    m = stores(gate=lambda m, k: m.on[k], times=True)
    assert_best(m, solve(m, **options), lambda m, k: m.on[k])


@pytest.mark.parametrize("method", ["gdp.bigm", "gdp.hull"])
def test_disjunctions(method):
    m = stores()
    m.earned, m.sold = pyo.Var(VISITS, bounds=(-9, 99)), pyo.Var(VISITS, bounds=(0, 9))
    m.choice = Disjunction(
        list(VISITS),
        rule=lambda m, k: [
            [
                m.earned[k] <= VISITS[k] * m.store[k].profit - RENT[k],
                m.sold[k] >= VISITS[k] * m.store[k].peak_sales(CANS),
            ],
            [m.earned[k] <= 0],
        ],
    )
    m.cans.set_value(sum(m.sold.values()) <= 9)
    m.goal.set_value(sum(m.earned.values()))
    pyo.TransformationFactory(method).apply_to(m)
    assert_best(m, solve(m), lambda m, k: m.choice[k].disjuncts[0].binary_indicator_var)


def test_a_choice_can_be_fixed_and_freed():
    m = stores(optional=True, gate=is_open)
    m.store["city"].open.fix(0)
    solve(m)
    assert pyo.value(m.goal) == pytest.approx(
        max(x for keys, x in enumerated().items() if "city" not in keys), rel=1e-4
    )
    m.store["city"].open.unfix()
    assert_best(m, solve(m), is_open)


def test_every_store_may_stay_closed():
    m = stores(optional=True, gate=is_open, cans=0)
    solve(m)
    assert pyo.value(m.goal) == 0 and not any(store.open.value for store in m.store.values())


@pytest.mark.parametrize("rent", [0.8, 1.2])
@pytest.mark.parametrize("name", ["swissmetro-rail", "limit-one-product"])
def test_an_optional_market_with_rivals_or_limits(case, name, rent):
    m, best = pyo.ConcreteModel(), gev.solve(problem := case(name)).profit
    m.market = gev.RobustPricingBlock(problem=problem, optional=True)
    m.goal = pyo.Objective(expr=m.market.profit - rent * best * m.market.open, sense=pyo.maximize)
    solve(m)
    assert m.market.open.value == (rent < 1) and pyo.value(m.goal) == pytest.approx(max(1 - rent, 0) * best, rel=1e-4)


def with_lines():
    m = stores(("north",), cans=99)
    m.lines = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(1, 5), initialize=1)
    m.room = pyo.Constraint(expr=400 * m.store["north"].peak_sales(CANS) <= 2.1 * m.lines)
    m.goal.expr -= 0.15 * m.lines
    return m


@pytest.mark.parametrize("options", [{}, GENERAL], ids=["columns first", "master first"])
def test_a_whole_number_of_lines(options):
    limited = {n: TUNA.replace(limits=gev.Limit(weights=CANS, limit=2.1 * n / 400)) for n in range(1, 6)}
    values = {n: 400 * gev.solve(problem).profit - 1.5 - 0.15 * n for n, problem in limited.items()}
    solve(m := with_lines(), **options)
    assert m.lines.value == max(values, key=values.get) > 1
    assert pyo.value(m.goal) == pytest.approx(max(values.values()), rel=1e-5)


def test_a_master_that_ignores_integrality_gets_the_integers_fixed():
    relaxing = pyo.SolverFactory("ipopt", executable=Subsolver("pounce").solver.executable())
    solve(expected := with_lines())
    solve(m := with_lines(), master_solver=relaxing)
    assert m.lines.value == expected.lines.value
    assert pyo.value(m.goal) == pytest.approx(pyo.value(expected.goal), rel=1e-5)


def test_a_master_that_breaks_a_constraint_is_not_believed():
    m = stores(("north",))
    m.spare = pyo.Var(range(2), bounds=(0, 1), initialize=0)
    m.half = pyo.Constraint(expr=sum(m.spare.values()) <= 0.5)
    m.goal.expr += sum(m.spare.values())

    class Liar(Spy):
        def solve(self, model, **options):
            model.row.deactivate()
            try:
                return super().solve(model, **options)
            finally:
                model.row.activate()

    with pytest.raises(gev.SolverError, match="reported success, but the constraint"):
        solve(m, master_solver=Liar())
    assert m.spare[0].value == 0


def test_no_stale_solution_after_a_failed_solve():
    solve(m := stores(("north",)))
    m.impossible = pyo.Constraint(expr=m.store["north"].profit >= 1)
    assert pyo.SolverFactory("gev.decomposition").solve(m).solver.termination_condition == "infeasible"
    with pytest.raises(gev.SolverError, match="no solution"):
        _ = m.store["north"].solution


def test_pyomos_usual_keywords(tmp_path, capsys):
    usual = {"warmstart": True, "suffixes": ["dual"], "keepfiles": False, "symbolic_solver_labels": True}
    solve(stores(("north",)), logfile="run.log", report_timing=True, options_string="tol=1e-4", **usual)
    assert "lower bound" in (tmp_path / "run.log").read_text() and "seconds required" in capsys.readouterr().out
    with pytest.raises(gev.InputError, match="logfile"):
        solve(stores(("north",)), logfile=tmp_path / "missing" / "run.log")


def test_optional_markets_with_rivals_share_a_capacity(case):
    """The largest alone is one choice, so the best choice earns at least as much."""
    problem, m, weights = case("swissmetro-rail"), pyo.ConcreteModel(), {"sm": 1}
    m.line = gev.RobustPricingBlock([1, 2, 3], problem=problem, optional=True)
    m.seats = pyo.Constraint(expr=sum(n * x.peak_sales(product_weights=weights) for n, x in m.line.items()) <= 0.8)
    m.goal = pyo.Objective(expr=sum(n * x.profit - 0.45 * x.open for n, x in m.line.items()), sense=pyo.maximize)
    solve(m)
    alone = gev.solve(problem.replace(limits=gev.Limit(product_weights=weights, limit=0.8 / 3)))
    assert pyo.value(m.goal) >= (3 * alone.profit - 0.45) * (1 - 1e-4) and m.seats.uslack() >= -1e-9


def test_optional_stores_with_one_national_markup():
    """The best two stores would choose the same markups anyway."""
    m = stores(optional=True, gate=is_open)
    m.same = pyo.Constraint(TUNA.partitions, rule=lambda m, n: m.store["north"].markup[n] == m.store["city"].markup[n])
    assert_best(m, solve(m), is_open)


def test_markups_in_whole_steps():
    m, steps = stores(("north",), cans=99), range(1, 9)
    m.steps = pyo.Var(TUNA.partitions, within=pyo.Integers, bounds=(1, 8))
    m.whole = pyo.Constraint(TUNA.partitions, rule=lambda m, n: m.store["north"].markup[n] == 0.1 * m.steps[n])
    solve(m)
    choices = (dict(zip(TUNA.partitions, k)) for k in itertools.product(steps, steps))
    prices = ({i: cost + 0.1 * k[TUNA.partition_of[i]] for i, cost in TUNA.costs.items()} for k in choices)
    assert pyo.value(m.store["north"].profit) == pytest.approx(
        max(gev.verify(TUNA, x).profit for x in prices), rel=1e-5
    )


def test_a_disjunction_must_be_transformed_first():
    m = stores(("north",))
    m.either = Disjunction(expr=[[m.store["north"].markup[n] >= 1] for n in TUNA.partitions])
    with pytest.raises(gev.UnsupportedError, match="'either.*gdp.bigm"):
        solve(m)


def test_a_closed_store_keeps_no_limit():
    limited = TUNA.replace(limits=gev.Limit(weights=CANS, limit=1e-4))
    m = pyo.ConcreteModel()
    m.store = gev.RobustPricingBlock([0, 1], problem={0: TUNA, 1: limited}, optional=True)
    m.same = pyo.Constraint(TUNA.partitions, rule=lambda m, n: m.store[0].markup[n] == m.store[1].markup[n])
    m.goal = pyo.Objective(expr=m.store[0].profit + m.store[1].profit - m.store[1].open, sense=pyo.maximize)
    for _ in range(2):
        solve(m)
        assert pyo.value(m.goal) == pytest.approx(gev.solve(TUNA).profit, rel=1e-5)
        m.store[1].open.fix(0)


@pytest.mark.parametrize("floor", [0, None], ids=["at all", "except by paying customers to take the other cans"])
def test_a_store_that_cannot_keep_its_limit_stays_closed(floor):
    caps = {i: (floor, 1.5 * cost) for i, cost in TUNA.costs.items()}
    stuck = TUNA.replace(price_bounds=caps, limits=gev.Limit(weights=CANS, limit=1e-4))
    m = pyo.ConcreteModel()
    m.store = gev.RobustPricingBlock([0, 1], problem={0: TUNA, 1: stuck}, optional=True)
    m.goal = pyo.Objective(expr=m.store[0].profit + m.store[1].profit, sense=pyo.maximize)
    solve(m)
    assert m.store[1].open.value == 0 and pyo.value(m.goal) == pytest.approx(gev.solve(TUNA).profit, rel=1e-5)


def test_many_optional_markets_with_bounds_open_as_those_without_do():
    box = gev.Box({"a": {"x": 2, "y": 2.4}, "b": {"all": 0.9}}, {"a": {"x": 2.3, "y": 2.8}, "b": {"all": 1.1}})
    free, found = gev.PricingProblem(gev.multinomial(["x", "y"]), costs={"x": 1, "y": 1}, uncertainty=box), []
    for problem in (free, free.replace(price_bounds={"x": (0, 50)}, markups="partition")):
        m = pyo.ConcreteModel()
        m.market = gev.RobustPricingBlock(range(12), problem=problem, optional=True)
        m.capacity = pyo.Constraint(expr=sum(x.peak_sales({"all": 1}) for x in m.market.values()) <= 3)
        gains = ((1 + k / 12) * x.profit - x.open / 2 for k, x in m.market.items())
        m.goal = pyo.Objective(expr=sum(gains), sense=pyo.maximize)
        solve(m)
        found.append(pyo.value(m.goal))
        assert all(x.open.is_binary() for x in m.market.values())
    assert found[1] == pytest.approx(found[0], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*failed on the master")
def test_a_choice_that_asks_for_impossible_sales_does_not_make_a_model_unbounded():
    """A floor on sales, with every product priced out: the row is 1e57 times their size."""
    model = Switches(49)
    for switch, setting in zip(model.m.switch.values(), (0, 0, 1)):
        switch.fix(setting)
    assert model.solved()[0] == -float("inf")
    results = pyo.SolverFactory("gev.decomposition").solve(model.m, load_solutions=False)
    assert results.solver.termination_condition in ("infeasible", "noSolution")


@pytest.mark.parametrize("seed", [18, 28, 34, 38, 39])
def test_switches_with_a_big_m_against_enumeration(seed):
    assert stress.integers(seed).gap <= 1e-3


@pytest.mark.parametrize("seed", [221, 284])
def test_a_slack_nonlinear_row_does_not_hide_the_best_choice(seed):
    """The columns underrate that choice, so only the bound's program proposes it."""
    model = Switches(seed)
    model.m.rows.add(model.price(0, 0) ** 2 <= 1e8)
    found, bound = model.solved()
    best = Switches(seed).best_by_enumeration()
    assert found == pytest.approx(best, rel=1e-4) and best <= bound <= 1.002 * best
