"""Rules evaluated on codes, one row at a time."""

import operator
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.vocabulary import as_number
from ihc_dagster.engine.state import State
from ihc_dagster.rules import ColumnRef, Denial, Pattern, Predicate, ValueSet

COMPARE = {
    "EQ": operator.eq,
    "IQ": operator.ne,
    "LT": operator.lt,
    "GT": operator.gt,
    "LTE": operator.le,
    "GTE": operator.ge,
}
WORD = r"\pL\pM\pN_"
POSITION = -1
"""Stands for `_tid_` in a table that has no such column."""


def operands(predicate: Predicate) -> list[ColumnRef]:
    return [side for side in (predicate.left, predicate.right) if isinstance(side, ColumnRef)]


def position(state: State, column: ColumnRef) -> int:
    """Return a column's number, or `POSITION`."""
    return state.columns.index(column.name) if column.name in state.columns else POSITION


def columns_of(state: State, rule: Denial | ValueSet | Pattern) -> list[int]:
    if isinstance(rule, Denial):
        numbers = {position(state, side) for predicate in rule.predicates for side in operands(predicate)}
        return sorted(numbers - {POSITION})
    return [state.columns.index(rule.column)]


def means_missing(state: State, constant: str) -> bool:
    return constant.strip().casefold() in {"", *(null.strip().casefold() for null in state.settings.nulls)}


def read(state: State, column: ColumnRef, rows: Ints, values: Ints) -> tuple[Mask, Floats, Any]:
    """Return an operand in each row: whether it is present, its number (or NaN) and its text."""
    number = position(state, column)
    if number == POSITION:
        return np.ones(len(rows), bool), rows.astype(float), rows.astype(str).astype(object)
    codes = values[:, number]
    vocabulary = state.vocabularies[number]
    return codes > MISSING, vocabulary.numbers[codes], vocabulary.texts.take(codes)


def _compare(name: str, left: tuple[Any, Any], right: tuple[Any, Any]) -> Mask:
    """Compare (numbers, texts): order goes by number where both sides are numbers."""
    as_text = np.asarray(COMPARE[name](left[1], right[1]), bool)
    if name in ("EQ", "IQ"):
        return as_text
    return np.where(np.isnan(left[0]) | np.isnan(right[0]), as_text, COMPARE[name](left[0], right[0]))


def _against_constant(name: str, constant: str, texts: Sequence[str]) -> Mask:
    left = np.array([as_number(text) for text in texts]), np.array([t.casefold() for t in texts], object)
    return _compare(name, left, (as_number(constant), constant.casefold()))


def satisfies(state: State, predicate: Predicate, rows: Ints, values: Ints) -> Mask:
    """Tell where a predicate within one row holds. For a missing cell, only a test for missing does."""
    name = predicate.operator
    right = predicate.right
    number = position(state, predicate.left)
    if isinstance(right, ColumnRef):
        left_present, *left_sides = read(state, predicate.left, rows, values)
        right_present, *right_sides = read(state, right, rows, values)
        return left_present & right_present & _compare(name, tuple(left_sides), tuple(right_sides))
    if number == POSITION:
        return _against_constant(name, right, rows.astype(str).tolist())
    codes = values[:, number]
    if means_missing(state, right):
        return np.asarray(codes == MISSING if name == "EQ" else (codes > MISSING) & (name == "IQ"))
    by_code = state.vocabularies[number].derive(
        (name, right), bool, lambda texts: _against_constant(name, right, texts)
    )
    return np.asarray(by_code[codes] & (codes > MISSING))


def satisfies_all(state: State, predicates: Sequence[Predicate], rows: Ints, values: Ints) -> Mask:
    result = np.ones(len(rows), bool)
    for predicate in predicates:
        result &= satisfies(state, predicate, rows, values)
    return result


def _in_any_script(expression: str) -> str:
    r"""RE2's word characters are ASCII alone, and people mean the letters of their language.

    >>> print(_in_any_script(r"\w[\w-]\\w"))
    [\pL\pM\pN_][\pL\pM\pN_-]\\w
    """

    def widen(match: re.Match[str]) -> str:
        if match[0].startswith("["):
            return re.sub(r"\\.", lambda inner: WORD if inner[0] == r"\w" else inner[0], match[0])
        return {r"\w": f"[{WORD}]", r"\W": f"[^{WORD}]"}.get(match[0], match[0])

    return re.sub(r"\\Q.*?\\E|\\.|\[\^?\]?(?:\[:.*?:\]|\\.|[^\]])*\]", widen, expression)


def allowed(rule: ValueSet | Pattern, texts: list[str]) -> Any:
    """Tell which texts the rule's list or pattern accepts."""
    if isinstance(rule, ValueSet):
        return [text.casefold() in rule.folded for text in texts]
    matches = pc.match_substring_regex(
        pa.array(texts, pa.string()), f"^(?:{_in_any_script(rule.expression)})$"
    )
    return matches.to_numpy(zero_copy_only=False)


def breaks(state: State, rule: Denial | ValueSet | Pattern, rows: Ints, values: Ints) -> Mask:
    """Tell which rows break a one-row rule."""
    if isinstance(rule, Denial):
        return satisfies_all(state, rule.predicates, rows, values)
    number = state.columns.index(rule.column)
    valid = state.vocabularies[number].derive(rule.text, bool, lambda texts: allowed(rule, texts))
    return np.asarray(~valid[values[:, number]] & (values[:, number] > MISSING))
