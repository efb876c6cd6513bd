"""From the text of a rules file to rules."""

import io
from collections.abc import Iterator, Sequence

from ihc_dagster.errors import InputError
from ihc_dagster.rules import holoclean
from ihc_dagster.rules.cursor import Cursor
from ihc_dagster.rules.header import Header
from ihc_dagster.rules.limits import MAX_BYTES, MAX_RULES
from ihc_dagster.rules.model import Rule
from ihc_dagster.rules.problem import Problem
from ihc_dagster.rules.readable import read_readable

_BOM = "\ufeff"


def parse_rules(text: str, columns: Sequence[str] | None = None, source: str = "rules") -> tuple[Rule, ...]:
    """Parse rules, one a line, in HoloClean's syntax or the readable one.

    Args:
        text: The rules.
        columns: The table's header, whose spelling the result then uses. `None` checks only the syntax.
        source: What error messages call the text, such as its file's name.

    Raises:
        InputError: For the first mistake, with its line and position.

    >>> [rule.text for rule in parse_rules("zip -> city, state", ["ZIP", "City", "State"])]
    ['ZIP -> City', 'ZIP -> State']
    """
    _check_size(text, source)
    header = Header(columns)
    rules: list[Rule] = []
    characters = 0
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        try:
            for rule in _read_line(line.rstrip("\n").lstrip(_BOM), header):
                rules.append(rule)
                characters += len(rule.text)  # A dependency repeats its text for each right-hand column.
                if len(rules) > MAX_RULES:
                    raise Problem(f"there are more than {MAX_RULES:,} rules; remove some", 0)
                if characters > MAX_BYTES:
                    raise Problem("written out one by one, the rules exceed 1 MB; shorten them", 0)
        except Problem as problem:
            raise _error(source, number, problem) from None
    return tuple(rules)


def _read_line(line: str, header: Header) -> Iterator[Rule]:
    if not line.strip():
        return
    cursor = Cursor(line)
    if cursor.peek(holoclean.START):
        yield holoclean.read_holoclean(cursor, header)
    elif not cursor.finished:
        yield from read_readable(cursor, header)


def _check_size(text: str, source: str) -> None:
    encoded = text[: MAX_BYTES + 1].encode(errors="replace")
    if len(encoded) > MAX_BYTES:
        allowed = io.StringIO(encoded[:MAX_BYTES].decode(errors="ignore"), newline=None).read()
        problem = Problem("the rules exceed 1 MB; is this the right file?", len(allowed.rpartition("\n")[2]))
        raise _error(source, allowed.count("\n") + 1, problem)


def _error(source: str, line: int, problem: Problem) -> InputError:
    return InputError(f"{source}, line {line}, position {problem.offset + 1}: {problem}")
