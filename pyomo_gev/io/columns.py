"""The columns of a table as names and numbers."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..support.checks import brief, listing
from ..support.numerics import Label
from .grid import Grid
from .numerals import read_numbers

NAMES = ("product", "partition", "nest", "segment")


def plain(name: Any) -> str:
    """A name in which what looks the same is the same: composed accents, and ordinary spaces."""
    return unicodedata.normalize("NFC", str(name)).replace("\xa0", " ")


def title_of(source: Any) -> Any:
    return "the table" if hasattr(source, "columns") else source


class Columns:
    """Names and numbers by column, with checks that say where."""

    def __init__(self, grid: Grid, decimal: str | None, source: Any) -> None:
        self.grid, self.decimal, self.from_frame = grid, decimal, hasattr(source, "columns")
        self.cells: dict[str, list[Any]] = {}
        for column in (name for name in NAMES if name in grid.columns):
            self.cells[column] = [self._name(k, column, cell) for k, cell in enumerate(grid.columns[column])]
            if column != "product":
                self._require_one_spelling(column)

    def add_numbers(self, columns: Sequence[str]) -> None:
        """Read those of these columns that the table has, with one decimal mark."""
        self.cells |= read_numbers(self.grid, columns, self.decimal)

    def _require_one_spelling(self, column: str) -> None:
        """'Value' and 'value' are probably one group, and would silently be two."""
        spellings: dict[str, int] = {}
        names = self.cells[column]
        for k, name in enumerate(names):
            key = " ".join(unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".").split())
            if name is not None and names[first := spellings.setdefault(key, k)] != name:
                raise InputError(
                    f"{self.grid.place(k, column)} has {brief(name)}, but row {self.grid.rows[first]} has "
                    f"{brief(names[first])}; spell them alike, or give them clearly different names"
                )

    def _name(self, k: int, column: str, cell: Any) -> Label:
        if cell is None or self.from_frame:
            return cell
        if isinstance(cell, (datetime.date, datetime.time, datetime.timedelta)):
            raise InputError(
                f"{self.grid.place(k, column)} is the date or time {cell}; format it as text and type the name again"
            )
        return plain(cell)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                raise InputError(f"the column {column!r} is missing; add it")
            if None in self.cells[column]:
                raise self.blank(self.cells[column].index(None), column)

    def blank(self, k: int, column: str) -> InputError:
        hint = " (pandas reads a name such as NA as missing; pass the file's path instead)"
        return InputError(
            f"{self.grid.place(k, column)} is empty; fill it in{hint if self.from_frame and column in NAMES else ''}"
        )

    def require_distinct(self, *columns: str) -> None:
        self.require(*columns)
        first: dict[Any, int] = {}
        for k, key in enumerate(zip(*(self.cells[column] for column in columns))):
            if first.setdefault(key, k) != k:
                raise InputError(
                    f"{self.grid.place(k, columns[0])}: {listing(key)} is a duplicate of row "
                    f"{self.grid.rows[first[key]]}; rename or remove one"
                )

    def by(self, key: str, column: str, rows: Sequence[int] | None = None, *, blanks: bool = False) -> dict[Label, Any]:
        """One value of `column` for each value of `key`. It may be repeated, or stand on just one of the rows."""
        if column not in self:
            self.require(column)
        if key != "nest":
            self.require(key)
        keys, values, source = self.cells[key], self.cells[column], dict[Label, int]()
        for k in range(len(keys)) if rows is None else rows:
            source[keys[k]] = self._filled(key, column, source.get(keys[k], k), k)
        for k in () if blanks else source.values():
            if values[k] is None:
                raise self.blank(k, column)
        return {name: values[k] for name, k in source.items()}

    def agreed(self, key: str, column: str, rows: Sequence[int]) -> Any:
        """The one value of `column` on these rows, which share their `key`; None if all are blank."""
        first = rows[0]
        for k in rows[1:]:
            first = self._filled(key, column, first, k)
        return self.cells[column][first]

    def _filled(self, key: str, column: str, first: int, k: int) -> int:
        """Of two rows that must agree, the one that has the value."""
        values = self.cells[column]
        if values[first] is None:
            return k
        if values[k] not in (None, values[first]):
            remedy = "products with different b need different partitions" if column[0] == "b" else "make them agree"
            raise InputError(
                f"{self.grid.place(k, column)} has {brief(values[k])}, but row {self.grid.rows[first]} has "
                f"{brief(values[first])} for the same {key}, {brief(self.cells[key][k])}; {remedy}"
            )
        return first
