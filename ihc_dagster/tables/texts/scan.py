"""What the first lines of a delimited file cannot show: its escapes and its last rows."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from ihc_dagster.errors import InputError
from ihc_dagster.tables.texts.file import TextFile, count_lines
from ihc_dagster.tables.texts.parser import Dialect, ParsedRow, RowParser
from ihc_dagster.tables.units_and_footers import TAIL_ROWS

_SAMPLE_LINES = 200
_TAIL_BYTES = 65_536


@dataclass(frozen=True)
class FileScan:
    """What one pass over the whole file has gathered.

    Attributes:
        escape_lines: Some lines with a backslash before a quote or a delimiter.
        last_bytes: The end of the file.
        end_line: The number of the line in which the file ends. After a final line end, that line is empty.
    """

    escape_lines: list[bytes]
    last_bytes: bytes
    end_line: int

    @classmethod
    def of(cls, file: TextFile, delimiter: str) -> "FileScan":
        """Read the whole file once."""
        escape = re.compile(rb'\\["' + re.escape(delimiter.encode()) + rb"]")
        escape_lines: list[bytes] = []
        last_bytes = b""
        end_line = 1
        for block in file.blocks():
            if len(escape_lines) < _SAMPLE_LINES and b"\\" in block and escape.search(block):
                escape_lines += islice(filter(escape.search, block.splitlines()), _SAMPLE_LINES)
            last_bytes = (last_bytes + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            end_line += count_lines(block)
        return cls(escape_lines, last_bytes, end_line)

    def uses_escapes(self, dialect: Dialect, width: int) -> bool:
        """Tell whether more lines are whole rows of `width` fields if backslashes escape.

        A backslash alone proves nothing: a line with `"C:\\"` is whole only if they do not.
        """

        def count_whole_rows(candidate: Dialect) -> int:
            rows = (_parse_line(line, candidate, 1) for line in self.escape_lines)
            return sum(row is not None and len(row.cells) == width and not row.stray_quotes for row in rows)

        return count_whole_rows(replace(dialect, has_escapes=True)) > count_whole_rows(dialect)

    def last_rows(self, dialect: Dialect, first_line: int) -> list[ParsedRow]:
        """Return the last rows, back to `first_line` at most, as long as each is one line."""
        lines = self.last_bytes.splitlines()
        if len(self.last_bytes) == _TAIL_BYTES:
            lines = lines[1:]  # The first may be cut.
        last_line = self.end_line - 1 if self.last_bytes.endswith((b"\n", b"\r")) else self.end_line
        rows: list[ParsedRow] = []
        for number, line in zip(range(last_line, first_line - 1, -1), reversed(lines), strict=False):
            quote_count = line.count(b'"')
            if dialect.has_escapes:
                quote_count -= line.count(b'\\"')
            if len(rows) == TAIL_ROWS or quote_count % 2:  # An odd quote ends a cell of several lines.
                break
            row = _parse_line(line, dialect, number)
            if row and not row.spaces_only:
                rows.append(row)
        return rows[::-1]


def _parse_line(line: bytes, dialect: Dialect, number: int) -> ParsedRow | None:
    """Parse one line by itself, or return None if it is no whole row."""
    try:
        return next(iter(RowParser("", dialect, line, number)), None)
    except InputError:
        return None
