"""The lines and tables in which problems and results are shown."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from ..support.numerics import Array
from ..support.tables import Part, Table, column, percent, plural
from .market import Market
from .scenario import Scenario


def contents(market: Market) -> str:
    kinds = Counter(type(source).__name__.lower() for source in market.uncertainty)
    counts = {"product": int(market.own.sum()), "rival": int((~market.own).sum()), "partition": len(market.partitions)}
    counts |= {f"{kind} set": number for kind, number in kinds.items()}
    counts |= {"limit": len(market.limits.names), "rule": len(market.space.rules.names)}
    return ", ".join(plural(number, noun) for noun, number in counts.items() if number)


def partition_table(market: Market) -> Table:
    sets = {partition: source for source in market.uncertainty for partition in source.partitions}
    b = Scenario.nominal(market).b
    rows = [
        (str(n), type(sets[n]).__name__, str(len(market.members[n])), text) for n, text in zip(b, column(b.values()))
    ]
    return Table(("Partition", "Set", "Products", "Nominal b"), rows, 2)


def price_tables(market: Market, prices: Array, shares: Array, current_shares: Array | None) -> list[Part]:
    """The seller's products, then the rivals, then who buys. `shares` are those of the worst case."""
    own, space = market.own, market.space
    n, today = int(own.sum()), market.current[own]
    money = column([*market.costs[own], *prices[own], *market.margins(prices)[own], *today], 3)
    columns = {
        "Product": [str(product) for product in market.own_products],
        "Partition": [str(market.partition_of[product]) for product in market.own_products],
        "Cost": money[:n],
        "Today": money[3 * n :],
        "Price": money[n : 2 * n],
        "Change": [f"{new / old - 1:+.1%}" if old > 0 else "-" for new, old in zip(prices[own], today)],
        "Markup": money[2 * n : 3 * n],
        "At": np.select([prices <= space.lower, prices >= space.upper], ["min", "max"], "")[own].tolist(),
        "Share today": [] if current_shares is None else list(map(percent, current_shares[own])),
        "Worst-case share": list(map(percent, shares[own])),
    }
    unused = ("Today", "Change") if np.isnan(today).all() else ()
    columns = {heading: cells for heading, cells in columns.items() if any(cells) and heading not in unused}
    parts: list[Part] = [Table(list(columns), list(zip(*columns.values())), 2)]
    if own.all():
        return [*parts, f"In the worst case {percent(shares.sum())} of customers buy."]

    rivals = np.flatnonzero(~own)
    ends = np.array(column([*space.lower[rivals], *space.upper[rivals]], 3)).reshape(2, -1)
    columns = {
        "Rival": [str(market.products[i]) for i in rivals],
        "Price": [str(low) if low == high else f"{low} to {high}" for low, high in ends.T],
        "Share today": [] if current_shares is None else list(map(percent, current_shares[rivals])),
        "Worst-case share": list(map(percent, shares[rivals])),
    }
    columns = {heading: cells for heading, cells in columns.items() if cells}
    return [
        *parts,
        Table(list(columns), list(zip(*columns.values()))),
        f"In the worst case {percent(shares[own].sum())} of customers buy from the seller "
        f"and {percent(shares[rivals].sum())} from rivals.",
    ]


def mix_tables(weights: dict[Any, dict[Any, float]]) -> list[Part]:
    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for partition, mix in weights.items():
        tables.setdefault(tuple(map(str, mix)), []).append((str(partition), *(f"{x:.1%}" for x in mix.values())))
    return [Table(("Worst-case mix", *names), rows) for names, rows in tables.items()]


def limit_tables(limits: dict[Any, Any]) -> list[Part]:
    def text(x: float | None, absent: str = "-") -> str:
        return absent if x is None else f"{x:.6g}"

    rows = [
        (str(name), text(x.peak_sales), text(x.limit), text(x.penalty, "hard"), text(x.shadow_price))
        for name, x in limits.items()
    ]
    return [Table(("Limit", "Peak sales", "Allowed", "Penalty", "Shadow price"), rows)] if rows else []
