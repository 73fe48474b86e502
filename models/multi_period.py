"""Four seasons of prices, with production and stock planned so that no scenario runs out."""

import pyomo.environ as pyo

import pyomo_gev as gev

CUSTOMERS, MOST_MADE, HOLDING = 1000, 260, 0.15  # a season; HOLDING is the cost of a unit in stock
lift = {"spring": -0.4, "summer": 0.2, "autumn": 1.0, "winter": 0.3}  # in utility


def season(_: object, name: str) -> gev.PricingProblem:
    a = {"basic": 2.0 + lift[name], "deluxe": 3.0 + lift[name]}
    lower = {"a": {i: x - 0.15 for i, x in a.items()}, "b": {"all": 0.68}}
    upper = {"a": {i: x + 0.15 for i, x in a.items()}, "b": {"all": 0.72}}
    network = gev.nested({"ours": list(a)}, mu=1.5)
    return gev.PricingProblem(network, costs={"basic": 2, "deluxe": 3}, uncertainty=gev.Box(lower, upper))


m = pyo.ConcreteModel()
m.seasons = pyo.Set(initialize=list(lift))
m.pricing = gev.RobustPricingBlock(m.seasons, problem=season)
m.made = pyo.Var(m.seasons, bounds=(0, MOST_MADE))
m.stock = pyo.Var(m.seasons, within=pyo.NonNegativeReals)  # left at the end, had every season sold its peak
m.balance = pyo.ConstraintList()
carried = 0
for t in m.seasons:
    m.balance.add(m.stock[t] == carried + m.made[t] - CUSTOMERS * m.pricing[t].peak_sales({"all": 1}))
    carried = m.stock[t]
# Holding is charged on the planned stock. Seasons that sell less than their peak leave more.
m.profit = pyo.Objective(
    expr=sum(CUSTOMERS * m.pricing[t].profit - HOLDING * m.stock[t] for t in m.seasons), sense=pyo.maximize
)

pyo.assert_optimal_termination(pyo.SolverFactory("gev.decomposition").solve(m))
print(f"{'season':8}{'markup':>8}{'made':>7}{'stock':>7}")
for t in m.seasons:
    print(f"{t:8}{pyo.value(m.pricing[t].markup['all']):8.2f}{m.made[t].value:7.0f}{m.stock[t].value:7.0f}")
print(f"Guaranteed sales margin less planned holding cost: {pyo.value(m.profit):,.0f}")
