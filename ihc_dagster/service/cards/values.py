"""Lists a column's values as they are written, with their counts, and searches them."""

from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.service.cards.queue import OpenCards


class ValueLine(NamedTuple):
    """A value of the cleaned column, and the other spellings that are written as it."""

    value: str
    cells: int
    variants: list[str]


def _replace(texts: pa.Array, replacements: Mapping[str, str]) -> pa.Array:
    old = pa.array(list(replacements), pa.string())
    new = pa.array(list(replacements.values()), pa.string())
    return pc.coalesce(new.take(pc.index_in(texts, old)), texts)


class ValueList:
    """One column's values, the commonest first. Decisions that the engine has yet to apply count already."""

    def __init__(self, cards: OpenCards, column: int) -> None:
        counts = cards.queue.values[column]
        counts = counts.filter(pc.not_equal(counts["value"], ""))
        decided = cards.new_forms.get(column, {})
        raw = counts["value"].combine_chunks()
        forms = _replace(_replace(raw, cards.queue.forms[column] | decided), decided)

        lines = pa.table({"form": forms, "raw": raw, "cells": counts["cells"]})
        grouped = lines.group_by("form", use_threads=False).aggregate([("cells", "sum"), ("raw", "list")])
        self._lines = grouped.sort_by([("cells_sum", "descending"), ("form", "ascending")])
        spellings = pc.binary_join(self._lines["raw_list"], "\n")
        self._searched_texts = pc.utf8_lower(
            pc.binary_join_element_wise(self._lines["form"], spellings, "\n")
        )

    def search(self, query: str, skipped: int, count: int) -> tuple[list[ValueLine], int]:
        """Return a page of the values that have all these words in some spelling, and their number."""
        lines = self._lines
        texts = self._searched_texts
        for word in pc.utf8_lower(query).as_py().split():
            has_word = pc.match_substring(texts, word)
            lines = lines.filter(has_word)
            texts = texts.filter(has_word)
        page = [
            ValueLine(
                line["form"], line["cells_sum"], [raw for raw in line["raw_list"] if raw != line["form"]]
            )
            for line in lines[skipped : skipped + count].to_pylist()
        ]
        return page, len(lines)
