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
_idle: list["_ReusableConnection"] = []
_lock = threading.RLock()  # The garbage collector may close a connection at any moment.


class _ReusableConnection(connection):  # type: ignore[misc]
    """A connection that goes back to the idle ones when it is closed, if there is room."""

    address: object

    def close(self) -> None:
        with _lock:
            unused = not self.closed and self.get_transaction_status() == TRANSACTION_STATUS_IDLE
            if unused and len(_idle) < MOST_IDLE and self not in _idle:
                _idle.append(self)
            elif self not in _idle:
                super().close()


def _take_idle(address: object) -> _ReusableConnection | None:
    """Remove and return the idle connection to this address that was used last."""
    with _lock:
        for idle in reversed(list(_idle)):
            if idle.address == address:
                _idle.remove(idle)
                return idle
    return None


def _is_alive(idle: _ReusableConnection) -> bool:
    """Tell whether the socket is silent. All that a server ever says to an idle session is that it ends."""
    with selectors.PollSelector() as sockets:
        sockets.register(idle, selectors.EVENT_READ)
        return not sockets.select(0)


def _connect(
    _dialect: object, _record: object, arguments: list[Any], options: dict[str, Any]
) -> _ReusableConnection:
    """Return an idle connection of this process that is still alive, or else a new one."""
    address = os.getpid(), list(arguments), dict(options)
    while (idle := _take_idle(address)) is not None:
        if _is_alive(idle):
            return idle
    opened: _ReusableConnection = psycopg2.connect(
        *arguments, **options, connection_factory=_ReusableConnection
    )
    opened.address = address
    return opened


class ConnectionReuse(sa.CreateEnginePlugin):
    """The plugin itself, which `pyproject.toml` registers with SQLAlchemy."""

    def __init__(self, url: sa.URL, kwargs: dict[str, Any]) -> None:
        kwargs["use_native_hstore"] = False  # It would ask for the type at every use.

    def update_url(self, url: sa.URL) -> sa.URL:
        return url

    def engine_created(self, engine: sa.Engine) -> None:
        sa.event.listen(engine, "do_connect", _connect)
