"""The facts about a pair's loosest match: the two matched words that differ most.

In `Senior Mgr` and `Senior Manager` they are `mgr` and `manager`. Where all matched words are equal, both are
the word 0, which has no letters and no uses.
"""

import re
from collections.abc import Callable

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, most_frequent
from ihc_dagster.engine.spellings.pairs.alignment import count_long_forms
from ihc_dagster.engine.spellings.pairs.facts.inputs import NamedFacts, PairFactInputs
from ihc_dagster.engine.spellings.pairs.words import CAPITALS, DOTTED
from ihc_dagster.engine.text.british import americanize
from ihc_dagster.engine.text.distances import distances
from ihc_dagster.engine.text.opposites import NEGATIONS

MAX_LONG_FORMS = 2000
"""A short word is tried as an abbreviation of so many of the column's most used words."""
_REPEATED_LETTER = re.compile(r"(.)(?=\1)")
_VOWEL = re.compile("[aeiouy]")
_NEGATION = re.compile(f"^({'|'.join(NEGATIONS)})(?=...)")


def _without_doubles(word: str) -> str:
    return _REPEATED_LETTER.sub("", word)


_KEYS_THAT_IGNORE: dict[str, Callable[[str], str]] = {
    "the order of letters": lambda word: "".join(sorted(word)),  # form, from
    "doubled letters": _without_doubles,  # comunity, community
    "vowels": lambda word: _without_doubles(word[:1] + _VOWEL.sub("", word[1:])),  # grey, gray
    "the last letter": lambda word: word[:-1],  # latino, latina
    "the first letter": lambda word: word[1:],  # mouse, house
    "British spelling": americanize,  # theatre, theater
    "a negation": lambda word: _NEGATION.sub("", word),  # unpaid, paid
}
"""By a kind of difference: a key that is equal for two words that differ only in that."""


def _count_later_vowels(word: str) -> int:
    return sum(letter in "aeiou" for letter in word[1:])


def _sorted_by(words: Ints, measure: Ints) -> Ints:
    """Order the two words of each pair by a measure, the lesser first. Both arrays are [pairs, 2]."""
    return np.take_along_axis(words, np.argsort(measure, axis=1, kind="stable"), axis=1)


def spelling_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on how the letters of the two words differ."""
    clusters = inputs.clusters
    vocabulary = clusters.words.vocabulary
    words = inputs.loosest_words
    lengths = clusters.words.lengths[words]
    has_match = words[:, 0] > 0
    # Their relation, as its number in `RELATIONS`.
    yield "loosest match: relation", inputs.pick(inputs.pairs.relations[:, 0], inputs.loosest_positions[:, 0])
    # Their edit distance.
    edits = distances(vocabulary, words[:, 0], words[:, 1])
    yield "loosest match: edits", edits
    # That distance divided by the length of the longer word.
    yield "loosest match: edits for each letter", edits / lengths.max(axis=1).clip(1)
    # The length of the shorter word.
    yield "loosest match: letters of the shorter", lengths.min(axis=1)
    # How much longer the commoner side's word is.
    yield "loosest match: letters more", lengths[:, 1] - lengths[:, 0]
    # Whether they begin with the same letter.
    first_letters = clusters.letters[clusters.word_starts[words]]
    yield "loosest match: same first letter", (first_letters[:, 0] == first_letters[:, 1]) & has_match
    # Whether they end with the same letter.
    last_letters = clusters.letters[clusters.word_starts[words + 1] - 1]
    yield "loosest match: same last letter", (last_letters[:, 0] == last_letters[:, 1]) & has_match
    for difference, key in _KEYS_THAT_IGNORE.items():
        # Whether this kind of difference is the only one between them.
        keys = vocabulary.derive_for(difference, object, key, words)
        yield f"loosest match: differs only in {difference}", (keys[:, 0] == keys[:, 1]) & has_match


def usage_facts(inputs: PairFactInputs) -> NamedFacts:
    """Yield the facts on how the language and the column use the two words."""
    clusters = inputs.clusters
    words = inputs.loosest_words
    of_rarer, of_commoner = words.T
    commonness = clusters.words.commonness[words]
    # The commonness of the less common word, which is high if both are real words.
    yield "loosest match: lesser commonness", commonness.min(axis=1)
    # How much more common in the language the commoner side's word is.
    yield "loosest match: gain in commonness", commonness[:, 1] - commonness[:, 0]
    # How many times as many clusters hold the commoner side's word.
    yield "loosest match: gain in uses", clusters.uses[of_commoner] / clusters.uses[of_rarer].clip(1)
    # How many times as many rows hold it.
    yield (
        "loosest match: gain in rows",
        clusters.word_rows[of_commoner] / clusters.word_rows[of_rarer].clip(1),
    )

    shorter = _sorted_by(words, clusters.words.lengths[words])[:, 0]
    # The shorter word's commonness in English, which is high for `man` and low for `mgr`.
    yield "loosest match: commonness of the shorter", clusters.words.english_commonness[shorter]
    # The shorter word's vowels after its first letter, which an abbreviation tends to drop.
    vowels = clusters.words.vocabulary.derive_for(
        "vowels after the first", np.int8, _count_later_vowels, shorter
    )
    yield "loosest match: vowels of the shorter", vowels
    # How many of the column's words the shorter one could abbreviate.
    distinct_shorter, positions = np.unique(shorter, return_inverse=True)
    long_forms = count_long_forms(clusters, distinct_shorter, most_frequent(clusters.uses, MAX_LONG_FORMS))
    yield "loosest match: long forms of the shorter", long_forms[positions]

    less_used, more_used = _sorted_by(words, clusters.uses[words]).T
    minimal_pairs, tried = clusters.count_minimal_pairs(less_used, more_used)
    # The clusters with the less used word that the column also has with the other word instead.
    yield "loosest match: pairs of things that differ in just that", minimal_pairs
    # Their share of the clusters with the less used word.
    yield "loosest match: their share", minimal_pairs / tried.clip(1)


def side_facts(inputs: PairFactInputs, side: int) -> NamedFacts:
    """Yield the facts about one side's word of the loosest match."""
    clusters = inputs.clusters
    word = inputs.loosest_words[:, side]
    position = inputs.loosest_positions[:, side]
    has_match = word > 0
    is_last = position == inputs.word_counts[:, side] - 1
    marks = inputs.pick(inputs.pairs.marks[:, side], position)
    uses = clusters.uses[word]
    # Its commonness in English.
    yield "loosest match: commonness in English", clusters.words.english_commonness[word]
    # Its commonness in the language that uses it most.
    yield "loosest match: commonness", clusters.words.commonness[word]
    # The clusters that hold it.
    yield "loosest match: uses", uses
    # Whether it consists of letters alone.
    yield (
        "loosest match: only letters",
        clusters.words.vocabulary.derive_for("letters", bool, str.isalpha, word),
    )
    # Its kind, as its number in `KINDS`.
    yield "loosest match: kind", clusters.words.kinds[word]
    # Whether it ends its value, where a text may have been cut off.
    yield "loosest match: is last", is_last & has_match
    # Whether a dot follows it, as one follows an abbreviation.
    yield "loosest match: dotted", (marks & DOTTED > 0) & has_match
    # Whether it is in capitals within a value that is not.
    yield "loosest match: capitals", (marks & CAPITALS > 0) & has_match

    as_first = clusters.uses_as_first[word]
    as_last = clusters.uses_as_last[word]
    in_middle = (uses - as_first - as_last).clip(0)
    # The share of its uses in which it stands first, last or in the middle, whichever it does here.
    in_same_place = np.select([position == 0, is_last], [as_first, as_last], in_middle)
    yield "loosest match: share of its uses in such a place", in_same_place / uses.clip(1)

    padded = np.pad(inputs.pairs.words[:, side], ((0, 0), (1, 1)))  # This shifts each position by one.
    with_previous = clusters.count_bigrams(inputs.pick(padded, position), word)
    with_next = clusters.count_bigrams(word, inputs.pick(padded, position + 2))
    # The clusters in which it has the same word before it as here, or after it, whichever are more.
    yield "loosest match: uses beside one of these words", np.maximum(with_previous, with_next)
    # The lesser of those two counts.
    yield "loosest match: uses beside both", np.minimum(with_previous, with_next)
