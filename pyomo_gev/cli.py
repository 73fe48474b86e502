"""The command `pyomo-gev`."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyomo_gev as gev

from .errors import GevError, InputError
from .support import tables
from .support.checks import optional, require_known

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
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


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        _check_outputs(args)
        with contextlib.redirect_stdout(sys.stderr):  # standard output holds the result and nothing else
            text = args.run(args)
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except GevError as error:
        print(f"pyomo-gev: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyomo-gev", description="Robust product-line pricing under GEV choice models."
    )
    parser.add_argument("--version", action="version", version=gev.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[Any], str], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False)
        sub.set_defaults(run=run, output=None, plot=None, prices=[])
        sub.add_argument("file", metavar="FILE", help="a problem file (JSON), or a table (CSV or xlsx)")
        reading = sub.add_argument_group("reading the file")
        reading.add_argument("--per-partition", action="store_true", help="let each partition vary on its own")
        reading.add_argument("--encoding", help="for a file in a code page, such as cp1252")
        reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark, if unclear")
        reading.add_argument("--sheet", help="which sheet of a workbook")
        reading.add_argument("--ignore", action="append", default=[], metavar="COLUMN", help="skip a table's column")
        if name != "sweep":
            reading.add_argument("--radius", type=float, help="for a table of segments: how far each share may be off")
        if name != "convert":
            sub.add_argument("--solver", metavar="NAME", help="an NLP solver (default: the embedded Ipopt)")
            sub.add_argument("--output", metavar="CSV", help="also write the table to this file")
        if name in ("compare", "sweep"):
            sub.add_argument(
                "--prices", action="append", metavar="TABLE", help="add a price list: columns product, price"
            )
            sub.add_argument("--prices-sheet", metavar="SHEET", help="which sheet of the price lists' workbooks")
            sub.add_argument(
                "--baselines",
                nargs="*",
                default=["DET", "SA10", "SA50"],
                metavar="NAME",
                help="default: DET SA10 SA50",
            )
            sub.add_argument("--samples", type=int, default=1000, metavar="N", help="default: 1000")
            sub.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
            sub.add_argument("--plot", metavar="IMAGE", help="also draw a picture: .png, .svg or .pdf")
        return sub

    solve = command("solve", _solve, "find the prices with the best guaranteed profit")
    solve.add_argument("--json", action="store_true", help="print a JSON object instead of a table")
    solve.add_argument("--method", default="decomposition", metavar="NAME", help="decomposition, bisection or reduced")
    solve.add_argument("--tol", type=float, default=1e-6, help="the relative gap at which to stop (default: 1e-6)")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop with the best proved result")
    solve.add_argument("--tee", action="store_true", help="log each round to standard error")
    command("compare", _compare, "compare robust prices with baselines and your own")
    sweep = command("sweep", _sweep, "repeat the comparison over a radius or a penalty")
    over = sweep.add_mutually_exclusive_group(required=True)
    over.add_argument("--radius", type=float, nargs="+", metavar="R", help="the radii of the mixtures and ellipsoids")
    over.add_argument("--penalty", type=float, nargs="+", metavar="P", help="the penalties of the limits")
    sweep.add_argument("--limit", metavar="NAME", help="the limit whose penalty is swept (default: all)")
    command("convert", _convert, "write a table as a problem file").add_argument("output", metavar="JSON")
    return parser


def _check_outputs(args: Any) -> None:
    """Refuse before the work is done, and never write over an input."""
    inputs = {os.path.realpath(path) for path in (args.file, *args.prices)}
    for path in filter(None, (args.output, args.plot)):
        if os.path.realpath(path) in inputs:
            raise InputError(f"{path} is also an input or another output; choose another name")
        if not os.path.isdir(os.path.dirname(os.path.abspath(path))):
            raise InputError(f"the folder of {path} does not exist; create it first")
        inputs.add(os.path.realpath(path))
    if args.output and Path(args.output).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{args.output} would not be a workbook; name it .csv, which spreadsheets open")
    if args.plot:
        require_known([Path(args.plot).suffix.lower()], (".png", ".svg", ".pdf"), "--plot", "image type")
        optional("matplotlib", "plot")


def _read(args: Any, radius: float | None) -> Any:
    options = {"decimal": args.decimal, "sheet": args.sheet, "ignore": args.ignore, "radius": radius}
    if _is_table(args.file):
        problem = gev.read_table(args.file, encoding=args.encoding, **options)
    elif stray := [name for name, value in options.items() if value not in (None, [])]:
        raise InputError(
            f"--{stray[0]} is for tables, but {args.file} is read as a problem file; edit the file instead"
        )
    else:
        problem = gev.read_problem(args.file, encoding=args.encoding)
    return problem.per_partition() if args.per_partition else problem


def _is_table(path: str) -> bool:
    return Path(path).suffix.lower() in _TABLES


def _solve(args: Any) -> str:
    options = {name: getattr(args, name) for name in ("method", "solver", "tol", "time_limit", "tee")}
    solution = gev.solve(_read(args, args.radius), **options)
    if args.output:
        gev.write_csv(solution, args.output)
    return json.dumps(solution.to_dict(), indent=1) if args.json else solution.summary(rows=None)


def _convert(args: Any) -> str:
    if _is_table(args.output):
        raise InputError(f"{args.output} would hold JSON; name it .json")
    gev.write_problem(_read(args, args.radius), args.output)
    return f"Wrote {args.output}"


def _study_options(args: Any, problem: Any) -> dict[str, Any]:
    names = [Path(path).stem for path in args.prices]
    names = names if len(set(names)) == len(names) else args.prices
    reading = {"encoding": args.encoding, "decimal": args.decimal, "sheet": args.prices_sheet}
    try:
        lists = [gev.read_prices(path, problem, **reading) for path in args.prices]
    except InputError as error:
        raise InputError(str(error).replace("(--sheet)", "(--prices-sheet)")) from None
    return {"prices": dict(zip(names, lists))} | {
        key: getattr(args, key) for key in ("baselines", "samples", "seed", "solver")
    }


def _compare(args: Any) -> str:
    problem = _read(args, args.radius)
    options = _study_options(args, problem)
    return _deliver(
        args,
        gev.study.compare(problem, **options),
        lambda ax: gev.plot.distributions(gev.study.profits(problem, **options), ax=ax),
    )


def _sweep(args: Any) -> str:
    if args.penalty and _is_table(args.file):
        raise InputError("a table holds no limits to penalise; convert it to a problem file and add them there")
    problem = _read(args, args.radius[0] if args.radius and _is_table(args.file) else None)
    over = {"radius": args.radius, "penalty": args.penalty, "limit": args.limit}
    table = gev.study.sweep(problem, **over, **_study_options(args, problem), progress=sys.stderr.isatty())
    return _deliver(args, table, lambda ax: gev.plot.tradeoff(table, ax=ax))


def _deliver(args: Any, table: Any, draw: Callable[[Any], Any]) -> str:
    """Write the files that were asked for, and return the table as text."""
    if args.output:
        gev.write_csv(table, args.output)
    if args.plot:
        from .io.text import write_atomically

        figure, image = (
            optional("matplotlib.figure", "plot").Figure((7, 4), layout="constrained"),
            io.BytesIO(),
        )
        draw(figure.subplots())
        figure.savefig(image, format=Path(args.plot).suffix[1:].lower(), dpi=120)
        write_atomically(args.plot, image.getvalue())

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
    legend = [
        *_LEGEND,
        *([] if table["exact"].all() else [">=: the true worst lies between this and the worst found."]),
    ]
    return tables.as_text([tables.Table(list(columns), list(zip(*columns.values())), table.index.nlevels), *legend])
