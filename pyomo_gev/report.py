"""Problems and results as text and as HTML. Both are rendered from the same lines and tables."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .problem import PricingProblem
    from .solution import Solution

_MEANINGS = {
    "optimal": "optimal",
    "local": "local (the best prices found; better ones are not ruled out)",
    "iteration_limit": "iteration_limit (stopped early; the guarantee holds)",
    "time_limit": "time_limit (stopped early; the guarantee holds)",
    "interrupted": "interrupted (stopped early; the guarantee holds)",
}


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1  # how many leading columns hold names, aligned left


Part = str | Table


def column(values: Iterable[float | None], digits: int = 4) -> list[str]:
    """Numbers with one count of decimals, enough for `digits` significant digits of a typical one."""
    given = list(values)
    sizes = sorted(abs(x) for x in given if x and math.isfinite(x))
    magnitude = math.floor(math.log10(sizes[(len(sizes) - 1) // 2])) if sizes else 0
    style = f",.{max(digits - 1 - magnitude, 0)}f" if -6 < magnitude < 12 else f".{digits - 1}e"
    return ["-" if x is None or math.isnan(x) else format(x, style) for x in given]


def percent(share: float) -> str:
    return f"{share:.3%}" if share >= 1e-5 or share == 0 else f"{100 * share:.1e}%"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def problem_line(problem: PricingProblem) -> str:
    return f"<PricingProblem{f' {problem.name!r}' if problem.name else ''}: {_contents(problem)}>"


def problem_html(problem: PricingProblem) -> str:
    sets = {partition: source for source in problem.uncertainty for partition in source.partitions}
    b = problem.nominal.b
    rows = [
        (str(n), type(sets[n]).__name__, str(len(problem._members[n])), text) for n, text in zip(b, column(b.values()))
    ]
    title = f"{problem.name or 'Pricing problem'}: {_contents(problem)}"
    return as_html([title, Table(("Partition", "Set", "Products", "Nominal b"), rows, 2)])


def _contents(problem: PricingProblem) -> str:
    kinds = Counter(type(source).__name__.lower() for source in problem.uncertainty)
    parts = [plural(len(problem.products), "product"), plural(len(problem.partitions), "partition")]
    parts += [plural(number, f"{kind} set") for kind, number in kinds.items()]
    return ", ".join(parts + ([plural(len(problem.limits), "limit")] if problem.limits else []))


def solution_parts(solution: Solution) -> list[Part]:
    problem = solution.problem
    prices, costs, shares = (list(x.values()) for x in (solution.prices, problem.costs, solution.shares))
    n = len(prices)
    money = column([*prices, *costs, *(price - cost for price, cost in zip(prices, costs))], 3)
    products = zip(
        map(str, problem.products),
        map(str, problem.partition_of.values()),
        money[n : 2 * n],
        money[:n],
        money[2 * n :],
        map(percent, shares),
    )
    parts: list[Part] = [
        f"{f'{problem.name}: g' if problem.name else 'G'}uaranteed profit {solution.profit:.6g} per customer",
        f"Status: {_MEANINGS[solution.status]}; upper bound {solution.upper_bound:.6g}, "
        f"gap {solution.gap:.1e}, {plural(len(solution.history), 'round')}",
        Table(("Product", "Partition", "Cost", "Price", "Markup", "Worst-case share"), list(products), 2),
        f"In the worst case {percent(sum(shares))} of customers buy.",
    ]
    return parts + _mix_tables(solution.worst_case.weights) + _limit_tables(solution.limits)


def _mix_tables(weights: dict[Any, dict[Any, float]]) -> list[Part]:
    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for partition, mix in weights.items():
        tables.setdefault(tuple(map(str, mix)), []).append((str(partition), *(f"{x:.1%}" for x in mix.values())))
    return [Table(("Worst-case mix", *names), rows) for names, rows in tables.items()]


def _limit_tables(limits: dict[Any, Any]) -> list[Part]:
    def text(x: float | None, absent: str = "-") -> str:
        return absent if x is None else f"{x:.6g}"

    rows = [
        (str(name), text(x.peak_sales), text(x.limit), text(x.penalty, "hard"), text(x.shadow_price))
        for name, x in limits.items()
    ]
    return [Table(("Limit", "Peak sales", "Allowed", "Penalty", "Shadow price"), rows)] if rows else []


def as_text(parts: Sequence[Part], most: int | None = None) -> str:
    lines: list[str] = []
    for part in parts:
        if isinstance(part, str):
            lines.append(_printable(part))
            continue
        cells = [[_printable(cell) for cell in row] for row in (part.header, *part.rows[:most])]
        widths = [max(map(len, cells_of)) for cells_of in zip(*cells)]
        cells.insert(1, ["-" * width for width in widths])
        lines += [""] if lines and lines[-1] else []
        for row in cells:
            padded = (x.ljust(w) if k < part.names else x.rjust(w) for k, (x, w) in enumerate(zip(row, widths)))
            lines.append("  ".join(padded).rstrip())
        lines += [*_omitted(part, most), ""]
    return "\n".join(lines).rstrip()


def as_html(parts: Sequence[Part], most: int = 20) -> str:
    def line(tag: str, cells: Sequence[str], names: int) -> str:
        sides = ["left"] * names + ["right"] * len(cells)
        return "".join(f'<{tag} style="text-align:{s}">{escape(x)}</{tag}>' for x, s in zip(cells, sides))

    pieces = []
    for k, part in enumerate(parts):
        if isinstance(part, str):
            pieces.append(f"<p>{escape(part)}</p>" if k else f"<p><strong>{escape(part)}</strong></p>")
            continue
        body = "".join(f"<tr>{line('td', row, part.names)}</tr>" for row in part.rows[:most])
        pieces.append(
            f"<table><thead><tr>{line('th', part.header, part.names)}</tr></thead><tbody>{body}</tbody></table>"
        )
        pieces += [f"<p>{note}</p>" for note in _omitted(part, most)]
    # The classes keep Jupyter's MathJax from reading dollar signs in names as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def _omitted(table: Table, most: int | None) -> list[str]:
    return [f"... and {len(table.rows) - most:,} more rows"] if most is not None and len(table.rows) > most else []


def _printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)
