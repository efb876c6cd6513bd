"""The table in a workbook: which sheet, which header, which columns."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Protocol

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import PREVIEW_ROWS, Row, guess_header, header_names, settle_header
from ihc_dagster.tables.input_table import Columns, InputTable, pack_rows
from ihc_dagster.tables.margins import TAIL_ROWS, settle_footer, settle_units
from ihc_dagster.tables.options import ReadOptions

_LONGER_THAN_NOTES = 10  # Rows, in a sheet of one column.


@dataclass
class Traits:
    """What a sheet holds beside its values."""

    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    """Top, left, bottom and right, from 1."""
    hidden: int = 0
    formulas: int = 0
    """Those without a saved result."""
    unseen: str = ""

    def notes(self, name: str, top: int) -> list[str]:
        merged = sum(first > top for first, *_ in self.merged)
        found = {
            f"the cells of {merged:,} merged ranges each have their range's value.": merged,
            f"{self.hidden:,} hidden or filtered rows were read too.": self.hidden,
            f"{self.formulas:,} formulas have no saved result, and were read as their text. For"
            f" results, open and save the file in a spreadsheet program.": self.formulas,
            f"this format is read without its {self.unseen}. If it has any, save it as .xlsx.": self.unseen,
        }
        return [f"{name}: {text}" for text, present in found.items() if present]


class Workbook(Protocol):
    path: Path
    sheets: dict[str, bool]  # Whether each is visible, in order.

    def rows(self, sheet: str) -> Iterator[Row]:
        """The rows that are not empty, each ending at its last value."""

    def traits(self, sheet: str) -> Traits:
        """Known once all its rows have been read."""


def open_sheet(book: Workbook, options: ReadOptions) -> InputTable:
    sheet, notes = _find_sheet(book) if options.sheet is None else (_named_sheet(book, options.sheet), [])
    name = f"{book.path}, sheet {sheet!r}"
    first = options.header_row or 1
    rows = list(islice((row for row in book.rows(sheet) if row.number >= first), PREVIEW_ROWS))
    if options.header_row is not None:
        if not rows or rows[0].number != first:
            raise InputError(f"{name}, row {first}: there is no header here. Check --header-row.")
    elif not rows:
        raise InputError(f"{name}: the sheet is empty. Choose another with --sheet.")
    else:
        widest = max(row.reach for row in rows)
        rows = [Row(row.number, row.next_number, _cut(row, 0, widest)) for row in rows]
        guess = guess_header(rows)
        notes += settle_header(rows, guess, name, "row")
        names = header_names(rows, guess)
        del rows[: guess.index]
        rows[0].cells = names
    top = rows[0].number
    start, stop = min(row.indent for row in rows), max(row.reach for row in rows)
    header = [cell or "" for cell in _cut(rows[0], start, stop)]

    units, told = settle_units(f"{name}, row", rows[1:], keep="units" in options.keep)
    last = rows[units].number
    tail = deque((row for row in book.rows(sheet) if row.number > last), TAIL_ROWS)
    traits = book.traits(sheet)
    merged = [area for area in traits.merged if area[0] > last]

    def body(end: int | None) -> Iterator[tuple[int, list[str | None]]]:
        for row in _filled(book.rows(sheet), merged, stop):
            if row.number <= last:
                continue
            if row.number == end:
                return
            if len(row.cells) > stop or any(row.cells[:start]):
                column = row.reach if len(row.cells) > stop else row.indent + 1
                raise InputError(
                    f"{name}, row {row.number}, column {column}: there is a value outside the table. "
                    f"Delete it, or give its column a name in row {top}."
                )
            yield row.number, _cut(row, start, stop)

    def read(end: int | None) -> Iterator[Columns]:
        return pack_rows(body(end), f"{name}, row", header, typed=True)

    def inside(some: Iterable[Row]) -> list[Row]:
        cut = (
            Row(row.number, row.next_number, _cut(row, min(start, row.indent), max(stop, row.reach)))
            for row in some
        )
        return [row for row in cut if row.filled]

    ending = [] if "footer" in options.keep else inside(tail)
    footer, left = settle_footer(f"{name}, row", inside(rows[1 + units :]), ending, read)
    return InputTable(
        str(book.path), header, lambda: read(footer), (*notes, *told, *left, *traits.notes(name, last))
    )


def _filled(rows: Iterable[Row], merged: list[tuple[int, int, int, int]], width: int) -> Iterator[Row]:
    """Only the first cell of a merged range holds its value."""
    waiting = deque(sorted(merged))
    current: list[tuple[int, int, int, str | None]] = []
    for row in rows:
        while waiting and waiting[0][0] <= row.number:
            top, left, bottom, right = waiting.popleft()
            if top == row.number and left <= min(len(row.cells), width):
                current.append((bottom, left, min(right, width), row.cells[left - 1]))
        current = [area for area in current if area[0] >= row.number]
        for _, left, right, value in current:
            row.cells += [None] * (right - len(row.cells))
            row.cells[left - 1 : right] = [value] * (right - left + 1)
        yield row


def _cut(row: Row, start: int, stop: int) -> list[str | None]:
    return (row.cells + [None] * (stop - len(row.cells)))[start:stop]


def _named_sheet(book: Workbook, wanted: str | int) -> str:
    text = str(wanted).strip().casefold()
    by_name = (sheet for sheet in book.sheets if sheet.strip().casefold() == text)
    by_position = (sheet for position, sheet in enumerate(book.sheets, 1) if str(position) == text)
    if sheet := next(by_name, None) or next(by_position, None):
        return sheet
    raise InputError(
        f"{book.path}: there is no sheet {wanted!r}. Pass --sheet with one of {_listed(list(book.sheets))}."
    )


def _find_sheet(book: Workbook) -> tuple[str, list[str]]:
    """The only visible sheet that holds a table, and a note if others were passed over."""
    previews = {
        sheet: rows
        for sheet, visible in book.sheets.items()
        if visible and (rows := list(islice(book.rows(sheet), _LONGER_THAN_NOTES + 1)))
    }
    if not previews:
        raise InputError(f"{book.path}: the workbook is empty. It needs a visible sheet with a header row.")
    tables = [
        sheet
        for sheet, rows in previews.items()
        if len(rows) > _LONGER_THAN_NOTES or sum(len(row.filled) > 1 for row in rows) > 1
    ] or list(previews)
    if len(tables) > 1:
        raise InputError(
            f"{book.path}: several sheets hold data: {_listed(tables)}. Choose one with --sheet."
        )
    others = [sheet for sheet in previews if sheet != tables[0]]
    note = f"{book.path}: sheet {tables[0]!r} was read, not {_listed(others)}. To choose, pass --sheet."
    return tables[0], [note] if others else []


def _listed(sheets: list[str]) -> str:
    return ", ".join(map(repr, sheets))
