"""`ihc rules check` and `ihc rules suggest`. Neither stores anything."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ihc_dagster.cli.terminal import given_flags, note, open_reader, printable, read_options
from ihc_dagster.engine import audit, updates
from ihc_dagster.engine.detection import breaches
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.explanation import quoted
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spellings.rule_suggestions import suggest_typed_rules
from ihc_dagster.engine.spellings.stage import respell
from ihc_dagster.engine.state import State
from ihc_dagster.rules import format_dependency
from ihc_dagster.settings.files import read_choices
from ihc_dagster.tables import match_columns, open_table

EXAMPLES = 3


def _state(columns: list[str], choices: dict[str, Any], chunks: Iterable[pa.Table]) -> State:
    """Code a table and merge its spellings, which is all that checking rules needs."""
    state = State(columns, Settings.of(read_choices(choices, columns)))
    empty = pa.table(dict.fromkeys(columns, pa.array([], pa.string())))
    table = pa.concat_tables([empty, *(chunk.rename_columns(columns) for chunk in chunks)])
    updates.arrive(state, encode_batch(state, table))
    updates.respell(state, respell(state, Threads()))
    return state


def _load(arguments: Namespace, spellings: str) -> State:
    """Read the files, or the stored dataset, that the command names."""
    flags = given_flags(arguments) | {"spellings": spellings}
    first = arguments.files[0]
    is_bare_name = (
        isinstance(first, Path) and not first.exists() and not first.suffix and first.name == str(first)
    )
    if len(arguments.files) == 1 and is_bare_name:
        with open_reader(first.name) as reader:
            chunks = (part.raw for part in reader.table().parts())
            dataset = reader.dataset
            return _state(dataset.columns, {"nulls": dataset.settings.nulls, **flags}, chunks)

    tables = [open_table(path, read_options(arguments)) for path in arguments.files]
    column_orders = [match_columns(tables[0].header, table.header, table.name) for table in tables]
    for table in tables:
        for text in table.notes:
            note(text)
    chunks = (
        chunk.select(order)
        for table, order in zip(tables, column_orders, strict=True)
        for chunk in table.chunks()
    )
    return _state(tables[0].columns, flags, chunks)


def check(arguments: Namespace) -> None:
    """Print how many rows break each rule, with a few examples."""
    state = _load(arguments, "keep")
    rulebook(state).check_size(len(state))
    for rule in rulebook(state).constraints:
        violating = breaches.violating(state, rule, state.canonical, np.arange(len(state)))
        culprits = breaches.culprits(state, rule, state.canonical)
        outcome = (
            f"{len(violating):,} of {len(state):,} rows are in a violation" if len(violating) else "holds"
        )
        if len(culprits) < len(violating):
            outcome += f", {len(culprits):,} of them against their group's majority"
        print(f"{printable(rule.text)}\n  {outcome}")
        for row in culprits[:EXAMPLES].tolist():
            codes = state.canonical.cells[row]
            texts = {column: state.vocabularies[column].texts[codes[column]] for column in rule.columns}
            values = (f"{state.columns[column]} = {quoted(texts[column])}" for column in rule.columns)
            print(printable(f"    row {row}: {', '.join(values)}"))
        if 2 * len(culprits) > len(state) or rule.refuted():
            print("  Warning: most rows break this rule, so the rule is more likely wrong than they are.")


def suggest(arguments: Namespace) -> None:
    """Print the dependencies and the types that the table shows, as a rules file."""
    state = _load(arguments, "merge")
    dependencies = audit.dependencies(state)
    print(
        f"# {len(dependencies)} dependencies found in {len(state):,} rows."
        " Keep those that should always hold."
    )
    for dependency in dependencies:
        rule = format_dependency(
            [state.columns[column] for column in dependency.left], [state.columns[dependency.right]]
        )
        share = dependency.agreeing / max(dependency.rows, 1)
        comment = f"support: {dependency.agreeing:,} of {dependency.rows:,} rows agree ({share:.1%})"
        if dependency.exception:
            row, value, usual = dependency.exception
            comment += f"; row {row} has {quoted(value)} among {quoted(usual)}"
        print(f"{rule}  # {comment}")
    for rule, cells, example, form in suggest_typed_rules(state):
        print(
            printable(f"{rule}  # would convert {cells:,} cells, such as {quoted(example)} to {quoted(form)}")
        )
