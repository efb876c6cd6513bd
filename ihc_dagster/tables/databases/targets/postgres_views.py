"""Changing a PostgreSQL table under its views, which the server refuses while they exist.

So they are dropped and made again, in the caller's transaction. If one cannot be, nothing changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

# The views that read some columns of a table, directly or through others. Each comes after all that it reads.
_DEPENDENT_VIEWS = """
WITH RECURSIVE reads AS (
    SELECT DISTINCT ev_class AS view, refobjid AS relation, refobjsubid AS place
    FROM pg_depend JOIN pg_rewrite ON (classid, objid) = ('pg_rewrite'::regclass, pg_rewrite.oid)
    WHERE refclassid = 'pg_class'::regclass AND ev_class <> refobjid AND rulename = '_RETURN'
), above (view, depth) AS (
    SELECT view, 1 FROM reads JOIN pg_attribute ON attrelid = relation AND place IN (attnum, 0)
    WHERE relation = :table AND attname = ANY(CAST(:columns AS text[]))
    UNION
    SELECT reads.view, depth + 1 FROM reads JOIN above ON relation = above.view WHERE depth < 100
)
SELECT oid, oid::regclass::text AS name,
       CASE relkind WHEN 'm' THEN 'MATERIALIZED VIEW' ELSE 'VIEW' END AS kind,
       coalesce(' WITH (' || array_to_string(reloptions, ', ') || ')', '') AS options,
       rtrim(pg_get_viewdef(oid), ';') AS query, relkind = 'm' AND NOT relispopulated AS is_empty
FROM pg_class JOIN (SELECT view, max(depth) AS depth FROM above GROUP BY view) AS found ON oid = view
ORDER BY depth, oid
"""

_GRANTEE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END"
_OPTION = "CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END"

# The statements that give a new view all else that the old one had.
_RESTORING_STATEMENTS = f"""
WITH own AS (SELECT *, oid::regclass::text AS name FROM pg_class WHERE oid = :view),
columns AS (SELECT * FROM pg_attribute WHERE attrelid = :view AND attnum > 0)
SELECT format('ALTER TABLE %s OWNER TO %s', name, relowner::regrole) FROM own
UNION ALL
SELECT format('GRANT %s ON %s TO %s%s', privilege_type, name, {_GRANTEE}, {_OPTION})
FROM own, aclexplode(relacl)
UNION ALL
SELECT format('GRANT %s (%I) ON %s TO %s%s', privilege_type, attname, name, {_GRANTEE}, {_OPTION})
FROM own, columns, aclexplode(attacl)
UNION ALL
SELECT format('COMMENT ON %s %s IS %L', CAST(:kind AS text), name, said)
FROM own, obj_description(oid, 'pg_class') AS said WHERE said IS NOT NULL
UNION ALL
SELECT format('COMMENT ON COLUMN %s.%I IS %L', name, attname, said)
FROM own, columns, col_description(attrelid, attnum) AS said WHERE said IS NOT NULL
UNION ALL
SELECT format('ALTER VIEW %s ALTER %I SET DEFAULT %s', name, attname, pg_get_expr(adbin, adrelid))
FROM own, columns JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
UNION ALL SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = :view
UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = :view
UNION ALL SELECT pg_get_ruledef(oid) FROM pg_rewrite WHERE ev_class = :view AND rulename <> '_RETURN'
"""

# Default privileges may give a new view readers that the old one did not have.
_REVOKE_DEFAULTS = f"""
SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', oid::regclass, {_GRANTEE})
FROM pg_class, aclexplode(relacl) WHERE oid = CAST(:name AS regclass) AND grantee <> relowner
"""


class DroppedView(NamedTuple):
    """What it takes to make a view again.

    Attributes:
        start: The CREATE statement up to the query. It, `query` and `end` are escaped for `exec_driver_sql`.
        restoring_statements: They give the view its owner, grants, comments, defaults, indexes and triggers.
    """

    oid: int
    name: str
    start: str
    query: str
    end: str
    restoring_statements: Sequence[str]


def drop_views(connection: sa.Connection, table: int | None, columns: Sequence[str]) -> list[DroppedView]:
    """Drop the views that read these columns of the table with this oid, and the views above them."""
    rows = connection.execute(sa.text(_DEPENDENT_VIEWS), {"table": table, "columns": list(columns)}).all()
    views = [
        DroppedView(
            view.oid,
            view.name,
            _escape_percent(f"CREATE {view.kind} {view.name}{view.options} AS "),
            _escape_percent(view.query),
            " WITH NO DATA" if view.is_empty else "",
            connection.scalars(sa.text(_RESTORING_STATEMENTS), {"view": view.oid, "kind": view.kind}).all(),
        )
        for view in rows
    ]
    for view in reversed(rows):
        connection.exec_driver_sql(_escape_percent(f"DROP {view.kind} {view.name}"))
    return views


def restore_views(connection: sa.Connection, views: Sequence[DroppedView]) -> None:
    """Make the dropped views again, with all that belonged to them."""
    for view in views:
        connection.exec_driver_sql(view.start + view.query + view.end)
        revokes = connection.scalars(sa.text(_REVOKE_DEFAULTS), {"name": view.name}).all()
        for statement in (*revokes, *view.restoring_statements):
            connection.exec_driver_sql(_escape_percent(statement))


def _escape_percent(statement: str) -> str:
    """Double each percent sign, which the driver would take for the start of a parameter."""
    return statement.replace("%", "%%")
