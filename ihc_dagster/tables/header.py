"""Finding the header among the first rows of a file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from ihc_dagster.errors import InputError

PREVIEW_ROWS = 100
_MAX_TITLE_ROWS = 20
_TELLING_ROWS = 8
_DIGIT = re.compile(r"\d")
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
    stacked: bool = False  # The row above it names groups of its columns.
    certain: bool = True  # If not, the first row is as likely to be the header.


def guess_header(rows: Sequence[Row]) -> HeaderGuess:
    """The first row, unless the rows above a later one can only be a title or export details."""
    for top in range(min(len(rows) - 2, _MAX_TITLE_ROWS)):
        if len(rows[top].filled) > 1 or rows[top].indent:
            if _is_stacked(rows[top], rows[top + 1], rows[top + 2 :]):
                return HeaderGuess(top + 1, stacked=True)
            break
    above = len(rows[0].filled)
    for index in range(1, min(len(rows), _MAX_TITLE_ROWS + 1)):
        row, below = rows[index], rows[index + 1 :]
        width = len(row.filled)
        usual = sorted(len(other.filled) for other in (row, *below))[(3 * len(below) + 1) // 4]
        if width > above and (width >= usual or width > max(2, usual // 2)):
            return _judge(rows, index, above)
        above = max(above, width)
    return HeaderGuess()


def header_names(rows: Sequence[Row], guess: HeaderGuess) -> list[str | None]:
    lower = rows[guess.index].cells
    if not guess.stacked:
        return lower
    names: list[str | None] = []
    group = None
    for upper, own in zip_longest(rows[guess.index - 1].cells, lower):
        group = (upper or group) if own else None
        names.append(f"{group} {own}" if group and group != own else own or upper)
    return names


def settle_header(rows: Sequence[Row], guess: HeaderGuess, name: str, unit: str) -> list[str]:
    """Refuse an uncertain guess, or return the notes that tell the user of it. `unit` is line or row."""
    first, header = rows[0], rows[guess.index]
    if not guess.certain:
        raise InputError(
            f"{name}: the column names could be in {unit} {first.number} ({excerpt(first)}) or in {unit} "
            f"{header.number} ({excerpt(header)}). Pass --header-row {first.number} or "
            f"--header-row {header.number}."
        )
    if guess.stacked:
        title = f", and what is above them ({excerpt(first)}) as a title" * (guess.index > 1)
        return [
            f"{name}: {unit}s {rows[guess.index - 1].number} and {header.number} were joined as the "
            f"header{title}. If that is wrong, pass --header-row."
        ]
    if guess.index:
        return [
            f"{name}: {unit} {header.number} was taken as the header, and what is above it "
            f"({excerpt(first)}) as a title. If that is wrong, pass --header-row."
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
    names = not any(map(is_figure, row.filled))
    heads_figures = names and any(holds_figures(below, at) for at in range(row.indent, row.reach))
    # In a double-spaced file an empty row means nothing.
    set_apart = row.number > rows[index - 1].next_number and not (below and below[0].number > row.next_number)
    heads_rows = bool(below) and 2 * sum(len(other.cells) == len(row.cells) for other in below) > len(below)

    if heads_rows and names and first.indent <= row.indent:
        # A lone row that is one cell short may well be a header that lacks a name.
        if set_apart and above <= 2 and (above, index, width) != (2, 1, 3):
            return HeaderGuess(index)
        if heads_figures and above == 1:
            return HeaderGuess(index)
        # Names with blanks among them would be followed by a row like the others.
        if all(other.reach == len(other.filled) for other in rows[:index]) and _heads(row, below):
            return HeaderGuess(index)
    if len(first.cells) < len(row.cells):
        return HeaderGuess()  # The wider row will be refused for its number of fields.
    lone_title = above == 1 and width > 2 and (names or set_apart)
    group_names = heads_figures and (index == 1 or 2 * above <= width)
    doubtful = lone_title or group_names or (names and set_apart)
    return HeaderGuess(index, certain=False) if doubtful else HeaderGuess()


def _is_stacked(upper: Row, lower: Row, below: Sequence[Row]) -> bool:
    """Names of groups have gaps between them, or repeat, or fill the gaps of the names below."""
    pairs = list(zip_longest(upper.cells, lower.cells))[
        min(upper.indent, lower.indent) : max(upper.reach, lower.reach)
    ]
    dated_title = is_figure(upper.filled[-1]) and upper.indent <= lower.indent
    if "" in upper.cells:  # Names that are stated to be blank are no gaps.
        return False
    if upper.next_number != lower.number or not all(map(any, pairs)) or dated_title:
        return False
    tops = [top for top, _ in pairs]
    # Names may just come twice, so it takes more rows to tell.
    repeats = any(top and top == after for top, after in pairwise(tops)) and len(below) >= _TELLING_ROWS
    gaps = any(not top and after for top, after in pairwise(tops))
    fills = not all(tops) and not all(own for _, own in pairs)
    spans = any(not after or after == top for top, after in pairwise(tops) if top)
    return spans and (repeats or gaps or fills) and _heads(lower, below)


def _heads(row: Row, below: Sequence[Row]) -> bool:
    """Whether its cells are unlike those below: words over figures, or strangers among values that repeat."""
    unlike = 0
    for at, cell in enumerate(row.cells):
        others = column_of(below, at)
        if cell and (is_figure(cell) or cell in others):
            return False
        repeating = 4 * len(set(others)) <= len(others)
        coded = all(map(_DIGIT.search, others)) and not _DIGIT.search(cell or "")
        unlike += bool(cell and others and (holds_figures(below, at) or repeating or coded))
    return unlike >= max(2, len(row.filled) / 2)


def column_of(rows: Sequence[Row], at: int) -> list[str]:
    return [cell for row in rows for cell in row.cells[at : at + 1] if cell]


def is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell.strip()) is not None


def holds_figures(rows: Sequence[Row], at: int) -> bool:
    cells = column_of(rows, at)
    return bool(cells) and sum(map(is_figure, cells)) >= 0.8 * len(cells)


def excerpt(row: Row) -> str:
    text = ", ".join(row.filled)
    return repr(text if len(text) <= 50 else text[:47] + "...")
