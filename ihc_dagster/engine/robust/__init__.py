"""The default method: the paper's frame around a model of how cells go wrong."""

from ihc_dagster.engine.detection.detectors import dissent
from ihc_dagster.engine.detection.expected import across_rows
from ihc_dagster.engine.method import Method
from ihc_dagster.engine.robust import domains, features, repair, revisit, structure, training
from ihc_dagster.engine.statistics.collect import useful_pairs

METHOD = Method(
    revisit.rows_in_scope,
    [dissent, across_rows],
    useful_pairs,
    structure.learn,
    domains.generate,
    features.featurize,
    training.train,
    repair.repair,
)
