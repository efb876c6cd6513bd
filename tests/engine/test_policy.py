"""What may change without a person, whatever the judge believes; `apply`; and upgrades."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ihc_dagster import Cleaner, InputError
from ihc_dagster.engine import codec
from ihc_dagster.engine.robust import policy, scoring
from ihc_dagster.engine.robust.judge import Judge
from ihc_dagster.store.records import outputs
from ihc_dagster.trials import synthetic
from tests.samples import addresses, changes, exported, in_batches, orders, read, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")


@pytest.fixture
def rash_judge(monkeypatch):
    """It is sure that every suspect should hold the value that the model or its spelling points to."""

    def rash(which_pass):
        names = shipped(which_pass).names
        weights = np.zeros((len(names), 1), np.float32)
        weights[names.index("the model on the candidate")] = 1
        weights[names.index("the spellings are near")] = 10
        weights[names.index("the candidate is any other value")] = -50
        limit = np.full(len(names), 99, np.float32)
        return Judge(names, -limit, limit, ((weights, np.float32([12])),))

    shipped = scoring.shipped
    monkeypatch.setattr(scoring, "shipped", rash)


def status(frame, row, column, rules=None, **settings):
    return in_batches(frame, 1, rules, **settings).explain(row, column)


def test_a_blank_is_filled_only_where_the_row_fixes_it_or_the_column_is_required(rash_judge):
    frame = addresses().assign(kind="Clinic")
    frame.loc[0, "city"] = frame.loc[1, "kind"] = ""
    assert changes(in_batches(frame, 1)) == [[0, "city", "Chicago"]]
    story = status(frame, 1, "kind")
    assert story.status == "suggestion" and "no other cell of its row fixes the value" in story.evidence[-1]
    assert status(frame, 1, "kind", required=["kind"]).value == "Clinic"


def shops(rows=600):
    shop = np.random.default_rng(0).integers(12, size=rows)
    shop[:12] = np.arange(12)
    names = synthetic.words(np.random.default_rng(0), 48).reshape(4, 12)[:, shop]
    return pd.DataFrame(dict(zip(["shop", "street", "owner", "bank"], names, strict=True)))


@pytest.mark.parametrize("wrong", ["{other}", "{own}, {other}"], ids=["another value", "a list"])
def test_a_normal_value_is_replaced_only_once_a_second_column_shows_such_errors(wrong):
    frame = truth = shops()
    frame = synthetic.corrupt(truth, 0.02, ["owner"], mix=(0, 1, 0))
    frame.loc[0, "owner"] = wrong.format(own=truth.owner[0], other=truth.owner[1])
    cleaner = in_batches(frame, 1)
    assert changes(cleaner) == [] and cleaner.explain(0, "owner").status == "suggestion"
    cleaner.clean(synthetic.corrupt(truth, 0.02, ["owner", "bank", "street"], seed=1, mix=(0, 1, 0)))
    assert (cleaner.table().owner[:600] != truth.owner).sum() < 0.3 * (frame.owner != truth.owner).sum()


@pytest.mark.parametrize(("usual", "rare"), [("CIP", "CIF"), ("AT-502B", "AT-502"), ("72127", "72128")])
def test_a_near_spelling_alone_changes_no_well_formed_code(rash_judge, usual, rare):
    frame = pd.DataFrame({"code": [usual] * 200 + [rare], "pay": ["card", "cash"] * 100 + ["cassh"]})
    cleaner = in_batches(frame, 1)
    assert changes(cleaner) == [[200, "pay", "cash"]]
    assert cleaner.explain(200, "code").status == "suggestion"


@pytest.mark.parametrize(("usual", "other"), [("12 oz", "16 oz"), ("$120", "$125"), ("3", "3 months")])
def test_no_amount_changes_and_no_unit_is_dropped_without_a_rule(rash_judge, usual, other):
    truth = shops()
    truth["size"] = np.where(
        truth.shop == truth.shop[0], usual, truth.shop.str.len().astype(str) + "9" + usual
    )
    frame = synthetic.corrupt(truth, 0.03, ["street", "bank"], mix=(0, 1, 0))
    frame.loc[0] = [*truth.iloc[0, :4], other]
    assert status(frame, 0, "size", spellings="keep").status in ("unflagged", "kept")
    assert status(frame, 0, "size", "shop -> size", spellings="keep").value == usual


def test_tick_boxes_skipped_answers_and_several_answers_stay():
    rng, frame = np.random.default_rng(0), addresses(1200)
    for box, share in (("wifi", 0.97), ("parking", 0.9), ("pets", 0.18)):
        frame[box] = np.where(rng.random(1200) < share, "Y", "")
    frame["gender"] = rng.choice(["Male", "Female", ""], 1200, p=[0.9, 0.09, 0.01])
    frame["worked in"] = frame.state.map({"IL": "France", "NY": "Italy", "MA": "Spain"}).fillna("Portugal")
    frame.loc[frame.index[frame.state == "IL"][::60], "worked in"] = "France, Italy"
    assert changes(in_batches(frame, 4)) == []


def every_kind():
    truth = synthetic.orders(1500, shops=15, products=24).assign(size=["12 oz", "16 oz", "20 oz"] * 500)
    frame = synthetic.corrupt(truth, 0.02, ["street", "city", "brand", "category"])
    frame.loc[::97, "payment"] = truth.payment[::97].str.upper()
    frame.loc[::99, "size"] = "12.0 ounces"
    return frame


def kinds(cleaner):
    repairs = cleaner.repairs()
    return repairs.assign(kind=repairs.kind.mask(repairs.old == "", "fill"))


@pytest.mark.parametrize("apply", ["none", "spelling", ["format", "typo"], ["fill"], ["context"], ["rule"]])
def test_apply_makes_only_its_kinds_and_suggests_the_others(apply):
    frame = every_kind()
    everything, cleaner = (
        kinds(in_batches(frame, 1, "zip -> city")),
        in_batches(frame, 1, "zip -> city", apply=apply),
    )
    assert set(everything.kind) == {"spelling", "format", "typo", "fill", "context", "rule"}
    wanted = set([apply] if isinstance(apply, str) else apply) - {"none"}
    assert set(kinds(cleaner).kind) == wanted
    for repair in everything[~everything.kind.isin(wanted)].groupby("kind").head(1).itertuples():
        story = cleaner.explain(repair.row, repair.column)
        assert (story.status, story.value) == ("suggestion", repair.old)


def test_apply_is_a_flag_and_a_config_line_and_can_name_columns(ihc, home):
    frame = every_kind()
    ihc("clean", write("t.csv", frame), "--apply", "spelling", "--apply", "fill", "--repairs", "r.csv")
    assert set(read("r.csv").query("old != ''").kind) == {"spelling"} and (read("r.csv").old == "").any()
    ihc("init", "u")
    home.config("u").write_text("apply: {default: none, Brand: [typo]}")
    ihc("clean", write("u.csv", frame), "--repairs", "r.csv")
    assert read("r.csv")[["column", "kind"]].drop_duplicates().to_numpy().tolist() == [["brand", "typo"]]
    assert (
        "'typos' is not one of spelling"
        in ihc("clean", "t.csv", "--name", "v", "--apply", "typos", status=2).err
    )


@pytest.mark.parametrize(
    ("apply", "cause"),
    [(["none", "typo"], "lone none"), ({"a": None}, "write none"), ({"z": "typo"}, "no column 'z'")],
)
def test_a_wrong_apply_is_refused(apply, cause):
    with pytest.raises(InputError, match=cause):
        Cleaner(apply=apply).clean(pd.DataFrame({"a": ["x"]}))


def test_apply_holds_for_the_papers_model_too():
    dirty, _ = orders(600)
    assert changes(in_batches(dirty, 1, model="paper"))
    assert changes(in_batches(dirty, 1, model="paper", apply="none")) == []


@pytest.fixture
def guessed(monkeypatch):
    """A table, and a context in which the engine is an earlier one that fills blanks by the majority."""
    frame = addresses(3000).assign(kind="Clinic")
    frame.loc[[1200, 1300, 1400], "kind"], frame.loc[1500, "city"] = (
        "",
        frame.city[1500][:2] + frame.city[1500][3:],
    )

    def decide(verdicts, *_):
        verdicts.applied = (verdicts.best > 0) & ((verdicts.original == 0) | (verdicts.confidence > 0.9))

    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr(policy, "decide", decide)
        for module in (codec, outputs):
            earlier.setattr(module, "ENGINE", "earlier")
        yield frame, earlier


@pytest.mark.parametrize("strategy", ["ihc-re", "ihc"])
def test_the_first_batch_after_an_upgrade_withdraws_old_guesses_and_says_so(ihc, home, guessed, strategy):
    frame, earlier = guessed
    ihc("clean", write("t.csv", frame), "--strategy", strategy)
    ihc("review", "accept", "t", "--row", 1400, "--column", "kind")
    before = exported(ihc, "t")
    assert set(before.kind) == {"Clinic"}
    earlier.undo()
    told = ihc("clean", write("u.csv", frame[:5]), "--name", "t")
    assert "2 of them are withdrawn" in " ".join((told.out + told.err).split())
    after = exported(ihc, "t")
    assert (
        after.kind[[1200, 1300, 1400]].tolist() == ["", "", "Clinic"]
        and after.city[1500] == before.city[1500]
    )
    assert exported(ihc, "t", "--as-of", 1).equals(before)
    told = ihc("clean", write("v.csv", frame[5:10]), "--name", "t")
    assert "of them are withdrawn" not in " ".join((told.out + told.err).split())


def test_a_pickled_cleaner_withdraws_them_too(guessed):
    frame, earlier = guessed
    kept = pickle.dumps(in_batches(frame, 1))
    earlier.undo()
    cleaner = pickle.loads(pickle.dumps(pickle.loads(kept)))
    assert len(cleaner.repairs()) == 4
    with pytest.warns(UserWarning, match="3 of them are withdrawn"):
        cleaner.clean(frame[:5])
    assert cleaner.repairs().column.tolist() == ["city"]
