"""The commands and their options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import pyomo_gev as gev

from ..tolerances import DEFAULT_GAP
from . import commands, studies


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyomo-gev", description="Robust product-line pricing under GEV choice models."
    )
    parser.add_argument("--version", action="version", version=gev.__version__)
    group = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[Any], tuple[str, int]], summary: str) -> argparse.ArgumentParser:
        sub = group.add_parser(name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False)
        sub.set_defaults(run=run, output=None, plot=None, prices=[])
        _add_problem_options(sub, radius=name != "sweep")
        if name in ("solve", "compare", "sweep"):
            sub.add_argument("--solver", metavar="NAME", help="an NLP solver (default: the embedded Ipopt)")
            sub.add_argument("--output", metavar="CSV", help="also write the table to this file")
        if name in ("compare", "sweep"):
            _add_study_options(sub)
        return sub

    solve = command("solve", commands.solve, "find the prices with the best guaranteed profit")
    solve.add_argument("--json", action="store_true", help="print a JSON object instead of a table")
    solve.add_argument("--method", default="decomposition", metavar="NAME", help="decomposition, bisection or reduced")
    solve.add_argument(
        "--tol", type=float, default=DEFAULT_GAP, help="the relative gap at which to stop (default: %(default)g)"
    )
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop with the best proved result")
    solve.add_argument("--tee", action="store_true", help="log each round to standard error")
    solve.add_argument("--round", type=float, metavar="STEP", help="give prices in steps of this size, such as 0.05")
    solve.add_argument("--ending", type=float, metavar="E", help="with --round 0.10, 0.09 gives 1.89, 1.99, 2.09, ...")

    verify = command("verify", commands.verify, "check the guarantee of some prices again, trusting no solver")
    verify.epilog = f"The exit code is 0 if the guarantee holds, and {commands.DOES_NOT_HOLD} if it is not proved."
    verify.add_argument("price_list", metavar="PRICES", help="a table (columns product, price), or solve's JSON")
    verify.add_argument("--prices-sheet", metavar="SHEET", help="which sheet of the price list's workbook")
    verify.add_argument("--profit", type=float, metavar="P", help="the profit to check (default: that in the JSON)")
    verify.add_argument(
        "--tol", type=float, default=DEFAULT_GAP, help="the relative shortfall to allow (default: %(default)g)"
    )
    verify.add_argument("--json", action="store_true", help="print a JSON object instead of a report")

    command("compare", studies.compare, "compare robust prices with baselines and your own")
    sweep = command("sweep", studies.sweep, "repeat the comparison over a radius or a penalty")
    over = sweep.add_mutually_exclusive_group(required=True)
    over.add_argument("--radius", type=float, nargs="+", metavar="R", help="the radii of the mixtures and ellipsoids")
    over.add_argument("--penalty", type=float, nargs="+", metavar="P", help="the penalties of the limits")
    sweep.add_argument("--limit", metavar="NAME", help="the limit whose penalty is swept (default: all)")
    command("convert", commands.convert, "write a table as a problem file").add_argument("output", metavar="JSON")
    return parser


def _add_problem_options(sub: argparse.ArgumentParser, *, radius: bool) -> None:
    sub.add_argument("file", metavar="FILE", help="a problem file (JSON), or a table (CSV or xlsx)")
    reading = sub.add_argument_group("reading the file")
    reading.add_argument("--per-partition", action="store_true", help="let each partition vary on its own")
    reading.add_argument("--encoding", help="for a file in a code page, such as cp1252")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark, if unclear")
    reading.add_argument("--sheet", help="which sheet of a workbook")
    reading.add_argument("--ignore", action="append", default=[], metavar="COLUMN", help="skip a table's column")
    if radius:
        reading.add_argument("--radius", type=float, help="for a table of segments: how far each share may be off")
    reading.add_argument("--everyone-buys", action="store_true", help="for a table: no customer buys nothing")
    allowed = sub.add_argument_group("the prices that are allowed")
    allowed.add_argument("--markups", choices=["partition", "product"], help="one markup a partition, or free prices")
    allowed.add_argument("--band", metavar="FRACTION", help="stay this near today's prices, such as 0.1 or 10%%")


def _add_study_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--prices", action="append", metavar="TABLE", help="add a price list: columns product, price")
    sub.add_argument("--prices-sheet", metavar="SHEET", help="which sheet of the price lists' workbooks")
    sub.add_argument(
        "--baselines", nargs="*", default=["DET", "SA10", "SA50"], metavar="NAME", help="default: DET SA10 SA50"
    )
    sub.add_argument("--samples", type=int, default=1000, metavar="N", help="default: 1000")
    sub.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    sub.add_argument("--plot", metavar="IMAGE", help="also draw a picture: .png, .svg or .pdf")
