"""Files, outputs and the inbox in S3."""

import gzip
import io

import pandas as pd
import pytest

from ihc_dagster.service import DatasetService
from tests.samples import addresses, customers, exported, write


def parquet(frame):
    return frame.to_parquet(index=False)


def test_files_are_read_and_outputs_written_in_a_bucket(ihc, home, bucket, no_dagster_runs):
    frame = addresses()
    dirty = frame.copy()
    dirty.loc[0, "city"] = "Chicgo"
    source = bucket.put("in/my shops.csv.gz", gzip.compress(dirty.to_csv(index=False).encode()))
    outcome = ihc("clean", source, "-o", bucket.url("out.parquet"), "--repairs", bucket.url("repairs.csv"))
    assert f"to {bucket.url('out.parquet')}." in outcome.err
    assert pd.read_parquet(io.BytesIO(bucket.get("out.parquet"))).equals(frame)
    assert b"Chicgo" in bucket.get("repairs.csv")
    assert "taken in before" in ihc("clean", source).err
    ihc("report", "my shops", "-o", bucket.url("report.html"))
    assert b"Chicgo" in bucket.get("report.html")
    assert "overwrite an input" in ihc("export", "my shops", "-o", source, status=2).err
    ihc("retract", "my shops", "--source", source)


@pytest.mark.parametrize("pattern", ["parts", "parts/", "parts/*/*.parquet"])
def test_parquet_parts_are_one_table(ihc, home, bucket, no_dagster_runs, pattern):
    frame = addresses(50)
    for number in range(5):
        bucket.put(f"parts/day={number}/0.parquet", parquet(frame[10 * number : 10 * number + 10]))
    bucket.put("parts/_SUCCESS", "")
    ihc("clean", bucket.url(pattern))
    assert exported(ihc, "parts").equals(frame.assign(day=[str(row // 10) for row in range(50)]))
    refusal = ihc("export", "parts", "-o", bucket.url("parts/day=9/0.parquet"), status=2).err
    assert "would become a part of the input" in refusal


def test_a_bad_address_gets_one_clear_error_and_nothing_is_stored(ihc, home, bucket, no_dagster_runs):
    good = bucket.put("good.csv", addresses(40))
    cut, denied = (bucket.put(name, addresses(40)) for name in ("cut.csv", "denied.csv"))
    bucket.server.faults |= {"cut.csv": "cut", "denied.csv": "refuse"}
    for arguments, cause in [
        ([bucket.url("none.csv")], "FileNotFoundError"),
        ([cut], "bytes have come"),
        ([denied], "Access Denied"),
        ([bucket.put("ragged.csv", "a,b\n1,2\n1,2,3\n1,2\n")], bucket.url("ragged.csv")),
        ([good, "-o", "s3://no-such-bucket/out.csv"], "there is no no-such-bucket"),
        (["nonsense://host/a.csv"], "no file system nonsense://"),
        (["ftp://me:secret@127.0.0.1/a.csv"], "must not hold a password"),
        (["s3://key:secret/more@bucket/a.csv"], "must not hold a password"),
    ]:
        message = ihc("clean", *arguments, "--name", "t", status=2).err
        assert cause in message and message.count("\n") == 1
        assert "secret" not in message and "ihc-" not in message
    assert ihc("status", "--json").json == []
    assert "cannot be written" in ihc("clean", good, "-o", denied, status=2).err
    bucket.server.faults.clear()
    assert bucket.get("denied.csv").startswith(b"zip")


def test_the_inbox_takes_each_object_once_in_order_and_writes_nothing(ihc, daemon, bucket):
    daemon.configure(f"inbox: {bucket.url('drop/')}")
    assert "Nothing new" in daemon.feed()
    for number in range(1, 12):
        bucket.put(f"drop/part{number}.csv", addresses(number).assign(state=f"S{number}"))
    for ignored in ("drop/.hidden.csv", "drop/a.csv.part", "drop/below/a.csv", "dropped.csv"):
        bucket.put(ignored, addresses(99))
    requests = bucket.server.requests
    requests.clear()
    daemon.feed()
    assert daemon.sizes() == list(range(1, 12))
    assert any("continuation-token" in query for _, _, query in requests)
    assert {method for method, _, _ in requests} <= {"GET", "HEAD"}

    ihc("retract", "t", "--source", "part11.csv")
    requests.clear()
    assert "Nothing new" in daemon.feed()
    assert all("list-type" in query for _, _, query in requests)
    bucket.put("drop/part10.csv", addresses(14).assign(state="S10"))  # It has grown.
    daemon.feed()
    assert daemon.sizes() == [*range(1, 11), 4]


@pytest.mark.parametrize("fault", ["refuse", "cut"])
def test_a_failed_download_holds_up_later_objects_and_is_tried_again(ihc, daemon, bucket, fault):
    daemon.configure(f"inbox: {bucket.url()}")
    for name, rows in (("a", 10), ("b", 20), ("c", 30)):
        bucket.put(f"{name}.csv", addresses(rows))
    bucket.server.faults["b.csv"] = fault
    assert "Not taken yet" in daemon.feed()
    assert daemon.sizes() == [10] and "b.csv" in ihc("status", "t", "--check", status=3).out
    bucket.server.faults.clear()
    daemon.feed()
    assert daemon.sizes() == [10, 20, 30]
    ihc("status", "t", "--check")


@pytest.mark.parametrize("mode", ["append", "upsert"])
def test_a_crash_after_an_object_is_stored_does_not_take_it_twice(daemon, bucket, monkeypatch, mode):
    daemon.configure(f"inbox: {bucket.url()}\nmode: {mode}\n" + "key: id" * (mode == "upsert"))
    bucket.put("a.csv", customers(30))

    def crash(*_):
        raise OSError("killed")

    with monkeypatch.context() as patched, pytest.raises(OSError, match="killed"):
        patched.setattr(DatasetService, "record_object", crash)
        daemon.tick("inbox")
    assert "taken in before" in daemon.tick("inbox").skip_message
    assert daemon.sizes() == [30]


def test_refused_and_held_objects_alert_until_they_are_removed_or_confirmed(ihc, daemon, bucket):
    daemon.configure(f"inbox: {bucket.url()}\nkey: id\nmode: snapshot")
    bucket.put("1.csv", customers(200))
    bucket.put("2.csv", "other,columns\n1,2\n")
    assert "Refused" in daemon.tick("inbox").skip_message
    assert "Refused" not in daemon.tick("inbox").skip_message
    assert "2.csv" in ihc("status", "t", "--check", status=3).out
    bucket.delete("2.csv")
    daemon.feed()
    ihc("status", "t", "--check")

    bucket.put("3.csv", customers(200)[:5])
    assert "Held" in daemon.tick("inbox").skip_message
    ihc("confirm", "t")
    bucket.server.faults["3.csv"] = "refuse"
    assert "Not taken yet" in daemon.feed()
    bucket.server.faults.clear()
    daemon.feed()
    daemon.run()
    ihc("clean", write("same.csv", customers(200)[:5]), "--name", "t")
    assert len(exported(ihc, "t")) == 5


def test_an_inbox_that_cannot_be_listed_alerts_until_it_can(ihc, daemon, bucket):
    daemon.configure(f"inbox: {bucket.url('drop')}")
    bucket.server.faults[bucket.name] = "refuse"
    assert "cannot be listed" in daemon.feed()
    ihc("status", "t", "--check", status=3)
    bucket.server.faults.clear()
    daemon.feed()
    ihc("status", "t", "--check")
