"""What the first lines of a delimited file cannot show: its escapes and its last rows."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from ihc_dagster.errors import InputError
from ihc_dagster.tables.margins import TAIL_ROWS
from ihc_dagster.tables.texts.file import TextFile, count_lines
from ihc_dagster.tables.texts.records import Dialect, Record, RecordParser

_SAMPLES = 200
_TAIL_BYTES = 65_536


@dataclass(frozen=True)
class Survey:
    escapes: list[bytes]
    """Some lines with a backslash before a quote or a delimiter."""
    end: bytes
    lines: int
    """The number of the line in which `end` ends."""

    @classmethod
    def of(cls, file: TextFile, delimiter: str) -> "Survey":
        escape = re.compile(rb'\\["' + re.escape(delimiter.encode()) + rb"]")
        escapes: list[bytes] = []
        end, lines = b"", 1
        for block in file.blocks():
            if len(escapes) < _SAMPLES and b"\\" in block and escape.search(block):
                escapes += islice(filter(escape.search, block.splitlines()), _SAMPLES)
            end, lines = (end + block[-_TAIL_BYTES:])[-_TAIL_BYTES:], lines + count_lines(block)
        return cls(escapes, end, lines)

    def is_escaped(self, dialect: Dialect, width: int) -> bool:
        """Whether more lines are whole rows if backslashes escape. `"C:\\"` is one only if they do not."""

        def whole(how: Dialect) -> int:
            rows = (_alone(line, how, 1) for line in self.escapes)
            return sum(row is not None and len(row.cells) == width and not row.stray_quotes for row in rows)

        return whole(replace(dialect, escaped=True)) > whole(dialect)

    def tail(self, dialect: Dialect, first_line: int) -> list[Record]:
        """The last rows that are a line each."""
        lines = self.end.splitlines()[len(self.end) == _TAIL_BYTES :]
        last = self.lines - self.end.endswith((b"\n", b"\r"))
        rows: list[Record] = []
        for number, line in zip(range(last, first_line - 1, -1), reversed(lines), strict=False):
            if len(rows) == TAIL_ROWS or (line.count(b'"') - dialect.escaped * line.count(b'\\"')) % 2:
                break
            if (row := _alone(line, dialect, number)) and not row.spaces_only:
                rows.append(row)
        return rows[::-1]


def _alone(line: bytes, dialect: Dialect, number: int) -> Record | None:
    try:
        return next(iter(RecordParser("", dialect, line, number)), None)
    except InputError:
        return None
