"""Offering rows to a dataset: the one way in for files, DataFrames and upstream assets."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.settings.config import Config
from ihc_dagster.store import datasets, intake, notices, sources, windows
from ihc_dagster.store.database import Database
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.locks import locked
from ihc_dagster.store.sources import Stored


@dataclass
class Fed:
    lines: list[str] = field(default_factory=list)
    """What became of each delivery."""
    notes: list[str] = field(default_factory=list)
    """What a person should know, even where they are not told that."""
    warnings: list[str] = field(default_factory=list)
    """The notes on columns and keys."""
    first_batch: int = 0
    """The first that may hold any of it."""
    rewritten_from: int | None = None


@contextmanager
def noting_refusal(database: Database, name: str, source: str) -> Iterator[None]:
    """`source` is named unless the error says which of several it was."""
    try:
        yield
    except InputError as error:
        with database.engine.begin() as connection:
            notices.refuse(connection, name, getattr(error, "__notes__", [source])[0], error)
        raise


def outcome(source: Stored) -> str:
    if source.holds is None:
        after = f" after the {source.skipped:,} that it had before" * bool(source.skipped)
        return f"gave {source.rows:,} rows{after}"
    unchanged = source.given - source.rows
    return (
        f"gave {source.rows - source.updated:,} new rows, updated {source.updated:,}, deleted"
        f" {source.deleted:,} and left {unchanged:,} as they were"
    )


def feed(
    database: Database,
    name: str,
    deliveries: Sequence[Delivery],
    config: Config,
    flags: Mapping[str, Any],
    window: Window | None,
    later: Collection[str] = (),
) -> Fed:
    """All are stored, or none is. With a window, their rows are in batches too.

    Args:
        later: The names of the sources that a named delivery comes before.
    """
    fed, named = Fed(), any(each.named for each in deliveries)
    with database.reading() as connection:
        keyed = intake.terms_for(datasets.find(connection, name), config, flags).keyed
    with locked(database, name) if named and keyed else database.engine.connect() as connection:
        dataset = intake.open_dataset(connection, name, deliveries[0].source, config, flags)
        terms, earlier = intake.terms_for(dataset, config, flags), sources.input_paths(connection, dataset)
        if window:  # The inbox's rows come first.
            windows.close_windows(connection, dataset, Window(memory_mb=window.memory_mb))
        fed.first_batch = windows.open_window(connection, dataset).batch + 1
        for delivery in deliveries:
            label = delivery.path.name if delivery.path else delivery.name
            fed.notes += delivery.source.notes
            if delivery.named and keyed:
                from ihc_dagster.store.retraction import take_in_its_place

                dataset = datasets.get(connection, name)
                if cut := take_in_its_place(connection, dataset, delivery, terms, later):
                    fed.rewritten_from = fed.first_batch = min(cut, fed.first_batch)
                    fed.lines.append(
                        f"{label} was put in its place, and the batches from {cut} on were cleaned again."
                    )
                    continue
            try:
                taken = intake.take(connection, dataset, delivery, terms)
            except InputError as error:
                error.add_note(delivery.name)
                raise
            if taken is None:
                fed.notes.append(f"{label} was taken in before, and is not taken again.")
                continue
            dataset, said = datasets.get(connection, name), f"{label} {outcome(taken.source)}."
            (fed.notes if taken.source.skipped or taken.source.holds else fed.lines).append(said)
            if delivery.path in earlier and not (terms.keyed or taken.source.skipped):
                fed.notes.append(
                    f"{label} has changed, so all its rows are added, also any it had before."
                    " To replace those, give --key and `--mode snapshot`;"
                    " to clean it by itself, give another --name."
                )
            fed.warnings += taken.notes(dataset)
        fed.notes += fed.warnings
        if window:
            windows.close_windows(connection, dataset, window)
        connection.commit()
    return fed
