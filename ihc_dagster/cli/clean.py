"""`ihc clean`, `ihc replay` and `ihc marts`."""

import json
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ihc_dagster.api.local_pipeline import LocalPipeline
from ihc_dagster.cli import results as output
from ihc_dagster.cli.terminal import given_flags, note, open_pipeline, progress_counter, read_options
from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import (
    DatasetReader,
    Delivery,
    marts_schema,
    open_service,
    review,
)
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.files import FILE_SETTINGS, read_choices
from ihc_dagster.settings.home import Home
from ihc_dagster.tables.containers import table_name

LONG_LOAD = 500_000


def clean(arguments: Namespace) -> None:
    given = given_flags(arguments)
    name = arguments.name if arguments.name is not None else table_name(arguments.files[0])
    config = config_at(Home.from_environment().config(name))
    inputs = [*arguments.files, *(Path(given[setting]) for setting in FILE_SETTINGS if setting in given)]
    output.check_outputs(arguments, inputs)
    rows = arguments.batch_rows or (None if arguments.batches else config.window.rows)
    deliveries = []
    on_rows = progress_counter("Read", "rows", every=LONG_LOAD)
    for path in arguments.files:
        with _refusals(name, str(path)):
            delivery = Delivery.of_file(path, read_options(arguments, config.read_options))
        deliveries.append(replace(delivery, confirmed=arguments.yes, hint="give --yes", on_rows=on_rows))

    with open_pipeline(name) as pipeline:
        with pipeline.service.reading() as reader:
            output.check_outputs(arguments, reader.input_paths())
            begun = reader.progress().position.batch
        if begun and "aliases" in given:
            _apply_aliases(pipeline, given.pop("aliases"))
        add_and_clean(
            pipeline, deliveries, config, given, Window(rows, arguments.batches, config.window.memory_mb)
        )
        with pipeline.service.reading() as reader:
            output.write_outputs(reader.table(), arguments)
        if arguments.marts:
            _build_marts(pipeline)
        pipeline.write_back()
        _print_totals(pipeline, as_json=arguments.json)


@contextmanager
def _refusals(name: str, source: str) -> Iterator[None]:
    """Note a file that a feed's dataset did not take. A first try by hand that fails leaves
    nothing behind."""
    try:
        yield
    except InputError as error:
        home = Home.from_environment()
        source = error.source or source
        if os.path.exists(source) and (home.path.exists() or os.environ.get("IHC_DATABASE_URL")):
            with open_service(home, name) as service:
                with service.reading() as reader:
                    is_feed = reader.exists or home.config(name).exists()
                if is_feed:
                    service.record_refusal(source, error)
        raise


def _apply_aliases(pipeline: LocalPipeline, path: str) -> None:
    """For a dataset that has cleaned rows they are decisions, which need no replay and outlast any."""

    def choose(reader: DatasetReader) -> list[ValueMapping]:
        columns = reader.dataset.columns
        lines = read_choices({"aliases": path}, columns)["aliases"]
        meanings = [ValueMapping(find_column(columns, column, "aliases"), *pair) for column, *pair in lines]
        return review.new_mappings(reader, meanings)

    pipeline.service.decide(choose)


def add_and_clean(
    pipeline: LocalPipeline,
    deliveries: Sequence[Delivery],
    config: Config,
    given: dict[str, Any],
    window: Window,
) -> None:
    """All the files are stored, or none is. Then their batches go through Dagster."""
    with _refusals(pipeline.name, ""):
        notes = pipeline.service.ingest(deliveries, config, given, window).notes
    unused = {setting: value for setting, value in config.choices.items() if setting not in given}
    with pipeline.service.reading() as reader:
        notes += reader.unapplied_settings(read_choices(unused))
    for text in notes:
        note(text)
    pipeline.clean()


def replay(arguments: Namespace) -> None:
    with open_pipeline(arguments.name) as pipeline:
        pipeline.replay(arguments.from_batch, given_flags(arguments))
        _print_totals(pipeline, as_json=arguments.json)


def marts(arguments: Namespace) -> None:
    with open_pipeline(arguments.name) as pipeline:
        _build_marts(pipeline)


def _build_marts(pipeline: LocalPipeline) -> None:
    pipeline.service.build_marts(pipeline.home)
    note(f"The marts are built and tested, in the schema {marts_schema(pipeline.name)}.")


def _print_totals(pipeline: LocalPipeline, *, as_json: bool) -> None:
    with pipeline.service.reading() as reader:
        totals = output.state_of(reader, pipeline.home)
    for warning in totals["warnings"] + totals["alerts"] if as_json else ():
        note(f"Warning: {warning}")
    print(json.dumps(totals) if as_json else output.describe(totals))
