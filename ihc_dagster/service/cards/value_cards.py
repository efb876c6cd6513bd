"""Makes one column's cards on values, from its entries in the ledger of forms."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.rewording import replaced_word
from ihc_dagster.service.cards.cards import ClusterCard, Member, ValueCard, WordCard, short_hash

FEWEST_CLUSTERS = 3
"""From so many clusters on, the suggestions to replace one word become a card on that word."""


def written_form(entry: Spelling) -> str:
    """Return what the cleaned table has for an entry's value."""
    return entry.value if entry.form is None else entry.form


def value_cards(
    column: int, entries: list[Spelling], cells: Counter[str], repaired_cells: Counter[str]
) -> Iterator[ValueCard]:
    """Yield the cards. The counters give each value's cells, and those of them with a repair of their own."""
    members_by_form = defaultdict(list)
    for form, member in _members(entries, cells, repaired_cells):
        members_by_form[form].append(member)

    by_word = defaultdict(list)
    for form, members in members_by_form.items():
        members.sort(key=lambda member: (not member.is_suggested, -member.doubt, member.value))
        card = ClusterCard(f"v{short_hash(column, form)}", column, form, cells[form], tuple(members))
        # A suggested form that no row has was made by replacing a word.
        is_made_up = not card.form_cells and len(members) == 1 and card.is_waiting
        words = replaced_word(members[0].written, form) if is_made_up else None
        if words:
            by_word[words[0].lower(), words[1].lower()].append((card, words))
        else:
            yield card

    for folded_words, group in by_word.items():
        group.sort(key=lambda item: (-item[0].doubt, item[0].form))
        clusters = tuple(card for card, _ in group)
        if len(clusters) < FEWEST_CLUSTERS:
            yield from clusters
        else:
            word, means = Counter(words for _, words in group).most_common(1)[0][0]
            yield WordCard(f"w{short_hash(column, folded_words)}", column, word, means, clusters)


def _members(
    entries: list[Spelling], cells: Counter[str], repaired_cells: Counter[str]
) -> Iterator[tuple[str, Member]]:
    """Yield each undecided variant with the form that it has, or that is suggested for it."""
    entries = sorted(
        (entry for entry in entries if cells[entry.value]), key=lambda entry: -cells[entry.value]
    )
    variants_by_form = defaultdict(list)
    for entry in entries:
        if entry.form is not None:
            variants_by_form[entry.form].append(entry.value)

    suggested_forms = set()
    for entry in entries:
        written = written_form(entry)
        if entry.kind == "decision":
            continue
        if entry.suggestion is None:
            if entry.form is not None:
                yield (
                    written,
                    Member(entry.value, written, cells[entry.value], False, entry.confidence, entry.reason),
                )
        elif written not in suggested_forms:  # One member stands for all that is written alike.
            suggested_forms.add(written)
            cluster = [text for text in (written, *variants_by_form[written]) if cells[text]]
            open_cells = sum(cells[text] - repaired_cells[text] for text in cluster)
            if open_cells > 0:
                grounds = entry.suggestion_alone()
                variants = tuple(text for text in cluster if text != entry.value)
                yield (
                    entry.suggestion,
                    Member(
                        entry.value, written, open_cells, True, grounds.confidence, grounds.reason, variants
                    ),
                )
