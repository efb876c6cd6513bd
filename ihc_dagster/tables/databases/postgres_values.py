"""Loading the PostgreSQL values that Python's own types would change, or cannot hold."""

import datetime as dt
import re
from typing import Any

import psycopg
from psycopg.abc import AdaptContext, Buffer
from psycopg.adapt import Loader
from psycopg.pq import Format
from psycopg.types.json import set_json_loads

from ihc_dagster.tables.texts.json_rows import json_cell

_YEARS_OR_MONTHS = re.compile(rb"year|mon")


class _LosslessLoader(Loader):
    """A loader that gives the driver's value if exact, and else PostgreSQL's text: `infinity`, `1 mon`."""

    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        super().__init__(oid, context)
        default_loader = psycopg.adapters.get_loader(oid, Format.TEXT)
        assert default_loader is not None
        self._default_loader = default_loader(oid, context)

    def load(self, data: Buffer) -> Any:
        try:
            value = self._default_loader.load(data)
        except psycopg.DataError:
            return bytes(data).decode()
        if isinstance(value, dt.timedelta) and _YEARS_OR_MONTHS.search(data):
            return bytes(data).decode()
        # In UTC, so that its text is the same through every connection.
        return value.astimezone(dt.UTC) if isinstance(value, dt.datetime) and value.tzinfo else value


def register_lossless_loaders(connection: Any) -> None:
    """Make a psycopg connection load times, intervals and JSON without changing them."""
    connection.execute("SET LOCAL IntervalStyle = postgres; SET LOCAL DateStyle = ISO")
    set_json_loads(lambda data: json_cell(data.decode() if isinstance(data, bytes) else data), connection)
    for name in ("date", "time", "timetz", "timestamp", "timestamptz", "interval"):
        connection.adapters.register_loader(name, _LosslessLoader)
