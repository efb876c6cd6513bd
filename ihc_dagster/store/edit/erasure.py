"""Erases rows, or drops a dataset. These are the only two ways in which input leaves the store."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.checkpoint.locking import delete_checkpoint
from ihc_dagster.store.edit import dagster_log
from ihc_dagster.store.edit.erasure_plan import ErasurePlan
from ihc_dagster.store.edit.rewrite import HistoryEdit, rewrite
from ihc_dagster.store.records import (
    blocks,
    catalog,
    copies,
    datasets,
    decisions,
    marts,
    meanings,
    notices,
    retracted,
    sources,
)
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.run import cluster

OUT_OF_REACH = (
    "Out of our reach: the files that were read, those in the inbox's taken/, rejected/ and held/ included;"
    " the cache in any other IHC_HOME, until a run uses that home again;"
    " a polled source and an upstream asset, which can bring the rows again; exports and reports; a table of"
    " `export --to-table`, until you export to it again; your config and rules; a Dagster instance in another"
    " database, or whose tables this role may not change; backups; and PostgreSQL's log and unvacuumed pages."
)


def erase(connection: sa.Connection, dataset: DatasetRecord, plan: ErasurePlan) -> int | None:
    """Erase the plan's rows, and every mention of a value that only they had.

    Returns the first batch that has changed, or None if only retracted rows were erased. Needs all the
    dataset's locks, and commits nothing.
    """
    values = retracted.delete(connection, plan.retracted)
    values.update(decisions.values_in_versions(connection, dataset, plan.versions))
    for cells in blocks.read(connection, dataset, plan.versions).columns:
        values.update(pc.unique(cells).to_pylist())
    private_values = _in_no_other_row(connection, dataset, values, plan.versions)

    meanings.delete_values(connection, dataset, private_values)
    _delete_word_mappings(connection, dataset, private_values, plan.versions)
    _delete_aliases(connection, dataset, private_values)
    notices.erase_reasons(connection, dataset.name, private_values)
    delete_checkpoint(connection, dataset.name)
    cluster.clear_workers(connection, dataset)
    marts.erase_values(connection, dataset.name, private_values)
    dagster_log.erase_values(connection, dataset.name, private_values)
    copies.record_erasure(connection, dataset, datasets.raise_revision(connection, dataset))
    if not len(plan.versions):
        return None

    first_version = int(plan.versions[0])
    first_source = sources.with_rows(connection, dataset, first_version, first_version + 1)[0]
    edit = HistoryEdit(first_source.number, erased_versions=plan.versions)
    return rewrite(connection, datasets.get(connection, dataset.name), edit)


def drop(connection: sa.Connection, name: str) -> None:
    """Delete all that is kept of a dataset. Needs all the dataset's locks, and commits nothing."""
    if dataset := datasets.find(connection, name):
        cluster.clear_workers(connection, dataset)
    catalog.delete_dataset(connection, name)
    delete_checkpoint(connection, name)
    marts.drop(connection, name)
    dagster_log.drop_dataset(connection, name)


def _other_cells(
    connection: sa.Connection, dataset: DatasetRecord, erased: Ints
) -> Iterator[pa.ChunkedArray]:
    """Yield the cells of all versions but the erased ones, a piece of a column at a time."""
    others = np.setdiff1d(np.arange(sources.version_count(connection, dataset)), erased)
    for piece in blocks.read_pieces(connection, dataset, others):
        yield from piece.columns


def _in_no_other_row(
    connection: sa.Connection, dataset: DatasetRecord, values: set[str], erased: Ints
) -> list[str]:
    """Return those of the values that no remaining version has in any column. Blank ones are left out."""
    remaining = pa.array(sorted(value for value in values if value.strip()), pa.string())
    for cells in _other_cells(connection, dataset, erased):
        # Filtering the cells first spares hashing a whole column.
        shared = pc.unique(cells.filter(pc.is_in(cells, remaining)))
        remaining = remaining.filter(pc.invert(pc.is_in(remaining, shared)))
    return list(remaining.to_pylist())


def _delete_word_mappings(
    connection: sa.Connection, dataset: DatasetRecord, values: list[str], erased: Ints
) -> None:
    """Delete the decisions on words that occur within these values, and in no remaining version."""
    erased_text = "\n".join(values).lower()
    words = [word for word in meanings.decided_words(connection, dataset) if word.lower() in erased_text]
    if not words:
        return
    for cells in _other_cells(connection, dataset, erased):
        words = [
            word for word in words if not pc.any(pc.match_substring(cells, word, ignore_case=True)).as_py()
        ]
    meanings.delete_words(connection, dataset, words)


def _delete_aliases(connection: sa.Connection, dataset: DatasetRecord, values: list[str]) -> None:
    """Take the aliases of these values out of every generation's settings."""
    for number in datasets.generations(connection, dataset):
        generation = datasets.get(connection, dataset.name, number)
        aliases = tuple(
            (column, value, means)
            for column, value, means in generation.settings.aliases
            if value not in values
        )
        datasets.update_settings(connection, generation, aliases=aliases)
