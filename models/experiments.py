"""Rerun the three experiments of Mai and Jaillet: python models/experiments.py [FOLDER].

The paper does not publish its instances, so these are seeded ones of the same shape: 50 products in 5 nests, and
5 customer types. The report is printed. With a FOLDER, it is also written there with its pictures.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_gev as gev

NAMES = ["RO", "DET", "SA10", "SA50"]
TITLES = {"shared": "One shared b", "partitioned": "A b for each partition", "penalised": "With a penalty"}


def instance(kind: str, seed: int, radius: float = 0.1) -> gev.PricingProblem:
    rng = np.random.default_rng(seed)
    nests = {f"nest{n}": [f"p{n}_{i}" for i in range(10)] for n in range(5)}
    products = [product for members in nests.values() for product in members]
    network = gev.nested(nests, mu=dict(zip(nests, rng.uniform(1.1, 2.5, 5))))
    costs, shares = dict(zip(products, rng.uniform(1, 4, 50))), rng.dirichlet(np.full(5, 4))
    segments = []
    for k, share in enumerate(shares):
        a, b = dict(zip(products, rng.uniform(0, 6, 50))), rng.uniform(0.3, 1.2, 5)
        segments.append(
            {
                "name": f"type{k}",
                "share": share,
                "a": a,
                "b": {"all": b[0]} if kind == "shared" else dict(zip(nests, b)),
            }
        )
    mixture = gev.Mixture(segments, radius=radius).per_partition()
    problem = gev.PricingProblem(
        network, costs=costs, partitions=None if kind == "shared" else nests, uncertainty=mixture
    )
    if kind != "penalised":
        return problem
    # As in the paper, one limit that the unconstrained prices break: 70% of what two nests would sell.
    nominal = gev.solve(problem.replace(uncertainty=mixture.with_radius(0))).to_frame()
    sales = nominal.loc[nominal["partition"].isin(["nest0", "nest1"]), "share"].sum()
    return problem.replace(limits=[gev.Limit("stock", weights={"nest0": 1, "nest1": 1}, limit=0.7 * sales, penalty=2)])


def claims(table: Any) -> dict[str, str]:
    """How often each of the paper's claims holds."""
    mean, proved, sampled = (table[column].unstack() for column in ("mean", "proved_worst", "sampled_worst"))
    others = NAMES[1:]

    def often(holds: Any) -> str:
        return f"{holds.sum()} of {len(holds)}"

    def fastest(worst: Any) -> str:
        fall = worst.iloc[0] - worst.iloc[-1]
        return "yes" if fall.idxmax() == "DET" else f"no, {fall.idxmax()}'s"

    return {
        "RO has the best proved worst case": often(proved["RO"] >= proved[others].max(axis=1) * (1 - 1e-6)),
        "RO has the best sampled worst case": often(sampled["RO"] >= sampled[others].max(axis=1)),
        "RO has a lower mean than DET": often(mean["RO"] < mean["DET"]),
        "RO has the lowest mean of all": often(mean["RO"] < mean[others].min(axis=1)),
        "SA50 protects better than SA10, proved": often(proved["SA50"] > proved["SA10"]),
        "SA50 protects better than SA10, sampled": often(sampled["SA50"] > sampled["SA10"]),
        "DET's proved worst case falls fastest": fastest(proved),
        "DET's sampled worst case falls fastest": fastest(sampled),
    }


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def figures(table: Any) -> str:
    header, rows = ["Radius", "Prices", "Mean", "Sampled worst", "Proved worst", "Percentile rank"], []
    radii = table.index.unique("radius")
    for radius in radii[sorted({0, *range(4, len(radii), 5), len(radii) - 1})]:
        for name, x in table.loc[radius].iterrows():
            numbers = [f"{x[column]:.3f}" for column in ("mean", "sampled_worst", "proved_worst")]
            rows.append([f"{radius:.2f}" if name == "RO" else "", name, *numbers, f"{x['percentile_rank']:.1f}"])
    return markdown(header, rows)


def draw(kind: str, table: Any, seed: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    gev.plot.distributions(gev.study.profits(instance(kind, seed, 0.2), seed=seed), ax=left).set_title("At radius 0.2")
    gev.plot.sweep(table, ax=middle).set_title("The guarantee")
    gev.plot.tradeoff(table, ax=right).set_title("What it costs")
    figure.suptitle(TITLES[kind], fontweight="bold")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--radii", type=int, default=20, help="how many, from 0.02 to 0.40")
    args = parser.parse_args()
    options = {
        "radius": np.linspace(0.02, 0.4, args.radii),
        "seed": args.seed,
        "progress": sys.stderr.isatty(),
    }
    with ProcessPoolExecutor() as pool:
        tables = {kind: gev.study.sweep(instance(kind, args.seed), executor=pool, **options) for kind in TITLES}

    verdicts = [claims(table) for table in tables.values()]
    parts = [
        "# Results of the experiments",
        f"Made by `python models/experiments.py FOLDER --seed {args.seed}`, on seeded instances, as the paper\n"
        f"does not publish its own. Counts are over {args.radii} radii from 0.02 to 0.40. Profits are per customer.",
        markdown(
            ["Claim", *TITLES.values()],
            [[claim, *(found[claim] for found in verdicts)] for claim in verdicts[0]],
        ),
    ]
    for kind, table in tables.items():
        picture = [f"![{TITLES[kind]}: distributions, guarantees and means]({kind}.png)"] if args.folder else []
        parts += [f"## {TITLES[kind]}", *picture, figures(table)]
    print(report := "\n\n".join(parts))
    if args.folder:
        args.folder.mkdir(parents=True, exist_ok=True)
        (args.folder / "README.md").write_text(report + "\n", encoding="utf-8")
        for kind, table in tables.items():
            draw(kind, table, args.seed, args.folder / f"{kind}.png")


if __name__ == "__main__":
    main()
