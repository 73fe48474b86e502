"""Price three coffees when the mix of customers is known only roughly."""

import pyomo_gev as gev

network = gev.nested({"beans": ["house", "single origin"]}, mu=1.6, alone=["instant"])
regulars = {"a": {"house": 4.0, "single origin": 5.5, "instant": 1.5}, "b": {"beans": 0.5, "instant": 0.7}}
students = {"a": {"house": 4.5, "single origin": 4.0, "instant": 3.5}, "b": {"beans": 0.8, "instant": 0.9}}
customers = gev.Mixture(
    [{"name": "regulars", "share": 0.6, **regulars}, {"name": "students", "share": 0.4, **students}],
    radius=0.15,  # each share may be off by 15 points
)
problem = gev.PricingProblem(
    network,
    costs={"house": 4.0, "single origin": 6.5, "instant": 2.0},
    partitions={"house": "beans", "single origin": "beans", "instant": "instant"},
    uncertainty=customers,
)
solution = gev.solve(problem)
print(solution)
