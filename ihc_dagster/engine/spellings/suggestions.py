"""The typed rules that a table's columns suggest."""

from collections.abc import Iterator
from dataclasses import replace

from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.known import Known
from ihc_dagster.engine.spellings.notations import Dates, Names, notation
from ihc_dagster.engine.spellings.placeholders import placeholders
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.types import proven_order
from ihc_dagster.rules import TYPES, Typed, quote_name


def typed_rules(state: State) -> Iterator[tuple[str, int, str, str]]:
    """Each rule that would change something, with the cells that it would and an example of before and
    after."""
    for column in (Column(state, place) for place in range(len(state.columns))):
        hollow = {
            column.texts[code] for code in column.present[placeholders(column, typed=False)[column.present]]
        }
        values = [value for value in column.common if value[0] not in hollow]
        found = notation(column, values)
        kind = found and (found.name if isinstance(found, Names | Dates) else "number")
        padded = kind == "number" and any(
            text.isdecimal() and text[0] == "0" and len(text) > 1 for text, _ in values
        )
        if kind not in TYPES or padded:  # Zeros in front make a code.
            continue
        rule = Typed(f"{quote_name(column.name)} is {kind}", column.name, str(kind))
        if kind == "date" and (order := proven_order(text for text, _ in values)):
            rule = replace(rule, text=f"{rule.text} {order}", option=order)
        known = Known(column)
        known.rule = rule
        forms = {
            code: given.form for code in column.present.tolist() if (given := known.given(column.texts[code]))
        }
        forms |= {
            code: "" for code in column.present.tolist() if column.texts[code] in hollow and code not in forms
        }
        changed = [code for code, form in forms.items() if form != column.texts[code]]
        if changed:
            example = max(changed, key=column.counts.__getitem__)
            yield rule.text, int(column.counts[changed].sum()), column.texts[example], forms[example]
