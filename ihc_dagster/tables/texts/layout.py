"""The layout of a delimited file: its delimiter, its header, and where its rows begin."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import PREVIEW_ROWS, HeaderGuess, explain_header, guess_header, header_names
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import BLOCK_BYTES, TextFile
from ihc_dagster.tables.texts.parser import DELIMITERS, Dialect, ParsedRow, RowParser
from ihc_dagster.tables.texts.scan import FileScan
from ihc_dagster.tables.units_and_footers import detect_units_row

_MIN_FIT = 0.5
"""A delimiter is plausible if this share of the rows has as many fields as the header."""
# Excel's first line `sep=;`, which declares the delimiter.
_SEP_LINE = re.compile(
    rb"(?i:sep)=([ -!#-~\t])\1*(?:\r\n?|\n|\Z)"
    # In quotes it may be the name of a lone column, unless the next line is split by that delimiter.
    rb'|"(?i:sep)=([,;\t|])"(?:\r\n?|\n)(?!"(?:[^"]|"")*+"(?:[\r\n]|\Z))(?=[^\r\n]*\2)'
)
_LINE_END = re.compile(rb"\r\n?|\n")
_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class FileLayout:
    """All that is needed to read the rows of a delimited file.

    Attributes:
        width: The fields of a row. That is one more than the header's if each row ends in a delimiter.
        first_offset: Where the first data row starts, in bytes of the UTF-8 text.
        first_line: The line of the first data row.
        notes: What to tell the user about the guesses.
        pads_short_rows: A row with too few fields is filled up, and not refused.
        first_rows: The first data rows.
        last_rows: The last rows, among which a footer is looked for.
        footer_line: The line at which reading stops, if any.
    """

    dialect: Dialect
    header: ParsedRow
    width: int
    first_offset: int
    first_line: int
    notes: list[str]
    pads_short_rows: bool
    first_rows: list[ParsedRow]
    last_rows: list[ParsedRow]
    footer_line: int | None = None


@dataclass(frozen=True)
class _Preview:
    """The file's first rows as one dialect reads them. `failure` is the error that cut them short."""

    dialect: Dialect
    rows: list[ParsedRow]
    guess: HeaderGuess
    failure: InputError | None

    @property
    def header(self) -> ParsedRow:
        return self.rows[self.guess.index]

    @property
    def body(self) -> list[ParsedRow]:
        return self.rows[self.guess.index + 1 :]

    @property
    def fit(self) -> float:
        """The share of rows with as many fields as the header."""
        width = len(self.header.cells)
        fitting = sum(len(row.cells) == width and not row.stray_quotes for row in self.body)
        return fitting / len(self.body) if self.body else 1.0


def detect_layout(file: TextFile, options: ReadOptions, usual_delimiter: str) -> FileLayout:
    """Work out whatever the options leave open. `usual_delimiter` is the one that the extension suggests."""
    name = str(file.path)
    head = _read_head(file)
    delimiter = _parse_delimiter_option(options.delimiter)
    declared_delimiter, start, line = _find_start(head, options.header_row)
    delimiter = delimiter or declared_delimiter

    def read_preview(dialect: Dialect) -> _Preview:
        return _read_preview(RowParser(name, dialect, head[start:], line), options)

    candidates = delimiter or usual_delimiter + DELIMITERS.replace(usual_delimiter, "")
    preview = _choose_delimiter(name, [read_preview(Dialect(candidate)) for candidate in candidates])
    scan = FileScan.of(file, preview.dialect.delimiter)
    notes = []
    if preview.rows and "spaces" not in options.keep and _has_space_after_delimiters(preview):
        preview = read_preview(replace(preview.dialect, skips_space=True))
        notes.append(f"{name}: the space after each delimiter was left out. To keep it, pass --keep spaces.")
    may_escape = bool(preview.rows) and "backslashes" not in options.keep
    if may_escape and scan.uses_escapes(preview.dialect, len(preview.header.cells)):
        preview = read_preview(replace(preview.dialect, has_escapes=True))
        notes.append(f"{name}: backslashes were read as escapes. To keep them, pass --keep backslashes.")

    _check_header(name, preview, options, line)
    if not options.header_row:
        notes += explain_header(preview.rows, preview.guess, name, "line")
    has_units, units_notes = detect_units_row(f"{name}, line", preview.body, keep="units" in options.keep)
    row_above_data = preview.body[0] if has_units else preview.header
    first_line = row_above_data.next_number
    # The upper row of a stacked header may be the longer one. Its last cells count only above data.
    longest_row = max(len(row.cells) for row in (preview.header, *preview.body))
    header = replace(preview.header, cells=header_names(preview.rows, preview.guess)[:longest_row])
    return FileLayout(
        dialect=preview.dialect,
        header=header,
        width=_fields_per_row(len(header.cells), preview),
        first_offset=start + row_above_data.end,
        first_line=first_line,
        notes=notes + units_notes,
        pads_short_rows=options.short_rows == "pad",
        first_rows=preview.body[1:] if has_units else preview.body,
        last_rows=[] if "footer" in options.keep else scan.last_rows(preview.dialect, first_line),
    )


def _read_head(file: TextFile) -> bytes:
    """Return the first few megabytes of the file, in whole lines."""
    head = b""
    for block in file.blocks():
        head += block
        if len(head) > BLOCK_BYTES // 2:
            break
    return head


def _find_start(head: bytes, header_row: int | None) -> tuple[str | None, int, int]:
    """Skip a `sep=` line and any lines above `header_row`.

    Returns:
        The delimiter that a `sep=` line declares, and the offset and the line at which parsing starts.
    """
    delimiter = None
    offset = 0
    line = 1
    if declaration := _SEP_LINE.match(head):
        delimiter = (declaration[1] or declaration[2]).decode()
        offset = declaration.end()
        line = 2
    if header_row is not None and header_row > line:
        line = header_row
        previous_line_end = next(islice(_LINE_END.finditer(head), line - 2, None), None)
        offset = previous_line_end.end() if previous_line_end else len(head)
    return delimiter, offset, line


def _read_preview(parser: RowParser, options: ReadOptions) -> _Preview:
    """Read the first rows. An error is kept and not raised, since the dialect may be the wrong one."""
    rows: list[ParsedRow] = []
    failure = None
    try:
        rows.extend(islice((row for row in parser if not row.spaces_only), PREVIEW_ROWS))
        if not rows and parser.offset < len(parser.data):
            failure = parser.unclosed_quote()
    except InputError as error:
        failure = error
    guess = guess_header(rows) if rows and options.header_row is None else HeaderGuess()
    return _Preview(parser.dialect, rows, guess, failure)


def _check_header(name: str, preview: _Preview, options: ReadOptions, line: int) -> None:
    """Refuse a file that has no header, or none in the `line` that the user named."""
    if not preview.rows and preview.failure:
        raise preview.failure
    if options.header_row is not None and (not preview.rows or preview.header.number != line):
        raise InputError(f"{name}, line {line}: there is no header here. Check --header-row.")
    if not preview.rows:
        raise InputError(f"{name}: the file is empty. It needs at least a header line.")


def _parse_delimiter_option(option: str | None) -> str | None:
    if option is None:
        return None
    delimiter = _DELIMITER_NAMES.get(option.lower(), option)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(
            f"--delimiter {option!r}: give one ASCII character other than a quote or a line end, "
            "or one of tab, comma, semicolon, pipe and space."
        )
    return delimiter


def _choose_delimiter(name: str, previews: list[_Preview]) -> _Preview:
    """Return the preview whose delimiter makes a table of the file. The first has the usual delimiter."""
    usual = previews[0]
    if len(previews) == 1 or not (usual.rows or usual.failure):
        return usual
    if not usual.rows and not any(preview.rows and len(preview.header.cells) > 1 for preview in previews):
        return usual
    tables = [preview for preview in previews if _splits_header(preview, usual)]
    if not tables:
        # One column; or a title over a table, which its first row will then be refused for.
        return next((preview for preview in previews if _splits_body(preview)), usual)
    if tables[0] is usual and usual.dialect.delimiter == "\t" and usual.fit >= _MIN_FIT:
        return usual
    best = max(tables, key=_merit)
    perfect = [
        table
        for table in tables
        if table.body and table.fit == 1 and table.header.number == best.header.number
    ]
    if len(perfect) > 1:
        delimiters = " or ".join(repr(table.dialect.delimiter) for table in perfect)
        raise InputError(
            f"{name}, line {best.header.number}: the fields could be separated by {delimiters}. "
            "Say which with --delimiter."
        )
    return best


def _merit(preview: _Preview) -> tuple[bool, int, float, int]:
    """Prefer a plausible fit, then an earlier header, then a better fit, and then more columns."""
    return preview.fit >= _MIN_FIT, -preview.header.number, preview.fit, len(preview.header.cells)


def _splits_header(preview: _Preview, usual: _Preview) -> bool:
    """Tell whether the preview's delimiter splits the header into several columns, believably."""
    if not preview.rows or len(preview.header.cells) == 1:
        return False
    if preview is usual:
        return True
    # A delimiter inside another dialect's quotes is no delimiter.
    if any(cell.count('"') % 2 for cell in preview.header.filled) and not preview.header.stray_quotes:
        usual_fits = bool(usual.rows) and len(usual.header.cells) > 1 and usual.fit == 1
        return preview.fit == 1 and not usual_fits
    splits_rows = not preview.body or any(len(row.cells) > 1 for row in preview.body)
    return splits_rows and not preview.header.stray_quotes


def _splits_body(preview: _Preview) -> bool:
    """Tell whether the preview's delimiter splits most rows after the first, all into as many fields."""
    widths = [len(row.cells) for row in preview.rows[1:] if len(row.cells) > 1 and not row.stray_quotes]
    return len(widths) >= max(2, 0.6 * len(preview.rows)) and len(set(widths)) == 1


def _has_space_after_delimiters(preview: _Preview) -> bool:
    """Tell whether a space after each delimiter is layout, and no part of the cells.

    The header must have such spaces. So must every row, unless quotes after the spaces break rows apart.
    """
    if not _bare_later_cells(preview.header) or not _cells_start_with_space(preview.header):
        return False
    quote_after_space = any(cell.startswith(' "') for row in preview.rows for cell in row.filled)
    return (quote_after_space and preview.fit < 1) or all(map(_cells_start_with_space, preview.body))


def _cells_start_with_space(row: ParsedRow) -> bool:
    return all(cell.startswith(" ") for cell in _bare_later_cells(row))


def _bare_later_cells(row: ParsedRow) -> list[str]:
    """Return the filled cells that follow a delimiter. Quoted ones need no space, so they are left out."""
    return [
        cell for position, cell in enumerate(row.cells) if position and cell and position not in row.quoted
    ]


def _fields_per_row(header_width: int, preview: _Preview) -> int:
    """Return the header's number of fields, or one more if every row ends in a delimiter."""
    # It takes every row: a lone extra field, even an empty one, is a sign of shifted cells.
    all_end_in_delimiter = len(preview.body) > 1 and all(
        len(row.cells) == header_width + 1 and row.cells[-1] is None for row in preview.body
    )
    return header_width + 1 if all_end_in_delimiter else header_width
