"""HoloClean's syntax: `t1&t2&EQ(t1.zip,t2.zip)&IQ(t1.city,t2.city)`."""

import re
from typing import cast

from ihc_dagster.rules.denials import make_denial, mentioned_rows
from ihc_dagster.rules.errors import RuleError
from ihc_dagster.rules.limits import check_predicate_count
from ihc_dagster.rules.model import ColumnRef, Denial, Operator, Predicate
from ihc_dagster.rules.resolver import NameResolver
from ihc_dagster.rules.scanner import NUMBER, Scanner

START = re.compile(r"[tT][0-9]+\s*&")
_DECLARATION = re.compile(r"[tT]([12])\s*&")
_OPERATOR = re.compile(r"(EQ|IQ|LTE|GTE|LT|GT)\s*\(", re.IGNORECASE | re.ASCII)
_DELIMITER = re.compile(r"[(),]")
_MIRRORED: dict[Operator, Operator] = {"LT": "GT", "GT": "LT", "LTE": "GTE", "GTE": "LTE"}


def read_holoclean(scanner: Scanner, resolver: NameResolver) -> Denial:
    """Read a rule: the rows that it declares, and then predicates joined by `&`."""
    start = scanner.offset
    declared_rows = set()
    while match := scanner.take(_DECLARATION):
        declared_rows.add(int(match[1]) - 1)
    if scanner.peek(START):
        raise RuleError("a rule can have two rows at most, named t1 and t2", scanner.offset)
    predicates: list[Predicate] = []
    while not predicates or scanner.skip("&"):
        offset = scanner.offset
        check_predicate_count(len(predicates) + 1, offset)
        predicates.append(_read_predicate(scanner, resolver))
        if not mentioned_rows(predicates[-1:]) <= declared_rows:
            raise RuleError("this uses a row that is not declared; start the rule with t1&t2&", offset)
    scanner.expect_end("'&'")
    return make_denial(scanner.text_since(start), predicates)


def _read_predicate(scanner: Scanner, resolver: NameResolver) -> Predicate:
    """Read `OP(left,right)`. A constant on the left is moved to the right, and the operator mirrored."""
    start = scanner.offset
    match = scanner.take(_OPERATOR)
    if not match:
        scanner.fail_expecting("EQ(, IQ(, LT(, GT(, LTE( or GTE(")
    operator = cast(Operator, match[1].upper())
    left = _read_operand(scanner, resolver)
    if not scanner.skip(","):
        scanner.fail_expecting("','")
    right = _read_operand(scanner, resolver)
    if not scanner.skip(")"):
        scanner.fail_expecting("')'")
    if isinstance(left, ColumnRef):
        return Predicate(left, operator, right)
    if isinstance(right, ColumnRef):
        return Predicate(right, _MIRRORED.get(operator, operator), left)
    raise RuleError("this compares two constants; write a column as t1.name", start)


def _read_operand(scanner: Scanner, resolver: NameResolver) -> ColumnRef | str:
    """Read a column such as `t1.zip`, or a constant: a number or a quoted text."""
    row = scanner.take_row()
    if row is not None:
        offset = scanner.offset
        name = scanner.take_quoted()
        if name is None:
            name = _read_bare_name(scanner)
        return ColumnRef(resolver.resolve(name, offset), row)
    if number := scanner.take(NUMBER):
        return number[0]
    constant = None if scanner.starts_with("`") else scanner.take_quoted()
    if constant is None:
        scanner.fail_expecting("t1.column, t2.column or a quoted constant")
    return constant


def _read_bare_name(scanner: Scanner) -> str:
    """Read up to the operand's end. Brackets that pair up, as in `price (USD)`, are part of the name."""
    depth = 0
    end = len(scanner.line)
    for delimiter in _DELIMITER.finditer(scanner.line, scanner.offset):
        if depth == 0 and delimiter[0] != "(":
            end = delimiter.start()
            break
        depth += {"(": 1, ")": -1, ",": 0}[delimiter[0]]
    name = scanner.line[scanner.offset : end].rstrip()
    if not name:
        scanner.fail_expecting("a column name")
    scanner.move_to(end)
    return name
