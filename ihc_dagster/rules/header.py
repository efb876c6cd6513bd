"""Matching the names in rules to a table's columns."""

from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

from ihc_dagster.rules.columns import former_names
from ihc_dagster.rules.model import ROW_ID
from ihc_dagster.rules.problem import Problem, shown

_COMPARED_CHARACTERS = 100  # Similarity costs the square of the length.


def _squeezed(name: str) -> str:
    return "".join(name.casefold().split())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, _squeezed)  # Strictest first.


class Header:
    """A table's column names. Without any (`None`), every name stands as written."""

    def __init__(self, columns: Sequence[str] | None) -> None:
        self._columns = None if columns is None else list(dict.fromkeys(columns))
        self._indexes: list[dict[str, list[str]]] = [{} for _ in _SPELLINGS]
        for spell, index in zip(_SPELLINGS, self._indexes, strict=True):
            for column in self._columns or ():
                index.setdefault(spell(column), []).append(column)
        self._renamed = (
            {_squeezed(old): columns[at] for old, at in former_names(columns).items()} if columns else {}
        )

    def resolve(self, name: str, offset: int, advice: str = "") -> str:
        """The header's own spelling of `name`; `advice` is added to the message if there is none."""
        if self._columns is None:
            return name
        for spell, index in zip(_SPELLINGS, self._indexes, strict=True):
            match index.get(spell(name)):
                case [column]:
                    return column
                case [first, second, *_]:
                    options = f"{shown(first)} or {shown(second)}"
                    raise Problem(f"{shown(name)} could be {options}; spell it as the header does", offset)
        if renamed := self._renamed.get(_squeezed(name)):
            return renamed
        if name.casefold() == ROW_ID:
            return ROW_ID
        hint = f"the nearest is {shown(_nearest(name, self._columns))}" if self._columns else "it has none"
        raise Problem(f"the table has no column {shown(name)}; {hint}{advice}", offset)


def _nearest(name: str, columns: Sequence[str]) -> str:
    matcher = SequenceMatcher(b=_squeezed(name)[:_COMPARED_CHARACTERS])

    def similarity(column: str) -> float:
        matcher.set_seq1(_squeezed(column)[:_COMPARED_CHARACTERS])
        return matcher.ratio()

    return max(columns, key=similarity)
