"""From estimation to an operator's fares, on the Swissmetro survey of Bierlaire, Axhausen and Abay (2001).

Needs the extra [larch], which ships the data. Commuters and business travellers chose between the train, the car
and Swissmetro, a planned underground maglev. The model is a nested logit in which the two existing modes share a
nest. One operator runs both railways and sets their fares for a typical trip by someone who has a car and no season
ticket. The car is a rival in the train's nest, and everyone travels. The survey has no operating costs, so the
operator maximises revenue. Money is in Swiss francs and time in minutes.
"""

import larch
import pandas as pd
from larch import P, X

import pyomo_gev as gev

trips = pd.read_csv(larch.example_file("swissmetro.csv.gz")).query("PURPOSE in (1, 3) and CHOICE != 0")
data = larch.Dataset.construct.from_idco(trips.rename_axis(index="trip"), alts={1: "train", 2: "Swissmetro", 3: "car"})

model = larch.Model(data, compute_engine="numba")
model.choice_co_code = "CHOICE"
model.availability_co_vars = {1: "TRAIN_AV", 2: "SM_AV", 3: "CAR_AV"}
# A season ticket (GA) covers both railways.
model.utility_co[1] = P.train + P.time * X("TRAIN_TT / 100") + P.cost * X("TRAIN_CO * (GA == 0) / 100")
model.utility_co[2] = P.time * X("SM_TT / 100") + P.cost * X("SM_CO * (GA == 0) / 100")
model.utility_co[3] = P.car + P.time * X("CAR_TT / 100") + P.cost * X("CAR_CO / 100")
model.graph.new_node(parameter="existing", children=[1, 3], name="existing modes")
model.set_cap(15)
model.maximize_loglike(method="slsqp", options={"ftol": 1e-12}, quiet=True)
model.calculate_parameter_covariance(robust=True)
print(pd.Series(model.pvals, model.pnames).round(3).to_string(), end="\n\n")

offers = trips.query("GA == 0 and CAR_AV == 1")[["TRAIN_TT", "TRAIN_CO", "SM_TT", "SM_CO", "CAR_TT", "CAR_CO"]]
typical = ((offers / offers.median() - 1) ** 2).sum(axis=1).idxmin()
prices = {"train": "TRAIN_CO", "Swissmetro": "SM_CO", "car": "CAR_CO"}
problem = gev.estimators.from_larch(model, typical, prices=prices, rivals=["car"])
solution = gev.solve(problem)
print(solution.summary(), end="\n\n")

today = gev.worst_case(problem, problem.current_prices)
print(f"The survey's fares guarantee {today.profit:.2f} a trip, and the robust fares {solution.profit:.2f}.")
