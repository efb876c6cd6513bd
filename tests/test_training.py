"""The training's own arithmetic and bookkeeping. The training itself is not run here."""

import lightgbm
import numpy as np
import pytest
import torch

from ihc_dagster.engine.robust.judge import shipped
from ihc_dagster.trials import synthetic
from training import corpus, fitting, gathering, tables
from training.corpus import Table
from training.pairs import fitting as pair_fitting


def test_the_loss_is_the_cross_entropy_among_a_cells_candidates_and_its_own_value():
    odds = torch.tensor([1.0, 3, 2, 6, 1]).log()
    sizes, labels, known = (
        torch.tensor([2, 2, 1]),
        torch.tensor([1, 0, -1]),
        torch.tensor([False, True, False]),
    )
    right = fitting.UNLABELLED_ERRORS + (1 - fitting.UNLABELLED_ERRORS) / 2
    assert (-fitting.losses(odds, sizes, labels, known)).exp().tolist() == pytest.approx(
        [3 / 5, 2 / 8, right]
    )


def test_examples_have_the_engines_facts_and_true_labels_and_the_same_seed_gives_the_same(
    tmp_path, monkeypatch
):
    table = synthetic.orders(400, shops=12, products=24).astype(object)
    table.columns = [f"c{place}" for place in range(10)]
    monkeypatch.setattr(tables, "draw", lambda *_: Table(table, table))
    first = [gathering.first_pass(seed, "training", tmp_path / str(seed)) for seed in (*range(12), 11)]
    assert np.array_equal(first[11].facts, first[12].facts) and first[11].names == shipped("first").names
    second = (gathering.second_pass(seed, tmp_path / str(seed), shipped("first")) for seed in range(12))
    examples = gathering.Examples.joined([each for each in second if each])
    assert examples.names == shipped("second").names and (examples.labels > 0).sum() > 50
    # With labels that were off by one, the shipped judge would do worse than a blind one.
    blind = fitting.mean_loss(torch.zeros(len(examples.facts)), examples)
    assert fitting.mean_loss(fitting.log_odds(shipped("second"), examples), examples) < blind / 2


def test_no_family_is_on_two_sides_and_the_labels_fit_the_corpus(datasets):
    files = [
        file
        for part in ("training", "calibration", "left out")
        for family in corpus.families(part)
        for file in family
    ]
    assert sorted(files) == sorted(path.name for path in (datasets / "corpus").glob("*.gz"))
    labels = corpus.read(corpus.LABELS)
    tables = map(corpus.table, set(labels.file))
    assert sum((each.cells != each.truth).to_numpy().sum() for each in tables) == len(labels)


def test_the_shipped_form_of_the_trees_gives_the_chances_that_lightgbm_does():
    rng = np.random.default_rng(0)
    facts = rng.integers(9, size=(3000, 3)).astype(np.float32)
    data = lightgbm.Dataset(facts, facts[:, 0] * facts[:, 1] + rng.normal(0, 9, 3000) > 20)
    booster = lightgbm.train(
        {"objective": "binary", "max_depth": pair_fitting.DEPTH, "verbose": -1}, data, 20
    )
    trees = pair_fitting.as_arrays(booster, ("a", "b", "c"))
    assert trees(dict(zip("abc", facts.T, strict=True))) == pytest.approx(booster.predict(facts))


def test_tables_with_the_same_rows_are_left_out_together():
    assert pair_fitting.fold_of("names/sites") == pair_fitting.fold_of("typed/childcare") >= 0
