"""From the text of a rules file to rules."""

import io
from collections.abc import Iterator, Sequence

from ihc_dagster.errors import InputError
from ihc_dagster.rules import holoclean
from ihc_dagster.rules.errors import RuleError
from ihc_dagster.rules.limits import MAX_BYTES, MAX_RULES
from ihc_dagster.rules.model import Rule
from ihc_dagster.rules.readable import read_readable
from ihc_dagster.rules.resolver import NameResolver
from ihc_dagster.rules.scanner import Scanner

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
    resolver = NameResolver(columns)
    rules: list[Rule] = []
    text_length = 0
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        try:
            for rule in _read_line(line.rstrip("\n").lstrip(_BOM), resolver):
                rules.append(rule)
                text_length += len(rule.text)  # A dependency repeats its text for each right-hand column.
                if len(rules) > MAX_RULES:
                    raise RuleError(f"there are more than {MAX_RULES:,} rules; remove some", 0)
                if text_length > MAX_BYTES:
                    raise RuleError("written out one by one, the rules exceed 1 MB; shorten them", 0)
        except RuleError as error:
            raise _input_error(source, number, error) from None
    return tuple(rules)


def _read_line(line: str, resolver: NameResolver) -> Iterator[Rule]:
    """Yield the rules of one line, in whichever syntax it has. A blank line or a comment has none."""
    if not line.strip():
        return
    scanner = Scanner(line)
    if scanner.peek(holoclean.START):
        yield holoclean.read_holoclean(scanner, resolver)
    elif not scanner.finished:
        yield from read_readable(scanner, resolver)


def _check_size(text: str, source: str) -> None:
    """Refuse a text of more than `MAX_BYTES`, at the line and the position where it passes that."""
    encoded = text[: MAX_BYTES + 1].encode(errors="replace")
    if len(encoded) > MAX_BYTES:
        allowed = io.StringIO(encoded[:MAX_BYTES].decode(errors="ignore"), newline=None).read()
        error = RuleError("the rules exceed 1 MB; is this the right file?", len(allowed.rpartition("\n")[2]))
        raise _input_error(source, allowed.count("\n") + 1, error)


def _input_error(source: str, line: int, error: RuleError) -> InputError:
    return InputError(f"{source}, line {line}, position {error.offset + 1}: {error}")
