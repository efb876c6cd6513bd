"""The default method: the paper's incremental frame around a model of how cells go wrong.

A *context* is a set of other columns that predicts a column, such as `zip` for `city`. A *group* is the rows
that agree in a context, such as all rows with `zip = 60614`.

Follow one cell, `city = "Chicgo"` in a row with `zip = 60614`. The stages are those of `engine/loop.py`.

1. Scope (`revisit.py`). Its row is in scope because it is new, or because its evidence has changed.
2. Structure (`structure.py`). `context_search.py` finds that `zip` predicts `city`. `facts/profile.py`
   measures the column, and `error_rates.py` estimates how dirty it is.
3. Domains (`domains.py`). The cheap test in `screen.py` makes the cell a suspect. It gets candidates, such
   as "Chicago", from its groups and from values that are spelled like it (`lexicon.py`).
4. Features (`features.py`). Each candidate is counted among the other rows with this zip.
5. Models (`training.py`). The column's model of P(value | rest of the row) weighs those features. It is
   trained again only when the column drifts.
6. Repairs (`repair.py`). The cell judge reads facts about each candidate, and says how likely it is. Then
   `policy.py` says whether the change is made or only suggested.

| To change | Go to |
|---|---|
| What may change without a person | `policy.py` |
| What the judge knows about a cell | `facts/__init__.py` |
| What the judge believes about errors | `training/spoiling.py` at the top level, then `./run train` |
| Which cells are judged at all | `screen.py` |
| Which values are considered | `candidates` in `domains.py` |
| What a user's rule does to a cell | `rules.py` and `guard.py` |
| The reason that is shown for a flag | `reasons.py` |
"""

from ihc_dagster.engine.detection.detectors import minority_violations
from ihc_dagster.engine.detection.expected import across_rows
from ihc_dagster.engine.method import Method
from ihc_dagster.engine.robust import domains, features, repair, revisit, structure, training
from ihc_dagster.engine.statistics.collect import useful_pairs

METHOD = Method(
    scope=revisit.rows_in_scope,
    detectors=[minority_violations, across_rows],
    stats=useful_pairs,
    structure=structure.learn,
    domains=domains.generate,
    features=features.featurize,
    models=training.train,
    repairs=repair.repair,
)
