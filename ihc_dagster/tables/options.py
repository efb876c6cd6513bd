"""What a user can say about a file whose layout is not detected rightly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Keep = Literal["footer", "units", "spaces", "backslashes"]


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. An option that is None is detected, and a format ignores those that do not apply.

    Attributes:
        encoding: A Python codec name such as `cp1251`. A byte-order mark in the file overrides it.
        delimiter: One character, or `tab`, `comma`, `semicolon`, `pipe` or `space`.
        sheet: The name of a workbook's sheet, or its position counting from 1.
        header_row: The line of the file, or row of the sheet, that names the columns, counting from 1.
        short_rows: `pad` fills up a row that has too few fields with missing values.
        keep: What to take as data, though it looks like layout.
    """

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    short_rows: Literal["refuse", "pad"] = "refuse"
    keep: Sequence[Keep] = ()
