"""What the pages' decisions do to the ledger and the table: at once, after judging, and when undone."""

import random
import threading
from collections import Counter

import pandas as pd
import pytest

from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import Spelling
from ihc_dagster.service import DatasetService
from ihc_dagster.service.cards import deciding
from ihc_dagster.service.cards.value_cards import value_cards
from ihc_dagster.service.locks import lock_decisions
from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import outputs
from tests.review.tables import clinic
from tests.samples import exported, take_in, write

BREED, COLOUR = 3, 4


def merge(reviewer, values, form):
    seen = reviewer.subjects("browse", column=BREED)[0]["seen"]
    return {"type": "merge", "id": "m", "column": BREED, "seen": seen, "values": values, "form": form}


def word(reviewer, text, means):
    return reviewer.subjects("browse", column=COLOUR)[0] | {"word": text, "means": means}


def state_of(ihc):
    """Return all that a user can see of the result, without the confidences."""
    status = ihc("status", "t", "--json").json
    groups = [(g["kind"], g["old"], g["new"], g["rows"]) for g in ihc("review", "list", "t", "--json").json]
    return (
        exported(ihc, "t").to_csv(),
        sorted(groups),
        [status[n] for n in ("repaired", "waiting", "decisions")],
    )


def test_a_card_has_a_cluster_and_accepting_it_takes_the_variants_of_a_suggested_value_along(ihc, reviewer):
    card = reviewer.card("German Shepherd")
    assert card["members"][-1] == "german shepherd"  # What is merged already comes after the suggestions.
    reviewer.decide(card)
    assert "German Shepherd" not in [card["form"] for card in reviewer.subjects("values")]
    assert "Judging again" in reviewer.page("progress")
    reviewer.judge()
    assert exported(ihc, "t").breed[:4].tolist() == ["German Shepherd"] * 4
    assert "Judging again" not in reviewer.page("progress")


def test_values_that_share_a_rare_word_are_merged_only_if_they_are_ticked(ihc, serve, no_dagster_runs):
    makers = {
        "Royal Zentrix Electronics": 40,
        "Zentrix Lamp Works": 20,
        "ZENTRIX LAMP WORKS": 2,
        "Bank of Zentrix Valley": 9,
        "Royal Mail": 30,
        "12 Quillon Road": 8,
        "14 Quillon Road": 8,
    }
    ihc("clean", write("t.csv", pd.DataFrame({"maker": list(Counter(makers).elements())})))
    reviewer = serve()
    [card] = reviewer.subjects("values", show="related")
    assert card["values"] == ["Royal Zentrix Electronics", "Zentrix Lamp Works", "Bank of Zentrix Valley"]
    assert " checked" not in reviewer.page("values", show="related")
    assert ihc("status", "t", "--json").json["waiting"] == 0

    reviewer.decide(card | {"values": card["values"][:2]})
    reviewer.judge()
    counts = exported(ihc, "t").maker.value_counts()
    assert (counts["Royal Zentrix Electronics"], counts["Bank of Zentrix Valley"]) == (62, 9)
    [card] = reviewer.subjects("values", show="related")
    assert card["values"] == ["Royal Zentrix Electronics", "Bank of Zentrix Valley"]


def test_rejecting_a_suggestion_for_a_cell_leaves_its_spelling_merged(ihc, serve, no_dagster_runs):
    frame = clinic()
    frame.loc[20, "city"] = "CHICAGO "
    ihc("clean", write("t.csv", frame), "--rules", write("r.txt", "zip -> city"), "--apply", "spelling")
    reviewer = serve()
    [card] = [card for card in reviewer.subjects("cells") if card["old"] == "CHICAGO "]
    assert card["new"] == "San Francisco"
    reviewer.decide(card | {"action": "reject"})
    reviewer.judge()
    assert exported(ihc, "t").city[20] == "Chicago"
    assert "CHICAGO " not in [card["old"] for card in reviewer.subjects("cells")]


def test_a_variant_that_is_taken_out_stays_apart_and_the_rest_get_the_typed_form(ihc, reviewer, frame):
    card = reviewer.card("Border Collie", "changed")
    reviewer.decide(card | {"new_form": "Collie", "taken_out": [card["members"].index("border collie")]})
    assert {"Collie", "border collie"} < {
        line.get("value") for line in reviewer.subjects("browse", column=BREED)
    }
    reviewer.judge()
    ihc("clean", write("later.csv", clinic(prefix="m")), "--name", "t")
    became = exported(ihc, "t").breed.groupby(pd.concat([frame.breed] * 2, ignore_index=True)).unique()
    assert [list(became[text]) for text in ("Border Collie", "BORDER COLLIE", "border collie")] == [
        ["Collie"],
        ["Collie"],
        ["border collie"],
    ]


def test_rejecting_suggestions_leaves_what_was_merged(ihc, reviewer):
    before = exported(ihc, "t")
    reviewer.decide(reviewer.card("German Shepherd") | {"action": "reject"})
    reviewer.judge()
    assert exported(ihc, "t").equals(before)
    assert "German Shepherd" not in [card["form"] for card in reviewer.subjects("values")]


def test_a_form_can_be_changed_to_one_of_its_own_decided_variants(ihc, reviewer):
    reviewer.decide(reviewer.card("Beagle", "changed"))
    reviewer.judge()
    reviewer.decide(merge(reviewer, ["Beagle"], "beagle"))
    reviewer.judge()
    assert {text for text in exported(ihc, "t").breed if text.lower() == "beagle"} == {"beagle"}


def test_like_suggestions_become_one_card_on_their_word_and_siblings_are_one_member():
    def suggested(value, form=None):
        return Spelling(
            value, form, "spelling", "is so", 0.99, (form or value).replace("MIX", "MIXED"), "may be", 0.4
        )

    entries = [
        suggested("PUG MIX"),
        suggested("LAB MIX"),
        suggested("A / B MIX", "A/B MIX"),
        suggested("A/ B MIX", "A/B MIX"),
    ]
    cells = Counter({entry.value: 2 for entry in entries})
    [card] = value_cards(0, entries, cells, Counter())
    assert (card.word, card.means) == ("MIX", "MIXED")
    assert [(member.written, member.cells, member.confidence) for member in card.members] == [
        ("LAB MIX", 2, 0.99),
        ("PUG MIX", 2, 0.99),
        ("A/B MIX", 4, 0.4),
    ]
    assert [card.form for card in value_cards(0, entries, cells, Counter({"PUG MIX": 2}))] == [
        "LAB MIXED",
        "A/B MIXED",
    ]


def test_in_a_real_table_one_card_settles_a_word_and_a_doubtful_suggestion_is_not_called_sure(
    ihc, home, no_dagster_runs, serve, datasets
):
    ihc("clean", datasets / "typed/dog-bites.csv.gz", "--name", "t")
    reviewer = serve()
    before = ihc("status", "t", "--json").json["waiting"]
    card = reviewer.subjects("values")[0]
    assert card["type"] == "word"
    reviewer.decide(card | {"means": card["word"]})
    assert card["id"] not in reviewer.page("values")
    reviewer.judge()
    assert ihc("status", "t", "--json").json["waiting"] < before - 300
    spellings = ihc("spellings", "t", "--json").json
    assert all(line["suggestion"] != line["means"] for line in spellings)


def test_the_typos_of_a_renamed_word_follow_it_and_come_back_with_an_undo(ihc, home, no_dagster_runs, serve):
    frame = clinic()
    frame.loc[[40, 41], "breed"] = ["Beagel", "Beaglle"]
    ihc("clean", write("t.csv", frame))
    assert exported(ihc, "t").breed[[40, 41]].tolist() == ["Beagle"] * 2
    reviewer = serve()
    number = reviewer.decide(merge(reviewer, ["Beagle"], "Hound"))["round"]
    reviewer.judge()
    assert exported(ihc, "t").breed[[40, 41]].tolist() == ["Hound"] * 2
    reviewer.post("undo", round=number)
    reviewer.judge()
    assert exported(ihc, "t").breed[[40, 41]].tolist() == ["Beagle"] * 2


def test_cells_are_decided_as_a_group_or_one_by_one_and_are_in_the_table_at_once(ihc, reviewer):
    [group] = [card for card in reviewer.subjects("cells") if card["old"] == "Chicago"]
    first, second = reviewer.subjects("cells", group=group["id"])
    reviewer.decide(first | {"action": "set", "value": "Oakland"})
    assert reviewer.decide(group)["changed"] == [group["id"]]
    reviewer.decide(second)
    assert exported(ihc, "t").city[[20, 23]].tolist() == ["Oakland", "San Francisco"]


REQUESTS = {
    "accept": lambda reviewer: reviewer.card("German Shepherd"),
    "reject": lambda reviewer: reviewer.card("Golden Retriever") | {"action": "reject"},
    "rename": lambda reviewer: reviewer.card("Border Collie", "changed") | {"new_form": "Collie"},
    "split": lambda reviewer: reviewer.card("Beagle", "changed") | {"action": "reject"},
    "merge": lambda reviewer: merge(reviewer, ["Siberian Husky", "Alsatian"], "Alsatian"),
    "word": lambda reviewer: word(reviewer, "VRD", "GREEN"),
    "cells": lambda reviewer: reviewer.subjects("cells")[0],
}


@pytest.mark.parametrize("seed", range(3))
def test_undoing_everything_gives_the_first_result_again_whenever_the_engine_runs(
    ihc, reviewer, seed, monkeypatch
):
    chance = random.Random(seed)
    before = state_of(ihc)
    rounds = []
    for name in chance.sample(list(REQUESTS), len(REQUESTS)):
        rounds.append(reviewer.decide(REQUESTS[name](reviewer))["round"])
        if chance.random() < seed / 2:
            reviewer.judge()
    if seed:
        reviewer.judge()
        assert state_of(ihc)[0] != before[0]
    for number in chance.sample(rounds, len(rounds)):
        reviewer.post("undo", round=number)
        if chance.random() < seed / 2:
            reviewer.judge()
    reviewer.judge()
    assert state_of(ihc) == before

    ihc("replay", "t", "--from", 1)
    assert state_of(ihc) == before
    monkeypatch.setattr(outputs, "ENGINE", "next")  # The state is then made from the record alone.
    ihc("clean", write("later.csv", clinic(prefix="m")[30:]), "--name", "t")
    assert exported(ihc, "t")[:300].to_csv() == before[0]
    assert state_of(ihc)[2][1:] == before[2][1:]


def test_an_undo_brings_back_the_decision_before_and_never_overrules_a_later_one(ihc, reviewer, monkeypatch):
    first = reviewer.decide(reviewer.subjects("cells")[0])["round"]
    decided = exported(ihc, "t")
    monkeypatch.setenv("IHC_REVIEWER", "second reviewer")
    ihc("review", "set", "t", "--row", 20, "--column", "city", "--value", "Oakland")
    assert "second reviewer has decided on the same thing since" in reviewer.post("undo", 400, round=first)
    reviewer.post("undo", round=first + 1)
    assert exported(ihc, "t").equals(decided)
    assert "undone already" in reviewer.post("undo", 400, round=first + 1)
    reviewer.post("undo", round=first)
    assert exported(ihc, "t").city[20] == "Chicago"


def test_a_decision_follows_an_updated_row_and_can_still_be_undone(ihc, reviewer, frame):
    number = reviewer.decide(reviewer.subjects("cells")[0] | {"action": "set", "value": "Oakland"})["round"]
    ihc("clean", write("update.csv", frame[20:21].assign(colour="PINK")), "--name", "t", "--mode", "upsert")
    assert exported(ihc, "t").city[20] == "Oakland"
    reviewer.post("undo", round=number)
    ihc("clean", write("again.csv", frame[20:21].assign(colour="GREY")), "--name", "t")
    assert exported(ihc, "t").city[[20, 23]].tolist() == ["Chicago"] * 2


@pytest.mark.parametrize("change", ["batch", "reviewer", "word", "replay"])
def test_a_card_that_has_changed_is_shown_again_and_the_others_are_recorded(ihc, reviewer, frame, change):
    stale, untouched = reviewer.card("German Shepherd"), reviewer.card("Golden Retriever")
    if change == "batch":
        ihc(
            "clean", write("later.csv", frame[50:51].assign(id="new", breed="GERMAN SHEPHERD")), "--name", "t"
        )
    elif change == "reviewer":
        reviewer.decide(stale | {"action": "reject"})
    elif change == "word":
        reviewer.decide(word(reviewer, "german", "Belgian") | {"column": BREED})
    else:
        ihc("replay", "t", "--from", 1)
    answer = reviewer.decide(stale, untouched)
    assert answer["changed"] == ([stale["id"], untouched["id"]] if change == "replay" else [stale["id"]])
    reviewer.judge()
    assert exported(ihc, "t").breed[0] != "German Shepherd"
    assert (exported(ihc, "t").breed[4] == "Golden Retriever") == (change != "replay")


def test_a_group_that_a_batch_has_added_a_cell_to_is_shown_again(ihc, reviewer, frame):
    group = reviewer.subjects("cells")[0]
    ihc("clean", write("later.csv", frame[20:21].assign(id="new")), "--name", "t")
    assert reviewer.decide(group) | {"message": ""} == {
        "round": None,
        "changed": [group["id"]],
        "message": "",
    }


def test_a_word_that_stays_holds_no_card_up_and_one_that_is_replaced_hides_its_cards_until_judged(reviewer):
    card = reviewer.card("German Shepherd")
    for text, means in (("German", "German"), ("Germ", "Seed"), ("Golden", "Gold")):
        reviewer.decide(word(reviewer, text, means) | {"column": BREED})
    assert reviewer.decide(card)["changed"] == []
    assert [card["form"] for card in reviewer.subjects("values")] == ["Siberian Husky"]


def test_decisions_and_a_run_do_not_hold_each_other_up_and_none_is_passed_over(ihc, reviewer, database):
    """One reviewer decides all the while that a run cleans twelve batches."""
    take_in(database, "t", clinic(prefix="m")[30:150], 12)
    service = DatasetService(database, "t")
    request = word(reviewer, "", "")

    def clean():
        with service.session() as session, session.cleaning() as cleaning:
            cleaning.run_until(13, "repairs")

    run = threading.Thread(target=clean)
    run.start()
    words = []
    while run.is_alive() and len(words) < 2000:
        words.append(f"w{len(words)}")
        assert reviewer.decide(request | {"word": words[-1], "means": "x"})["round"]
        run.join(0.02)
    assert not run.is_alive()
    reviewer.judge()
    with service.reading() as reader, reader.engine_state() as state:
        assert set(state.spellings[COLOUR].decided_words) == set(words)
        batches, turns = sql(
            reader.connection, "SELECT count(DISTINCT batch), count(DISTINCT (batch, turn)) FROM ihc.meanings"
        ).one()
    assert batches > 1 and turns < len(words)


def test_judging_ends_although_a_new_decision_comes_during_every_pass(reviewer, database, monkeypatch):
    request = word(reviewer, "", "")
    words = []

    def decide():
        words.append(f"w{len(words)}")
        assert reviewer.decide(request | {"word": words[-1], "means": "x"})["round"]

    def compute_and_decide(loop, stage, compute=Loop.compute):
        if stage == "repairs" and len(words) < 5:
            decide()
        return compute(loop, stage)

    def judged_words():
        with DatasetService(database, "t").reading() as reader, reader.engine_state() as state:
            return list(state.spellings[COLOUR].decided_words)

    decide()
    with monkeypatch.context() as patch:
        patch.setattr(Loop, "compute", compute_and_decide)
        reviewer.judge()
    assert words == ["w0", "w1"]
    reviewer.judge()
    assert judged_words() == words


def test_a_decision_during_a_rewrite_is_refused_in_good_time(reviewer, database, monkeypatch):
    monkeypatch.setattr(deciding, "WAIT_SECONDS", 1)
    card = reviewer.card("German Shepherd")
    with database.engine.begin() as connection:
        lock_decisions(connection, "t")
        assert "Nothing was recorded" in reviewer.post("decide", 400, requests=[card])


def test_explain_and_the_history_say_who_decided_and_when_by_any_route(ihc, reviewer, monkeypatch):
    reviewer.post("name", name="on the page")
    reviewer.decide(reviewer.card("Golden Retriever"))
    reviewer.decide(word(reviewer, "VRD", "GREEN"))
    monkeypatch.setenv("IHC_REVIEWER", "by command")
    ihc("review", "reject", "t", "--row", 20, "--column", "city")
    ihc("clean", write("later.csv", clinic(prefix="m")[30:40]), "--name", "t")
    ihc("erase", "t", "--key", "k299", "--yes")  # This stores every decision anew.

    def last_event(row, column):
        return ihc("explain", "t", "--row", row, "--column", column, "--json").json["history"][-1]

    today = f"{pd.Timestamp.now():%Y-%m}"
    with_word = exported(ihc, "t").colour.tolist().index("GREEN/TAN")
    assert f"on the page chose 'Golden Retriever', on {today}" in last_event(4, "breed")
    assert f"on the page chose 'GREEN/TAN', on {today}" in last_event(with_word, "colour")
    assert f"by command chose what came in, on {today}" in last_event(20, "city")
    history = reviewer.page("history")
    assert 0 < history.index("by command decided") < history.index("on the page decided")


def test_an_erased_value_leaves_the_pages_and_the_undone_decisions_that_named_it(ihc, reviewer):
    number = reviewer.decide(merge(reviewer, ["Beagle"], "Alsatian"))["round"]
    reviewer.post("undo", round=number)
    assert "Alsatian" in reviewer.page("history") and "Alsatian" in reviewer.page("browse", column=BREED)
    ihc("erase", "t", "--key", "k9", "--yes")
    assert "Alsatian" not in reviewer.page("history") + reviewer.page("browse", column=BREED)
