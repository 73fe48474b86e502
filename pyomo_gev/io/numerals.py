"""Numbers as people type them. Where a mark could be a decimal mark or group thousands, nothing is guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..support.checks import brief, number, require_known
from .grid import Grid

_SPACES = " \xa0\u202f\u2009'’"


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_OTHER = {".": ",", ",": "."}
_READINGS = {mark: _pattern(mark, other + _SPACES) for mark, other in _OTHER.items()}


def read_numbers(grid: Grid, names: Iterable[str], decimal: str | None) -> dict[str, list[float | None]]:
    """Those of the named columns that the grid has, with None for a blank. Only `share` may be a percentage."""
    present = [name for name in names if name in grid.columns]
    texts = {
        (k, name): _bare(x, name) for name in present for k, x in enumerate(grid.columns[name]) if isinstance(x, str)
    }
    require_known([] if decimal is None else [decimal], _OTHER, "decimal", "mark")
    mark = decimal or _decimal_mark(grid, texts)

    def convert(k: int, name: str, cell: Any) -> float | None:
        if isinstance(cell, str) and _READINGS[mark].fullmatch(text := texts[k, name]):
            digits = re.sub(f"[{_OTHER[mark]}{_SPACES}]", "", text).replace(mark, ".")
            cell = float(digits) / (100 if cell.endswith("%") else 1)
        return None if cell is None else number(cell, grid.place(k, name))

    return {name: [convert(k, name, cell) for k, cell in enumerate(grid.columns[name])] for name in present}


def _bare(text: str, column: str) -> str:
    text = text.replace("\u2212", "-").removeprefix("'")
    if column == "share":
        return text.removesuffix("%").strip()
    return (
        re.sub(r"^(-?)[$€£¥]\s*|\s*[$€£¥]$", lambda match: match[1] or "", text)
        if column in ("cost", "price")
        else text
    )


def _decimal_mark(grid: Grid, texts: dict[tuple[int, str], str]) -> str:
    proofs: dict[str, tuple[int, str]] = {}  # a cell that reads only with this decimal mark
    doubts: dict[str, tuple[int, str]] = {}  # a cell such as 1.234, by the mark in it
    grouped = False
    for cell, text in texts.items():
        fits = [mark for mark, pattern in _READINGS.items() if pattern.fullmatch(text)]
        if len(fits) == 1:
            proofs.setdefault(fits[0], cell)
            grouped = grouped or _OTHER[fits[0]] in text
        elif fits and (marks := [mark for mark in _OTHER if mark in text]):
            doubts.setdefault(marks[0], cell)

    def show(cell: tuple[int, str]) -> str:
        return f"{grid.place(*cell)} has {brief(texts[cell])}"

    if len(proofs) > 1:
        raise InputError(
            f"{show(proofs['.'])} with a decimal point, but {show(proofs[','])} with a decimal comma; use one"
        )
    mark = next(iter(proofs), "." if grid.delimiter == "," else None)
    for seen, cell in doubts.items():
        if seen != mark and not grouped:
            raise InputError(
                f"{show(cell)}, in which {seen!r} could be the decimal mark or group thousands; "
                "say which mark is the decimal one with decimal='.' or ',' (--decimal)"
            )
    return mark or "."
