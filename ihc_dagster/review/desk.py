"""Holds what the review pages share between requests: the store, and all that is slow to read from it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from ihc_dagster.errors import InputError
from ihc_dagster.review.judging import BackgroundJudge
from ihc_dagster.review.refreshing import Refreshing
from ihc_dagster.service import Database, DatasetReader, DatasetService, dataset_names
from ihc_dagster.service.cards.queue import OpenCards, ReviewQueue, lineage_of, read_queue
from ihc_dagster.service.cards.values import ValueList
from ihc_dagster.settings.home import Home

Result = TypeVar("Result")


class UnknownDatasetError(InputError):
    """The address names a dataset that this server does not show."""


class _DatasetCache:
    """What has been read of one dataset. A replay, a retraction or an erasure makes all of it useless."""

    def __init__(self, service: DatasetService, lineage: str) -> None:
        self.lineage = lineage
        self.queue = Refreshing(partial(self._read, service, self._read_queue))
        self.quarantine = Refreshing(partial(self._read, service, DatasetReader.quarantine_by_version))
        self.value_list: tuple[object, ValueList] | None = None
        """The column that was browsed last, with the moment that it was made for."""
        self._last_queue: ReviewQueue | None = None

    @staticmethod
    def _read(service: DatasetService, read: Callable[[DatasetReader], Result]) -> Result:
        with service.reading() as reader:
            return read(reader)

    def _read_queue(self, reader: DatasetReader) -> ReviewQueue:
        last = self._last_queue
        same_rows = lineage_of(reader.dataset), reader.progress().finished, len(reader.dataset.columns)
        if last and (last.lineage, last.position.batch, len(last.values)) == same_rows:
            values = last.values
        else:
            values = reader.count_values()
        self._last_queue = read_queue(reader, values)
        return self._last_queue


class Desk:
    """Gives the pages their datasets. With `only`, no other dataset can be reached."""

    def __init__(self, home: Home, database: Database, judge: BackgroundJudge, only: str | None) -> None:
        self.home = home
        self.judge = judge
        self._database = database
        self._only = only
        self._caches: dict[str, _DatasetCache] = {}
        self._lock = threading.Lock()

    def names(self) -> list[str]:
        """List the datasets that can be reviewed, and forget what was read of any that has been dropped."""
        names = [name for name in dataset_names(self._database) if self._only in (None, name)]
        with self._lock:
            self._caches = {name: cache for name, cache in self._caches.items() if name in names}
        return names

    def service(self, name: str) -> DatasetService:
        if name not in self.names():
            raise UnknownDatasetError(f"There is no dataset {name!r} here.")
        return DatasetService(self._database, name)

    def _cache(self, reader: DatasetReader) -> _DatasetCache:
        lineage = lineage_of(reader.dataset)
        with self._lock:
            cache = self._caches.get(reader.name)
            if cache is None or cache.lineage != lineage:
                cache = _DatasetCache(DatasetService(self._database, reader.name), lineage)
                self._caches[reader.name] = cache
            return cache

    def cards(self, reader: DatasetReader, *, exact: bool = False) -> OpenCards:
        """Return the dataset's open cards. Unless they must be `exact`, a quick older answer will do."""
        queue = self._cache(reader).queue.get(reader.table_version(), exact=exact)
        return OpenCards(reader, queue)

    def value_list(self, reader: DatasetReader, cards: OpenCards, column: int) -> ValueList:
        cache = self._cache(reader)
        latest = cache.value_list
        if latest is None or latest[0] != (cards.seen, column):
            latest = cache.value_list = (cards.seen, column), ValueList(cards, column)
        return latest[1]

    def quarantine(self, reader: DatasetReader) -> list[tuple[int, str]]:
        return self._cache(reader).quarantine.get(reader.table_version())

    def warm_up(self) -> None:
        """Begin to read the queue of the one dataset, so that the first page need not wait for it."""

        def read() -> None:
            # A failure shows again on the page that needs the queue.
            with (
                suppress(InputError, sa.exc.SQLAlchemyError),
                self.service(self._only or "").reading() as reader,
            ):
                self.cards(reader)

        if self._only:
            threading.Thread(target=read, daemon=True).start()
