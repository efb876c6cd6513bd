"""Who gets an answer from the review pages, and who can change anything."""

import logging

import httpx
import pytest
from starlette.routing import Route

from ihc_dagster.errors import InputError
from ihc_dagster.review.app import ROUTES
from ihc_dagster.service import DatasetReader
from tests.review.tables import clinic
from tests.samples import PAGE_SECONDS, write

PATHS = [route.path for route in ROUTES if isinstance(route, Route)] + ["/static/review.js", "/no-such-page"]


def decisions(ihc):
    return ihc("status", "t", "--json").json["decisions"]


def test_no_route_answers_without_the_token(ihc, reviewer):
    body = {"dataset": "t", "requests": [reviewer.card("German Shepherd")], "round": 1, "name": "x"}
    [cookie] = reviewer.client.cookies
    wrong = [{}, {"Cookie": f"{cookie}="}, {"Cookie": f"{cookie}={'x' * 32}"}]
    with httpx.Client(
        base_url=reviewer.address.url, headers=reviewer.client.headers, trust_env=False, timeout=PAGE_SECONDS
    ) as stranger:
        for path in PATHS:
            for method in ("GET", "HEAD", "POST"):
                for headers in wrong:
                    query = {"dataset": "t", "token": "é"}
                    response = stranger.request(method, path, params=query, headers=headers, json=body)
                    assert (response.status_code, "Shepherd" in response.text) == (401, False)
    assert decisions(ihc) == 0


def test_the_token_moves_to_a_cookie_and_reaches_no_page_and_no_log(reviewer, caplog, capfd, monkeypatch):
    caplog.set_level(logging.DEBUG)
    logging.getLogger("httpx").setLevel(logging.WARNING)
    logging.getLogger("httpcore").setLevel(logging.WARNING)
    token = reviewer.address.with_token.rpartition("=")[2]
    first = reviewer.client.get("values", params={"dataset": "t", "token": token})
    assert (first.status_code, first.headers["location"]) == (303, "./values?dataset=t")
    assert "HttpOnly" in first.headers["set-cookie"] and "SameSite=lax" in first.headers["set-cookie"]
    page = reviewer.client.get("values?dataset=t")
    assert "default-src 'none'; script-src 'self'" in page.headers["content-security-policy"]

    def fail(_):
        raise OSError("no answer from postgresql://me:secret@db/shop")

    monkeypatch.setattr(DatasetReader, "totals", fail)
    failure = reviewer.client.get("/")
    everything = page.text + failure.text + caplog.text + "".join(capfd.readouterr())
    assert (failure.status_code, "has failed" in caplog.text) == (500, True)
    assert token not in everything and "secret" not in everything


@pytest.mark.parametrize("origin", ["http://example.com", "http://127.0.0.1:1", "null", None])
def test_a_foreign_origin_changes_nothing(ihc, reviewer, origin):
    made = reviewer.decide(reviewer.card("Golden Retriever"))
    body = {
        "dataset": "t",
        "requests": [reviewer.card("German Shepherd")],
        "round": made["round"],
        "name": "x",
    }
    del reviewer.client.headers["Origin"]
    for route in ("decide", "undo", "name"):
        response = reviewer.client.post(route, json=body, headers={"Origin": origin} if origin else {})
        assert (response.status_code, "set-cookie" in response.headers) == (403, False)
        assert reviewer.client.get(route, params={"dataset": "t"}).status_code == 405
    assert decisions(ihc) == 1


def test_only_the_servers_own_names_are_answered_and_a_proxy_can_name_the_reviewer(ihc, frame, serve):
    reviewer = serve(allowed_hosts=["Review.example.com"], user_header="X-User")
    assert reviewer.client.get("/", headers={"Host": "other.example.com"}).status_code == 421
    assert "has not said who you are" in reviewer.client.get("/").text
    proxied = {"Host": "review.example.com", "Origin": "https://review.example.com", "X-User": "Zoë".encode()}
    [(cookie, token)] = reviewer.client.cookies.items()
    reviewer.client.headers.update(proxied | {"Cookie": f"{cookie}={token}; ihc_reviewer=other"})
    reviewer.decide(reviewer.card("German Shepherd"))
    assert "Zoë decided" in reviewer.page("history")
    assert "comes from the proxy" in reviewer.post("name", 400, name="other")


def test_a_server_for_one_dataset_shows_no_other(ihc, frame, serve):
    ihc("clean", write("private.csv", clinic()))
    reviewer = serve(dataset="t")
    assert "private" not in reviewer.page("/")
    assert reviewer.client.get("values?dataset=private").status_code == 404
    reviewer.post("decide", 404, dataset="private", requests=[reviewer.card("German Shepherd")])


def test_requests_that_are_too_large_or_malformed_get_one_plain_error(ihc, reviewer):
    card = reviewer.card("German Shepherd")
    client = reviewer.client
    endless = (b" " * 65536 for _ in range(17))
    assert (
        client.post("decide", content=endless, headers={"Content-Type": "application/json"}).status_code
        == 413
    )
    assert client.post("decide", data={"dataset": "t"}).status_code == 415
    assert client.get("browse", params={"dataset": "t", "q": "x" * 9000}).status_code == 414
    assert "NUL" in reviewer.post("decide", 400, requests=[card | {"new_form": "a\0"}])
    assert "no such column" in reviewer.post("decide", 400, requests=[card | {"column": 5}])
    assert "key column" in reviewer.post("decide", 400, requests=[card | {"column": 0}])
    reviewer.post("decide", 400, requests=[card | {"seen": [card["seen"][0], 1 << 70, 0, 0]}])
    reviewer.post("decide", 400, requests=[])
    reviewer.post("undo", 400, round=99)
    for query in ("column=5", "column=-1", "column=²", "page=x", "show=x"):
        assert client.get(f"values?dataset=t&{query}").status_code == 400
    assert decisions(ihc) == 0


def test_a_short_token_is_refused_and_a_given_one_is_used(frame, serve, monkeypatch):
    monkeypatch.setenv("IHC_REVIEW_TOKEN", "short")
    with pytest.raises(InputError, match="at least 16"):
        serve()
    monkeypatch.setenv("IHC_REVIEW_TOKEN", "long-enough-to-be-a-token")
    assert serve().address.with_token.endswith("/?token=long-enough-to-be-a-token")
