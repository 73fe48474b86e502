"""`compare` and `sweep`. Each returns its text and its exit code."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pyomo_gev as gev

from ..errors import InputError
from ..io.text import write_atomically
from ..support import tables
from ..support.checks import optional
from .files import is_table, read_price_table, read_problem

_HEADINGS = {
    "nominal": "Nominal",
    "mean": "Mean",
    "sampled_worst": "Sampled worst",
    "found_worst": "Found worst",
    "proved_worst": "Proved worst",
    "percentile_rank": "Below RO",
    "breaks_limits": "Over a limit",
}
_LEGEND = (
    "Profits are per customer. RO: robust prices. DET: best at the nominal parameters.",
    "SA<s>: the safest of s sampled optima. Below RO: samples that earn less than RO's worst sample.",
)


def _study_options(args: Any, problem: Any) -> dict[str, Any]:
    names = [Path(path).stem for path in args.prices]
    names = names if len(set(names)) == len(names) else args.prices
    lists = [read_price_table(args, path, problem) for path in args.prices]
    return {"prices": dict(zip(names, lists))} | {
        key: getattr(args, key) for key in ("baselines", "samples", "seed", "solver")
    }


def compare(args: Any) -> tuple[str, int]:
    problem = read_problem(args, args.radius)
    options = _study_options(args, problem)
    table = gev.study.compare(problem, **options)
    _write(args, table, lambda ax: gev.plot.distributions(gev.study.profits(problem, **options), ax=ax))
    return _as_text(table, options["prices"]), 0


def sweep(args: Any) -> tuple[str, int]:
    if args.penalty and is_table(args.file):
        raise InputError("a table holds no limits to penalise; convert it to a problem file and add them there")
    problem = read_problem(args, args.radius[0] if args.radius and is_table(args.file) else None)
    over = {"radius": args.radius, "penalty": args.penalty, "limit": args.limit}
    options = _study_options(args, problem)
    table = gev.study.sweep(problem, **over, **options, progress=sys.stderr.isatty())
    _write(args, table, lambda ax: gev.plot.tradeoff(table, ax=ax))
    return _as_text(table, options["prices"]), 0


def _write(args: Any, table: Any, draw: Callable[[Any], Any]) -> None:
    """Write the files that were asked for."""
    if args.output:
        gev.write_csv(table, args.output)
    if args.plot:
        figure, image = optional("matplotlib.figure", "plot").Figure((7, 4), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(image, format=Path(args.plot).suffix[1:].lower(), dpi=120)
        write_atomically(args.plot, image.getvalue())


def _as_text(table: Any, own_lists: Collection[str]) -> str:
    columns = {
        name.capitalize(): [f"{x:g}" if isinstance(x, float) else str(x) for x in table.index.get_level_values(name)]
        for name in table.index.names
    }
    for name, heading in _HEADINGS.items():
        if name in ("percentile_rank", "breaks_limits"):
            columns |= {heading: [f"{x:.1f}%" for x in table[name]]} if name in table else {}
        elif name != "found_worst" or not table["exact"].all():
            columns[heading] = tables.column(table[name], 5)
    columns["Proved worst"] = [
        ("" if exact else ">= ") + x for x, exact in zip(columns["Proved worst"], table["exact"])
    ]
    if "keeps_rules" in table and not table["keeps_rules"].all():
        columns["Bounds and rules"] = ["kept" if kept else "broken" for kept in table["keeps_rules"]]
    today = "today" in table.index.get_level_values("prices") and "today" not in own_lists
    legend = [
        *_LEGEND,
        *(["today: the prices of today, as the file gives them."] if today else []),
        *([] if table["exact"].all() else [">=: the true worst lies between this and the worst found."]),
    ]
    return tables.as_text([tables.Table(list(columns), list(zip(*columns.values())), table.index.nlevels), *legend])
