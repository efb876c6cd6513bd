"""A SQLAlchemy plugin that keeps Dagster's connections open between uses.

Dagster connects anew for nearly every query, and makes new engines for every sensor tick. Starting those
sessions would be half of what an idle `ihc up` costs. The URL turns this on, so it reaches all of Dagster's
processes.
"""

import os
import selectors
import threading
from typing import Any

import psycopg2
import sqlalchemy as sa
from psycopg2.extensions import TRANSACTION_STATUS_IDLE, connection

MOST_IDLE = 6
_idle: list["_Kept"] = []
_lock = threading.RLock()  # The garbage collector may close a connection at any moment.


class _Kept(connection):  # type: ignore[misc]
    address: object

    def close(self) -> None:
        with _lock:
            unused = not self.closed and self.get_transaction_status() == TRANSACTION_STATUS_IDLE
            if unused and len(_idle) < MOST_IDLE and self not in _idle:
                _idle.append(self)
            elif self not in _idle:
                super().close()


def _connect(_dialect: object, _record: object, arguments: list[Any], options: dict[str, Any]) -> _Kept:
    address = os.getpid(), list(arguments), dict(options)
    while True:
        with _lock:
            if (kept := next((each for each in reversed(_idle) if each.address == address), None)) is None:
                break
            _idle.remove(kept)
        with selectors.PollSelector() as sockets:
            sockets.register(kept, selectors.EVENT_READ)
            if not sockets.select(0):  # To an idle session, a server only says that it ends.
                return kept
    made: _Kept = psycopg2.connect(*arguments, **options, connection_factory=_Kept)
    made.address = address
    return made


class Reuse(sa.CreateEnginePlugin):
    def __init__(self, url: sa.URL, kwargs: dict[str, Any]) -> None:
        kwargs["use_native_hstore"] = False  # It would ask for the type at every use.

    def update_url(self, url: sa.URL) -> sa.URL:
        return url

    def engine_created(self, engine: sa.Engine) -> None:
        sa.event.listen(engine, "do_connect", _connect)
