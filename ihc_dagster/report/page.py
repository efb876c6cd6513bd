"""Gathers what the report shows, and fills in its template."""

from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.errors import InputError
from ihc_dagster.store import cache, ledger, results, spellings
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.replica import Replica
from ihc_dagster.store.table import CleanedTable

MOST_REPAIRS = 20_000
MOST_MAP_COLUMNS = 30
MOST_VARIANTS = 1000
LONGEST_TEXT = 400


def _repairs(listed: pa.Table, dataset: Dataset) -> list[list[Any]]:
    """The least certain first: where only a part fits, it is the part worth a look."""
    places = {name: place for place, name in enumerate(dataset.columns)}
    return [
        [
            r["row"],
            r["key"][:LONGEST_TEXT] if "key" in r else None,
            places[r["column"]],
            *(r[name][:LONGEST_TEXT] for name in ("old", "new")),
            round(r["confidence"], 4),
            r["batch"],
            r["evidence"][: 2 * LONGEST_TEXT],
        ]
        for r in listed.sort_by("confidence")[:MOST_REPAIRS].to_pylist()
    ]


def render(connection: sa.Connection, dataset: Dataset) -> str:
    totals = results.totals(connection, dataset)
    last = totals["batches"]
    if not last:
        raise InputError(f"{dataset.name} has no cleaned batch yet, so there is nothing to report.")
    listed = CleanedTable(connection, dataset).repairs()
    by_column = Counter(map(dataset.columns.index, listed["column"].to_pylist()))
    variants = spellings.variants(connection, dataset)
    ruled = dataset.settings.rules or dataset.settings.required
    position = ledger.progress(connection, dataset).position
    between_batches = position if position.step == ledger.LAST_STEP else position._replace(step=-1)
    statistics = cache.get(connection, dataset, ledger.Position(last, 0, STAGES.index("stats")))
    rules = []
    if ruled or not statistics:
        with Replica(connection, dataset, between_batches) as replica:
            rules, statistics = (
                violations_by_rule(replica.state),
                statistics or Loop(replica.state).compute("stats"),
            )
    modelled = [column for column, role in enumerate(statistics.roles) if role == "category"]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["number"] = "{:,}".format
    return environment.get_template("page.html").render(
        totals=totals,
        columns=dataset.columns,
        key=None if dataset.key is None else dataset.columns[dataset.key],
        by_column=by_column.most_common(),
        variants=variants[:MOST_VARIANTS],
        all_variants=len(variants),
        by_batch=[
            summary["repairs"] for summary in ledger.summaries(connection, dataset, "repairs").values()
        ],
        drift=list(ledger.summaries(connection, dataset, "drift").values())[:last],
        mapped=modelled[:MOST_MAP_COLUMNS],
        modelled=len(modelled),
        correlation=statistics.correlation.tolist(),
        rules=rules,
        repairs=_repairs(listed, dataset),
    )
