"""Rules: what clean data looks like, in HoloClean's syntax or a readable one (see docs/rules.md)."""

from ihc_dagster.rules.model import ROW_ID, Column, Denial, Operator, Pattern, Predicate, Rule, ValueSet
from ihc_dagster.rules.parse import parse_rules
from ihc_dagster.rules.quoting import format_dependency

__all__ = [
    "ROW_ID",
    "Column",
    "Denial",
    "Operator",
    "Pattern",
    "Predicate",
    "Rule",
    "ValueSet",
    "format_dependency",
    "parse_rules",
]
