"""Choosing the one form of a thing: well spelled before frequent, and the same from batch to batch."""

import re
from collections.abc import Callable
from functools import cached_property

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column, Thing
from ihc_dagster.engine.spellings.notations import Names, Notation
from ihc_dagster.engine.spellings.ways import abbreviations, accents, case
from ihc_dagster.engine.text.folding import tidied, without_accents
from ihc_dagster.engine.text.frequencies import commonness

_DANGLING = re.compile(r"^[,;:*-]|[,;:*/-]$| [,;.]|\.\.$|\w{6}\.$")
ACRONYM = 4
MINORITY = 0.1
"""A spelling with less than this share of its thing's rows may be a slip, however well it looks."""


def _case(text: str) -> str | None:
    if text.lower() == text.upper():
        return None
    return "upper" if text.isupper() else "lower" if text.islower() else "mixed"


def _accents(text: str) -> int:
    return 0 if text.isascii() else sum(letter != without_accents(letter) for letter in text)


class Forms:
    def __init__(self, column: Column, notation: Notation | None, allowed: Callable[[str], bool]) -> None:
        """`allowed` says whether the user's rules take a text."""
        self._column, self._notation, self._allowed = column, notation, allowed

    @cached_property
    def _usual_case(self) -> str | None:
        return self._column.usual(_case, power=0.25)

    @cached_property
    def _case_of_words(self) -> str | None:
        """NSW and QLD say nothing about Other."""
        return self._column.usual(lambda text: _case(text) if len(text) > ACRONYM else None, power=0.25)

    def choose(self, thing: Thing) -> str:
        column, rows, stood = self._column, dict[str, int](), dict[str, int]()
        for code in thing.codes:
            text = tidied(column.texts[code])
            text = text if self._allowed(text) else column.texts[code]
            rows[text] = rows.get(text, 0) + int(column.counts[code])
            stood[text] = stood.get(text, 0) + int(column.earlier[code])
        long_forms = abbreviations.long_forms(column)
        short = {
            tidied(column.texts[c]) for c in thing.codes if set(long_forms.get(c, ())) & set(thing.codes)
        }
        abbreviated = {case.key(text) for text in short}

        def quality(text: str) -> tuple[object, ...]:
            usual = self._notation.is_usual(text) if self._notation and self._notation.key(text) else None
            spelled = _accents(text) * (
                rows.get(text, 0) >= MINORITY * thing.rows or not self._is_stray_accent(text)
            )
            whole = case.key(text) not in abbreviated if usual is None else usual
            return (
                self._allowed(text),
                whole,
                spelled,
                not _DANGLING.search(text),
                self._is_well_cased(text, rows),
            )

        best = max(
            rows,
            key=lambda text: (
                quality(text),
                stood[text] >= priors.SETTLED_ROWS,
                rows[text],
                text != text.capitalize(),
                sum(word[0].isupper() for word in text.split()) * (_case(text) == "mixed"),
            ),
        )
        best = self._recased(best, rows)
        standing = self._standing(thing)
        if standing is not None:
            before, now = quality(standing), quality(best)
            if int(column.earlier[thing.codes].sum()) >= priors.SETTLED_ROWS and (now[0], now[2]) <= (
                before[0],
                before[2],
            ):
                # Only a form that was picked from a few rows yields, to one that has since far outgrown it.
                few = 0 < rows.get(standing, 0) < min(priors.SETTLED_ROWS, MINORITY * rows.get(best, 0))
                return best if few and now >= before and stood.get(best, 0) else standing
            if now <= before and rows.get(standing, thing.rows) >= MINORITY * rows.get(best, 0):
                return standing
        return self.in_usual_format(best)

    def in_usual_format(self, text: str) -> str:
        usual = self._notation.in_usual_format(text) if self._notation else text
        return usual if usual == text or self._allowed(usual) else text

    def _standing(self, thing: Thing) -> str | None:
        """The form that most of its merged rows had, unless that now belongs to another thing."""
        column = self._column
        merged = [code for code in thing.codes if column.forms[code] not in (code, 0)]
        if not merged:
            return None
        form = int(column.forms[max(merged, key=lambda code: column.earlier[code])])
        made_up = not column.counts[form] and len(merged) == (column.forms == form).sum() - 1
        return column.texts[form] if form in thing.codes or made_up else None

    @staticmethod
    def _is_stray_accent(text: str) -> bool:
        return not text.isascii() and not commonness(text) and commonness(without_accents(text)) > priors.WORD

    def _is_well_cased(self, text: str, rows: dict[str, int]) -> bool:
        capitals = text.upper()
        if (
            rows.get(capitals, 0) > (1 - MINORITY) * sum(rows.values())
            and len(text) <= ACRONYM
            and len(rows) > 1
        ):
            named = isinstance(self._notation, Names) and self._notation.name == "country"
            if (
                named or commonness(text) < priors.EVERYDAY_WORD
            ):  # IBM is no Ibm, whatever the column's habit.
                return text == capitals
        words = all(len(each) > ACRONYM for each in rows)
        return _case(text) in (None, self._case_of_words if words else self._usual_case)

    def _recased(self, best: str, rows: dict[str, int]) -> str:
        """ZÜRICH and Zurich make Zürich."""
        if not _accents(best) or _case(best) == self._usual_case:
            return best
        models = [
            t
            for t in rows
            if _case(t) == self._usual_case and len(t) == len(best) and accents.key(t) == accents.key(best)
        ]
        if not models:
            return best
        model = max(models, key=rows.__getitem__)
        recased = "".join(b.upper() if m.isupper() else b.lower() for b, m in zip(best, model, strict=True))
        return recased if self._allowed(recased) else best
