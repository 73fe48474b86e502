"""Good, better and best, at least a step apart, against two rivals whose prices are given."""

import pyomo.environ as pyo

import pyomo_gev as gev

ladder = ["good", "better", "best"]
m = pyo.ConcreteModel()
m.rival_price = pyo.Param(["discounter", "boutique"], initialize={"discounter": 4.5, "boutique": 12.0}, mutable=True)
m.demand = gev.ChoiceBlock(
    network=gev.nested({"everyday": ["good", "better", "discounter"], "treat": ["best", "boutique"]}, mu=1.8),
    a={"good": 3.6, "better": 4.2, "best": 4.4, "discounter": 3.0, "boutique": 4.6},
    b={"good": 0.7, "better": 0.6, "best": 0.4, "discounter": 0.7, "boutique": 0.4},
    costs={"good": 3.0, "better": 3.8, "best": 7.0},
    prices=m.rival_price,
    rivals=["discounter", "boutique"],
)
m.steps = pyo.ConstraintList()
for cheaper, dearer in zip(ladder, ladder[1:]):
    m.steps.add(m.demand.price[dearer] >= 1.3 * m.demand.price[cheaper])
m.ceiling = pyo.Constraint(expr=m.demand.price["best"] <= 9.99)
m.profit = pyo.Objective(expr=m.demand.profit, sense=pyo.maximize)

solver = pyo.SolverFactory("gev.ipopt")  # with rivals and a ladder, the optimum it finds is local
for price in (4.5, 3.5):
    m.rival_price["discounter"] = price
    pyo.assert_optimal_termination(solver.solve(m))
    ours = ", ".join(f"{i} {pyo.value(m.demand.price[i]):.2f}" for i in ladder)
    print(f"Discounter at {price:.2f}: {ours}; profit {pyo.value(m.profit):.4f} per customer")
