"""Finding the header among the first rows of a file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ihc_dagster.errors import InputError

PREVIEW_ROWS = 100
_MAX_TITLE_ROWS = 20
_FIGURE = re.compile(r"[-+($€£]*\d[\d\s.,:/%eET+)-]*")  # A number, a date or a time.


@dataclass(slots=True)
class Row:
    """A row that is not empty.

    A cell is None where the file has nothing, and "" where it says that there is an empty value. That is
    how padding is told from the blank names and all-missing rows of a table that we wrote.
    """

    number: int
    next_number: int  # More than number + 1 where a quoted cell has line breaks.
    cells: list[str | None]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell is not None]

    @property
    def indent(self) -> int:
        return next((at for at, cell in enumerate(self.cells) if cell is not None), 0)

    @property
    def reach(self) -> int:
        """The position after the last filled cell."""
        return max((at for at, cell in enumerate(self.cells, 1) if cell is not None), default=0)


@dataclass(frozen=True)
class HeaderGuess:
    index: int = 0
    certain: bool = True  # If not, the first row is as likely to be the header.


def guess_header(rows: Sequence[Row]) -> HeaderGuess:
    """The first row, unless the rows above a later one can only be a title or export details."""
    above = len(rows[0].filled)
    for index in range(1, min(len(rows), _MAX_TITLE_ROWS + 1)):
        row, below = rows[index], rows[index + 1 :]
        width = len(row.filled)
        usual = sorted(len(other.filled) for other in (row, *below))[(3 * len(below) + 1) // 4]
        if width > above and (width >= usual or width > max(2, usual // 2)):
            return _judge(rows, index, above)
        above = max(above, width)
    return HeaderGuess()


def settle_header(rows: Sequence[Row], guess: HeaderGuess, name: str, unit: str) -> list[str]:
    """Refuse an uncertain guess, or return the notes that tell the user of it. `unit` is line or row."""
    first, header = rows[0], rows[guess.index]
    if not guess.certain:
        raise InputError(
            f"{name}: the column names could be in {unit} {first.number} ({_excerpt(first)}) or in {unit} "
            f"{header.number} ({_excerpt(header)}). Pass --header-row {first.number} or "
            f"--header-row {header.number}."
        )
    if guess.index:
        return [
            f"{name}: {unit} {header.number} was taken as the header, and what is above it "
            f"({_excerpt(first)}) as a title. If that is wrong, pass --header-row."
        ]
    if 2 * len(first.filled) < max(len(row.filled) for row in rows):
        return [
            f"{name}: {unit} {first.number} was taken as the header, though it leaves most columns unnamed. "
            "If it is a title, pass --header-row."
        ]
    return []


def _judge(rows: Sequence[Row], index: int, above: int) -> HeaderGuess:
    """Weigh the first row that is as wide as the table; the rows above it fill `above` cells at most."""
    first, row, below = rows[0], rows[index], rows[index + 1 :]
    width = len(row.filled)
    names = not any(map(_is_figure, row.filled))
    heads_figures = names and any(_holds_figures(below, at) for at in range(row.indent, row.reach))
    # In a double-spaced file an empty row means nothing.
    set_apart = row.number > rows[index - 1].next_number and not (below and below[0].number > row.next_number)
    heads_rows = bool(below) and 2 * sum(len(other.cells) == len(row.cells) for other in below) > len(below)

    if heads_rows and names and first.indent <= row.indent:
        # A lone row that is one cell short may well be a header that lacks a name.
        if set_apart and above <= 2 and (above, index, width) != (2, 1, 3):
            return HeaderGuess(index)
        if heads_figures and above == 1:
            return HeaderGuess(index)
    if len(first.cells) < len(row.cells):
        return HeaderGuess()  # The wider row will be refused for its number of fields.
    lone_title = above == 1 and width > 2 and (names or set_apart)
    group_names = heads_figures and (index == 1 or 2 * above <= width)
    doubtful = lone_title or group_names or (names and set_apart)
    return HeaderGuess(index, certain=False) if doubtful else HeaderGuess()


def _is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell.strip()) is not None


def _holds_figures(rows: Sequence[Row], at: int) -> bool:
    cells = [cell for row in rows for cell in row.cells[at : at + 1] if cell]
    return bool(cells) and sum(map(_is_figure, cells)) >= 0.8 * len(cells)


def _excerpt(row: Row) -> str:
    text = ", ".join(row.filled)
    return repr(text if len(text) <= 50 else text[:47] + "...")
