"""The compiled facts and the judge's arithmetic, against slow and obvious ones."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wordfreq import zipf_frequency

from ihc_dagster.engine.robust import domains, features, judge, scoring
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.spelling import differences
from ihc_dagster.engine.robust.lexicon import lexicon, rows_elsewhere
from tests.samples import in_batches, orders


def state_of(frame):
    return in_batches(frame, 1, spellings="keep")._loop.state


def compared(column, own, candidate):
    state = state_of(pd.DataFrame({"a": column}))
    vocabulary = state.vocabularies[0]
    return differences(
        vocabulary, lexicon(state, 0), *(np.array([vocabulary.code(t)]) for t in (own, candidate))
    )


def test_a_typo_is_described_by_the_word_in_which_it_stands():
    found = compared(
        ["Kipling Station"] * 5 + ["Finch Station"] * 2 + ["Kipling Staion"],
        "Kipling Staion",
        "Kipling Station",
    )
    counts = {
        "edits": 1,
        "own value: length of the differing words": 6,
        "own value: other rows with that word": 0,
        "candidate: other values with that word": 1,
        "candidate: other rows with that word": 2,
        "own value: other values with this outline": 2,
        "own value: other values with this shape": 0,
    }
    assert {name: round(float(np.expm1(found(name)[0]))) for name in counts} == counts
    assert found("candidate: commonness of the rarest differing word") == pytest.approx(
        zipf_frequency("station", "en")
    )


@pytest.mark.parametrize(
    ("own", "candidate", "near"),
    [
        ("Zürihc", "Zürich", True),
        ("NotConsidered", "Not Considered", True),
        ("II***", "II", True),
        ("Grade D", "Grade A", False),
        ("Not Supporting", "Fully Supporting", False),
        ("E McNair Drive", "McNair Drive", False),
        ("France, Italy, Spain", "France, Italy", False),
    ],
)
def test_spellings_are_near_only_if_the_words_that_differ_are(own, candidate, near):
    assert compared([own, candidate], own, candidate).near.tolist() == [near]


@settings(max_examples=20)
@given(st.lists(st.tuples(*[st.sampled_from(["aa", "bb", "cc", "dd", ""])] * 3), min_size=1, max_size=25))
def test_a_values_rows_in_other_columns_are_those_of_the_column_that_repeats_it_most(rows):
    frame = pd.DataFrame(rows, columns=list("abc"))
    state = state_of(frame)
    texts = state.vocabularies[0].texts[1:]
    most = [int((frame[["b", "c"]] == text).sum().max()) for text in texts]
    assert rows_elsewhere(state, 0, 1 + np.arange(len(texts))).tolist() == [n * (n > 1) for n in most]


def test_the_group_that_is_best_for_a_candidate_is_counted_without_the_cell():
    frame, checked = orders(400, rate=0.1)[0], []
    attribute = Attribute(state_of(frame), 4)
    cells = attribute.state.counted.cells
    domain = domains.candidates(attribute, np.arange(60), cells[:60])
    purest = attribute.structure.contexts[attribute.structure.context_facts[:, 2].argmax()]

    def check(which_pass, attribute, domain, judged, facts):
        for line, row, candidate in zip(
            facts.matrix, domain.owner[judged], domain.candidates[judged], strict=True
        ):
            fellows = (cells[:, purest] == cells[row, purest]).all(axis=1) & cells[row, purest].all()
            held = cells[fellows & (np.arange(400) != row), 4]
            named = {name: round(float(np.expm1(fact))) for name, fact in zip(facts.names, line, strict=True)}
            assert named["group purest: rows"] == len(held)
            assert named["group purest: blank rows"] == (held == 0).sum()
            assert named["group purest: rows with the own value"] == (held == cells[row, 4]).sum()
            assert (
                candidate < 0 or named["group purest: rows with the candidate"] == (held == candidate).sum()
            )
            checked.append(len(held))
        return np.zeros(len(facts.matrix))

    scoring.log_odds(attribute, domain, features.build_features(attribute, domain), check)
    assert len(checked) > 120 and max(checked) > 10


@pytest.mark.parametrize("which_pass", ["first", "second"])
def test_a_judge_gives_a_candidate_the_same_odds_alone_as_among_others(which_pass):
    shipped = judge.shipped(which_pass)
    facts = np.random.default_rng(0).uniform(
        shipped.lowest - 1, shipped.highest + 1, (50, len(shipped.names))
    )
    facts = facts.astype(np.float32)
    signals = facts.clip(shipped.lowest, shipped.highest).astype(float)
    for weights, bias in shipped.layers:
        outputs = signals @ weights + bias
        signals = outputs.clip(0)
    together = shipped.log_odds(facts)
    assert together == pytest.approx(outputs[:, 0], abs=0.01)
    assert together.tolist() == [shipped.log_odds(line[None])[0] for line in facts]


def test_the_weights_are_small_plain_arrays():
    files = list((judge.resources.files(judge.__package__) / "weights").iterdir())
    assert len(files) == 2 and sum(len(file.read_bytes()) for file in files) < 2_000_000
    for file in files:
        assert all(
            re.fullmatch(r"float32|<U\d+", str(each.dtype))
            for each in np.load(file, allow_pickle=False).values()
        )


def test_a_judge_of_other_facts_is_refused(monkeypatch):
    monkeypatch.setattr(scoring, "shipped", lambda which_pass: judge.shipped("second"))
    with pytest.raises(RuntimeError, match="run train"):
        in_batches(orders(300)[0], 1)
