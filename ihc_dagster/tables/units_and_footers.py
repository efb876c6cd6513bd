"""Rows below the header that are no data: units under the names, totals and footers at the end."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.tables.header import RawRow, excerpt, filled_cells_at, holds_figures, is_figure
from ihc_dagster.tables.input_table import Columns

TAIL_ROWS = 12
"""How many of the last rows are searched for a footer."""
_SUM_TOLERANCE = 0.011  # A total may be a cent off, from rounding.
_PLAIN_NUMBER = r"^-?\d+(\.\d+)?$"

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
_NOT_A_UNIT = re.compile(r"(?i)[-?.*\s]*|#?n/?a|nan|null|none|nil|missing|unknown|tb[adc]|#.*[!?]|=.*")


def detect_units_row(location: str, body: Sequence[RawRow], *, keep: bool) -> tuple[bool, list[str]]:
    """Tell whether the first row below the header gives units and is to be left out, with notes for the user.

    Args:
        location: Reads like "a.csv, line".
        body: The first rows below the header.
        keep: The user wants such a row as data.
    """
    if keep or len(body) < 3:
        return False, []
    row, *below = body
    filled = {position: cell for position, cell in enumerate(row.cells) if cell}
    over_figures = [cell for position, cell in filled.items() if holds_figures(below, position)]
    looks_like_data = any(
        is_figure(cell) or cell in filled_cells_at(below, position) for position, cell in filled.items()
    )
    if not over_figures or looks_like_data:
        return False, []

    units = {cell for cell in over_figures if not _NOT_A_UNIT.fullmatch(cell)}
    only_over_figures = len(over_figures) == len(filled) < len(below[0].filled)
    all_bracketed = all(map(_BRACKETED.fullmatch, filled.values()))
    subject = f"{location} {row.number} ({excerpt(row)})"
    if all_bracketed or (only_over_figures and len(units) > 1):
        return True, [f"{subject} was left out as a row of units. To keep it, pass --keep units."]
    if only_over_figures or len(units) > 1:
        return False, [f"{subject} may be a row of units, and was kept as data. If it is, remove it."]
    return False, []


def detect_footer(
    location: str,
    body: Sequence[RawRow],
    tail: Sequence[RawRow],
    read_above: Callable[[int], Iterable[Columns]],
) -> tuple[int | None, list[str]]:
    """Return the number of the first row of a footer, or None if there is none, with notes for the user.

    Args:
        location: Reads like "a.csv, line".
        body: The first rows below the header.
        tail: The last rows.
        read_above: Reads the table's rows above the one with this number.
    """
    # The suspects are the totals and lone cells at the very end.
    first_suspect = len(tail)
    while first_suspect and (_is_total(tail[first_suspect - 1]) or _is_lone(tail[first_suspect - 1])):
        first_suspect -= 1
    if first_suspect == len(tail):
        return None, []
    data_rows = [row for row in body if row.number < tail[first_suspect].number]

    # In a table of one column, every row is a lone cell.
    if any(len(row.filled) >= 2 for row in data_rows):
        for index in range(first_suspect, len(tail)):
            row = tail[index]
            set_apart = index > 0 and row.number > tail[index - 1].next_number and _has_no_gaps(data_rows)
            if _is_surely_footer(row, data_rows, read_above, set_apart=set_apart):
                excerpts = "; ".join(map(excerpt, tail[index:]))
                return row.number, [
                    f"{location} {row.number} and what follows was left out as totals or a footer"
                    f" ({excerpts}). To keep it, pass --keep footer."
                ]
    return None, [
        f"{location} {row.number} ({excerpt(row)}) may be a total or a footer, and was kept as"
        f" data. If it is, remove it."
        for row in tail[first_suspect:]
        if _is_total(row) or _is_prose(row, data_rows)
    ]


def _is_surely_footer(
    row: RawRow,
    data_rows: Sequence[RawRow],
    read_above: Callable[[int], Iterable[Columns]],
    *,
    set_apart: bool,
) -> bool:
    """Tell whether a suspect row cannot be data. `set_apart` says that only it follows an empty row."""
    label = row.filled[0]
    if label in filled_cells_at(data_rows, row.indent):
        return False
    if _is_total(row):
        return set_apart or _is_unlike_data(row, data_rows) or _sums_a_column(row, read_above(row.number))
    return bool(_REMARK.match(label)) or (set_apart and _is_prose(row, data_rows))


def _is_lone(row: RawRow) -> bool:
    """Tell whether a row has one cell, or a remark such as `Page 1 of 1` with a date beside it."""
    if len(row.filled) == 2:
        return bool(_REMARK.match(row.filled[0])) and len(row.cells) > 2
    return len(row.filled) == 1


def _is_total(row: RawRow) -> bool:
    """Tell whether a row has a label such as `Total`, and then only figures, formulas or dashes."""
    label, *rest = row.filled
    return bool(_TOTAL.fullmatch(label)) and all(is_figure(cell) or cell[:1] in "=-" for cell in rest)


def _has_no_gaps(rows: Sequence[RawRow]) -> bool:
    return all(row.next_number == after.number for row, after in pairwise(rows))


def _is_prose(row: RawRow, data_rows: Sequence[RawRow]) -> bool:
    """Tell whether a row's first cell has more words than any other cell of its column."""
    usual = filled_cells_at(data_rows, row.indent)
    return bool(usual) and row.filled[0].count(" ") > max(cell.count(" ") for cell in usual)


def _is_unlike_data(row: RawRow, data_rows: Sequence[RawRow]) -> bool:
    """Tell whether a total has its label among figures, or is empty where every other row has a value."""
    if holds_figures(data_rows, row.indent):
        return True
    empty_positions = [
        position for position in range(data_rows[0].extent) if not filled_cells_at([row], position)
    ]
    return any(len(filled_cells_at(data_rows, position)) == len(data_rows) for position in empty_positions)


def _sums_a_column(row: RawRow, chunks_above: Iterable[Columns]) -> bool:
    """Tell whether a cell of the row is the sum of its column. The label cannot tell: Total is a company."""
    if any(cell.upper().startswith(("=SUM(", "=SUBTOTAL(")) for cell in row.filled):
        return True
    totals = {
        position: float(cell)
        for position, cell in enumerate(row.cells)
        if cell and re.match(_PLAIN_NUMBER, cell)
    }
    sums = dict.fromkeys(totals, 0.0)
    row_count = 0
    for columns in chunks_above:
        row_count += len(columns[0])
        for position, column in enumerate(columns):
            if position in sums:
                numbers = column.filter(pc.match_substring_regex(column, _PLAIN_NUMBER))
                sums[position] += pc.sum(numbers.cast(pa.float64())).as_py() or 0
    return row_count > 1 and any(
        total and math.isclose(sums[position], total, abs_tol=_SUM_TOLERANCE)
        for position, total in totals.items()
    )
