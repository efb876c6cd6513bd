"""Rows below the header that are no data: units under the names, totals and footers at the end."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.header import Row, column_of, excerpt, holds_figures, is_figure
from ihc_dagster.tables.input_table import Columns

TAIL_ROWS = 12

_TOTAL = re.compile(
    r"\W*(grand |sub-?)?(totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt(summe|ergebnis)?|razem"
    r"|итого|всего|合計|合计|总计|총계|합계)( g[eé]n[eé]ral| geral)?\s*(:.*|\(.*\)|[\d.,]+)?\W*",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"\W*((page|seite|página) \d|(sources?|notes?|quelle|fuente)\s*:|\d+ (rows?|records?|row\(s\))\b"
    r"|(report )?(generated|exported|printed|created)( (on|at|by)\b|:| \d)"
    r"|end of (report|file)|copyright )|© ?\w",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"\s*(\(.*\)|\[.*\])\s*")
_NO_UNIT = re.compile(r"(?i)[-?.*\s]*|#?n/?a|nan|null|none|nil|missing|unknown|tb[adc]|#.*[!?]|=.*")


def settle_units(name: str, body: Sequence[Row], *, keep: bool) -> tuple[bool, list[str]]:
    """Whether the first row of `body` gives units and is left out, and the notes. `name` ends in "line"."""
    if keep or len(body) < 3:
        return False, []
    row, below = body[0], body[1:]
    filled = {at: cell for at, cell in enumerate(row.cells) if cell}
    figures = [at for at in filled if holds_figures(below, at)]
    units = {filled[at] for at in figures if not _NO_UNIT.fullmatch(filled[at])}
    if not figures or any(is_figure(cell) or cell in column_of(below, at) for at, cell in filled.items()):
        return False, []
    bare = len(figures) == len(filled) < len(below[0].filled)
    place = f"{name} {row.number} ({excerpt(row)})"
    if all(map(_BRACKETED.fullmatch, filled.values())) or (bare and len(units) > 1):
        return True, [f"{place} was left out as a row of units. To keep it, pass --keep units."]
    if bare or len(units) > 1:
        return False, [f"{place} may be a row of units, and was kept as data. If it is, remove it."]
    return False, []


def settle_footer(
    name: str, body: Sequence[Row], tail: Sequence[Row], above: Callable[[int], Iterable[Columns]]
) -> tuple[int | None, list[str]]:
    """The number of the first row after the table, if there is one, and the notes.

    Args:
        name: Reads like "a.csv, line".
        body: The first rows below the header.
        tail: The last rows.
        above: Reads the table down to the row with this number.
    """
    start = len(tail)
    while start and (_is_total(tail[start - 1]) or _is_lone(tail[start - 1])):
        start -= 1
    for at in range(start, len(tail)):
        row, data = tail[at], [each for each in body if each.number < tail[start].number]
        if not data or max(len(each.filled) for each in data) < 2:
            break
        if row.filled[0] in column_of(data, row.indent):
            continue
        apart = at > 0 and row.number > tail[at - 1].next_number and _is_unbroken(data)
        if _is_total(row):
            sure = apart or _lacks_texts(row, data) or _adds_up(row, above(row.number))
        else:
            sure = bool(_REMARK.match(row.filled[0])) or (apart and _is_prose(row, data))
        if sure:
            left = "; ".join(map(excerpt, tail[at:]))
            return row.number, [
                f"{name} {row.number} and what follows was left out as totals or a footer ({left}). "
                "To keep it, pass --keep footer."
            ]
    return None, [
        f"{name} {row.number} ({excerpt(row)}) may be a total or a footer, and was kept as"
        f" data. If it is, remove it."
        for row in tail[start:]
        if _is_total(row) or _is_prose(row, [each for each in body if each.number < tail[start].number])
    ]


def _is_lone(row: Row) -> bool:
    """One cell, or a remark such as `Page 1 of 1` with a date beside it."""
    return len(row.filled) == 1 or (
        len(row.filled) == 2 and bool(_REMARK.match(row.filled[0])) and len(row.cells) > 2
    )


def _is_total(row: Row) -> bool:
    label, *rest = row.filled
    return bool(_TOTAL.fullmatch(label)) and all(is_figure(c) or c[:1] in "=-" for c in rest)


def _is_unbroken(rows: Sequence[Row]) -> bool:
    return all(row.next_number == after.number for row, after in pairwise(rows))


def _is_prose(row: Row, data: Sequence[Row]) -> bool:
    usual = column_of(data, row.indent)
    return bool(usual) and row.filled[0].count(" ") > max(cell.count(" ") for cell in usual)


def _lacks_texts(row: Row, data: Sequence[Row]) -> bool:
    """It is empty where every other row has a value, or has its label among numbers."""
    empty = [at for at in range(data[0].reach) if not any(row.cells[at : at + 1])]
    return holds_figures(data, row.indent) or any(len(column_of(data, at)) == len(data) for at in empty)


def _adds_up(row: Row, table: Iterable[Columns]) -> bool:
    """Total is also the name of a company."""
    if any(cell.upper().startswith(("=SUM(", "=SUBTOTAL(")) for cell in row.filled):
        return True
    plain = r"^-?\d+(\.\d+)?$"
    totals = {at: float(c) for at, c in enumerate(row.cells) if c and re.match(plain, c)}
    sums, rows = dict.fromkeys(totals, 0.0), 0
    for columns in table:
        rows += len(columns[0])
        for at in (at for at in sums if at < len(columns)):
            numbers = columns[at].filter(pc.match_substring_regex(columns[at], plain))
            sums[at] += pc.sum(numbers.cast(pa.float64())).as_py() or 0
    return rows > 1 and any(
        total and math.isclose(sums[at], total, abs_tol=0.011) for at, total in totals.items()
    )
