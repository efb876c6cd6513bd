"""The facts that the pair judge reads. Each means the same in any table: the judge never sees a value.

- `pair.py`: the two clusters' sizes, how their words match, and the words that they share.
- `loosest_match.py`: the two matched words that differ most, such as `mgr` and `manager`.
- `left_over.py`: the words that only one side has.
- `rows.py`: whether the rest of their rows agree.
- `column.py`: what sort of names the column holds, and how carelessly they are typed.

The trained trees find facts by name, and training depends on their order. In the names, a *thing* is a
cluster, *commonness* is a word's frequency in the language on the Zipf scale, a word's *uses* are the
clusters that hold it, and a *telling* word is neither a filler nor a legal form.
"""

import numpy as np
from numpy.typing import ArrayLike

from ihc_dagster.engine.coded.arrays import MISSING, Floats
from ihc_dagster.engine.spellings.pairs.alignment import NO_CLUSTER, AlignedPairs
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.facts import left_over, loosest_match, pair
from ihc_dagster.engine.spellings.pairs.facts.inputs import PairFactInputs
from ihc_dagster.engine.spellings.pairs.facts.rows import RowFacts

SIDES = ("rarer", "commoner")


def collect_facts(
    clusters: ClusterWords, pairs: AlignedPairs, row_facts: RowFacts, column_facts: dict[str, float]
) -> dict[str, Floats]:
    """Return every fact by name, each with one number for each pair."""
    inputs = PairFactInputs(clusters, pairs)
    facts: dict[str, ArrayLike] = {}
    facts.update(pair.size_facts(inputs))
    facts.update(pair.match_facts(inputs))
    facts.update(pair.punctuation_and_suffix_facts(inputs))
    facts.update(pair.shared_word_facts(inputs))
    facts.update(loosest_match.spelling_facts(inputs))
    facts.update(loosest_match.usage_facts(inputs))
    for side, side_name in enumerate(SIDES):
        for name, values in (*pair.side_facts(inputs, side), *loosest_match.side_facts(inputs, side)):
            facts[f"{side_name}: {name}"] = values
        for name, values in left_over.side_facts(inputs, side):
            facts[f"{side_name}: left over: {name}"] = values
    codes = np.where(pairs.ranks == NO_CLUSTER, MISSING, clusters.leaders[pairs.ranks])
    facts.update(row_facts(codes[:, 0], codes[:, 1]))
    facts.update(column_facts)
    matrix = np.empty((len(facts), len(pairs)), np.float32)
    for row, values in zip(matrix, facts.values(), strict=True):
        row[:] = values
    return dict(zip(facts, matrix, strict=True))
