"""The files that a command names: its problem, its price lists and its outputs."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pyomo_gev as gev

from ..errors import InputError
from ..support.checks import optional, require_known

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def check_outputs(args: Any) -> None:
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


def is_table(path: str) -> bool:
    return Path(path).suffix.lower() in _TABLES


def read_problem(args: Any, radius: float | None) -> gev.PricingProblem:
    """The problem in the file, changed as the options ask."""
    options = {"decimal": args.decimal, "sheet": args.sheet, "ignore": args.ignore, "radius": radius}
    if is_table(args.file):
        problem = gev.read_table(args.file, encoding=args.encoding, **options)
    else:
        if any(map(is_table, [*args.prices, getattr(args, "price_list", "")])):
            del options["decimal"]  # it is meant for the price lists
        options["everyone-buys"] = args.everyone_buys or None
        if stray := [name for name, value in options.items() if value not in (None, [])]:
            raise InputError(
                f"--{stray[0]} is for tables, but {args.file} is read as a problem file; edit the file instead"
            )
        problem = gev.read_problem(args.file, encoding=args.encoding)

    changes: dict[str, Any] = {"markups": args.markups} if args.markups else {}
    if args.band is not None:
        from .band import within_band

        changes["price_bounds"] = within_band(problem, args.band)
    if args.everyone_buys:  # only now, as the band may be what bounds the profit
        changes["no_purchase"] = False
    problem = problem.replace(**changes) if changes else problem
    return problem.per_partition() if args.per_partition else problem


def read_price_table(args: Any, path: str, problem: gev.PricingProblem) -> dict[Any, float]:
    try:
        return gev.read_prices(path, problem, encoding=args.encoding, decimal=args.decimal, sheet=args.prices_sheet)
    except InputError as error:
        raise InputError(str(error).replace("(--sheet)", "(--prices-sheet)")) from None
