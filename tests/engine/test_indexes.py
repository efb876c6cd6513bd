"""The compiled indexes against slow, obvious ones."""

import pickle

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from ihc_dagster.engine import updates
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.records import Spelling, SpellingChanges
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spelling_entries import SpellingEntries
from ihc_dagster.engine.spellings.pairs.blocking import index_clusters, similar_words
from ihc_dagster.engine.spellings.pairs.cluster_words import ClusterWords
from ihc_dagster.engine.spellings.pairs.words import ValueWords
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.collect import useful_pairs
from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.engine.statistics.group_index import GroupIndex

code = st.integers(0, 3)
batch = st.lists(st.tuples(code, code), min_size=1, max_size=8)
edits = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 1), code), max_size=4)


def holding(columns):
    state = State(list(columns), Settings())
    updates.arrive(state, encode_batch(state, pa.table(columns)))
    updates.respell(state, SpellingChanges({}, {}, 0))
    return state


@given(st.sampled_from([(0,), (0, 1)]), st.lists(st.tuples(batch, edits), min_size=1, max_size=5))
def test_a_group_lists_its_rows_from_the_latest_down_after_any_edits(context, history):
    table, index = CodedTable(2), GroupIndex(context)
    for rows, changes in history:
        table.append(np.array(rows, np.int32))
        for row, column, value in changes:
            table.set(*(np.array([number]) for number in (row % len(table), column, value)))
        index.follow(table)
        keys, (owner, members) = table.cells[:, context], index.members(index.groups(table.cells))
        short_owner, latest_two = index.members(index.groups(table.cells), 2)
        for row, key in enumerate(keys):
            expected = np.flatnonzero((keys == key).all(axis=1) & key.all())
            assert members[owner == row].tolist() == expected[::-1].tolist()
            assert latest_two[short_owner == row].tolist() == expected[::-1][:2].tolist()


def test_a_wide_table_counts_only_the_pairs_that_go_together():
    codes = np.random.default_rng(0).integers(40, size=(15, 2100))
    columns = {f"c{n}_{share}": (own // share).astype(str) for n, own in enumerate(codes) for share in (1, 4)}
    assert useful_pairs(holding(columns), Threads()).partners == [[column ^ 1] for column in range(30)]


@given(st.integers(0, 999))
def test_a_group_of_many_values_knows_its_leaders_as_they_rise_and_fall(seed):
    rng, counts, held = np.random.default_rng(seed), Counts(1, [(0,)]), np.zeros((0, 2), np.int32)
    for turn in range(12):
        values = (rng.zipf(1.4, rng.integers(1, 600)) + turn // 4 * 7) % 200
        rows, gone = np.column_stack((np.ones_like(values), values)), held[:, 1] == rng.integers(12)
        counts.update(values, rows, 1)
        counts.update(values, held[gone], -1)
        held, most = np.concatenate((held[~gone], rows)), rng.choice([1, 6])
        tally = np.bincount(held[:, 1], minlength=200)
        leaders = [code for code in np.argsort(-tally, kind="stable") if code and tally[code]]
        assert counts.likeliest(counts.groups(rows[:1]), most, 200)[0].tolist() == (leaders + [0] * 6)[:most]


@given(st.lists(code, min_size=1, max_size=8))
def test_a_small_groups_leader_is_its_commonest_value_whichever_came_first(values):
    rows = np.column_stack((np.ones(len(values)), values)).astype(np.int32)
    counts = Counts(1, [(0,)])
    counts.update(np.arange(len(rows)), rows, 1)
    tally = np.bincount(values)
    tally[0] = 0
    leader, leader_rows = counts.leaders(counts.groups(rows[:1]))
    assert (leader.item(), leader_rows.item()) == (tally.argmax(), tally.max())


@given(st.lists(st.tuples(st.sampled_from(["put", "pop", "save"]), st.integers(0, 9), st.text(max_size=3))))
def test_entries_on_values_behave_like_a_dictionary_across_saves(steps):
    entries, expected = SpellingEntries(), {}
    for action, key, text in steps:
        if action == "put":
            entries[key] = expected[key] = Spelling(text, text.upper(), confidence=key / 7)
        elif action == "pop":
            assert entries.pop(key, None) == expected.pop(key, None)
        else:
            entries = pickle.loads(pickle.dumps(entries))
    assert len(entries) == len(expected)
    assert entries.exist_for(np.arange(12)).tolist() == [key in expected for key in range(12)]
    assert list(entries.items()) == sorted(expected.items())


@given(st.lists(st.from_regex(r"[abc]{3,5}( [abc]{3})?", fullmatch=True), min_size=2, unique=True), st.data())
def test_candidate_pairs_do_not_depend_on_the_tokens_kept_from_earlier_batches(names, data):
    def candidates(words, known_names, leaders):
        words.catch_up(["", *known_names])
        ones = np.ones(len(leaders), np.int64)
        clusters = ClusterWords(words, np.array(leaders), ones, ones)
        used_words = np.flatnonzero(clusters.uses)
        of_clusters = index_clusters(clusters, ones > 0).candidate_pairs(np.arange(len(leaders)))
        of_words = similar_words(clusters, used_words, used_words > 0)
        return [side.tolist() for side in (*of_clusters, *of_words)]

    used = ValueWords()
    half = len(names) // 2
    candidates(used, names[:half], list(range(half, 0, -1)))
    leaders = data.draw(st.lists(st.integers(1, len(names)), min_size=1, unique=True))
    assert candidates(used, names, leaders) == candidates(ValueWords(), names, leaders)


def test_a_reader_never_sees_items_that_are_still_being_appended():
    array, seen = GrowingArray.of(np.array([1, 2])), []

    class SlowItems:
        """Another thread may look at the array while NumPy reads these."""

        def __len__(self):
            return 3

        def __array__(self, dtype=None, copy=None):
            seen.append(array.view.tolist())
            return np.array([3, 4, 5], dtype)

    array.append(SlowItems())
    assert seen == [[1, 2]]
    assert array.view.tolist() == [1, 2, 3, 4, 5]
