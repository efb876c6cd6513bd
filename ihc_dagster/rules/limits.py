"""How much a rules file may hold. All limits are far above real use."""

from ihc_dagster.rules.errors import RuleError

MAX_BYTES = 1_000_000
MAX_RULES = 1_000
MAX_PREDICATES = 32


def check_predicate_count(count: int, offset: int) -> None:
    """Refuse a rule of too many predicates. `offset` is where the error points in the line."""
    if count > MAX_PREDICATES:
        raise RuleError(f"a rule may have at most {MAX_PREDICATES} predicates; simplify it", offset)
