"""Functions that read a single text, whatever column it is in.

- `folding.py` removes differences of spacing, encoding, accents and punctuation.
- `quantities.py`, `dates.py` and `vocabularies.py` read a number, a date, or a name such as a country's.
- `types.py` uses those three to write a value as a rule such as `price is number` demands.
- `frequencies.py`, `british.py` and `opposites.py` know about the words of a language.
- `distances.py` counts edits.
- `word_lists.py` keeps the lists that these modules build from other packages' data.
"""
