"""The spellings stage: which values of a column mean the same, and which form is written for each cluster.

The stage works on distinct values and their counts, not on cells. Every later stage sees one code for each
cluster. `stage.respell` takes each column through these steps:

1. Count the column's distinct values (`column.py`).
2. Look up the forms that users have prescribed by aliases, decisions and rules (`knowledge.py`).
3. Set placeholders such as `N/A` aside (`placeholders.py`).
4. If the cells are lists or JSON, split them (`splitting.py`), and run steps 5 to 8 on the items
   (`items.py`). `merging.py` runs these four steps in either case.
5. Detect whether the column holds dates, numbers or a vocabulary's names (`notations/`).
6. Merge values that have the same key, such as `Dog` and `DOG` (`clustering.py`). The keys and the prior odds
   come from `keyers/` and the notation, and the rest of the row adjusts the odds (`cooccurrence.py`).
7. Merge clusters whose words differ, such as `Manager` and `MGR`, if the pair judge is sure (`matching.py`,
   `pairs/`).
8. Choose each cluster's form (`forms.py`), and correct single words in it (`matching.py`).
9. Match what is left to a reference list (`references.py`), and apply decisions on words (`rewording.py`).

A merge is decided in two places: `Clustering._try_to_merge` for step 6, with the thresholds of `priors.py`,
and `pairs.linking.ClusterLinker._best_link` for step 7. A corrected word is decided in
`PairMatcher._apply_fixes`. Whatever falls short may become a suggestion, and so does a change of a kind that
the setting `apply` leaves out (`stage.py`).

To teach the stage a new kind of difference, add a keyer (see `keyers/`) or a fact (see `pairs/`).

Two modules serve other code: `valid.py` tells the repair of cells which values to leave alone, and
`rule_suggestions.py` proposes typed rules.
"""
