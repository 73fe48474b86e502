"""The cells of a CSV file, a workbook or a DataFrame, under the header that is found among them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from .._common import brief, listing, optional, require_known, suggestion
from ..errors import GevError, InputError
from .text import MOST_BYTES, decode, read_bytes

MOST_ROWS, MOST_COLUMNS, MOST_TITLE_ROWS = 2_000_000, 1000, 50

_SYNONYMS = {"name": "product", "product_name": "product", "unit_cost": "cost", "costs": "cost", "μ": "mu"}
_SYNONYMS |= {
    f"{x}_{word}": f"{x}_{side}"
    for x in "ab"
    for side, words in (("low", ("lower", "min")), ("high", ("upper", "max")))
    for word in words
}

Rows = Iterator[tuple[Any, list[Any]]]  # each row's number, and its cells with None for a blank


class Grid(NamedTuple):
    columns: dict[str, list[Any]]
    rows: list[Any]  # as the user would count them
    delimiter: str | None

    def place(self, k: int, column: str) -> str:
        return f"row {self.rows[k]}, column {column!r}"


def heading(cell: Any) -> str:
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell)).casefold()
    key = re.sub(r"[\s_\-\u200b\ufeff]+", "_", text).strip("_")
    return _SYNONYMS.get(key, key)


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
        rows = _frame_rows(source)
    elif (data := read_bytes(source)).startswith(b"PK\x03\x04"):
        rows = _workbook_rows(data, sheet, known)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    else:
        delimiter, rows = _csv_rows(decode(data, encoding), known)
    found = _header(rows, known)
    if found is None:
        raise InputError(f"no header row was found; it needs a column 'product' and others of {listing(known, 20)}")
    number, header = found
    body = list(islice(rows, MOST_ROWS + 1))
    if not 0 < len(body) <= MOST_ROWS:
        raise InputError(f"the table must have between 1 and {MOST_ROWS:,} rows below its header; correct it")

    for row, cells in body:
        if extra := [cell for cell in cells[len(header) :] if cell is not None]:
            raise InputError(
                f"row {row} has more cells than the header ({brief(extra[0])}); put quotes around any name or "
                "number that holds the separator"
            )
    columns: dict[str, list[Any]] = {}
    for j, title in enumerate(header):
        key, cells = heading(title), [cells[j] if j < len(cells) else None for _, cells in body]
        if key in columns:
            raise InputError(f"row {number}: the column {key!r} is a duplicate; keep one")
        if key in known and not (ignore and key in map(heading, ignore)):
            columns[key] = cells
        elif ignore is not None and key not in map(heading, ignore) and not _is_filler(key, cells):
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


def _tidy(rows: Iterable[tuple[Any, Iterable[Any]]]) -> Rows:
    for number, raw in rows:
        cells = [(cell.strip().strip("\u200b\ufeff\x1a") or None) if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] is None:
            cells.pop()
        if len(cells) > MOST_COLUMNS:
            raise InputError(f"row {number} has more than {MOST_COLUMNS} columns; give a row to each product")
        if cells:
            yield number, cells


def _header(rows: Rows, known: Collection[str]) -> tuple[Any, list[Any]] | None:
    for number, cells in islice(rows, MOST_TITLE_ROWS):
        if len({heading(cell) for cell in cells} & set(known)) >= 2:
            return number, cells
    return None


def _frame_rows(frame: Any) -> Rows:
    if any(frame.index.names):
        frame = frame.reset_index(drop=any(name in frame.columns for name in frame.index.names))
    elif "product" not in map(heading, frame.columns) and frame.index.inferred_type == "string":
        frame = frame.reset_index(names="product")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _tidy(chain([("of headings", list(frame.columns))], zip(frame.index, cells)))


def _csv_rows(text: str, known: Collection[str]) -> tuple[str, Rows]:
    def read(delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        number = 0
        try:
            for number, cells in enumerate(reader, 1):
                if strict and any(cell.count("\n") > 1 and delimiter in cell for cell in cells):
                    raise csv.Error("a quote is opened and not closed")
                yield number, cells
        except csv.Error as error:
            if strict:
                raise InputError(f"near row {number}: this is not valid CSV ({error}); correct the quotes") from None

    delimiter = next((mark for mark in ",;\t|" if _header(_tidy(read(mark, False)), known)), ",")
    return delimiter, _tidy(read(delimiter, True))


def _workbook_rows(data: bytes, sheet: str | None, known: Collection[str]) -> Rows:
    openpyxl = optional("openpyxl", "xlsx")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
            raise InputError(f"the workbook unpacks to more than {MOST_BYTES >> 20} MB; save the table as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            require_known([] if sheet is None else [sheet], pages, "sheet", "sheet")
            names = [sheet] if sheet else [name for name, page in pages.items() if _header(_page_rows(page), known)]
            if len(names) > 1:
                raise InputError(f"the sheets {listing(names)} each hold a table; choose one with sheet (--sheet)")
            return iter(list(islice(_page_rows(pages[names[0]]), MOST_ROWS + MOST_TITLE_ROWS + 1)) if names else [])
    except GevError:
        raise
    except Exception as error:
        raise InputError(f"the file is not a readable .xlsx workbook ({error}); save it again, or as CSV") from None


def _page_rows(page: Any) -> Rows:
    def shown(cell: Any) -> Any:
        """A whole number as it is displayed, so that the name 007 keeps its zeros."""
        padded = type(cell.value) is int and re.fullmatch("00+", cell.number_format or "")
        return str(cell.value).zfill(len(cell.number_format)) if padded else cell.value

    page.reset_dimensions()  # some programs record a wrong size
    return _tidy((number, map(shown, row)) for number, row in enumerate(page.iter_rows(), 1))
