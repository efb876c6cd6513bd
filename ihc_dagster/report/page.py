"""Gathers what the report shows, and fills in its template."""

from pathlib import Path
from typing import Any

import jinja2
import pyarrow as pa

from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.engine.loop import Loop
from ihc_dagster.errors import InputError
from ihc_dagster.service import DatasetReader
from ihc_dagster.wording import ranked_columns, shorten, unrepaired_columns

MOST_REPAIRS = 20_000
MOST_MAP_COLUMNS = 30
MOST_VARIANTS = 1000
LONGEST_TEXT = 400


def _repair_lines(repairs: pa.Table, columns: list[str]) -> list[list[Any]]:
    """Return the repairs as `page.js` reads them. The least certain come first, in case only a part fits."""
    numbers = {name: number for number, name in enumerate(columns)}
    return [
        [
            repair["row"],
            repair["key"][:LONGEST_TEXT] if "key" in repair else None,
            numbers[repair["column"]],
            repair["old"][:LONGEST_TEXT],
            repair["new"][:LONGEST_TEXT],
            round(repair["confidence"], 4),
            repair["batch"],
            repair["evidence"][: 2 * LONGEST_TEXT],
        ]
        for repair in repairs.sort_by("confidence")[:MOST_REPAIRS].to_pylist()
    ]


def render(reader: DatasetReader) -> str:
    """Return the report of a dataset as HTML."""
    dataset = reader.dataset
    totals = reader.totals()
    last = totals["batches"]
    if not last:
        raise InputError(f"{dataset.name} has no cleaned batch yet, so there is nothing to report.")

    variants = reader.variants()
    ruled = dataset.settings.rules or dataset.settings.required
    statistics = reader.stage_output(last, "stats")
    rules = []
    if ruled or not statistics:
        with reader.engine_state() as state:
            rules = violations_by_rule(state)
            statistics = statistics or Loop(state).compute("stats")
    modelled = [column for column, role in enumerate(statistics.roles) if role == "category"]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["shorten"] = shorten
    environment.filters["number"] = "{:,}".format
    return environment.get_template("page.html").render(
        totals=totals,
        columns=dataset.columns,
        key=", ".join(dataset.columns[place] for place in dataset.key_columns),
        by_column=[
            (name, counts)
            for name, counts in ranked_columns(totals)
            if counts["changed"] or counts["waiting"]
        ],
        left_alone=unrepaired_columns(totals),
        variants=variants[:MOST_VARIANTS],
        all_variants=len(variants),
        by_batch=[summary["repairs"] for summary in reader.summaries("repairs").values()],
        drift=list(reader.summaries("drift").values())[:last],
        mapped=modelled[:MOST_MAP_COLUMNS],
        modelled=len(modelled),
        correlation=statistics.correlation.tolist(),
        rules=rules,
        repairs=_repair_lines(reader.table().repairs(), dataset.columns),
    )
