"""Erasing rows, and dropping a dataset: the two ways in which input leaves the store."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from ihc_dagster.store import copies, dagster_log, datasets, marts, rows, shelf, sources
from ihc_dagster.store.database import Numbers, shelf_folder, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.erasure_plan import ErasurePlan
from ihc_dagster.store.rewrite import Edit, rewrite

OUT_OF_REACH = (
    "Out of our reach: the files that were read, those in the inbox's taken/, rejected/ and held/ included;"
    " a polled source and an upstream asset, which can bring the rows again; exports and reports; a table of"
    " `export --to-table`, until you export to it again; your config and rules; a Dagster instance in another"
    " database, or whose tables this role may not change; backups; and PostgreSQL's log and unvacuumed pages."
)
_UNLINKED = (
    "blocks",
    "keys",
    "removals",
    "retracted",
    "quarantined",
    "verdicts",
    "spellings",
    "spelled",
    "polled",
)


def erase(connection: sa.Connection, dataset: DatasetRecord, plan: ErasurePlan) -> int | None:
    """Returns the first batch that has changed. Needs all the dataset's locks, and commits nothing."""
    values = {
        text
        for cells in rows.take(connection, dataset, plan.versions).columns
        for text in pc.unique(cells).to_pylist()
    }
    gone = "DELETE FROM ihc.retracted WHERE ctid = ANY(CAST(:places AS tid[])) RETURNING cells"
    values.update(*sql(connection, gone, places=plan.retracted).scalars())
    decided = (
        "SELECT value FROM ihc.decisions WHERE dataset = :dataset AND row = ANY(:rows) AND value IS NOT NULL"
    )
    values.update(sql(connection, decided, dataset=dataset.id, rows=plan.versions.tolist()).scalars())
    only_theirs = _held_by_no_other(connection, dataset, values, plan.versions)

    ids = {"dataset": dataset.id, "values": only_theirs}
    sql(connection, "DELETE FROM ihc.meanings WHERE dataset = :dataset AND value = ANY(:values)", **ids)
    _forget_words(connection, dataset, only_theirs, plan.versions)
    for generation in (
        sql(connection, "SELECT generation FROM ihc.generations WHERE dataset = :dataset", **ids)
        .scalars()
        .all()
    ):
        own = datasets.get(connection, dataset.name, generation)
        aliases = tuple(line for line in own.settings.aliases if line[1] not in only_theirs)
        datasets.set_settings(connection, own, own.settings.model_copy(update={"aliases": aliases}))
    mention = """EXISTS (SELECT FROM unnest(CAST(:values AS text[])) AS value
                 WHERE strpos(reason, left(value, 40)) > 0)"""
    statement = (
        f"UPDATE ihc.notices SET reason = 'Its reason was erased.' WHERE dataset = :name AND {mention}"
    )
    sql(connection, statement, name=dataset.name, **ids)
    _forget_state(connection, dataset.name)
    marts.forget(connection, dataset.name, only_theirs)
    dagster_log.blank_samples(connection, dataset.name, only_theirs)
    copies.note_erasure(connection, dataset)
    if not len(plan.versions):
        return None
    first = sources.with_rows(connection, dataset, int(plan.versions[0]), int(plan.versions[0]) + 1)[0]
    return rewrite(
        connection,
        datasets.get(connection, dataset.name),
        Edit(first.number, erased=plan.versions),
    )


def _forget_state(connection: sa.Connection, name: str) -> None:
    if folder := shelf_folder(connection, name):
        shelf.forget(folder)


def _held_by_no_other(
    connection: sa.Connection, dataset: DatasetRecord, values: set[str], versions: Numbers
) -> list[str]:
    left = pa.array(sorted(text for text in values if text.strip()), pa.string())
    others = np.setdiff1d(np.arange(sources.extent(connection, dataset)[1]), versions)
    for piece in rows.pieces(connection, dataset, others):
        for cells in piece.columns:
            left = left.filter(pc.invert(pc.is_in(left, pc.unique(cells.filter(pc.is_in(cells, left))))))
    return list(left.to_pylist())


def _forget_words(
    connection: sa.Connection, dataset: DatasetRecord, values: list[str], versions: Numbers
) -> None:
    """Delete the decisions on words that stand in these values, and in no row but these."""
    query = "SELECT DISTINCT value FROM ihc.meanings WHERE dataset = :dataset AND word"
    erased = "\n".join(values).lower()
    words = [word for word in sql(connection, query, dataset=dataset.id).scalars() if word.lower() in erased]
    if not words:
        return
    others = np.setdiff1d(np.arange(sources.extent(connection, dataset)[1]), versions)
    for piece in rows.pieces(connection, dataset, others):
        for cells in piece.columns:
            words = [w for w in words if not pc.any(pc.match_substring(cells, w, ignore_case=True)).as_py()]
    statement = "DELETE FROM ihc.meanings WHERE dataset = :dataset AND word AND value = ANY(:words)"
    sql(connection, statement, dataset=dataset.id, words=words)


def drop(connection: sa.Connection, name: str) -> None:
    """Needs all the dataset's locks, and commits nothing."""
    if dataset := datasets.find(connection, name):
        for table in _UNLINKED:
            sql(connection, f"DELETE FROM ihc.{table} WHERE dataset = :dataset", dataset=dataset.id)
        sql(connection, "DELETE FROM ihc.datasets WHERE id = :dataset", dataset=dataset.id)
    for table in ("notices", "cursors"):
        sql(connection, f"DELETE FROM ihc.{table} WHERE dataset = :name", name=name)
    _forget_state(connection, name)
    marts.drop(connection, name)
    dagster_log.blank_samples(connection, name, None)
    dagster_log.drop_partitions(connection, name)
