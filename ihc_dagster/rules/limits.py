"""How much a rules file may hold. All are far above real use."""

from ihc_dagster.rules.problem import Problem

MAX_BYTES = 1_000_000
MAX_RULES = 1_000
MAX_PREDICATES = 32


def check_predicate_count(count: int, offset: int) -> None:
    if count > MAX_PREDICATES:
        raise Problem(f"a rule may have at most {MAX_PREDICATES} predicates; simplify it", offset)
