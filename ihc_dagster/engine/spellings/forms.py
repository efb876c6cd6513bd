"""Choosing a cluster's form among the spellings that the column uses.

The most frequent spelling wins, unless a rarer one is clearly better: each flaw divides a spelling's rows by
a penalty. A *wording* is a spelling's folded words, which `St. Paul` and `ST PAUL` share.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import accumulate

import numpy as np
from rapidfuzz.distance import OSA, LCSseq

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import DistinctValues
from ihc_dagster.engine.spellings.keyers import accents
from ihc_dagster.engine.spellings.keyers.keyer import Cluster
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.spellings.pairs.words import tokenize
from ihc_dagster.engine.text.folding import strip_accents, tidy_text
from ihc_dagster.engine.text.frequencies import commonness

MAJOR_PENALTY = 10
"""For a misspelling, the wrong case or a stray mark."""
MINOR_PENALTY = 3
"""For an abbreviation or a missing space."""
MAX_ACRONYM_LENGTH = 4
_STRAY_MARK = re.compile(r"^[,;:*-]|[,;:*/(-]$| [,;.]|\.\.$|\w{6}\.$|\d(?:St|Nd|Rd|Th)\b")
_MISSING_SPACE = re.compile(r"[A-Z]{2}\.[A-Z]{2}|,[^\W\d]|\w/\w")
_INNER_CAPITAL = re.compile(r"[a-z]{2}[A-Z][a-z]")
Wording = tuple[str, ...]


def _case_of(text: str) -> str | None:
    """Return `upper`, `lower` or `mixed`, or None for a text without case."""
    if text.lower() == text.upper():
        return None
    if text.isupper():
        return "upper"
    return "lower" if text.islower() else "mixed"


def _count_accents(text: str) -> int:
    return 0 if text.isascii() else sum(letter != strip_accents(letter) for letter in text)


def _has_stray_accent(text: str) -> bool:
    """Tell whether a text is unknown with its accents, and a known word without them."""
    return not text.isascii() and not commonness(text) and commonness(strip_accents(text)) > priors.KNOWN_WORD


def _is_abbreviation(short: str, long: str) -> bool:
    """Tell whether a word has another's first letter and some of the rest in order, and lacks two or more."""
    if len(short) + 1 >= len(long) or short[0] != long[0]:
        return False
    return LCSseq.similarity(short, long) == len(short)  # The longest common subsequence.


class FormChooser:
    """Chooses the forms of one column's clusters.

    Args:
        is_allowed: Tells whether the user's rules accept a text.
        ignore_previous_forms: Give no preference to the forms of earlier batches.
    """

    def __init__(
        self,
        values: DistinctValues,
        notation: Notation | None,
        is_allowed: Callable[[str], bool],
        *,
        ignore_previous_forms: bool,
    ) -> None:
        self._values = values
        self._notation = notation
        self._is_allowed = is_allowed
        self._ignore_previous_forms = ignore_previous_forms

    def choose(self, cluster: Cluster) -> str:
        """Return the form of a cluster with several values. It may be a text that no row holds."""
        texts = self._values.texts.take(np.array(cluster.codes)).tolist()
        previous = None if self._ignore_previous_forms else self._previous_form(cluster)
        if previous is not None and self._is_beyond_challenge(previous, cluster, texts):
            return previous
        rows = Counter[str]()  # By spelling.
        for raw, count in zip(texts, self._values.counts[cluster.codes].tolist(), strict=True):
            tidy = tidy_text(raw)
            rows[tidy if self._is_allowed(tidy) else raw] += count
        if len(rows) > 1:
            best = self._in_usual_case(self._best_spelling(rows), rows)
        else:
            [best] = rows
        if previous is not None and previous != best and self._keeps_previous(previous, best, cluster, rows):
            return previous
        return self.in_usual_format(best)

    def in_usual_format(self, text: str) -> str:
        """Rewrite a text in the usual format of the column's notation, if the rules allow the result."""
        usual = self._notation.in_usual_format(text) if self._notation else text
        return usual if usual == text or self._is_allowed(usual) else text

    def _best_spelling(self, rows: Counter[str]) -> str:
        """Choose the best spelling of each wording, and then the best wording."""
        spellings = defaultdict[Wording, list[str]](list)
        for text in rows:
            spellings[tuple(word for word, _ in tokenize(text))].append(text)

        def rank_spelling(text: str) -> tuple[object, ...]:
            # People leave accents out far more often than they add one, so accents come before rows.
            is_rare = MAJOR_PENALTY * rows[text] < rows.total()
            accent_count = 0 if is_rare and _has_stray_accent(text) else _count_accents(text)
            capitals = sum(word[0].isupper() for word in text.split()) if _case_of(text) == "mixed" else 0
            return (
                self._meets_requirements(text),
                accent_count,
                rows[text] / self._penalty(text, rows),
                capitals,
            )

        best_of = {wording: max(texts, key=rank_spelling) for wording, texts in spellings.items()}
        word_penalties = self._word_penalties(best_of) if len(best_of) > 1 else {}

        def rank_wording(wording: Wording) -> tuple[object, ...]:
            text = best_of[wording]
            wording_rows = sum(rows[spelling] for spelling in spellings[wording])
            accent_bonus = MAJOR_PENALTY if _count_accents(text) else 1
            word_penalty = max((word_penalties.get(word, 1) for word in wording), default=1)
            penalty = self._penalty(text, rows) * word_penalty
            return self._meets_requirements(text), wording_rows * accent_bonus / penalty

        return best_of[max(best_of, key=rank_wording)]

    def _meets_requirements(self, text: str) -> tuple[bool, bool]:
        """Tell whether the rules allow a text, and whether it is in the usual format. Both outrank rows."""
        notation = self._notation
        in_usual_format = notation is None or notation.key(text) is None or notation.is_usual(text)
        return self._is_allowed(text), in_usual_format

    def _penalty(self, text: str, rows: Counter[str]) -> float:
        """Return what a spelling's rows are divided by for its marks and its case."""
        penalty = 1
        if _STRAY_MARK.search(text):
            penalty = MAJOR_PENALTY
        elif _MISSING_SPACE.search(text):
            penalty = MINOR_PENALTY
        if not self._is_well_cased(text, rows):
            return MAJOR_PENALTY * penalty
        if _INNER_CAPITAL.search(text):  # A bonus: nobody types `JavaScript` by accident.
            return penalty / MINOR_PENALTY
        return penalty

    def _is_well_cased(self, text: str, rows: Counter[str]) -> bool:
        """Tell whether a text is in the column's usual case, or in capitals if it is an acronym like IBM."""
        is_short = sum(map(str.isalpha, text)) <= MAX_ACRONYM_LENGTH
        upper_rows = rows[text.upper()]
        is_often_upper = 2 * upper_rows >= max(rows.values()) and upper_rows >= rows[text.title()]
        if is_short and is_often_upper and commonness(text) < priors.EVERYDAY_WORD:
            return text == text.upper()
        return _case_of(text) in (None, self._usual_case)

    @cached_property
    def _usual_case(self) -> str | None:
        """The case of most rows, without acronyms. Mixed case needs only a third of the rows."""
        rows = Counter[str]()
        for text, count in self._values.frequent_forms + self._values.frequent:
            case = _case_of(text)
            if case and len(text) > MAX_ACRONYM_LENGTH:
                rows[case] += count
        if MINOR_PENALTY * rows["mixed"] > rows.total():
            return "mixed"
        return rows.most_common(1)[0][0] if rows else self._values.usual_trait(_case_of, power=0.25)

    @cached_property
    def _word_uses(self) -> Ints:
        """By word: how often the column's distinct values hold it."""
        value_words = self._values.words
        words, _ = value_words.padded(self._values.present)
        return np.bincount(words.ravel(), minlength=len(value_words.vocabulary))

    def _word_penalties(self, wordings: Iterable[Wording]) -> dict[str, int]:
        """Return the penalties of the words that misspell or abbreviate a word of another wording."""
        wordings_with = defaultdict[str, set[Wording]](set)
        for wording in wordings:
            for word in wording:
                wordings_with[word].add(wording)
        codes = {}
        for word in wordings_with:
            if code := self._values.words.vocabulary.code(word):
                codes[word] = code

        in_language = self._values.words.commonness
        uses = self._word_uses
        penalties: dict[str, int] = {}
        for word, code in codes.items():
            for other, other_code in codes.items():
                if not wordings_with[word].isdisjoint(wordings_with[other]):
                    continue  # Words of one wording do not stand for each other.
                if _is_abbreviation(word, other):
                    penalties.setdefault(word, MINOR_PENALTY if in_language[other_code] else 1)
                elif OSA.distance(word, other, score_cutoff=2) <= 2 and uses[code] <= 2 * uses[other_code]:
                    is_rarer_in_language = in_language[other_code] > in_language[code] + 1
                    is_rarer_in_column = uses[other_code] > MINOR_PENALTY * uses[code]
                    if is_rarer_in_language or is_rarer_in_column:
                        penalties[word] = MAJOR_PENALTY
                    else:
                        penalties.setdefault(word, 1)
        return penalties

    def _previous_form(self, cluster: Cluster) -> str | None:
        """Return the form so far of the cluster's variant with most earlier rows, if it had any variant."""
        values = self._values
        codes = np.array(cluster.codes)
        forms = values.previous_forms[codes]
        variants = codes[(forms != codes) & (forms != MISSING)]
        if not len(variants):
            return None
        commonest = variants[values.earlier_counts[variants].argmax()]
        return values.texts[int(values.previous_forms[commonest])]

    def _is_settled(self, form: str, cluster: Cluster) -> bool:
        """Tell whether many rows of earlier batches came as this form."""
        values = self._values
        rows_so_far = accumulate(
            values.earlier_counts[code] for code in cluster.codes if tidy_text(values.texts[code]) == form
        )
        return any(rows >= priors.SETTLED_ROWS for rows in rows_so_far)

    def _is_beyond_challenge(self, previous: str, cluster: Cluster, texts: list[str]) -> bool:
        """Tell whether a form would stay whichever of these texts is best, which spares ranking them."""
        joined = "".join(texts)
        is_plain = self._notation is None and joined.isascii() and "&" not in joined  # `&uuml;` is an accent.
        return is_plain and self._is_allowed(previous) and self._is_settled(previous, cluster)

    def _keeps_previous(self, previous: str, best: str, cluster: Cluster, rows: Counter[str]) -> bool:
        """Tell whether a form stays: if many earlier rows hold it, or it would win with twice its rows."""
        if self._is_allowed(best) and not self._is_allowed(previous):
            return False
        if _count_accents(previous) < _count_accents(best):
            return False
        if self._is_settled(previous, cluster):
            return True
        return (
            previous in rows and self._best_spelling(rows + Counter({previous: rows[previous]})) == previous
        )

    def _in_usual_case(self, best: str, rows: Counter[str]) -> str:
        """Give an accented spelling the case of a well-cased one: ZÜRICH and Zurich make Zürich."""
        if not _count_accents(best) or _case_of(best) == self._usual_case:
            return best
        templates = [
            text
            for text in rows
            if _case_of(text) == self._usual_case
            and len(text) == len(best)
            and accents.key(text) == accents.key(best)
        ]
        if not templates:
            return best
        template = max(templates, key=rows.__getitem__)
        recased = "".join(
            letter.upper() if model.isupper() else letter.lower()
            for letter, model in zip(best, template, strict=True)
        )
        return recased if self._is_allowed(recased) else best
