"""Matching the names in rules to a table's columns."""

from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

from ihc_dagster.rules.columns import former_names, without_case_and_spaces
from ihc_dagster.rules.errors import RuleError, excerpt
from ihc_dagster.rules.model import ROW_ID

_COMPARED_CHARACTERS = 100  # Similarity costs the square of the length.


_NORMALIZERS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    without_case_and_spaces,
)  # Strictest first.


class NameResolver:
    """A table's column names, indexed for rules. Without a table, every name stands as written."""

    def __init__(self, columns: Sequence[str] | None) -> None:
        self._columns = None if columns is None else list(dict.fromkeys(columns))
        # For each normalizer: the columns by their normalized name.
        self._indexes: list[dict[str, list[str]]] = [{} for _ in _NORMALIZERS]
        for normalize, index in zip(_NORMALIZERS, self._indexes, strict=True):
            for column in self._columns or ():
                index.setdefault(normalize(column), []).append(column)
        self._name_by_former: dict[str, str] = {}
        if columns:
            for former_name, position in former_names(columns).items():
                self._name_by_former[without_case_and_spaces(former_name)] = columns[position]

    def resolve(self, name: str, offset: int, advice: str = "") -> str:
        """Return the table's own spelling of a name.

        Args:
            offset: Where the name stands in its line, for the error.
            advice: Is added to the error if there is no such column.
        """
        if self._columns is None:
            return name
        for normalize, index in zip(_NORMALIZERS, self._indexes, strict=True):
            match index.get(normalize(name)):
                case [column]:
                    return column
                case [first, second, *_]:
                    options = f"{excerpt(first)} or {excerpt(second)}"
                    raise RuleError(
                        f"{excerpt(name)} could be {options}; spell it as the header does", offset
                    )
        if current_name := self._name_by_former.get(without_case_and_spaces(name)):
            return current_name
        if name.casefold() == ROW_ID:
            return ROW_ID
        hint = (
            f"the nearest is {excerpt(_nearest_name(name, self._columns))}"
            if self._columns
            else "it has none"
        )
        raise RuleError(f"the table has no column {excerpt(name)}; {hint}{advice}", offset)


def _nearest_name(name: str, columns: Sequence[str]) -> str:
    matcher = SequenceMatcher(b=without_case_and_spaces(name)[:_COMPARED_CHARACTERS])

    def similarity(column: str) -> float:
        matcher.set_seq1(without_case_and_spaces(column)[:_COMPARED_CHARACTERS])
        return matcher.ratio()

    return max(columns, key=similarity)
