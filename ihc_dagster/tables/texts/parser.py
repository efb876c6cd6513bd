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
from ihc_dagster.tables.header import RawRow
from ihc_dagster.tables.texts.file import count_lines

DELIMITERS = ",;\t|"

_QUOTED = re.compile(rb'"((?:[^"]++|"")*+)"')
_ESCAPED_QUOTED = re.compile(rb'"((?:[^"\\]++|""|\\.)*+)"', re.DOTALL)
_LINE = re.compile(rb"([^\r\n]*+)(?:\r\n?|\n|\Z)")
_EMPTY_LINES = re.compile(rb"[\r\n]++")


@dataclass(frozen=True)
class Dialect:
    """How a file separates its fields.

    Attributes:
        skips_space: A space after the delimiter belongs to the delimiter, as in `1, "Smith, J"`.
        has_escapes: After a backslash, a quote, delimiter, line end or backslash is plain text.
    """

    delimiter: str
    skips_space: bool = False
    has_escapes: bool = False

    def is_regular(self, data: bytes) -> bool:
        """Tell whether pyarrow would read these lines as `RowParser` does.

        Above all, every quoted field must close where it should. If not, pyarrow silently merges rows.
        """
        if data.startswith(b"\xef\xbb\xbf"):  # pyarrow would drop it as a byte-order mark.
            return False
        if (self.skips_space and b'"' in data) or (self.has_escapes and b"\\" in data):
            return False
        if b'"' not in data:
            return True
        ends = rf"\x{ord(self.delimiter):02x}\r\n"
        field = rf'(?:"(?:[^"]|"")*"|[^"{ends}][^{ends}]*|)'
        pattern = rf"\A(?:{field}[{ends}])*{field}\z"
        return bool(pc.match_substring_regex(pa.scalar(data, pa.binary()), pattern).as_py())


@dataclass(slots=True)
class ParsedRow(RawRow):
    """A row of delimited text, with how it was written.

    Attributes:
        end: The offset of the next row, in bytes.
        spaces_only: The line has nothing but spaces.
        stray_quotes: A field goes on after its closing quote, as `"Big" Al` does.
        quoted: The positions of the cells in quotes.
    """

    end: int
    spaces_only: bool
    stray_quotes: bool
    quoted: Sequence[int] = ()


class RowParser:
    """An iterable over the rows in whole lines of UTF-8, which leaves out rows with nothing in them.

    It stops before a row whose quote is still open, with `offset` and `line` at the start of that row. The
    caller can then try again with more data.

    >>> rows = RowParser("a.csv", Dialect(","), b'1,"Smith, J",,""', line=1)
    >>> [row.cells for row in rows]
    [['1', 'Smith, J', None, '']]
    """

    def __init__(self, name: str, dialect: Dialect, data: bytes, line: int) -> None:
        self.name = name
        self.dialect = dialect
        self.data = data
        self.offset = 0
        self.line = line
        self._delimiter = dialect.delimiter.encode()
        delimiter_pattern = re.escape(self._delimiter)
        self._quoted = _QUOTED
        self._bare = re.compile(rb"[^\r\n%b]*+" % delimiter_pattern)
        if dialect.has_escapes:
            self._quoted = _ESCAPED_QUOTED
            self._bare = re.compile(rb"(?:[^\r\n\\%b]++|\\(?:\r\n|.)?)*+" % delimiter_pattern, re.DOTALL)
        self._escape = re.compile(rb'\\([\\"\r\n%b])' % delimiter_pattern)
        self._quoted_escape = re.compile(self._escape.pattern + rb'|"(")')
        self._last_quote_offset = 0

    def __iter__(self) -> Iterator[ParsedRow]:
        while self.offset < len(self.data):
            if empty := _EMPTY_LINES.match(self.data, self.offset):
                self.offset = empty.end()
                self.line += count_lines(empty[0])
                continue
            row = self._read_plain_row() or self._read_quoted_row()
            if row is None:  # A quote is open. More data may close it, unless a limit is passed already.
                if len(self.data) - self._last_quote_offset > 2 * limits.MAX_CELL_BYTES:
                    raise self.unclosed_quote()
                if len(self.data) - self.offset > limits.MAX_ROW_BYTES:
                    raise limits.row_too_long(self._location(self.offset))
                return
            self.offset = row.end
            self.line = row.next_number
            if row.cells.count(None) < len(row.cells):
                yield row

    def unclosed_quote(self) -> InputError:
        """Return the error for the quote that was opened last."""
        return InputError(
            f"{self._location(self._last_quote_offset)}: a quote opens here and is not closed at the end of "
            f"a field within the limit of {limits.MAX_CELL_CHARACTERS:,} characters a cell. Close or remove "
            "it; if the file was cut short, copy it again."
        )

    def _location(self, offset: int) -> str:
        return f"{self.name}, line {self.line + count_lines(self.data[self.offset : offset])}"

    def _read_plain_row(self) -> ParsedRow | None:
        """Split the current line, or return None if it has a quote or an escape."""
        line = _LINE.match(self.data, self.offset)
        if line is None or b'"' in line[1] or (self.dialect.has_escapes and b"\\" in line[1]):
            return None
        fields = line[1].decode().split(self.dialect.delimiter, limits.EXCEL_COLUMNS)
        if len(fields) > limits.EXCEL_COLUMNS:
            raise limits.too_many_columns(self._location(self.offset))
        if self.dialect.skips_space:
            fields[1:] = [field.removeprefix(" ") for field in fields[1:]]
        spaces_only = len(fields) == 1 and fields[0].isspace()
        cells = [field or None for field in fields]
        return ParsedRow(self.line, self.line + 1, cells, line.end(), spaces_only, stray_quotes=False)

    def _quoted_text(self, inside: bytes) -> str:
        if self.dialect.has_escapes:
            return self._quoted_escape.sub(rb"\1\2", inside).decode()
        return inside.replace(b'""', b'"').decode()

    def _bare_text(self, field: bytes) -> str | None:
        if self.dialect.has_escapes:
            field = self._escape.sub(rb"\1", field)
        return field.decode() or None

    def _read_quoted_row(self) -> ParsedRow | None:
        """Read the current row field by field, or return None if the data ends inside quotes."""
        data = self.data
        offset = self.offset
        cells: list[str | None] = []
        quoted_positions = []
        stray_quotes = False
        while len(cells) < limits.EXCEL_COLUMNS:
            quoted = None
            if data.startswith(b'"', offset):
                self._last_quote_offset = offset
                quoted = self._quoted.match(data, offset)
                if quoted is None:
                    return None
                next_byte = data[quoted.end() : quoted.end() + 1]
                if next_byte not in (self._delimiter, b"\r", b"\n", b""):
                    # Across lines, it is a later field's quote that seems to close this one.
                    if count_lines(quoted[1]):
                        raise self.unclosed_quote()
                    quoted = None  # The field is read as a bare one, with its quotes.
                    stray_quotes = True

            if quoted:
                quoted_positions.append(len(cells))
                cells.append(self._quoted_text(quoted[1]))
                offset = quoted.end()
            else:
                bare = self._bare.match(data, offset)
                assert bare is not None
                cells.append(self._bare_text(bare[0]))
                offset = bare.end()

            if not data.startswith(self._delimiter, offset):
                line_end_bytes = 2 if data.startswith(b"\r\n", offset) else 1
                return ParsedRow(
                    number=self.line,
                    next_number=self.line + count_lines(data[self.offset : offset]) + 1,
                    cells=cells,
                    end=min(offset + line_end_bytes, len(data)),
                    spaces_only=False,
                    stray_quotes=stray_quotes,
                    quoted=quoted_positions,
                )
            offset += 1
            if self.dialect.skips_space and data.startswith(b" ", offset):
                offset += 1
        raise limits.too_many_columns(self._location(self.offset))
