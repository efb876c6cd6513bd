"""The pair judge: whether two clusters whose words differ, such as `Manager` and `MGR`, mean the same.

`../matching.py` and `../references.py` drive these steps:

1. Split each value into folded words (`words.py`), each of a kind such as filler or numeral (`kinds.py`).
2. Lay the clusters out as a table of words, with the column's statistics on each word (`cluster_words.py`).
   From here on a cluster is known by its *rank*, its row in that table.
3. Blocking: find candidate pairs through an index, never by comparing all pairs (`blocking.py`).
   The index's tokens are worked out once for each value, and kept between batches (`token_lists.py`).
4. Match each word of one cluster to a word of the other, as equal, a typo and so on (`alignment.py`).
5. Score the pairs (`scoring.py`): drop the hopeless ones, collect the facts of the rest (`facts/`), and let
   boosted trees turn the facts into a probability (`judge.py`).
6. Link each cluster to at most one other (`linking.py`). `ClusterLinker._best_link` decides between a merge
   and a suggestion, and `differences.py` words the reason.
7. Score, in the same way, corrections of single words in clusters that have no partner (`word_fixes.py`).

To add a fact, you need the public tables for training (see "Data" in docs/benchmarks.md). Then:

1. Yield its name and its value for each pair from the module of its subject in `facts/`, with a sentence
   that says what it is. A fact is a count, a share or a distance, and never a text. Call any new function
   in `collect_facts`. Only `rows.py` differs: its kernel writes the facts of `ROW_FACT_NAMES` by position.
2. If the probability may only rise or only fall with it, add a phrase of its name to `_RISING` or `_FALLING`
   in `training/pairs/fitting.py`. A phrase applies to every fact whose name holds it.
3. Run `./run train`. Until then the shipped trees ignore the fact. They find their facts by name, so
   renaming one takes training too.
4. Raise `REVISION` in `engine/loop.py`, since the weights have changed.
"""
