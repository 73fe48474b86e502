"""Draw the manual's pictures: python models/pictures.py FOLDER. Needs the extra [plot]."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pyomo_gev as gev

tuna, folder = gev.read_problem(Path(__file__).with_name("tuna-confidence.json")), Path(sys.argv[1])

figure = Figure((10, 3.5), layout="constrained")
left, right = figure.subplots(1, 2)
table = gev.study.sweep(tuna, radius=np.linspace(0, 4.1133, 9), baselines=["DET"])
gev.plot.sweep(table, ax=left).set(
    title="What each guarantees", xlabel="radius (4.11 is 95% confidence)", ylabel="dollars a store visit"
)
gev.plot.distributions(gev.study.profits(tuna, baselines=["DET"]), ax=right).set_title(
    "What each earns across the 95% set"
)
right.locator_params(axis="x", nbins=6)
figure.suptitle("Canned tuna: robust prices (RO) and prices tuned to the estimates (DET)", fontweight="bold")
figure.savefig(folder / "tuna.png", dpi=100)

figure = Figure((7, 3.5), layout="constrained")
gev.plot.network(gev.read_problem(Path(__file__).with_name("tuna-one-brand.json")), ax=figure.subplots())
figure.savefig(folder / "tuna-network.png", dpi=100)

catsup = gev.read_problem(Path(__file__).with_name("catsup.json"))
shelf = gev.round_prices(catsup, gev.solve(catsup), step=0.05, ending=0.04)
for name, ax in {
    "changes": gev.plot.changes(shelf),
    "exposure": gev.plot.exposure(gev.study.exposure(catsup, shelf)),
    "premium": gev.plot.premium(gev.study.premium(catsup, {"shelf": shelf})),
}.items():
    ax.figure.savefig(folder / f"catsup-{name}.png", dpi=110)
