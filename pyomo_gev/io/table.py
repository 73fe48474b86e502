"""A table with a row a product, or a row a product and segment, as a problem."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

from ..choice.families import nested
from ..errors import InputError, located
from ..model.problem import PricingProblem, require_problem
from ..support.checks import brief, listing, number, require_known
from ..support.numerics import Label
from ..uncertainty import Box, Fixed, Mixture, UncertaintySet
from .export import as_cell
from .grid import Grid, read_grid
from .numerals import read_numbers

_NAMES = ("product", "partition", "nest", "segment")
_NUMBERS = ("cost", "a", "b", "a_low", "a_high", "b_low", "b_high", "mu", "share", "price")
_TOTAL = re.compile(r"\b(?:(?:sub)?totals?|sum|summe|gesamt|average|mean)\b", re.IGNORECASE)


def read_table(
    source: Any,
    *,
    radius: float | None = None,
    per_partition: bool = False,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> PricingProblem:
    """A problem from a DataFrame, or from the path of a CSV or .xlsx file.

    The columns `product`, `a` and `b` give known parameters; `cost`, `partition`, `nest` and `mu` are optional.
    `a_low` and `a_high` (or `b_low` and `b_high`) give a box. `segment` and `share` give a mixture, which needs
    a `radius` and is one customer mix for the whole line unless `per_partition` is set. A `price` column is
    allowed and not used. Other columns must be named in `ignore`.
    """
    with located(_title(source)):
        skipped = [ignore] if isinstance(ignore, str) else ignore
        table = _Table(
            read_grid(source, (*_NAMES, *_NUMBERS), skipped, encoding, sheet), _NUMBERS[:-1], decimal, source
        )
        table.require("product")
        _require_no_totals(table)
        table.require_distinct("product", *(["segment"] if "segment" in table else []))
        if "partition" not in table:
            table.cells["partition"] = ["all"] * len(table.grid.rows)
        partitions = table.by("product", "partition")
        uncertainty = _mixture(table, radius) if "segment" in table else _intervals(table, radius)
        return PricingProblem(
            _network(table, list(partitions)),
            costs=table.by("product", "cost") if "cost" in table else None,
            partitions=partitions,
            uncertainty=uncertainty.per_partition() if per_partition else uncertainty,
        )


def read_prices(
    source: Any,
    problem: PricingProblem,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[Label, float]:
    """The columns `product` and `price` of any table, an exported solution included, by the problem's products."""
    require_problem(problem)
    with located(_title(source)):
        table = _Table(read_grid(source, ("product", "price"), None, encoding, sheet), ["price"], decimal, source)
        labels = {_plain(text(product)): product for text in (as_cell, str) for product in problem.products}
        prices = {_plain(name): price for name, price in table.by("product", "price").items()}
        require_known(prices, labels, "the column 'product'", "product")
        listed = {labels[name]: price for name, price in prices.items()}
        return problem.market.by_own_product(problem.market.read_prices(listed))


def _plain(name: Any) -> str:
    """A name in which what looks the same is the same: composed accents, and ordinary spaces."""
    return unicodedata.normalize("NFC", str(name)).replace("\xa0", " ")


def _title(source: Any) -> Any:
    return "the table" if hasattr(source, "columns") else source


class _Table:
    """Names and numbers by column, with checks that say where."""

    def __init__(self, grid: Grid, numbers: Sequence[str], decimal: str | None, source: Any) -> None:
        self.grid, self.from_frame = grid, hasattr(source, "columns")
        self.cells: dict[str, list[Any]] = dict(read_numbers(grid, numbers, decimal))
        for column in (name for name in _NAMES if name in grid.columns):
            self.cells[column] = [self._name(k, column, cell) for k, cell in enumerate(grid.columns[column])]

            if column != "product":
                self._require_one_spelling(column)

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
        return _plain(cell)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                raise InputError(f"the column {column!r} is missing; add it")
            if None in self.cells[column]:
                raise self._blank(self.cells[column].index(None), column)

    def _blank(self, k: int, column: str) -> InputError:
        hint = " (pandas reads a name such as NA as missing; pass the file's path instead)"
        return InputError(
            f"{self.grid.place(k, column)} is empty; fill it in{hint if self.from_frame and column in _NAMES else ''}"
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
            first = source.setdefault(keys[k], k)
            if values[first] is None:
                source[keys[k]] = k
            elif values[k] not in (None, values[first]):
                remedy = (
                    "products with different b need different partitions" if column[0] == "b" else "make them agree"
                )
                raise InputError(
                    f"{self.grid.place(k, column)} has {brief(values[k])}, but row {self.grid.rows[first]} has "
                    f"{brief(values[first])} for the same {key}, {brief(keys[k])}; {remedy}"
                )
        for k in () if blanks else source.values():
            if values[k] is None:
                raise self._blank(k, column)
        return {name: values[k] for name, k in source.items()}


def _require_no_totals(table: _Table) -> None:
    """A row of sums or means would be priced as a product. Its name alone proves nothing: Total is also a brand."""
    first = 0  # the row after the last with such a name
    for k, name in enumerate(table.cells["product"]):
        if not _TOTAL.search(str(name)):
            continue
        for column in (column for column in _NUMBERS if table.cells.get(column) and table.cells[column][k]):
            above = [x for x in table.cells[column][first:k] if x is not None]
            mean = len(set(above)) > 1 and re.search("average|mean", str(name), re.I)
            figure = sum(above) / (len(above) if mean else 1)
            if len(above) > 1 and math.isclose(table.cells[column][k], figure, rel_tol=5e-3):
                raise InputError(
                    f"{table.grid.place(k, column)}: {brief(name)} seems to sum up the rows above it; delete the "
                    "row, or rename it if it is a product"
                )
        first = k + 1


def _network(table: _Table, products: list[Label]) -> Any:
    nest_of = table.by("product", "nest", blanks=True) if "nest" in table else dict.fromkeys(products)
    for k, (product, mu) in enumerate(zip(table.cells["product"], table.cells.get("mu", ()))):
        if mu is not None and mu != 1 and nest_of[product] is None:
            raise InputError(f"{table.grid.place(k, 'mu')} has a mu, but the product has no nest; name its nest")
        if mu is not None and 0 < mu < 1:
            raise InputError(
                f"{table.grid.place(k, 'mu')} is {mu:g}, below 1. This is probably a logsum parameter; give its "
                f"reciprocal, {1 / mu:.6g}"
            )
    members: dict[Label, list[Label]] = {}
    for product, nest in nest_of.items():
        members.setdefault(nest, []).append(product)
    alone = members.pop(None, [])
    table.cells["nest"] = nests = [nest_of[product] for product in table.cells["product"]]
    mu = table.by("nest", "mu", [k for k, nest in enumerate(nests) if nest is not None]) if members else {}
    return nested(members, mu=mu, alone=alone).in_order(products)


def _positive_b(table: _Table, column: str) -> str:
    for k, b in enumerate(table.cells.get(column, ())):
        if b is not None and b <= 0:
            hint = "this is probably a price coefficient, so drop the minus sign" if b else "give a positive one"
            raise InputError(f"{table.grid.place(k, column)} is {b:g}, but utility is a - b*price with b > 0; {hint}")
    return column


def _intervals(table: _Table, radius: float | None) -> UncertaintySet:
    if radius is not None or "share" in table:
        stray = "the column 'share'" if "share" in table else "a radius"
        raise InputError(f"{stray} belongs to a table of segments; add a column 'segment', or leave it out")
    lower, upper = {}, {}
    for name, key in (("a", "product"), ("b", "partition")):
        ranged = f"{name}_low" in table or f"{name}_high" in table
        if ranged and name in table:
            raise InputError(
                f"the column {name!r} and its interval are both given; keep one, or name the other in ignore"
            )
        ends = (f"{name}_low", f"{name}_high") if ranged else (name, name)
        lower[name], upper[name] = (table.by(key, _positive_b(table, end) if name == "b" else end) for end in ends)
    return Fixed(**lower) if lower == upper else Box(lower, upper)


def _mixture(table: _Table, radius: float | None) -> UncertaintySet:
    if ranged := [column for column in table.cells if column.endswith(("_low", "_high"))]:
        raise InputError(f"the column {listing(ranged)} gives an interval, but segments are points; use 'a' and 'b'")
    if radius is None:
        raise InputError("a table of segments needs a radius, how far each share may be off; give radius (--radius)")
    rows: dict[Label, list[int]] = {}
    for k, name in enumerate(table.cells["segment"]):
        rows.setdefault(name, []).append(k)
    products, segments, b = dict.fromkeys(table.cells["product"]), [], _positive_b(table, "b")
    partition_of = table.by("product", "partition")
    table.cells["partition"] = [partition_of[product] for product in table.cells["product"]]
    for name, share in table.by("segment", "share").items():
        a = table.by("product", "a", rows[name])
        if missing := [product for product in products if product not in a]:
            raise InputError(f"segment {brief(name)} has no row for product {listing(missing)}; add it")
        segments.append({"name": name, "share": share, "a": a, "b": table.by("partition", b, rows[name])})
    radius = number(radius, "the radius", least=0)
    if radius > 1:
        raise InputError(f"the radius is {radius:g}, but no share can be off by more than 1; give 15% as 0.15")
    with located("column 'share'"):
        return Mixture(segments, radius=radius)
