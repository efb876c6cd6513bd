"""The method as the paper has it (`--model paper`)."""

from ihc_dagster.engine.detection.detectors import nulls, violations, whole_scope
from ihc_dagster.engine.detection.expected import across_rows
from ihc_dagster.engine.method import Method
from ihc_dagster.engine.paper import domains, features, repair, training
from ihc_dagster.engine.records import StructureChanges
from ihc_dagster.engine.statistics.collect import all_pairs

METHOD = Method(
    scope=whole_scope,
    detectors=[nulls, violations, across_rows],
    stats=all_pairs,
    structure=lambda *_: StructureChanges(),  # Every attribute reads every other.
    domains=domains.generate,
    features=features.featurize,
    models=training.train,
    repairs=repair.repair,
)
