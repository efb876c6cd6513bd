"""Matching the values that a reference list lacks to its names, with the pair judge."""

from collections.abc import Mapping

import numpy as np

from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import Column
from ihc_dagster.engine.spellings.company import no_row_facts
from ihc_dagster.engine.spellings.known import Known
from ihc_dagster.engine.spellings.pairs.alignment import align
from ihc_dagster.engine.spellings.pairs.clusters import Clusters
from ihc_dagster.engine.spellings.pairs.hearing import Hearing, Weigher, differences
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.spellings.pairs.words import Words

MAJORITY, WORTH_A_LOOK = 0.5, 0.01
"""The rule says that the value cannot stay. So a change and a suggestion need less than elsewhere."""
LISTED_ROWS = 5
"""A listed name counts as a value that has so many more rows than the column gives it."""


def matched_to_reference(
    column: Column, known: Known, codes: list[int], wanted: Mapping[int, Spelling | None], weigh: Weigher
) -> dict[int, Spelling]:
    """Find a listed name for each of these values that no merge has given one."""
    rule, listed = known.reference
    unlisted = [code for code in codes if listed and not known.allows(_form(column, code, wanted))]
    if not unlisted:
        return {}
    vocabulary, words = column.state.cached(
        ("reference words", column.place), 0, lambda: (Vocabulary(()), Words())
    )
    texts = [*listed, *column.texts.take(np.array(unlisted))]
    own = vocabulary.add(texts)
    words.follow(vocabulary.texts)
    in_column = np.array([column.texts.code(text) for text in texts])
    free = np.arange(len(texts)) >= len(listed)
    rows = column.counts[in_column.clip(0)] + LISTED_ROWS * ~free
    order = np.lexsort((-rows, free))
    order = order[words.sizes(own[order]) > 0]
    if free[order].all() or not free[order].any():
        return {}

    names = Names(words, own[order], rows[order], np.ones(len(order), np.int64))
    hearing = Hearing(names, no_row_facts, lambda pairs: np.ones(len(pairs), bool), weigh)
    links = Clusters(hearing, free[order], ~free[order], lambda *_: MAJORITY, WORTH_A_LOOK).links()
    pairs = align(names, np.array([link[:2] for link in links], np.int64).reshape(-1, 2))
    found = {}
    for link, (kind, reason) in zip(links, differences(names, pairs), strict=True):
        value, name = texts[order[link.thing]], texts[order[link.head]]
        form, suggestion = (name, None) if link.merged else (None, name)
        reason += f" from that name, which the rule `{rule}` lists"
        found[int(in_column[order[link.thing]])] = Spelling(
            value, form, kind, reason, round(link.chance, 6), suggestion
        )
    return found


def _form(column: Column, code: int, wanted: Mapping[int, Spelling | None]) -> str:
    entry = wanted.get(code)
    return column.texts[code] if entry is None or entry.form is None else entry.form
