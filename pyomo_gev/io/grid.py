"""The cells of a CSV file, a workbook or a DataFrame, under the header that is found among them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from ..errors import InputError
from ..support.checks import brief, listing, suggestion
from .delimited import csv_rows, require_whole_rows
from .rows import MOST_ROWS, MOST_TITLE_ROWS, Row, find_header, heading, headings, tidy
from .text import decode, read_bytes
from .workbook import UNCALCULATED, workbook_rows


class Grid(NamedTuple):
    columns: dict[str, list[Any]]
    rows: list[Any]  # as the user would count them
    delimiter: str | None

    def place(self, k: int, column: str) -> str:
        return f"row {self.rows[k]}, column {column!r}"


def read_grid(
    source: Any,
    known: Collection[str],
    ignore: Collection[str] | None,
    encoding: str | None,
    sheet: str | None,
) -> Grid:
    """The `known` columns. Any other is an error unless it is in `ignore`, or `ignore` is None."""
    delimiter = None
    if hasattr(source, "columns"):
        rows: Iterable[Row] = _frame_rows(source)
    elif (data := read_bytes(source)).startswith(b"PK\x03\x04"):
        rows = workbook_rows(data, sheet, known)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    else:
        delimiter, rows = csv_rows(decode(data, encoding), known)
    table = list(islice(rows, MOST_ROWS + MOST_TITLE_ROWS + 1))
    found, position = find_header(table, known)
    if not found:
        raise InputError(f"no header row was found; it needs a column 'product' and others of {listing(known, 20)}")
    (number, header), body = table[position], table[position + 1 :]
    while header[-1] is None:
        header.pop()
    if not 0 < len(body) <= MOST_ROWS:
        raise InputError(f"the table must have between 1 and {MOST_ROWS:,} rows below its header; correct it")

    skipped = {heading(title) for title in ignore or ()}
    keys = headings(header, skipped)
    if delimiter:
        require_whole_rows(body, delimiter, {key: j for j, key in enumerate(keys) if key in known})
    for row, cells in body:
        if extra := [cell for cell in cells[len(header) :] if cell is not None]:
            raise InputError(
                f"row {row} has more cells than the header ({brief(extra[0])}); put quotes around any name or "
                "number that holds the separator"
            )
    columns: dict[str, list[Any]] = {}
    for j, (title, key) in enumerate(zip(header, keys)):
        cells = [cells[j] if j < len(cells) else None for _, cells in body]
        if key in columns:
            raise InputError(f"row {number}: the column {key!r} is a duplicate; keep one")
        if key in known and key not in skipped:
            columns[key] = cells
            for row in (row for (row, _), cell in zip(body, cells) if cell is UNCALCULATED):
                raise InputError(
                    f"row {row}, column {key!r} is a formula that was saved without its value; open the workbook "
                    "in a spreadsheet program and save it again"
                )
        elif ignore is not None and key not in skipped and not _is_filler(key, cells):
            raise InputError(
                f"row {number}, column {j + 1}: the heading {brief(title or '')} is unknown. {suggestion(key, known)} "
                "To skip the column, name it in ignore (--ignore)"
            )
    return Grid(columns, [row for row, _ in body], delimiter)


def _is_filler(key: str, cells: list[Any]) -> bool:
    """A column of notes, or one without a heading that is blank or only counts the rows."""
    if key and not key.startswith("unnamed:"):
        return key.removesuffix("s") in ("note", "remark", "comment", "description")
    texts = [str(cell) for cell in cells]
    return all(cell is None for cell in cells) or any(
        texts == [str(k + first) for k in range(len(cells))] for first in (0, 1)
    )


def _frame_rows(frame: Any) -> Iterator[Row]:
    if any(frame.index.names):
        frame = frame.reset_index(drop=any(name in frame.columns for name in frame.index.names))
    elif "product" not in map(heading, frame.columns) and frame.index.inferred_type == "string":
        frame = frame.reset_index(names="product")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return tidy(chain([("of headings", list(frame.columns))], zip(frame.index, cells)))
