"""Where the header is among the first rows of a file or a sheet.

Exports often begin with a title or a few lines of details, and some have two rows of names:

    Sales, March 2025           a title

    Shop,,Sold,                 names of groups of columns, *stacked* on the header
    name,city,units,amount      the header: `Shop name`, `Shop city`, `Sold units`, `Sold amount`
    Corner,Bern,3,4.50

A wrong guess would lose rows. So the first row is the header unless there is strong evidence for another, and
in doubt the user is asked. A *figure* is a cell that looks like a number, a date or a time.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from ihc_dagster.errors import InputError

PREVIEW_ROWS = 100
"""How many rows the layout of a file or a sheet is guessed from."""
_MAX_TITLE_ROWS = 20
_MIN_ROWS_FOR_REPEATS = 8
_MIN_FIGURE_SHARE = 0.8
_DIGIT = re.compile(r"\d")
_FIGURE = re.compile(r"[-+($€£]*\d[\d\s.,:/%eET+)-]*")


@dataclass(slots=True)
class RawRow:
    """A row of a file or a sheet that is not empty, before it is known to be a title, a header or data.

    Attributes:
        number: Its line in the file or its row in the sheet, counting from 1.
        next_number: The number just after it. A quoted cell with line breaks makes that more than number + 1.
        cells: None where the file has nothing, and "" where it says that there is an empty value. That is how
            padding is told from the blank names and all-missing rows of a table that we wrote.
    """

    number: int
    next_number: int
    cells: list[str | None]

    @property
    def filled(self) -> list[str]:
        """The cells that are not None."""
        return [cell for cell in self.cells if cell is not None]

    @property
    def indent(self) -> int:
        """The position of the first filled cell."""
        return next((position for position, cell in enumerate(self.cells) if cell is not None), 0)

    @property
    def extent(self) -> int:
        """The position after the last filled cell."""
        return max((position for position, cell in enumerate(self.cells, 1) if cell is not None), default=0)


@dataclass(frozen=True)
class HeaderGuess:
    """Which row is the header. By default it is the first.

    Attributes:
        index: The header's position among the rows.
        stacked: The row above the header names groups of its columns.
        certain: If false, the first row is as likely to be the header.
    """

    index: int = 0
    stacked: bool = False
    certain: bool = True


def guess_header(rows: Sequence[RawRow]) -> HeaderGuess:
    """Choose the first row, unless the rows above a later one can only be a title or export details.

    >>> lines = [["Sales", None], ["shop", "units"], ["Corner", "3"], ["Mill", "5"]]
    >>> guess_header([RawRow(number, number + 1, cells) for number, cells in enumerate(lines, 1)])
    HeaderGuess(index=1, stacked=False, certain=True)
    """
    # Only the first row that is more than a lone title can be the upper row of a stacked header.
    for index in range(min(len(rows) - 2, _MAX_TITLE_ROWS)):
        upper = rows[index]
        if len(upper.filled) > 1 or upper.indent:
            if _is_stacked(upper, rows[index + 1], rows[index + 2 :]):
                return HeaderGuess(index + 1, stacked=True)
            break

    widest_above = len(rows[0].filled)
    for index in range(1, min(len(rows), _MAX_TITLE_ROWS + 1)):
        width = len(rows[index].filled)
        usual_width = _upper_quartile_width(rows[index:])
        if width > widest_above and (width >= usual_width or width > max(2, usual_width // 2)):
            return _weigh_candidate(rows, index, widest_above)
        widest_above = max(widest_above, width)
    return HeaderGuess()


def header_names(rows: Sequence[RawRow], guess: HeaderGuess) -> list[str | None]:
    """Return the header's cells. In a stacked header, each name gets the name of its group before it."""
    lower_cells = rows[guess.index].cells
    if not guess.stacked:
        return lower_cells
    names: list[str | None] = []
    group = None
    for upper, lower in zip_longest(rows[guess.index - 1].cells, lower_cells):
        # A group reaches to the right until the next group, or a gap in the lower row.
        group = (upper or group) if lower else None
        if group and group != lower:
            names.append(f"{group} {lower}")
        else:
            names.append(lower or upper)
    return names


def explain_header(rows: Sequence[RawRow], guess: HeaderGuess, name: str, unit: str) -> list[str]:
    """Return the notes that tell the user of a guess, or refuse an uncertain one. `unit` is line or row."""
    first = rows[0]
    header = rows[guess.index]
    if not guess.certain:
        raise InputError(
            f"{name}: the column names could be in {unit} {first.number} ({excerpt(first)}) or in {unit} "
            f"{header.number} ({excerpt(header)}). Pass --header-row {first.number} or "
            f"--header-row {header.number}."
        )
    if guess.stacked:
        title = f", and what is above them ({excerpt(first)}) as a title" if guess.index > 1 else ""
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


def filled_cells_at(rows: Sequence[RawRow], position: int) -> list[str]:
    """Return the cells of one column that are not empty. A row may be too short to have one."""
    cells = (row.cells[position] for row in rows if position < len(row.cells))
    return [cell for cell in cells if cell]


def is_figure(cell: str) -> bool:
    """Tell whether a cell looks like a number, a date or a time."""
    return _FIGURE.fullmatch(cell.strip()) is not None


def holds_figures(rows: Sequence[RawRow], position: int) -> bool:
    """Tell whether nearly all filled cells of a column are figures."""
    cells = filled_cells_at(rows, position)
    return bool(cells) and sum(map(is_figure, cells)) >= _MIN_FIGURE_SHARE * len(cells)


def excerpt(row: RawRow) -> str:
    """Quote the start of a row for a message."""
    text = ", ".join(row.filled)
    return repr(text if len(text) <= 50 else text[:47] + "...")


def _upper_quartile_width(rows: Sequence[RawRow]) -> int:
    """Return how many cells a well-filled row has."""
    widths = sorted(len(row.filled) for row in rows)
    return widths[(3 * len(rows) - 2) // 4]


def _weigh_candidate(rows: Sequence[RawRow], index: int, widest_above: int) -> HeaderGuess:
    """Choose between the first row and the candidate at `index`, the first that is as wide as the table.

    Args:
        widest_above: The most cells that any row above the candidate fills.
    """
    first = rows[0]
    candidate = rows[index]
    below = rows[index + 1 :]
    width = len(candidate.filled)
    only_words = not any(map(is_figure, candidate.filled))
    columns = range(candidate.indent, candidate.extent)
    words_over_figures = only_words and any(holds_figures(below, position) for position in columns)
    gap_above = candidate.number > rows[index - 1].next_number
    gap_below = bool(below) and below[0].number > candidate.next_number
    set_apart = gap_above and not gap_below  # In a double-spaced file an empty row means nothing.
    fits_most_rows = 2 * sum(len(row.cells) == len(candidate.cells) for row in below) > len(below)

    if fits_most_rows and only_words and first.indent <= candidate.indent:
        # A lone row that is one cell short may well be a header that lacks a name.
        first_is_one_short = index == 1 and widest_above == 2 and width == 3
        if set_apart and widest_above <= 2 and not first_is_one_short:
            return HeaderGuess(index)
        if words_over_figures and widest_above == 1:
            return HeaderGuess(index)
        # Names with blanks among them would be followed by a row like the others.
        no_blanks_above = all(row.extent == len(row.filled) for row in rows[:index])
        if no_blanks_above and _differs_from_data(candidate, below):
            return HeaderGuess(index)
    if len(first.cells) < len(candidate.cells):
        return HeaderGuess()  # The wider row will be refused for its number of fields.
    may_be_title = widest_above == 1 and width > 2 and (only_words or set_apart)
    may_be_group_names = words_over_figures and (index == 1 or 2 * widest_above <= width)
    if may_be_title or may_be_group_names or (only_words and set_apart):
        return HeaderGuess(index, certain=False)
    return HeaderGuess()


def _is_stacked(upper: RawRow, lower: RawRow, below: Sequence[RawRow]) -> bool:
    """Tell whether `upper` names groups of the columns that `lower` names.

    Names of groups have gaps between them, or repeat, or fill the gaps of the names below.
    """
    if "" in upper.cells:  # Names that are stated to be blank are no gaps.
        return False
    start = min(upper.indent, lower.indent)
    stop = max(upper.extent, lower.extent)
    pairs = list(zip_longest(upper.cells, lower.cells))[start:stop]
    adjacent = upper.next_number == lower.number
    names_every_column = all(map(any, pairs))
    is_dated_title = is_figure(upper.filled[-1]) and upper.indent <= lower.indent
    if not adjacent or not names_every_column or is_dated_title:
        return False

    groups = [group for group, _ in pairs]
    neighbours = list(pairwise(groups))
    # A plain header may just have a name twice, so it takes more rows to tell.
    repeats = len(below) >= _MIN_ROWS_FOR_REPEATS and any(
        left and left == right for left, right in neighbours
    )
    has_gaps = any(not left and right for left, right in neighbours)
    fills_gaps = not all(groups) and not all(name for _, name in pairs)
    spans_columns = any(not right or right == left for left, right in neighbours if left)
    return spans_columns and (repeats or has_gaps or fills_gaps) and _differs_from_data(lower, below)


def _differs_from_data(row: RawRow, below: Sequence[RawRow]) -> bool:
    """Tell whether a row's cells are unlike those below, as names are.

    A name is a word over figures, over codes with digits, or over values that repeat and are never that word.
    """
    unlike_count = 0
    for position, cell in enumerate(row.cells):
        if not cell:
            continue
        values = filled_cells_at(below, position)
        if is_figure(cell) or cell in values:
            return False
        values_repeat = 4 * len(set(values)) <= len(values)
        word_over_codes = all(map(_DIGIT.search, values)) and not _DIGIT.search(cell)
        if values and (holds_figures(below, position) or values_repeat or word_over_codes):
            unlike_count += 1
    return unlike_count >= max(2, len(row.filled) / 2)
