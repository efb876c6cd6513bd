"""The table in a workbook: which sheet, which header, which columns."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import PREVIEW_ROWS, RawRow, explain_header, guess_header, header_names
from ihc_dagster.tables.input_table import Columns, InputTable, pack_rows
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.units_and_footers import TAIL_ROWS, detect_footer, detect_units_row

_MAX_NOTE_ROWS = 10  # A sheet of one column and no more rows than this is taken for notes, not a table.


class CellRange(NamedTuple):
    """A rectangle of cells. Rows and columns count from 1, and all four bounds are inside it."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class SheetDetails:
    """What a sheet holds beside its values.

    Attributes:
        merged: The ranges of merged cells.
        hidden_rows: How many rows with values are hidden or filtered out.
        uncalculated: How many formulas have no saved result.
        unsupported: What the reader cannot see in this format, in words.
    """

    merged: list[CellRange] = field(default_factory=list)
    hidden_rows: int = 0
    uncalculated: int = 0
    unsupported: str = ""

    def notes(self, name: str, row_above_data: int) -> list[str]:
        """Return what the user should know about these details."""
        notes = []
        merged_count = sum(area.top > row_above_data for area in self.merged)
        if merged_count:
            notes.append(f"the cells of {merged_count:,} merged ranges each have their range's value.")
        if self.hidden_rows:
            notes.append(f"{self.hidden_rows:,} hidden or filtered rows were read too.")
        if self.uncalculated:
            notes.append(
                f"{self.uncalculated:,} formulas have no saved result, and were read as their text. For"
                " results, open and save the file in a spreadsheet program."
            )
        if self.unsupported:
            notes.append(
                f"this format is read without its {self.unsupported}. If it has any, save it as .xlsx."
            )
        return [f"{name}: {note}" for note in notes]


class Workbook(Protocol):
    """What `open_sheet` needs from the reader of a workbook's format."""

    path: Path
    sheets: dict[str, bool]  # By name and in order: whether the sheet is visible.

    def rows(self, sheet: str) -> Iterator[RawRow]:
        """Yield the rows that are not empty, each ending at its last value."""

    def details(self, sheet: str) -> SheetDetails:
        """Return the sheet's details. Call this only after all its rows have been read."""


def open_sheet(book: Workbook, options: ReadOptions) -> InputTable:
    """Open the table in the sheet that the options name, or else in the only sheet that has one."""
    if options.sheet is None:
        sheet, sheet_notes = _find_sheet(book)
    else:
        sheet, sheet_notes = _sheet_by_option(book, options.sheet), []
    name = f"{book.path}, sheet {sheet!r}"
    location = f"{name}, row"
    preview, header_notes = _preview_from_header(book.rows(sheet), name, options.header_row)
    header_row, *first_rows = preview
    # The table's columns are those that any of the first rows fills.
    start = min(row.indent for row in preview)
    stop = max(row.extent for row in preview)
    header = [cell or "" for cell in _cells_between(header_row, start, stop)]

    has_units, units_notes = detect_units_row(location, first_rows, keep="units" in options.keep)
    row_above_data = first_rows.pop(0).number if has_units else header_row.number
    last_rows = deque((row for row in book.rows(sheet) if row.number > row_above_data), TAIL_ROWS)
    details = book.details(sheet)
    merged = [area for area in details.merged if area.top > row_above_data]

    def rows_above(end_row: int | None) -> Iterator[tuple[int, list[str | None]]]:
        for row in _fill_merged(book.rows(sheet), merged, stop):
            if row.number <= row_above_data:
                continue
            if row.number == end_row:
                return
            if len(row.cells) > stop or any(row.cells[:start]):
                column = row.extent if len(row.cells) > stop else row.indent + 1
                raise InputError(
                    f"{name}, row {row.number}, column {column}: there is a value outside the table. "
                    f"Delete it, or give its column a name in row {header_row.number}."
                )
            yield row.number, _cells_between(row, start, stop)

    def read_above(end_row: int | None) -> Iterator[Columns]:
        return pack_rows(rows_above(end_row), location, header, typed=True)

    tail = [] if "footer" in options.keep else _aligned(last_rows, start, stop)
    footer_row, footer_notes = detect_footer(location, _aligned(first_rows, start, stop), tail, read_above)
    notes = (*sheet_notes, *header_notes, *units_notes, *footer_notes, *details.notes(name, row_above_data))
    return InputTable(str(book.path), header, lambda: read_above(footer_row), notes)


def _preview_from_header(
    rows: Iterator[RawRow], name: str, header_row: int | None
) -> tuple[list[RawRow], list[str]]:
    """Return the header and the first rows below it, with notes on how the header was guessed."""
    first_number = header_row or 1
    preview = list(islice((row for row in rows if row.number >= first_number), PREVIEW_ROWS))
    if header_row is not None:
        if not preview or preview[0].number != first_number:
            raise InputError(f"{name}, row {first_number}: there is no header here. Check --header-row.")
        return preview, []
    if not preview:
        raise InputError(f"{name}: the sheet is empty. Choose another with --sheet.")
    # `guess_header` expects the rows of a table to be equally long, as they are in a CSV file.
    widest = max(row.extent for row in preview)
    preview = [RawRow(row.number, row.next_number, _cells_between(row, 0, widest)) for row in preview]
    guess = guess_header(preview)
    notes = explain_header(preview, guess, name, "row")
    preview[guess.index].cells = header_names(preview, guess)
    return preview[guess.index :], notes


def _aligned(rows: Iterable[RawRow], start: int, stop: int) -> list[RawRow]:
    """Cut or pad rows to the table's columns, but keep any value outside them, as a footer may have."""
    aligned = []
    for row in rows:
        cells = _cells_between(row, min(start, row.indent), max(stop, row.extent))
        aligned.append(RawRow(row.number, row.next_number, cells))
    return [row for row in aligned if row.filled]


def _fill_merged(rows: Iterable[RawRow], merged: list[CellRange], width: int) -> Iterator[RawRow]:
    """Give every cell of a merged range the range's value. A workbook stores it only in the first."""
    upcoming = deque(sorted(merged))
    active: list[tuple[CellRange, str | None]] = []
    for row in rows:
        while upcoming and upcoming[0].top <= row.number:
            area = upcoming.popleft()
            if area.top == row.number and area.left <= min(len(row.cells), width):
                active.append((area, row.cells[area.left - 1]))
        active = [(area, value) for area, value in active if area.bottom >= row.number]
        for area, value in active:
            right = min(area.right, width)
            row.cells += [None] * (right - len(row.cells))
            row.cells[area.left - 1 : right] = [value] * (right - area.left + 1)
        yield row


def _cells_between(row: RawRow, start: int, stop: int) -> list[str | None]:
    """Return a slice of the row's cells, padded with None where the row is too short."""
    return (row.cells + [None] * (stop - len(row.cells)))[start:stop]


def _sheet_by_option(book: Workbook, wanted: str | int) -> str:
    """Find the sheet that the user gave by its name, or else by its position from 1."""
    text = str(wanted).strip().casefold()
    by_name = (sheet for sheet in book.sheets if sheet.strip().casefold() == text)
    by_position = (sheet for position, sheet in enumerate(book.sheets, 1) if str(position) == text)
    if sheet := next(by_name, None) or next(by_position, None):
        return sheet
    raise InputError(
        f"{book.path}: there is no sheet {wanted!r}."
        f" Pass --sheet with one of {_quote_all(list(book.sheets))}."
    )


def _find_sheet(book: Workbook) -> tuple[str, list[str]]:
    """Return the only visible sheet that holds a table, and a note if others were passed over."""
    previews = {}
    for sheet, visible in book.sheets.items():
        rows = list(islice(book.rows(sheet), _MAX_NOTE_ROWS + 1)) if visible else []
        if rows:
            previews[sheet] = rows
    if not previews:
        raise InputError(f"{book.path}: the workbook is empty. It needs a visible sheet with a header row.")
    tables = [sheet for sheet, rows in previews.items() if _looks_like_table(rows)] or list(previews)
    if len(tables) > 1:
        raise InputError(
            f"{book.path}: several sheets hold data: {_quote_all(tables)}. Choose one with --sheet."
        )
    others = [sheet for sheet in previews if sheet != tables[0]]
    note = f"{book.path}: sheet {tables[0]!r} was read, not {_quote_all(others)}. To choose, pass --sheet."
    return tables[0], [note] if others else []


def _looks_like_table(first_rows: list[RawRow]) -> bool:
    wide_rows = sum(len(row.filled) > 1 for row in first_rows)
    return len(first_rows) > _MAX_NOTE_ROWS or wide_rows > 1


def _quote_all(sheets: list[str]) -> str:
    return ", ".join(map(repr, sheets))
