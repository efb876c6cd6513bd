"""Makes cards of values that share a rare word, such as `Acme Lamps` and `Royal Acme Electronics`.

Such values are too far apart for the pair judge to suggest, and only a person knows whether they are one. So
these cards are no suggestions: nothing on them is ticked, and their cells do not count as waiting. Leaving a
value unticked records nothing, since that does not say that the value is right.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.text.folding import strip_accents
from ihc_dagster.engine.text.frequencies import in_english
from ihc_dagster.service.cards.cards import ClusterCard, Member, short_hash
from ihc_dagster.service.cards.value_cards import written_form

MOST_VALUES = 1000
"""Only so many of a column's commonest values are compared."""
COMMON_WORD = 4
"""From this commonness in English on, which `dental` has, sharing a word says nothing."""
_WORD = re.compile(r"[^\W\d_]{4,}")
_NUMBER = re.compile(r"\d+")


def related_cards(column: int, entries: list[Spelling], raw_cells: Counter[str]) -> Iterator[ClusterCard]:
    """Yield a card for each value that rarer ones share a word with. `raw_cells` counts what came in."""
    written = {entry.value: written_form(entry) for entry in entries}
    cells = Counter[str]()
    for value, count in raw_cells.items():
        cells[written.get(value, value)] += count
    on_other_cards = {written_form(entry) for entry in entries if entry.suggestion is not None}

    forms = sorted(cells, key=lambda form: (-cells[form], form))[:MOST_VALUES]
    words_of = {form: _WORD.findall(strip_accents(form.lower())) for form in forms}
    words = sorted({word for of_form in words_of.values() for word in of_form})
    if not words:
        return
    rare_words = {word for word, zipf in zip(words, in_english(words), strict=True) if zipf < COMMON_WORD}

    # Values with different numbers, such as two houses in one street, are never related.
    heads: dict[tuple[str, tuple[str, ...]], str] = {}
    members_by_head = defaultdict(list)
    for form in forms:
        numbers = tuple(_NUMBER.findall(form))
        keys = [(word, numbers) for word in words_of[form] if word in rare_words]
        shared = [key for key in keys if key in heads]
        if not shared:
            heads |= dict.fromkeys(keys, form)
        elif form not in on_other_cards:
            key = max(shared, key=lambda key: cells[heads[key]])
            reason = f"also has the word {key[0]!r}"
            members_by_head[heads[key]].append(Member(form, form, cells[form], False, 0, reason))

    for head, members in members_by_head.items():
        card_id = f"r{short_hash(column, head)}"
        yield ClusterCard(card_id, column, head, cells[head], tuple(members), is_related=True)
