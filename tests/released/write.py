"""Write the files in this folder. Run it with commit 83043f2 installed, from this folder."""

import json
import pickle
from pathlib import Path

import pandas as pd
from own_set import OneShock

import pyomo_gev as gev

CASES = Path(__file__).parent.parent / "cases"
shocks = OneShock(
    {"a": {"rail": 3.0, "coach": 2.0}, "b": {"all": 0.10}},
    [{"a": {"rail": -1.2}}, {"a": {"coach": -1.5}}, {"b": {"all": 0.02}}],
)
names = ("network-four-sets", "limit-two-penalties", "coupled-ellipsoid", "limit-certain-products")
problems = {name: gev.read_problem(CASES / f"{name}.json") for name in names}
problems["per-partition"] = gev.read_problem(CASES / "coupled-mixture.json").per_partition()
problems["own-set"] = gev.PricingProblem(
    gev.multinomial(["rail", "coach"]), costs={"rail": 14, "coach": 6}, uncertainty=shocks
)
problems["estimated"] = gev.estimators.from_coefficients(
    gev.multinomial([1, (2, "x")]),
    {"price": -1.0, "size": 0.5},
    pd.DataFrame([[0.01, 0.002], [0.002, 0.02]], ["price", "size"], ["price", "size"]),
    {1: {"size": 2}, (2, "x"): {"size": 3}},
    price="price",
)
# Weights by product that are constant within each partition were solved with one markup a partition.
hard = gev.read_problem(CASES / "limit-hard.json")
weights = {i: 1 for i, n in hard.partition_of.items() if n != "group2"}
problems["product-weights"] = hard.replace(limits=[gev.Limit("cap", product_weights=weights, limit=0.15)])

results = {}
for name, problem in problems.items():
    if name == "own-set":
        Path("own-set-unsolved.pickle").write_bytes(pickle.dumps(problem, 2))
    else:
        gev.write_problem(problem, f"{name}.json")
    results[name] = gev.solve(problem).profit
    Path(f"{name}.pickle").write_bytes(pickle.dumps(problem))  # with all that a solve has cached on it
Path("profits.json").write_text(json.dumps(results, indent=1) + "\n")
