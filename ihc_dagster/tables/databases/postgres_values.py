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

_CALENDAR = re.compile(rb"year|mon")


class _Faithful(Loader):
    """The driver's value where it is exact, and else PostgreSQL's own text: `infinity`, `1 mon`."""

    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        super().__init__(oid, context)
        usual = psycopg.adapters.get_loader(oid, Format.TEXT)
        assert usual is not None
        self._usual = usual(oid, context)

    def load(self, data: Buffer) -> Any:
        try:
            value = self._usual.load(data)
        except psycopg.DataError:
            return bytes(data).decode()
        if isinstance(value, dt.timedelta) and _CALENDAR.search(data):
            return bytes(data).decode()
        # In UTC, so that its text is the same through every connection.
        return value.astimezone(dt.UTC) if isinstance(value, dt.datetime) and value.tzinfo else value


def keep_values(connection: Any) -> None:
    connection.execute("SET LOCAL IntervalStyle = postgres; SET LOCAL DateStyle = ISO")
    set_json_loads(lambda data: json_cell(data.decode() if isinstance(data, bytes) else data), connection)
    for name in ("date", "time", "timetz", "timestamp", "timestamptz", "interval"):
        connection.adapters.register_loader(name, _Faithful)
