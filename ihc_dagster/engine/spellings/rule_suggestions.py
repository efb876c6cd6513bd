"""Proposing typed rules, such as `price is number`, for the columns of a table."""

from collections.abc import Iterator
from typing import NamedTuple

from ihc_dagster.engine.spellings.column import ColumnValues, TextCounts
from ihc_dagster.engine.spellings.knowledge import UserKnowledge
from ihc_dagster.engine.spellings.notations.detection import detect_notation
from ihc_dagster.engine.spellings.notations.numbers import NumberNotation
from ihc_dagster.engine.spellings.placeholders import find_placeholders
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.types import proven_date_order
from ihc_dagster.rules import TYPES, TypeRule, quote_name


class TypedRuleSuggestion(NamedTuple):
    """A typed rule, with the number of cells that it would change and its most frequent change."""

    rule_text: str
    cells: int
    example_value: str
    example_form: str


def suggest_typed_rules(state: State) -> Iterator[TypedRuleSuggestion]:
    """Yield a typed rule for each column that has a type, if the rule would change some cell."""
    for index in range(len(state.columns)):
        column = ColumnValues(state, index)
        is_placeholder = find_placeholders(column, typed=False)
        placeholder_codes = column.present[is_placeholder[column.present]].tolist()
        sample = [
            (text, rows) for text, rows in column.frequent if not is_placeholder[column.texts.code(text)]
        ]
        rule = _fitting_rule(column, sample)
        if rule is None:
            continue

        knowledge = UserKnowledge(column)
        knowledge.typed_rule = rule
        forms = {code: prescribed.form for code, prescribed in knowledge.prescribed_forms(column).items()}
        for code in placeholder_codes:
            forms.setdefault(code, "")
        changed = [code for code, form in forms.items() if form != column.texts[code]]
        if changed:
            cells = int(column.counts[changed].sum())
            example = max(changed, key=column.counts.__getitem__)
            yield TypedRuleSuggestion(rule.text, cells, column.texts[example], forms[example])


def _fitting_rule(column: ColumnValues, sample: TextCounts) -> TypeRule | None:
    """Return the typed rule for the notation of these frequent values, if the rule language has one."""
    notation = detect_notation(column, sample)
    if notation is None:
        return None
    texts = [text for text, _ in sample]
    type_name = "number" if isinstance(notation, NumberNotation) else str(notation.name)
    if type_name not in TYPES:
        return None
    if type_name == "number" and any(text.isdecimal() and text[0] == "0" and len(text) > 1 for text in texts):
        return None  # Leading zeros make a code, and not a number.
    rule_text = f"{quote_name(column.name)} is {type_name}"
    order = proven_date_order(texts) if type_name == "date" else None
    if order:
        return TypeRule(f"{rule_text} {order}", column.name, type_name, option=order)
    return TypeRule(rule_text, column.name, type_name)
