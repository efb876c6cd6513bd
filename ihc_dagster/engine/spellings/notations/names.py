"""The notation of a column that holds the names of a built-in vocabulary, such as countries."""

from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import DistinctValues
from ihc_dagster.engine.spellings.keyers import case
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision
from ihc_dagster.engine.spellings.notations.notation import Notation
from ihc_dagster.engine.text.folding import lookup_key
from ihc_dagster.engine.text.vocabularies import entries_of


class VocabularyNotation(Notation):
    """Takes `CA` and `California` for the same, and prefers the style that most of the column has."""

    kind = "spelling"

    def __init__(self, values: DistinctValues, vocabulary: str) -> None:
        self.name = vocabulary
        if vocabulary == "boolean":
            self.reason = "means the same"
        else:
            self.reason = f"names the same {vocabulary.replace('us-', 'US ')}"
        self._entries = entries_of(vocabulary)
        self._usual_style = values.usual_trait(self._style_of)

    def _style_of(self, text: str) -> str | None:
        entry = self._entries.get(lookup_key(text))
        return entry.style if entry else None

    def key(self, text: str) -> str | None:
        entry = self._entries.get(lookup_key(text))
        return entry.standard if entry else None

    def prior_odds(self, collision: KeyCollision) -> float:
        first, second = map(lookup_key, collision.texts)
        if first == second:  # The keyers have compared these already, and did not merge them.
            if self.name == "unit":  # mm is not Mm.
                return 0
            is_doubtful = case.prior_odds(collision) == priors.DOUBTFUL
        else:
            # Two bare letters may come from any code list: F and N are both false, or female and not known.
            is_doubtful = len(first) == len(second) == 1
        return priors.DOUBTFUL if is_doubtful else priors.VERY_LIKELY

    def is_usual(self, text: str) -> bool:
        return self._style_of(text) == self._usual_style
