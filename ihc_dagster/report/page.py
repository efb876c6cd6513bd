"""Gathers what the report shows, and fills in its template."""

from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import pyarrow as pa

from ihc_dagster.engine.audit import violations_by_rule
from ihc_dagster.engine.loop import Loop
from ihc_dagster.errors import InputError
from ihc_dagster.service import DatasetReader

MOST_REPAIRS = 20_000
MOST_MAP_COLUMNS = 30
MOST_VARIANTS = 1000
LONGEST_TEXT = 400


def _repairs(listed: pa.Table, columns: list[str]) -> list[list[Any]]:
    """The least certain first: where only a part fits, it is the part worth a look."""
    places = {name: place for place, name in enumerate(columns)}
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


def render(reader: DatasetReader) -> str:
    dataset = reader.dataset
    totals = reader.totals()
    last = totals["batches"]
    if not last:
        raise InputError(f"{dataset.name} has no cleaned batch yet, so there is nothing to report.")
    listed = reader.table().repairs()
    by_column = Counter(map(dataset.columns.index, listed["column"].to_pylist()))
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
    environment.filters["number"] = "{:,}".format
    return environment.get_template("page.html").render(
        totals=totals,
        columns=dataset.columns,
        key=", ".join(dataset.columns[place] for place in dataset.key_columns),
        by_column=by_column.most_common(),
        variants=variants[:MOST_VARIANTS],
        all_variants=len(variants),
        by_batch=[summary["repairs"] for summary in reader.summaries("repairs").values()],
        drift=list(reader.summaries("drift").values())[:last],
        mapped=modelled[:MOST_MAP_COLUMNS],
        modelled=len(modelled),
        correlation=statistics.correlation.tolist(),
        rules=rules,
        repairs=_repairs(listed, dataset.columns),
    )
