"""The table in a workbook: which sheet, which header, which columns."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Protocol

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import PREVIEW_ROWS, Row, guess_header, settle_header
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.source import Source, pack_rows

_LONGER_THAN_NOTES = 10  # Rows, in a sheet of one column.


class Workbook(Protocol):
    path: Path
    sheets: dict[str, bool]  # Whether each is visible, in order.

    def rows(self, sheet: str) -> Iterator[Row]:
        """The rows that are not empty, each ending at its last value."""


def open_sheet(book: Workbook, options: ReadOptions) -> Source:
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
        del rows[: guess.index]
    top = rows[0].number
    start, stop = min(row.indent for row in rows), max(row.reach for row in rows)
    header = [cell or "" for cell in _cut(rows[0], start, stop)]

    def body() -> Iterator[tuple[int, list[str | None]]]:
        for row in book.rows(sheet):
            if row.number <= top:
                continue
            if len(row.cells) > stop or any(row.cells[:start]):
                column = row.reach if len(row.cells) > stop else row.indent + 1
                raise InputError(
                    f"{name}, row {row.number}, column {column}: there is a value outside the table. "
                    f"Delete it, or give its column a name in row {top}."
                )
            yield row.number, _cut(row, start, stop)

    return Source(str(book.path), header, lambda: pack_rows(body(), f"{name}, row", header), tuple(notes))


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
