"""Working out the layout of a delimited file from its first lines."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import PREVIEW_ROWS, HeaderGuess, guess_header, header_names, settle_header
from ihc_dagster.tables.margins import settle_units
from ihc_dagster.tables.options import ReadOptions
from ihc_dagster.tables.texts.file import BLOCK_BYTES, TextFile
from ihc_dagster.tables.texts.records import DELIMITERS, Dialect, Record, RecordParser
from ihc_dagster.tables.texts.survey import Survey

_SEP_LINE = re.compile(
    rb"(?i:sep)=([ -!#-~\t])\1*(?:\r\n?|\n|\Z)"
    # In quotes it may be the name of a lone column, unless the next line is split by that delimiter.
    rb'|"(?i:sep)=([,;\t|])"(?:\r\n?|\n)(?!"(?:[^"]|"")*+"(?:[\r\n]|\Z))(?=[^\r\n]*\2)'
)
_LINE_END = re.compile(rb"\r\n?|\n")
_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    header: Record
    width: int  # Fields a row; one more than the header's if each row ends in a delimiter.
    offset: int  # Of the first row, in the UTF-8 text.
    line: int  # Of the first row.
    notes: list[str]
    pads: bool
    body: list[Record]  # The first rows.
    tail: list[Record]
    stop: int | None = None  # The line of a footer.


@dataclass(frozen=True)
class _Trial:
    """The first rows under one delimiter."""

    dialect: Dialect
    rows: list[Record]
    guess: HeaderGuess
    failure: InputError | None

    @property
    def header(self) -> Record:
        return self.rows[self.guess.index]

    @property
    def body(self) -> list[Record]:
        return self.rows[self.guess.index + 1 :]

    @property
    def fit(self) -> float:
        """The share of rows with as many fields as the header."""
        width = len(self.header.cells)
        fitting = sum(len(row.cells) == width and not row.stray_quotes for row in self.body)
        return fitting / len(self.body) if self.body else 1.0


def detect_layout(file: TextFile, options: ReadOptions, usual: str) -> Layout:
    """`usual` is the delimiter that the file's extension suggests."""
    name = str(file.path)
    head = b""
    for block in file.blocks():
        head += block
        if len(head) > BLOCK_BYTES // 2:
            break
    delimiter = _given_delimiter(options.delimiter)
    start, line = 0, 1
    if declared := _SEP_LINE.match(head):
        delimiter = delimiter or (declared[1] or declared[2]).decode()
        start, line = declared.end(), 2
    if options.header_row is not None and options.header_row > line:
        line = options.header_row
        line_end = next(islice(_LINE_END.finditer(head), line - 2, None), None)
        start = line_end.end() if line_end else len(head)

    def attempt(dialect: Dialect) -> _Trial:
        parser = RecordParser(name, dialect, head[start:], line)
        rows: list[Record] = []
        failure = None
        try:
            rows.extend(islice((row for row in parser if not row.spaces_only), PREVIEW_ROWS))
            if not rows and parser.offset < len(parser.data):
                failure = parser.unclosed_quote()
        except InputError as error:
            failure = error
        guess = guess_header(rows) if rows and options.header_row is None else HeaderGuess()
        return _Trial(dialect, rows, guess, failure)

    trials = [attempt(Dialect(mark)) for mark in delimiter or usual + DELIMITERS.replace(usual, "")]
    trial = _choose(name, trials)
    survey, notes = Survey.of(file, trial.dialect.delimiter), []
    if trial.rows and "spaces" not in options.keep and _is_spaced(trial):
        trial = attempt(replace(trial.dialect, spaced=True))
        notes.append(f"{name}: the space after each delimiter was left out. To keep it, pass --keep spaces.")
    if (
        trial.rows
        and "backslashes" not in options.keep
        and survey.is_escaped(trial.dialect, len(trial.header.cells))
    ):
        trial = attempt(replace(trial.dialect, escaped=True))
        notes.append(f"{name}: backslashes were read as escapes. To keep them, pass --keep backslashes.")
    if not trial.rows and trial.failure:
        raise trial.failure
    if options.header_row is not None and (not trial.rows or trial.header.number != line):
        raise InputError(f"{name}, line {line}: there is no header here. Check --header-row.")
    if not trial.rows:
        raise InputError(f"{name}: the file is empty. It needs at least a header line.")
    notes += [] if options.header_row else settle_header(trial.rows, trial.guess, name, "line")
    units, told = settle_units(f"{name}, line", trial.body, keep="units" in options.keep)
    last = trial.rows[trial.guess.index + units]
    return Layout(
        trial.dialect,
        replace(trial.header, cells=header_names(trial.rows, trial.guess)),
        _width(trial),
        start + last.end,
        last.next_number,
        notes + told,
        options.short_rows == "pad",
        trial.body[units:],
        [] if "footer" in options.keep else survey.tail(trial.dialect, last.next_number),
    )


def _given_delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    mark = _NAMES.get(given.lower(), given)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
        raise InputError(
            f"--delimiter {given!r}: give one ASCII character other than a quote or a line end, "
            "or one of tab, comma, semicolon, pipe and space."
        )
    return mark


def _choose(name: str, trials: list[_Trial]) -> _Trial:
    """The delimiter that makes a table of the file. The first trial is that of the usual one."""
    usual = trials[0]
    if len(trials) == 1 or not (usual.rows or usual.failure):
        return usual
    if not usual.rows and not any(trial.rows and len(trial.header.cells) > 1 for trial in trials):
        return usual
    tables = [trial for trial in trials if _splits_header(trial, usual)]
    if not tables:
        # One column; or a title over a table, which its first row will then be refused for.
        return next((trial for trial in trials if _splits_body(trial)), usual)
    if tables[0] is usual and usual.dialect.delimiter == "\t" and usual.fit >= 0.5:
        return usual
    best = max(tables, key=lambda t: (t.fit >= 0.5, -t.header.number, t.fit, len(t.header.cells)))
    rivals = [t for t in tables if t.body and t.fit == 1 and t.header.number == best.header.number]
    if len(rivals) > 1:
        marks = " or ".join(repr(trial.dialect.delimiter) for trial in rivals)
        raise InputError(
            f"{name}, line {best.header.number}: the fields could be separated by {marks}. "
            "Say which with --delimiter."
        )
    return best


def _splits_header(trial: _Trial, usual: _Trial) -> bool:
    if not trial.rows or len(trial.header.cells) == 1:
        return False
    if trial is usual:
        return True
    # A delimiter inside another dialect's quotes is no delimiter.
    if any(cell.count('"') % 2 for cell in trial.header.filled) and not trial.header.stray_quotes:
        return trial.fit == 1 and not (usual.rows and len(usual.header.cells) > 1 and usual.fit == 1)
    splits_rows = not trial.body or any(len(row.cells) > 1 for row in trial.body)
    return splits_rows and not trial.header.stray_quotes


def _splits_body(trial: _Trial) -> bool:
    widths = [len(row.cells) for row in trial.rows[1:] if len(row.cells) > 1 and not row.stray_quotes]
    return len(widths) >= max(2, 0.6 * len(trial.rows)) and len(set(widths)) == 1


def _is_spaced(trial: _Trial) -> bool:
    """Every row has them, or quotes behind them show that they are no part of a cell."""
    quotes = any(cell.startswith(' "') for row in trial.rows for cell in row.filled)
    header = trial.header
    if not (
        _has_spaces(header) and any(c and at not in header.quoted for at, c in enumerate(header.cells) if at)
    ):
        return False
    return (quotes and trial.fit < 1) or all(map(_has_spaces, trial.body))


def _has_spaces(row: Record) -> bool:
    """Outside quotes, that is. A quoted cell needs no space before it."""
    bare = [cell for at, cell in enumerate(row.cells) if at and cell and at not in row.quoted]
    return all(cell.startswith(" ") for cell in bare)


def _width(trial: _Trial) -> int:
    named = len(trial.header.cells)
    body = trial.body
    # It takes every row: a lone extra field, even an empty one, is a sign of shifted cells.
    trailing = len(body) > 1 and all(len(row.cells) == named + 1 and row.cells[-1] is None for row in body)
    return named + trailing
