"""HoloClean's syntax: `t1&t2&EQ(t1.zip,t2.zip)&IQ(t1.city,t2.city)`."""

import re
from typing import cast

from ihc_dagster.rules.cursor import NUMBER, Cursor
from ihc_dagster.rules.denials import denial, rows_of
from ihc_dagster.rules.header import Header
from ihc_dagster.rules.limits import check_predicate_count
from ihc_dagster.rules.model import Column, Denial, Operator, Predicate
from ihc_dagster.rules.problem import Problem

START = re.compile(r"[tT][0-9]+\s*&")
_DECLARATION = re.compile(r"[tT]([12])\s*&")
_OPERATOR = re.compile(r"(EQ|IQ|LTE|GTE|LT|GT)\s*\(", re.IGNORECASE | re.ASCII)
_DELIMITER = re.compile(r"[(),]")
_MIRRORED: dict[Operator, Operator] = {"LT": "GT", "GT": "LT", "LTE": "GTE", "GTE": "LTE"}


def read_holoclean(cursor: Cursor, header: Header) -> Denial:
    start = cursor.offset
    declared = set()
    while match := cursor.take(_DECLARATION):
        declared.add(int(match[1]) - 1)
    if cursor.peek(START):
        raise Problem("a rule can have two rows at most, named t1 and t2", cursor.offset)
    predicates: list[Predicate] = []
    while not predicates or cursor.skip("&"):
        offset = cursor.offset
        check_predicate_count(len(predicates) + 1, offset)
        predicates.append(_predicate(cursor, header))
        if not rows_of(predicates[-1:]) <= declared:
            raise Problem("this uses a row that is not declared; start the rule with t1&t2&", offset)
    cursor.finish("'&'")
    return denial(cursor.since(start), predicates)


def _predicate(cursor: Cursor, header: Header) -> Predicate:
    start = cursor.offset
    match = cursor.take(_OPERATOR)
    if not match:
        cursor.expected("EQ(, IQ(, LT(, GT(, LTE( or GTE(")
    operator = cast(Operator, match[1].upper())
    left = _operand(cursor, header)
    if not cursor.skip(","):
        cursor.expected("','")
    right = _operand(cursor, header)
    if not cursor.skip(")"):
        cursor.expected("')'")
    if isinstance(left, Column):
        return Predicate(left, operator, right)
    if isinstance(right, Column):
        return Predicate(right, _MIRRORED.get(operator, operator), left)
    raise Problem("this compares two constants; write a column as t1.name", start)


def _operand(cursor: Cursor, header: Header) -> Column | str:
    row = cursor.row()
    if row is not None:
        offset = cursor.offset
        name = cursor.quoted()
        return Column(header.resolve(_bare_name(cursor) if name is None else name, offset), row)
    if number := cursor.take(NUMBER):
        return number[0]
    constant = None if cursor.sees("`") else cursor.quoted()
    if constant is None:
        cursor.expected("t1.column, t2.column or a quoted constant")
    return constant


def _bare_name(cursor: Cursor) -> str:
    """Everything up to the operand's end. Brackets that pair up, as in `price (USD)`, are part of it."""
    depth, end = 0, len(cursor.line)
    for delimiter in _DELIMITER.finditer(cursor.line, cursor.offset):
        if depth == 0 and delimiter[0] != "(":
            end = delimiter.start()
            break
        depth += {"(": 1, ")": -1, ",": 0}[delimiter[0]]
    name = cursor.line[cursor.offset : end].rstrip()
    if not name:
        cursor.expected("a column name")
    cursor.move_to(end)
    return name
