"""Gathers what the report shows, and fills in its template."""

from pathlib import Path
from typing import Any

import jinja2
import sqlalchemy as sa

from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.errors import InputError
from ihc_dagster.store import codec, ledger, results
from ihc_dagster.store.database import sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.replica import Replica

MOST_REPAIRS = 20_000
MOST_MAP_COLUMNS = 30
LONGEST_TEXT = 400


def _repairs(connection: sa.Connection, dataset: Dataset) -> list[list[Any]]:
    """The least certain first: where only a part fits, it is the part worth a look."""
    found = sql(
        connection,
        """SELECT row, left(cells[CAST(:key AS integer) + 1], :text), col, left(cells[col + 1], :text),
                  left(value, :text), round(confidence::numeric, 4)::float, batch, left(evidence, 2 * :text)
           FROM (SELECT * FROM ihc.cells(:dataset, NULL) WHERE value IS NOT NULL
                 ORDER BY confidence, row, col LIMIT :most) AS shown
           JOIN ihc.observed USING (dataset, row) ORDER BY shown.confidence, row, col""",
        dataset=dataset.id,
        key=dataset.key,
        text=LONGEST_TEXT,
        most=MOST_REPAIRS,
    )
    return [list(repair) for repair in found]


def _correlation(
    connection: sa.Connection, dataset: Dataset, batch: int
) -> tuple[list[int], list[list[float]]]:
    """The modelled columns, and how well each predicts each."""
    output = sql(
        connection,
        """SELECT output FROM ihc.stages
           WHERE (dataset, generation, batch, turn, step) = (:dataset, :generation, :batch, 0, :step)""",
        **dataset.ids,
        batch=batch,
        step=STAGES.index("stats"),
    )
    statistics = codec.decode(output.scalar_one())
    return [
        c for c, role in enumerate(statistics.roles) if role == "category"
    ], statistics.correlation.tolist()


def render(connection: sa.Connection, dataset: Dataset) -> str:
    totals = results.totals(connection, dataset)
    last = totals["batches"]
    if not last:
        raise InputError(f"{dataset.name} has no cleaned batch yet, so there is nothing to report.")
    by_column = """SELECT col, count(*) FROM ihc.cells(:dataset, NULL) WHERE value IS NOT NULL
                   GROUP BY 1 ORDER BY 2 DESC, 1"""
    ruled = dataset.settings.rules or dataset.settings.required
    position = ledger.progress(connection, dataset).position
    between_batches = position if position.step == ledger.LAST_STEP else position._replace(step=-1)
    modelled, correlation = _correlation(connection, dataset, last)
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
        by_column=sql(connection, by_column, dataset=dataset.id).all(),
        by_batch=[
            summary["repairs"] for summary in ledger.summaries(connection, dataset, "repairs").values()
        ],
        drift=list(ledger.summaries(connection, dataset, "drift").values())[:last],
        mapped=modelled[:MOST_MAP_COLUMNS],
        modelled=len(modelled),
        correlation=correlation,
        rules=violations_by_rule(Replica(connection, dataset, between_batches).state) if ruled else [],
        repairs=_repairs(connection, dataset),
    )
