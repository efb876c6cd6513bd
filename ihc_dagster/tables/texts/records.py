"""The grammar of delimited text, and the careful parser that can name the line of a fault.

Python's `csv` will not do here: it cannot tell an empty field from a quoted empty one, it drops the quotes of
`"Big" Al`, and its limit on a field's size is shared by the whole process.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import Row
from ihc_dagster.tables.texts.file import count_lines

DELIMITERS = ",;\t|"

_QUOTED = re.compile(rb'"((?:[^"]++|"")*+)"')
_ESCAPED_QUOTED = re.compile(rb'"((?:[^"\\]++|""|\\.)*+)"', re.DOTALL)
_LINE = re.compile(rb"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_EMPTY_LINES = re.compile(rb"[\r\n]++")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    spaced: bool = False  # A space after the delimiter belongs to it, as in `1, "Smith, J"`.
    escaped: bool = False  # After a backslash, a quote, delimiter, line end or backslash is plain text.

    def is_regular(self, data: bytes) -> bool:
        """Whether every quoted field closes where it should. If not, pyarrow merges rows without a word."""
        if data.startswith(b"\xef\xbb\xbf"):  # pyarrow would drop it as a byte-order mark.
            return False
        if (self.spaced and b'"' in data) or (self.escaped and b"\\" in data):
            return False
        if b'"' not in data:
            return True
        ends = rf"\x{ord(self.delimiter):02x}\r\n"
        field = rf'(?:"(?:[^"]|"")*"|[^"{ends}][^{ends}]*|)'
        pattern = rf"\A(?:{field}[{ends}])*{field}\z"
        return bool(pc.match_substring_regex(pa.scalar(data, pa.binary()), pattern).as_py())


@dataclass(slots=True)
class Record(Row):
    end: int  # The offset of the next record.
    spaces_only: bool
    stray_quotes: bool
    quoted: Sequence[int] = ()  # The positions of the cells in quotes.


class RecordParser:
    """Iterates over the records in whole lines of UTF-8, leaving out those with nothing in them.

    It stops before a record whose quote is still open, with `offset` and `line` at the start of it.
    """

    def __init__(self, name: str, dialect: Dialect, data: bytes, line: int) -> None:
        self.name, self.dialect, self.data = name, dialect, data
        self.offset, self.line = 0, line
        self._delimiter = dialect.delimiter.encode()
        mark = re.escape(self._delimiter)
        self._quoted, self._bare = _QUOTED, re.compile(rb"[^\r\n%b]*+" % mark)
        if dialect.escaped:
            self._quoted = _ESCAPED_QUOTED
            self._bare = re.compile(rb"(?:[^\r\n\\%b]++|\\(?:\r\n|.)?)*+" % mark, re.DOTALL)
        self._escape = re.compile(rb'\\([\\"\r\n%b])' % mark)
        self._quoted_escape = re.compile(self._escape.pattern + rb'|"(")')
        self._open_quote = 0

    def __iter__(self) -> Iterator[Record]:
        while self.offset < len(self.data):
            if empty := _EMPTY_LINES.match(self.data, self.offset):
                self.offset, self.line = empty.end(), self.line + count_lines(empty[0])
                continue
            record = self._plain_record() or self._quoted_record()
            if record is None:
                if len(self.data) - self._open_quote > 2 * limits.MAX_CELL_BYTES:
                    raise self.unclosed_quote()
                if len(self.data) - self.offset > limits.MAX_ROW_BYTES:
                    raise limits.row_too_long(self._place(self.offset))
                return
            self.offset, self.line = record.end, record.next_number
            if record.cells.count(None) < len(record.cells):
                yield record

    def unclosed_quote(self) -> InputError:
        return InputError(
            f"{self._place(self._open_quote)}: a quote opens here and is not closed at the end of a field "
            f"within the limit of {limits.MAX_CELL_CHARACTERS:,} characters a cell. Close or remove it; if "
            "the file was cut short, copy it again."
        )

    def _place(self, offset: int) -> str:
        return f"{self.name}, line {self.line + count_lines(self.data[self.offset : offset])}"

    def _plain_record(self) -> Record | None:
        line = _LINE.match(self.data, self.offset)
        if line is None or b'"' in line[1] or (self.dialect.escaped and b"\\" in line[1]):
            return None
        fields = line[1].decode().split(self.dialect.delimiter, limits.EXCEL_COLUMNS)
        if len(fields) > limits.EXCEL_COLUMNS:
            raise limits.too_many_columns(self._place(self.offset))
        if self.dialect.spaced:
            fields[1:] = [field.removeprefix(" ") for field in fields[1:]]
        spaces_only = len(fields) == 1 and fields[0].isspace()
        cells = [field or None for field in fields]
        return Record(self.line, self.line + 1, cells, line.end(), spaces_only, stray_quotes=False)

    def _inside(self, text: bytes) -> str:
        plain = self._quoted_escape.sub(rb"\1\2", text) if self.dialect.escaped else text.replace(b'""', b'"')
        return plain.decode()

    def _outside(self, text: bytes) -> str | None:
        return (self._escape.sub(rb"\1", text) if self.dialect.escaped else text).decode() or None

    def _quoted_record(self) -> Record | None:
        data, at = self.data, self.offset
        cells: list[str | None] = []
        stray, in_quotes = False, []
        while len(cells) < limits.EXCEL_COLUMNS:
            quoted = None
            if data.startswith(b'"', at):
                self._open_quote = at
                if (quoted := self._quoted.match(data, at)) is None:
                    return None
                if data[quoted.end() : quoted.end() + 1] not in (self._delimiter, b"\r", b"\n", b""):
                    # Across lines, it is a later field's quote that seems to close this one.
                    if count_lines(quoted[1]):
                        raise self.unclosed_quote()
                    quoted, stray = None, True
            field = quoted or self._bare.match(data, at)
            assert field is not None
            cells.append(self._inside(quoted[1]) if quoted else self._outside(field[0]))
            at = field.end()
            in_quotes += [len(cells) - 1] * bool(quoted)
            if not data.startswith(self._delimiter, at):
                lines = count_lines(data[self.offset : at]) + 1
                end = min(at + (2 if data.startswith(b"\r\n", at) else 1), len(data))
                return Record(
                    self.line,
                    self.line + lines,
                    cells,
                    end,
                    spaces_only=False,
                    stray_quotes=stray,
                    quoted=in_quotes,
                )
            at += 2 if self.dialect.spaced and data.startswith(b" ", at + 1) else 1
        raise limits.too_many_columns(self._place(self.offset))
