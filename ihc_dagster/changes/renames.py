"""Telling a renamed column from a lost one and an unrelated new one, by their values.

A missed rename leaves two columns, and `--rename` mends it. A false one mixes two things for good. So only
values that are the lost column's own count as evidence.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.bookkeeping import FALSE, TRUE
from ihc_dagster.tables import InputTable

SAMPLE_ROWS = 5000
_SMALL_NUMBER = r"^-?\d{1,3}(\.0+)?$"
_FOREIGN_ANSWERS = "ja nein j oui non si sí sim não nee nej kyllä ei tak nie ano ne evet hayır да нет"
_ANSWERS = [
    *TRUE,
    *FALSE,
    *_FOREIGN_ANSWERS.split(),
    "on",
    "off",
    "n/a",
    "na",
    "none",
    "null",
    "unknown",
    "-",
]
"""The words that any column of yes and no may have."""


def _shared(cells: pa.ChunkedArray, others: pa.ChunkedArray) -> float:
    """The share of the filled cells that hold a value of the others, and not one that any column may hold."""
    plain = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    common = pc.or_(pc.is_in(plain, pa.array(_ANSWERS)), pc.match_substring_regex(plain, _SMALL_NUMBER))
    telling = pc.and_not(pc.is_in(cells, pc.unique(others)), common)
    return float(pc.mean(telling.filter(pc.not_equal(plain, ""))).as_py() or 0)


def find_renames(
    samples: Sequence[pa.ChunkedArray],
    lost: list[int],
    staying: list[int],
    source: InputTable,
    new: list[int],
) -> dict[int, int]:
    """Pair each lost column of the dataset with the source's new one that mostly holds its values.

    It is no rename if another pair fits as well, or if the values are those of a column that stays, as the
    answers to a survey's questions are.
    """
    first = next(source.chunks(), None)
    if first is None:
        return {}
    scores = {
        (place, at): _shared(first.column(at)[:SAMPLE_ROWS], samples[place])
        for place in (*lost, *staying)
        for at in new
    }

    def leads(place: int, at: int) -> bool:
        rivals = (score for (p, a), score in scores.items() if (p == place) != (a == at))
        return scores[place, at] > max([0.5, *rivals])

    return {place: at for place in lost for at in new if leads(place, at)}
