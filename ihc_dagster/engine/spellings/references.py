"""Matching the values that a reference list lacks to the names in it, with the pair judge."""

import numpy as np

from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.column import ColumnValues
from ihc_dagster.engine.spellings.knowledge import UserKnowledge
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.differences import describe_differences
from ihc_dagster.engine.spellings.pairs.facts.rows import no_row_facts
from ihc_dagster.engine.spellings.pairs.linking import ClusterLinker, align_links
from ihc_dagster.engine.spellings.pairs.scoring import PairJudge, PairScorer
from ihc_dagster.engine.spellings.pairs.words import ValueWords
from ihc_dagster.engine.spellings.proposals import Proposals, written_text

# The rule says that the value cannot stay. So a change and a suggestion need less than elsewhere.
MATCH_PROBABILITY = 0.5
SUGGEST_PROBABILITY = 0.01
EXTRA_ROWS = 5
"""A listed name counts as a value that has so many more rows than the column gives it."""


def match_to_reference(
    column: ColumnValues, knowledge: UserKnowledge, codes: list[int], proposals: Proposals, judge: PairJudge
) -> dict[int, Spelling]:
    """Find a listed name for each of these values that the proposals so far have not given one."""
    names = knowledge.required_names
    if not names:
        return {}
    unlisted = [
        code for code in codes if not knowledge.allows(written_text(proposals.get(code), column.texts[code]))
    ]
    if not unlisted:
        return {}

    # The judge sees the names and the unlisted values as one column, in which each text is a cluster.
    texts = [*names, *column.texts.take(np.array(unlisted))]
    vocabulary, words = column.state.cached(
        ("reference words", column.index), 0, lambda: (Vocabulary(()), ValueWords())
    )
    joint_codes = vocabulary.add(texts)
    words.catch_up(vocabulary.texts)
    column_codes = np.array([column.texts.code(text) for text in texts])  # -1 for a name that it lacks.
    is_name = np.arange(len(texts)) < len(names)
    rows = column.counts[column_codes.clip(0)] + EXTRA_ROWS * is_name
    order = np.lexsort((-rows, ~is_name))  # By rank: a position in `texts`. The names come first.
    order = order[words.count_words(joint_codes[order]) > 0]
    joinable = is_name[order]
    if joinable.all() or not joinable.any():
        return {}

    clusters = ClusterWords(words, joint_codes[order], rows[order], np.ones(len(order), np.int64))
    scorer = PairScorer(clusters, no_row_facts, judge)
    linker = ClusterLinker(scorer, ~joinable, joinable, lambda *_: MATCH_PROBABILITY, SUGGEST_PROBABILITY)
    links = linker.find_links()
    differences = describe_differences(clusters, align_links(clusters, links))

    rule_text = knowledge.reference.rule_text
    entries = {}
    for link, difference in zip(links, differences, strict=True):
        position = order[link.rank]
        name = texts[order[link.center]]
        entries[int(column_codes[position])] = Spelling(
            texts[position],
            form=name if link.is_merge else None,
            kind=difference.kind,
            reason=f"{difference.reason} from that name, which the rule `{rule_text}` lists",
            confidence=round(link.probability, 6),
            suggestion=None if link.is_merge else name,
        )
    return entries
