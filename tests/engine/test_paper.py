"""The method as the paper gives it."""

import numpy as np
import pyarrow as pa
import pytest
import torch

from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.paper.domains import candidates
from ihc_dagster.engine.scoring.fitting import Labelled, fit
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from tests.samples import RULES, addresses, in_batches, orders


def run(*tables, **settings):
    loop = Loop(State(list(tables[0]), Settings(model="paper", **settings)))
    for table in tables:
        loop.run(encode_batch(loop.state, pa.table({name: list(table[name]) for name in table})))
    return loop.state, loop.outputs


def texts(state, attribute, domain, cell=0):
    return [state.vocabularies[attribute].texts[code] for code in domain.candidates[domain.owner == cell]]


def test_the_four_row_domain_example():
    state, work = run({"B": "hhih", "A": "bcde"}, correlation=0.1)
    assert texts(state, 1, candidates(state, 1, work.stats, np.array([0]))) == ["b", "c", "e"]


def test_correlation_is_one_less_the_entropy_in_the_base_of_the_domain_size():
    _, work = run({"B": "hhih", "A": "bcde", "constant": "kkkk"})
    assert work.stats.correlation[1, 0] == pytest.approx(1 - 0.75 * np.log(3) / np.log(4))
    assert work.stats.correlation[0, 1] == 1
    assert work.stats.correlation[2, 0] == 0


def test_a_domain_is_cut_to_its_likeliest_values_and_a_lone_value_gets_company():
    state, work = run({"B": "hhhhhhhi", "A": "bcceeefd"}, correlation=0, max_domain=3)
    domain = candidates(state, 1, work.stats, np.array([0, 7]))
    assert texts(state, 1, domain) == ["b", "e", "c"]
    assert texts(state, 1, domain, 1)[0] == "d"
    assert len(texts(state, 1, domain, 1)) > 1


def test_features_are_the_ratios_of_algorithm_1_then_frequency_then_violations():
    names = ("cooccurrence", "frequency", "violations")
    state, work = run({"B": "hhhi", "A": "bccd"}, rules="B -> A", correlation=0, featurizers=names)
    assert texts(state, 1, work.domains.repair[1]) == ["b", "c"]
    assert work.features.repair[1].matrix[:2] == pytest.approx(
        np.array([[1 / 3, 1 / 4, -2 / 3], [2 / 3, 2 / 4, 0]])
    )


def test_a_flagged_cell_trains_only_under_a_sure_weak_label_that_differs():
    state, work = run({"B": "h" * 200 + "i" * 200, "A": "x" + "b" * 199 + "c" * 200}, rules="B -> A")
    training = work.domains.training[1]
    assert training.rows[training.rows < 200].tolist() == [0]
    assert state.vocabularies[1].texts[training.candidates[training.labels[0]]] == "b"


def test_newton_steps_reach_the_minimum_that_autograd_confirms():
    rng = np.random.default_rng(0)
    features = rng.random((600, 4))
    labels = np.arange(200) * 3 + (features[:, 0] + rng.random(600)).reshape(200, 3).argmax(axis=1)
    model = Labelled(features, np.arange(600) // 3, labels, np.ones(4), decay=2.0)
    fit([model])
    weights = model.weights.clone().requires_grad_()
    scores = (torch.tensor(features) @ weights).reshape(200, 3)
    loss = torch.nn.functional.cross_entropy(scores, torch.tensor(labels % 3), reduction="sum")
    (loss + weights.square().sum()).backward()
    assert weights.grad.abs().max() < 1e-2 < weights[0]


@pytest.mark.parametrize("drift", ["wkl", "ikl"])
def test_only_drift_retrains_and_a_skipped_attribute_builds_nothing_to_train_on(drift):
    same = addresses(600), addresses(100, seed=1)
    _, calm = run(*same, drift=drift)
    assert (calm.drift.retrain, calm.domains.training, calm.features.training) == ([], {}, {})
    state, moved = run(*same, addresses(600).assign(zip="99999", city="Denver", state="CO"), drift=drift)
    assert moved.drift.retrain == [0, 1, 2]
    assert [model.version for model in state.models.values()] == [2, 2, 2]


def test_the_gate_decides_for_each_attribute_alone():
    first = addresses(600).assign(size="small", colour=np.tile(["red", "blue"], 300))
    _, work = run(first, first.assign(zip=first.zip + "-1"), drift="wkl")
    assert work.drift.retrain == list(work.models.models) == [0, 1, 2]


def test_hc_full_gives_the_same_table_however_it_was_fed():
    dirty, _ = orders(600)
    dirty = dirty.drop(columns="order_id")
    whole, fed = (in_batches(dirty, batches, RULES, model="paper", strategy="hc-full") for batches in (1, 3))
    assert not whole.table().equals(dirty)
    assert whole.table().equals(fed.table())


@pytest.mark.parametrize("model", ["paper", "robust"])
@pytest.mark.parametrize("strategy", ["ihc", "ihc-re", "hc-sep", "hc-acc"])
def test_every_strategy_leaves_fewer_errors_and_only_some_touch_old_rows(model, strategy):
    dirty, truth = (table.drop(columns="order_id") for table in orders(900))
    cleaner = in_batches(dirty, 6, RULES, model=model, strategy=strategy, spellings="keep")
    assert (cleaner.table() != truth).sum().sum() < 0.9 * (dirty != truth).sum().sum()
    if strategy in ("ihc", "hc-sep"):
        assert all((result.repairs.row >= 150 * (result.batch - 1)).all() for result in cleaner.results)
    assert all(result.trained for result in cleaner.results) or strategy.startswith("ihc")


def test_statistics_follow_the_repairs():
    state, _ = run({"B": "hhhhhiiii", "A": "bbbbxcccc"}, rules="B -> A")
    assert state.frequencies(1).tolist() == [0, 5, 0, 4]
