"""Finds the rows that should not be trusted yet: those that break a rule, or have a likely wrong cell."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ihc_dagster.engine.explanation import quoted
from ihc_dagster.engine.row_keys import key_labels
from ihc_dagster.errors import InputError
from ihc_dagster.store.read.table import CleanedTable
from ihc_dagster.store.records import blocks, spellings, stages, verdicts
from ihc_dagster.store.records.quarantined import QuarantinedRow

MIN_CONFIDENCE = 0.5
"""A suggestion that is at least this sure puts its row in quarantine."""


def narrow_table(table: CleanedTable, only: str | None) -> CleanedTable:
    """Narrow the table to its `trusted` or its `quarantined` rows. With None it stays whole."""
    if only not in (None, "trusted", "quarantined"):
        raise InputError(f"only: choose trusted or quarantined, not {only!r}.")
    if only is not None:
        is_quarantined = np.isin(table.order, list(_reasons_by_version(table)))
        table.narrow(table.order[is_quarantined if only == "quarantined" else ~is_quarantined])
    return table


def quarantined_rows(table: CleanedTable) -> list[QuarantinedRow]:
    """Return the rows in quarantine, sorted by version."""
    reasons_by_version = _reasons_by_version(table)
    keys = [None] * len(reasons_by_version)
    if table.dataset.key_columns:
        cells = blocks.read(table.connection, table.dataset, np.array(list(reasons_by_version), int))
        keys = key_labels(cells, table.dataset.key_columns).to_pylist()
    return [
        QuarantinedRow(version, key, "; ".join(reasons))
        for (version, reasons), key in zip(reasons_by_version.items(), keys, strict=True)
    ]


def _reasons_by_version(table: CleanedTable) -> dict[int, list[str]]:
    reasons = defaultdict(list)
    for version, reason in chain(_broken_rules(table), _likely_wrong_cells(table)):
        reasons[version].append(reason)
    return dict(sorted(reasons.items()))


def _broken_rules(table: CleanedTable) -> Iterator[tuple[int, str]]:
    """Yield a version and a reason for each rule or expectation that a cleaned row still breaks."""
    settings = table.dataset.settings
    if not table.batch or not (settings.rules or settings.required or settings.expectations):
        return
    # These import the whole engine, which a dataset without rules does not need.
    from ihc_dagster.engine.audit import still_broken
    from ihc_dagster.store.checkpoint.loader import StateLoader

    position = stages.last_finished_turn(table.connection, table.dataset, table.batch)
    with StateLoader(table.connection, table.dataset, position) as loader:
        for versions, reason in still_broken(loader.state):
            for version in versions.tolist():
                yield version, reason


def _likely_wrong_cells(table: CleanedTable) -> Iterator[tuple[int, str]]:
    """Yield a version and a reason for each cell with a sure enough suggestion on it or its value."""
    by_cell = verdicts.likely_wrong_cells(table.connection, table.dataset, table.as_of, MIN_CONFIDENCE)
    by_value = spellings.cells_with_likely_merges(
        table.connection,
        table.dataset,
        as_of=table.as_of,
        batch=table.batch,
        version_count=table.version_count,
        min_confidence=MIN_CONFIDENCE,
    )
    for version, column, old, suggestion in chain(by_cell, by_value):
        shown_old = repr(old) if old.strip() else "empty"
        yield version, f"{table.columns[column]} is probably {quoted(suggestion)}, not {shown_old}"
