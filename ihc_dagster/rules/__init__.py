"""Rules: what clean data looks like, in HoloClean's syntax or a readable one (see docs/rules.md).

`parse.py` is the entry. It hands each line to `holoclean.py` or `readable.py`, which read it through a
`Scanner`, look up its columns in a `NameResolver`, and return the classes of `model.py`. The engine applies
the rules, and nothing here sees a table's rows.
"""

from ihc_dagster.rules.model import (
    ROW_ID,
    TYPES,
    ColumnRef,
    Denial,
    Lookup,
    Operator,
    Pattern,
    Predicate,
    Rule,
    TypeRule,
    ValueSet,
)
from ihc_dagster.rules.parse import parse_rules
from ihc_dagster.rules.quoting import format_dependency, quote_name

__all__ = [
    "ROW_ID",
    "TYPES",
    "ColumnRef",
    "Denial",
    "Lookup",
    "Operator",
    "Pattern",
    "Predicate",
    "Rule",
    "TypeRule",
    "ValueSet",
    "format_dependency",
    "parse_rules",
    "quote_name",
]
