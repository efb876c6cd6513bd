"""Whether a lost column and a new one are the same column renamed, as judged by their values.

A missed rename leaves two columns, and `--rename` mends that. A false one mixes two things for good. So
values that any column may hold, such as `yes` or `3`, are no evidence.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.changes.bookkeeping import FALSE_WORDS, TRUE_WORDS
from ihc_dagster.tables import InputTable

SAMPLE_ROWS = 5000
_MIN_OVERLAP = 0.5
_SMALL_NUMBER = r"^-?\d{1,3}(\.0+)?$"
_FOREIGN_ANSWERS = "ja nein j oui non si sí sim não nee nej kyllä ei tak nie ano ne evet hayır да нет"
_OTHER_ANSWERS = ("on", "off", "n/a", "na", "none", "null", "unknown", "-")
_ANSWERS = [*TRUE_WORDS, *FALSE_WORDS, *_FOREIGN_ANSWERS.split(), *_OTHER_ANSWERS]
"""The words that any column of yes and no may have."""


def find_renames(
    samples: Sequence[pa.ChunkedArray], lost: list[int], staying: list[int], table: InputTable, new: list[int]
) -> dict[int, int]:
    """Pair each lost column of the dataset with the delivery's new column that mostly holds its values.

    It is no rename if another pair fits as well, or if the values are those of a column that stays, as the
    answers to a survey's questions are.

    Args:
        samples: Some of the dataset's values, by column.
        lost: The positions of the dataset's columns that the delivery lacks.
        staying: The positions of those that it has.
        new: The indices of the delivery's columns that the dataset lacks.

    Returns:
        The delivery's index by the dataset's position.
    """
    first_chunk = next(table.chunks(), None)
    if first_chunk is None:
        return {}
    overlaps = {
        (position, index): _overlap(first_chunk.column(index)[:SAMPLE_ROWS], samples[position])
        for position in (*lost, *staying)
        for index in new
    }

    def beats_rivals(position: int, index: int) -> bool:
        # A rival is another pair that has one of these two columns.
        rivals = [
            overlap
            for (other_position, other_index), overlap in overlaps.items()
            if (other_position == position) != (other_index == index)
        ]
        return overlaps[position, index] > max([_MIN_OVERLAP, *rivals])

    return {position: index for position in lost for index in new if beats_rivals(position, index)}


def _overlap(cells: pa.ChunkedArray, sample: pa.ChunkedArray) -> float:
    """Return the share of filled cells whose value is in the sample, and not one that any column may hold."""
    plain = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    is_generic = pc.or_(pc.is_in(plain, pa.array(_ANSWERS)), pc.match_substring_regex(plain, _SMALL_NUMBER))
    is_evidence = pc.and_not(pc.is_in(cells, pc.unique(sample)), is_generic)
    return float(pc.mean(is_evidence.filter(pc.not_equal(plain, ""))).as_py() or 0)
