"""The readable syntax: `zip -> city`, `never ...`, `required ...`, `... in (...)`, `... matches "..."`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ihc_dagster.rules.denials import make_denial, mentioned_rows, on_row
from ihc_dagster.rules.errors import RuleError, excerpt
from ihc_dagster.rules.limits import MAX_RULES, check_predicate_count
from ihc_dagster.rules.model import (
    TYPES,
    ColumnRef,
    Denial,
    Lookup,
    Operator,
    Pattern,
    Predicate,
    Rule,
    TypeRule,
    ValueSet,
)
from ihc_dagster.rules.quoting import QUOTES, format_dependency, quote_name
from ihc_dagster.rules.resolver import NameResolver
from ihc_dagster.rules.scanner import NUMBER, Scanner

_WORD_CHARACTER = r"(?:(?!->)[^\s,()\[\]{}=!<>≠≤≥→\"`“”„])"
_WORD = re.compile(rf"(?![#{QUOTES}]){_WORD_CHARACTER}++")


def _keyword(words: str, followed_by: str = "") -> re.Pattern[str]:
    """Compile a pattern for whole words in any case. `followed_by` is a lookahead that must hold too."""
    return re.compile(rf"(?:{words})(?!{_WORD_CHARACTER}){followed_by}", re.IGNORECASE)


# Keywords count only where they can mean something, so `check in -> day` needs no quotes.
_IN = _keyword("in", r"(?=\s*+[(\[{])")
_MATCHES = _keyword("matches", rf"(?=\s*+[{QUOTES}])")
_IN_FILE = _keyword(r"in\s++file", rf"(?=\s*+[{QUOTES}])")
_IS = _keyword("is", r"(?=(?:\s++(?!->)[\w-]++){1,2}\s*+(?:#|$))")
_FROM = _keyword("from", rf"(?=\s*+[{QUOTES}])")
_CELL_RULE = re.compile(
    "|".join(pattern.pattern for pattern in (_IN, _IN_FILE, _MATCHES, _IS)), re.IGNORECASE
)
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


class _WrittenName(NamedTuple):
    """A column's name as the rule has it, and where it stands in the line."""

    text: str
    offset: int

    def resolve(self, resolver: NameResolver) -> str:
        return resolver.resolve(self.text, self.offset)


def read_readable(scanner: Scanner, resolver: NameResolver) -> Iterator[Rule]:
    """Yield the rules of one line, one at a time, so that the caller can stop at its limits."""
    start = scanner.offset
    if scanner.take(_NEVER):
        yield _read_never(scanner, resolver, start)
    elif scanner.take(_REQUIRED):
        columns = _read_columns(scanner, resolver)
        scanner.expect_end("','")
        for column in columns:
            yield Denial(f"required {quote_name(column)}", (Predicate(ColumnRef(column), "EQ", ""),))
    else:
        yield from _read_column_rules(scanner, resolver)


def _read_column_rules(scanner: Scanner, resolver: NameResolver) -> Iterator[Rule]:
    """Read a line that starts with columns. What follows them tells which kind of rule it is."""
    # Names are resolved once the form is known: a line that is no rule is not an unknown column.
    start = scanner.offset
    names = _read_names(scanner, _CELL_RULE)
    if scanner.take(_ARROW):
        yield from _read_dependencies(scanner, resolver, [name.resolve(resolver) for name in names], start)
    elif scanner.take(_IS):
        columns = [name.resolve(resolver) for name in names]
        type_name, option = _read_type(scanner)
        predicate = f"is {type_name} {option}" if option else f"is {type_name}"
        for column in columns:
            yield TypeRule(f"{quote_name(column)} {predicate}", column, type_name, option)
    elif len(names) > 1:
        scanner.fail_expecting("'->'")
    elif scanner.take(_IN):
        column = names[0].resolve(resolver)
        values = _read_values(scanner)
        yield ValueSet(scanner.text_since(start), column, values)
    elif scanner.take(_IN_FILE):
        column = names[0].resolve(resolver)
        file = _read_file_name(scanner)
        yield ValueSet(scanner.text_since(start), column, (), file)
    elif scanner.take(_MATCHES):
        column = names[0].resolve(resolver)
        expression = _read_expression(scanner)
        yield Pattern(scanner.text_since(start), column, expression)
    else:
        scanner.fail_expecting(
            """'->', 'is', 'in (...)' or 'matches "..."' (other rules start with never or required)"""
        )


def _read_file_name(scanner: Scanner) -> str:
    file = scanner.take_quoted()
    if not file:
        scanner.fail_expecting("a file's name in quotes")
    scanner.expect_end()
    return file


def _read_type(scanner: Scanner) -> tuple[str, str | None]:
    """Read what follows `is`: a type, and its option if there is one."""
    offset = scanner.offset
    type_name, _, option = " ".join(_read_words(scanner, "a type").lower().split()).partition(" ")
    if type_name not in TYPES:
        raise RuleError(f"{excerpt(type_name)} is no type; there are {', '.join(TYPES)}", offset)
    if option not in ("", *TYPES[type_name]):
        raise RuleError(
            f"after {type_name} can come {' or '.join(TYPES[type_name]) or 'nothing'}, not {excerpt(option)}",
            offset,
        )
    return type_name, option or None


def _read_dependencies(
    scanner: Scanner, resolver: NameResolver, left: list[str], start: int
) -> Iterator[Rule]:
    """Read what follows `->`, and yield a rule for each column on the right.

    A dependency denies two rows that are equal on the left, meet any `when` clause, and differ on the right.
    """
    right = _read_columns(scanner, resolver, _AFTER_DEPENDENCY)
    offset = scanner.offset
    if scanner.take(_FROM):
        file = _read_file_name(scanner)
        for name in right:
            yield Lookup(
                f"{format_dependency(left, [name])} {scanner.text_since(offset)}", tuple(left), name, file
            )
        return
    shared = [Predicate(ColumnRef(name, 0), "EQ", ColumnRef(name, 1)) for name in left]
    suffix = ""
    if scanner.take(_WHEN):
        for condition in _read_comparisons(scanner, resolver):
            if mentioned_rows([condition]) == {_NO_ROW}:  # It names no row, so both must meet it.
                shared += [on_row(condition, 0), on_row(condition, 1)]
            else:
                shared.append(condition)
        _refuse_unnamed_rows(shared, offset)
        suffix = " " + scanner.text_since(offset)
    scanner.expect_end("',', 'when'")
    check_predicate_count(len(shared) + 1, start)
    for name in right:
        differs = Predicate(ColumnRef(name, 0), "IQ", ColumnRef(name, 1))
        yield Denial(format_dependency(left, [name]) + suffix, (*shared, differs))


def _read_never(scanner: Scanner, resolver: NameResolver, start: int) -> Denial:
    """Read the comparisons after `never`. They are about one row, unless any mentions `t2.`."""
    predicates = _read_comparisons(scanner, resolver)
    if 1 in mentioned_rows(predicates):
        _refuse_unnamed_rows(predicates, start)
    else:
        predicates = [on_row(predicate, 0) for predicate in predicates]
    return make_denial(scanner.text_since(start), predicates)


def _refuse_unnamed_rows(predicates: list[Predicate], offset: int) -> None:
    """Refuse a column without `t1.` or `t2.`, in a rule about two rows."""
    for predicate in predicates:
        for side in (predicate.left, predicate.right):
            if isinstance(side, ColumnRef) and side.row == _NO_ROW:
                raise RuleError(
                    f"this rule is about two rows; put t1. or t2. before {excerpt(side.name)}", offset
                )


def _read_comparisons(scanner: Scanner, resolver: NameResolver) -> list[Predicate]:
    """Read comparisons joined by `and`, to the end of the line."""
    predicates: list[Predicate] = []
    while not predicates or scanner.take(_AND):
        check_predicate_count(len(predicates) + 1, scanner.offset)
        predicates.append(_read_comparison(scanner, resolver))
    if scanner.peek(_OR):
        raise RuleError("'or' is not supported; write one rule for each alternative", scanner.offset)
    scanner.expect_end("'and'")
    return predicates


def _read_comparison(scanner: Scanner, resolver: NameResolver) -> Predicate:
    """Read a column, and then an operator with its right side, or `is missing`, or `is not missing`."""
    row = scanner.take_row()
    name = _read_name(scanner, _IS_MISSING)
    if missing := scanner.take(_IS_MISSING):
        is_negated = missing[1] is not None
        return Predicate(_column(name, row, resolver), "IQ" if is_negated else "EQ", "")
    symbol = scanner.take(_OPERATOR)
    if not symbol:
        scanner.fail_expecting("=, !=, <, >, <=, >=, 'is missing' or 'is not missing'")
    left = _column(name, row, resolver)
    return Predicate(left, _OPERATORS[symbol[0]], _read_right_side(scanner, resolver))


def _column(name: _WrittenName, row: int | None, resolver: NameResolver) -> ColumnRef:
    return ColumnRef(name.resolve(resolver), _NO_ROW if row is None else row)


def _read_right_side(scanner: Scanner, resolver: NameResolver) -> ColumnRef | str:
    """Read a constant or a column. Numbers and quoted texts are constants, except in backticks."""
    row = scanner.take_row()
    if row is not None or scanner.starts_with("`"):
        return _column(_read_name(scanner, _CONNECTIVE), row, resolver)
    offset = scanner.offset
    constant = scanner.take_quoted()
    if constant is not None:
        return constant
    bare = _read_words(scanner, "a column, a number or a quoted constant", _CONNECTIVE)
    if NUMBER.fullmatch(bare):
        return bare
    return ColumnRef(resolver.resolve(bare, offset, ". If it is a constant, put it in quotes"), _NO_ROW)


def _read_values(scanner: Scanner) -> tuple[str, ...]:
    """Read a list in brackets of any kind, which ends the rule. A comma may follow its last value."""
    closing = next(closing for opening, closing in _CLOSING.items() if scanner.skip(opening))
    values: list[str] = []
    while not values or (scanner.skip(",") and not scanner.starts_with(closing)):
        value = scanner.take_quoted()
        values.append(_read_words(scanner, "a value") if value is None else value)
    if not scanner.skip(closing):
        scanner.fail_expecting(f"',' or '{closing}'")
    scanner.expect_end()
    return tuple(values)


def _read_expression(scanner: Scanner) -> str:
    """Read a quoted pattern, which ends the rule, and check it with the library that will run it."""
    offset = scanner.offset
    expression = None if scanner.starts_with("`") else scanner.take_quoted()
    if expression is None:
        scanner.fail_expecting("a pattern in double or single quotes")
    scanner.expect_end()

    import pyarrow  # Slow to import, and only patterns need it.
    import pyarrow.compute

    try:
        # Both forms, since `a)(b` is valid only once anchored, and `\Qa` only before.
        for form in (expression, f"^(?:{expression})$"):
            pyarrow.compute.match_substring_regex(pyarrow.array([""]), form)
    except (pyarrow.ArrowException, UnicodeError) as error:
        reason = excerpt(str(error).removeprefix("Invalid regular expression: "))
        raise RuleError(f"this is not a valid RE2 pattern: {reason}", offset) from None
    return expression


def _read_columns(scanner: Scanner, resolver: NameResolver, stop: re.Pattern[str] | None = None) -> list[str]:
    return [name.resolve(resolver) for name in _read_names(scanner, stop)]


def _read_names(scanner: Scanner, stop: re.Pattern[str] | None) -> list[_WrittenName]:
    """Read column names separated by commas."""
    names = [_read_name(scanner, stop)]
    while scanner.skip(","):
        if len(names) == MAX_RULES:
            raise RuleError(f"a list may have at most {MAX_RULES:,} columns; shorten it", scanner.offset)
        names.append(_read_name(scanner, stop))
    return names


def _read_name(scanner: Scanner, stop: re.Pattern[str] | None) -> _WrittenName:
    """Read a column name: a quoted one, or words up to the `stop` keyword."""
    offset = scanner.offset
    name = scanner.take_quoted()
    if name is None:
        name = _read_words(scanner, "a column name", stop)
    return _WrittenName(name, offset)


def _read_words(scanner: Scanner, expectation: str, stop: re.Pattern[str] | None = None) -> str:
    """Read unquoted words, up to punctuation or the `stop` keyword. `expectation` is for the error."""
    start = scanner.offset
    if not scanner.take(_WORD):
        scanner.fail_expecting(expectation)
    while not (stop and scanner.peek(stop)) and scanner.take(_WORD):
        pass
    return scanner.text_since(start)
