"""The facts of a column: how freely it is typed, and what sort of names it holds."""

import numpy as np

from ihc_dagster.engine.spellings.pairs import alignment
from ihc_dagster.engine.spellings.pairs.kinds import FILLER, LEGAL, NUMERAL, PLAIN
from ihc_dagster.engine.spellings.pairs.names import Names
from ihc_dagster.engine.spellings.pairs.near import near_things

SAMPLED_THINGS = 400


def _twins(names: Names) -> dict[str, float]:
    """Measure on a sample how many things have another that differs from them in only one way."""
    sample = np.unique(np.linspace(0, len(names) - 1, SAMPLED_THINGS).astype(np.int64))
    things = np.column_stack(near_things(names, sample, np.ones(len(names), bool)))
    pairs = alignment.align(names, things)
    is_filler = (names.words.kinds[pairs.words] == FILLER) & (pairs.relations == alignment.LEFT_OVER)
    loosest = np.where(is_filler, alignment.EQUAL, pairs.relations).max(axis=(1, 2), initial=0)
    commonness = np.where(pairs.relations == alignment.TYPO, names.words.commonness[pairs.words], 9)
    least = commonness.min(axis=2, initial=9)
    ways = {
        "order or small words": loosest == alignment.EQUAL,
        "joined words": loosest == alignment.JOINED,
        "a plural": loosest == alignment.PLURAL,
        "a typo": loosest == alignment.TYPO,
        "a misspelled word": (loosest == alignment.TYPO) & (np.ptp(least, axis=1) > 2),
        "a short form": (loosest == alignment.CUT) | (loosest == alignment.ABBREVIATION),
    }
    return {
        f"column: share of things with a twin by {way}": len(np.unique(things[found, 0]))
        / max(len(sample), 30)
        for way, found in ways.items()
    }


def column_facts(names: Names) -> dict[str, float]:
    kinds, there = names.words.kinds[names.table], names.table > 0
    plain = there & (kinds == PLAIN)
    return _twins(names) | {
        "column: things": len(names),
        "column: rows for each thing": names.rows.mean(),
        "column: share of things that stand once": (names.rows == 1).mean(),
        "column: share of rows with a further spelling": (names.spellings - 1).sum()
        / (names.rows - 1).sum().clip(20),
        "column: share of things that it has in another order too": (names.with_key(names.keys) > 1).mean(),
        "column: words for each thing": there.sum() / len(names),
        "column: share of things with a legal form": (kinds == LEGAL).any(axis=1).mean(),
        "column: share of things with a numeral": (kinds == NUMERAL).any(axis=1).mean(),
        "column: share of unknown words": (names.words.commonness[names.table[plain]] == 0).sum()
        / plain.sum().clip(1),
    }
