"""The commands that clean: `ihc clean`, `ihc replay` and `ihc marts`.

`tables/__init__.py` says how a file is read and written, and `store/__init__.py` follows its rows in between.
"""

import json
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ihc_dagster.api.local_pipeline import LocalPipeline
from ihc_dagster.cli.outputs import Outputs
from ihc_dagster.cli.summary import describe, read_status
from ihc_dagster.cli.terminal import given_flags, note, open_pipeline, progress_counter, read_options
from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError, TransferError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service import DatasetReader, DatasetService, Delivery, marts_schema, open_service, review
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.files import FILE_SETTINGS, read_choices
from ihc_dagster.settings.home import Home
from ihc_dagster.tables.containers import table_name
from ihc_dagster.tables.remote import is_address

LONG_LOAD = 500_000


def clean(arguments: Namespace) -> None:
    """Add files to a dataset, clean them, write the outputs and print the summary."""
    flags = given_flags(arguments)
    name = arguments.name if arguments.name is not None else table_name(arguments.files[0])
    config = config_at(Home.from_environment().config(name))
    outputs = Outputs(arguments.output, arguments.repairs, arguments.as_text)
    outputs.check(
        [*arguments.files, *(Path(flags[setting]) for setting in FILE_SETTINGS if setting in flags)]
    )
    batch_rows = arguments.batch_rows or (None if arguments.batches else config.window.rows)
    window = Window(batch_rows, arguments.batches, config.window.memory_mb)
    deliveries = _open_files(arguments, name, config)

    if arguments.dry_run:
        _dry_run(name, deliveries, config, flags, window, outputs, as_json=arguments.json)
        return

    with open_pipeline(name) as pipeline:
        aliases = _prepare(pipeline.service, flags, outputs)
        if aliases:
            pipeline.service.decide(aliases)
        add_and_clean(pipeline, deliveries, config, flags, window)
        with pipeline.service.reading() as reader:
            outputs.write(reader.table())
        if arguments.marts:
            _build_marts(pipeline)
        pipeline.write_back()
        with pipeline.service.reading() as reader:
            _print_summary(reader, pipeline.home, as_json=arguments.json)


def _prepare(service: DatasetService, flags: dict[str, Any], outputs: Outputs) -> review.DecisionMaker | None:
    """Check the outputs against the dataset's earlier files.

    If it has cleaned rows, take `aliases` out of the flags, and return them as decisions.
    """
    with service.reading() as reader:
        outputs.check(reader.input_paths())
        has_begun = reader.progress().position.batch > 0
    return _aliases_as_decisions(flags.pop("aliases")) if has_begun and "aliases" in flags else None


def _dry_run(
    name: str,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: dict[str, Any],
    window: Window,
    outputs: Outputs,
    *,
    as_json: bool,
) -> None:
    """Write the outputs and print the summary that a real run would, and store nothing."""
    from ihc_dagster.service.dry_run import dry_run

    home = Home.from_environment()
    with ExitStack() as stack:
        store_home = home if home.has_store() else Home(Path(stack.enter_context(TemporaryDirectory())))
        service = stack.enter_context(open_service(store_home, name))
        aliases = _prepare(service, flags, outputs)
        note("This is a dry run, so nothing is stored.")
        report, reader = stack.enter_context(dry_run(service, deliveries, config, flags, window, aliases))
        for text in report.notes:
            note(text)
        outputs.write(reader.table())
        _print_summary(reader, home, as_json=as_json, is_stored=False)


def _open_files(arguments: Namespace, name: str, config: Config) -> list[Delivery]:
    deliveries = []
    on_rows = progress_counter("Read", "rows", every=LONG_LOAD)
    for path in arguments.files:
        with nullcontext() if arguments.dry_run else _recording_refusal(name, str(path)):
            delivery = Delivery.of_file(path, read_options(arguments, config.read_options))
        deliveries.append(replace(delivery, confirmed=arguments.yes, hint="give --yes", on_rows=on_rows))
    return deliveries


@contextmanager
def _recording_refusal(name: str, path: str) -> Iterator[None]:
    """Record a file that was refused, if its dataset exists. A first try that fails leaves nothing behind."""
    try:
        yield
    except InputError as error:
        home = Home.from_environment()
        path = error.source or path
        was_found = os.path.exists(path) or (is_address(path) and not isinstance(error, TransferError))
        if was_found and (home.path.exists() or home.has_store()):
            with open_service(home, name) as service:
                with service.reading() as reader:
                    is_feed = reader.exists or home.config(name).exists()
                if is_feed:
                    service.record_refusal(path, error)
        raise


def _aliases_as_decisions(path: str) -> review.DecisionMaker:
    """Turn an aliases file into decisions, for a dataset that has cleaned rows. Those need no replay."""

    def choose(reader: DatasetReader) -> list[ValueMapping]:
        columns = reader.dataset.columns
        lines = read_choices({"aliases": path}, columns)["aliases"]
        mappings = [
            ValueMapping(find_column(columns, name, "aliases"), value, means) for name, value, means in lines
        ]
        return review.new_mappings(reader, mappings)

    return choose


def add_and_clean(
    pipeline: LocalPipeline,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: dict[str, Any],
    window: Window,
) -> None:
    """Store all the deliveries or none, and then clean their batches in a Dagster run."""
    with _recording_refusal(pipeline.name, ""):
        notes = pipeline.service.ingest(deliveries, config, flags, window).notes
    from_config = {setting: value for setting, value in config.choices.items() if setting not in flags}
    with pipeline.service.reading() as reader:
        notes += reader.unapplied_settings(read_choices(from_config))
    for text in notes:
        note(text)
    pipeline.clean()


def replay(arguments: Namespace) -> None:
    """Clean a dataset again from a batch on, under new settings."""
    with open_pipeline(arguments.name) as pipeline:
        pipeline.replay(arguments.from_batch, given_flags(arguments))
        with pipeline.service.reading() as reader:
            _print_summary(reader, pipeline.home, as_json=arguments.json)


def marts(arguments: Namespace) -> None:
    """Build a dataset's dbt marts."""
    with open_pipeline(arguments.name) as pipeline:
        _build_marts(pipeline)


def _build_marts(pipeline: LocalPipeline) -> None:
    pipeline.service.build_marts(pipeline.home)
    note(f"The marts are built and tested, in the schema {marts_schema(pipeline.name)}.")


def _print_summary(reader: DatasetReader, home: Home, *, as_json: bool, is_stored: bool = True) -> None:
    status = read_status(reader, home)
    if not as_json:
        # A mode that replaces or deletes rows is named, since the dataset may have it from an earlier file.
        print(describe(status, with_feed=status["mode"] != "append", is_stored=is_stored))
        return
    for warning in status["warnings"] + status["alerts"]:
        note(f"Warning: {warning}")
    print(json.dumps(status))
