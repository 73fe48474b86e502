"""Which of six stores to open, how many trucks to lease, and what to charge, with enough cans in every scenario.

Demand is the fitted tuna model. The sites, rents and trucks are made up.
"""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_gev as gev

tuna = gev.read_problem(Path(__file__).with_name("tuna-periods.json"))
visits = {"centre": 90_000, "harbour": 60_000, "mall": 75_000, "campus": 30_000, "airport": 45_000, "village": 20_000}
rent = {"centre": 330, "harbour": 180, "mall": 260, "campus": 90, "airport": 270, "village": 110}  # dollars a week
freight = {"centre": 0.0, "harbour": 0.01, "mall": 0.02, "campus": 0.02, "airport": 0.05, "village": 0.08}  # a can
TRUCK_HOLDS, TRUCK_COSTS = 1500, 140  # cans and dollars a week
problems = {k: tuna.replace(costs={i: c + freight[k] for i, c in tuna.costs.items()}) for k in visits}

m = pyo.ConcreteModel()
m.store = gev.RobustPricingBlock(list(visits), problem=problems, optional=True)
m.trucks = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 5))
cans = {k: n * m.store[k].peak_sales({"value": 1, "premium": 1}) for k, n in visits.items()}
m.supply = pyo.Constraint(expr=sum(cans.values()) <= TRUCK_HOLDS * m.trucks)
m.profit = pyo.Objective(
    expr=sum(n * m.store[k].profit - rent[k] * m.store[k].open for k, n in visits.items()) - TRUCK_COSTS * m.trucks,
    sense=pyo.maximize,
)

results = pyo.SolverFactory("gev.decomposition").solve(m)
pyo.assert_optimal_termination(results)
print(f"{m.trucks.value:.0f} trucks. Guaranteed ${pyo.value(m.profit):,.2f} a week", end="; ")
print(f"no plan can guarantee more than ${results.problem.upper_bound:,.2f}.")
for k, store in m.store.items():
    plan = f"Star Kist at ${pyo.value(store.price['Star Kist 6 oz']):.2f}, at most {pyo.value(cans[k]):,.0f} cans"
    print(f"  {k:8} {plan if store.open.value > 0.5 else 'closed'}")
