"""Three markets draw their value tier from one cannery, whose capacity is itself a decision."""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_gev as gev

tuna = gev.read_problem(Path(__file__).with_name("tuna-periods.json"))
visits = {"north": 400_000, "city": 900_000, "coast": 250_000}  # store visits a week
freight = {"north": 0.06, "city": 0.02, "coast": 0.0}  # dollars a can
problems = {k: tuna.replace(costs={i: c + freight[k] for i, c in tuna.costs.items()}) for k in visits}

m = pyo.ConcreteModel()
m.market = gev.RobustPricingBlock(list(visits), problem=problems)
m.capacity = pyo.Var(within=pyo.NonNegativeReals)  # cans a week
m.rent = pyo.Param(initialize=0.03, mutable=True)  # dollars a can of capacity
m.enough = pyo.Constraint(expr=sum(n * m.market[k].peak_sales({"value": 1}) for k, n in visits.items()) <= m.capacity)
m.profit = pyo.Objective(
    expr=sum(n * m.market[k].profit for k, n in visits.items()) - m.rent * m.capacity, sense=pyo.maximize
)

solver = pyo.SolverFactory("gev.decomposition")
for rent in (0.03, 0.10):
    m.rent.value = rent  # the second solve reuses the cuts of the first
    pyo.assert_optimal_termination(solver.solve(m))
    print(
        f"Rent {rent:.2f}: capacity {m.capacity.value:,.0f} cans, guaranteed profit ${pyo.value(m.profit):,.0f} a week"
    )
    for k in visits:
        print(f"  {k:6} Star Kist at ${m.market[k].solution.prices['Star Kist 6 oz']:.3f}")
