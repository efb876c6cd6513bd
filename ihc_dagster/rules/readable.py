"""The readable syntax: `zip -> city`, `never ...`, `required ...`, `... in (...)`, `... matches "..."`."""

import re
from collections.abc import Iterator

from ihc_dagster.rules.cursor import NUMBER, Cursor
from ihc_dagster.rules.denials import denial, on_row, rows_of
from ihc_dagster.rules.header import Header
from ihc_dagster.rules.limits import MAX_RULES, check_predicate_count
from ihc_dagster.rules.model import (
    TYPES,
    Column,
    Denial,
    Lookup,
    Operator,
    Pattern,
    Predicate,
    Rule,
    Typed,
    ValueSet,
)
from ihc_dagster.rules.problem import Problem, shown
from ihc_dagster.rules.quoting import QUOTES, format_dependency, quote_name

_IN_WORD = r"(?:(?!->)[^\s,()\[\]{}=!<>≠≤≥→\"`“”„])"
_WORD = re.compile(rf"(?![#{QUOTES}]){_IN_WORD}++")


def _keyword(words: str, followed_by: str = "") -> re.Pattern[str]:
    return re.compile(rf"(?:{words})(?!{_IN_WORD}){followed_by}", re.IGNORECASE)


# Keywords count only where they can mean something, so `check in -> day` needs no quotes.
_IN = _keyword("in", r"(?=\s*+[(\[{])")
_MATCHES = _keyword("matches", rf"(?=\s*+[{QUOTES}])")
_IN_FILE = _keyword(r"in\s++file", rf"(?=\s*+[{QUOTES}])")
_IS = _keyword("is", r"(?=(?:\s++(?!->)[\w-]++){1,2}\s*+(?:#|$))")
_FROM = _keyword("from", rf"(?=\s*+[{QUOTES}])")
_CELL_RULE = re.compile("|".join(each.pattern for each in (_IN, _IN_FILE, _MATCHES, _IS)), re.IGNORECASE)
_NOT_A_COLUMN = rf"(?!\s*+(?:,|->|→|{_CELL_RULE.pattern}))"
_NEVER = _keyword("never", _NOT_A_COLUMN)
_REQUIRED = _keyword("required", _NOT_A_COLUMN)
_WHEN = _keyword("when|if|where")
_AFTER_DEPENDENCY = re.compile(f"{_WHEN.pattern}|{_FROM.pattern}", re.IGNORECASE)
_AND = _keyword("and")
_OR = _keyword("or")
_CONNECTIVE = _keyword("and|or")
_IS_MISSING = _keyword(r"is\s++(not\s++)?missing")
_ARROW = re.compile("->|→")
_OPERATORS: dict[str, Operator] = {
    "==": "EQ",
    "!=": "IQ",
    "<>": "IQ",
    "<=": "LTE",
    ">=": "GTE",
    "=": "EQ",
    "<": "LT",
    ">": "GT",
    "≠": "IQ",
    "≤": "LTE",
    "≥": "GTE",
}
_OPERATOR = re.compile("|".join(_OPERATORS))
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_NO_ROW = -1  # A column written without `t1.` or `t2.`, until its rule says which row is meant.


def read_readable(cursor: Cursor, header: Header) -> Iterator[Rule]:
    """The rules on one line, one at a time so that the caller can stop at its limits."""
    start = cursor.offset
    if cursor.take(_NEVER):
        yield _never(cursor, header, start)
    elif cursor.take(_REQUIRED):
        columns = _columns(cursor, header)
        cursor.finish("','")
        for column in columns:
            yield Denial(f"required {quote_name(column)}", (Predicate(Column(column), "EQ", ""),))
    else:
        yield from _starting_with_columns(cursor, header)


def _starting_with_columns(cursor: Cursor, header: Header) -> Iterator[Rule]:
    # Names are resolved once the form is known: a line that is no rule is not an unknown column.
    start = cursor.offset
    names = _names(cursor, _CELL_RULE)
    if cursor.take(_ARROW):
        yield from _dependencies(cursor, header, [header.resolve(*name) for name in names], start)
    elif len(names) == 1 and cursor.take(_IN):
        column, values = header.resolve(*names[0]), _values(cursor)
        yield ValueSet(cursor.since(start), column, values)
    elif len(names) == 1 and cursor.take(_IN_FILE):
        column, file = header.resolve(*names[0]), _file(cursor)
        yield ValueSet(cursor.since(start), column, (), file)
    elif cursor.take(_IS):
        columns, (kind, option) = [header.resolve(*name) for name in names], _type(cursor)
        for column in columns:
            yield Typed(
                " ".join(filter(None, (quote_name(column), "is", kind, option))), column, kind, option
            )
    elif len(names) == 1 and cursor.take(_MATCHES):
        column, expression = header.resolve(*names[0]), _expression(cursor)
        yield Pattern(cursor.since(start), column, expression)
    elif len(names) == 1:
        cursor.expected(
            """'->', 'is', 'in (...)' or 'matches "..."' (other rules start with never or required)"""
        )
    else:
        cursor.expected("'->'")


def _file(cursor: Cursor) -> str:
    file = cursor.quoted()
    if not file:
        cursor.expected("a file's name in quotes")
    cursor.finish()
    return file


def _type(cursor: Cursor) -> tuple[str, str | None]:
    offset = cursor.offset
    kind, _, option = " ".join(_words(cursor, "a type").lower().split()).partition(" ")
    if kind not in TYPES:
        raise Problem(f"{shown(kind)} is no type; there are {', '.join(TYPES)}", offset)
    if option not in ("", *TYPES[kind]):
        raise Problem(
            f"after {kind} can come {' or '.join(TYPES[kind]) or 'nothing'}, not {shown(option)}", offset
        )
    return kind, option or None


def _dependencies(cursor: Cursor, header: Header, left: list[str], start: int) -> Iterator[Rule]:
    right, offset = _columns(cursor, header, _AFTER_DEPENDENCY), cursor.offset
    if cursor.take(_FROM):
        file = _file(cursor)
        for name in right:
            yield Lookup(f"{format_dependency(left, [name])} {cursor.since(offset)}", tuple(left), name, file)
        return
    shared = [Predicate(Column(name, 0), "EQ", Column(name, 1)) for name in left]
    suffix = ""
    if cursor.take(_WHEN):
        for condition in _comparisons(cursor, header):
            both = rows_of([condition]) == {_NO_ROW}
            shared += [on_row(condition, 0), on_row(condition, 1)] if both else [condition]
        _refuse_unnamed_rows(shared, offset)
        suffix = " " + cursor.since(offset)
    cursor.finish("',', 'when'")
    check_predicate_count(len(shared) + 1, start)
    for name in right:
        differs = Predicate(Column(name, 0), "IQ", Column(name, 1))
        yield Denial(format_dependency(left, [name]) + suffix, (*shared, differs))


def _never(cursor: Cursor, header: Header, start: int) -> Denial:
    predicates = _comparisons(cursor, header)
    if 1 in rows_of(predicates):
        _refuse_unnamed_rows(predicates, start)
    else:
        predicates = [on_row(predicate, 0) for predicate in predicates]
    return denial(cursor.since(start), predicates)


def _refuse_unnamed_rows(predicates: list[Predicate], offset: int) -> None:
    for predicate in predicates:
        for side in (predicate.left, predicate.right):
            if isinstance(side, Column) and side.row == _NO_ROW:
                raise Problem(
                    f"this rule is about two rows; put t1. or t2. before {shown(side.name)}", offset
                )


def _comparisons(cursor: Cursor, header: Header) -> list[Predicate]:
    """Comparisons joined by `and`, to the end of the line."""
    predicates: list[Predicate] = []
    while not predicates or cursor.take(_AND):
        check_predicate_count(len(predicates) + 1, cursor.offset)
        predicates.append(_comparison(cursor, header))
    if cursor.peek(_OR):
        raise Problem("'or' is not supported; write one rule for each alternative", cursor.offset)
    cursor.finish("'and'")
    return predicates


def _comparison(cursor: Cursor, header: Header) -> Predicate:
    row = cursor.row()
    name = _name(cursor, _IS_MISSING)
    missing = cursor.take(_IS_MISSING)
    symbol = None if missing else cursor.take(_OPERATOR)
    if not missing and not symbol:
        cursor.expected("=, !=, <, >, <=, >=, 'is missing' or 'is not missing'")
    left = Column(header.resolve(*name), _NO_ROW if row is None else row)
    if symbol:
        return Predicate(left, _OPERATORS[symbol[0]], _right_side(cursor, header))
    return Predicate(left, "IQ" if missing and missing[1] else "EQ", "")


def _right_side(cursor: Cursor, header: Header) -> Column | str:
    row = cursor.row()
    if row is not None or cursor.sees("`"):
        return Column(header.resolve(*_name(cursor, _CONNECTIVE)), _NO_ROW if row is None else row)
    offset = cursor.offset
    constant = cursor.quoted()
    if constant is not None:
        return constant
    bare = _words(cursor, "a column, a number or a quoted constant", _CONNECTIVE)
    if NUMBER.fullmatch(bare):
        return bare
    return Column(header.resolve(bare, offset, ". If it is a constant, put it in quotes"), _NO_ROW)


def _values(cursor: Cursor) -> tuple[str, ...]:
    closing = next(closing for opening, closing in _CLOSING.items() if cursor.skip(opening))
    values: list[str] = []
    while not values or (cursor.skip(",") and not cursor.sees(closing)):
        value = cursor.quoted()
        values.append(_words(cursor, "a value") if value is None else value)
    if not cursor.skip(closing):
        cursor.expected(f"',' or '{closing}'")
    cursor.finish()
    return tuple(values)


def _expression(cursor: Cursor) -> str:
    offset = cursor.offset
    expression = None if cursor.sees("`") else cursor.quoted()
    if expression is None:
        cursor.expected("a pattern in double or single quotes")
    cursor.finish()

    import pyarrow  # Slow to import, and only patterns need it.
    import pyarrow.compute

    try:
        # Both forms, since `a)(b` is valid only once anchored, and `\Qa` only before.
        for form in (expression, f"^(?:{expression})$"):
            pyarrow.compute.match_substring_regex(pyarrow.array([""]), form)
    except (pyarrow.ArrowException, UnicodeError) as error:
        reason = shown(str(error).removeprefix("Invalid regular expression: "))
        raise Problem(f"this is not a valid RE2 pattern: {reason}", offset) from None
    return expression


def _columns(cursor: Cursor, header: Header, stop: re.Pattern[str] | None = None) -> list[str]:
    return [header.resolve(*name) for name in _names(cursor, stop)]


def _names(cursor: Cursor, stop: re.Pattern[str] | None) -> list[tuple[str, int]]:
    names = [_name(cursor, stop)]
    while cursor.skip(","):
        if len(names) == MAX_RULES:
            raise Problem(f"a list may have at most {MAX_RULES:,} columns; shorten it", cursor.offset)
        names.append(_name(cursor, stop))
    return names


def _name(cursor: Cursor, stop: re.Pattern[str] | None) -> tuple[str, int]:
    """A column name as written, and its offset."""
    offset = cursor.offset
    name = cursor.quoted()
    return _words(cursor, "a column name", stop) if name is None else name, offset


def _words(cursor: Cursor, what: str, stop: re.Pattern[str] | None = None) -> str:
    """One or more unquoted words, up to punctuation or the `stop` keyword."""
    start = cursor.offset
    if not cursor.take(_WORD):
        cursor.expected(what)
    while not (stop and cursor.peek(stop)) and cursor.take(_WORD):
        pass
    return cursor.since(start)
