"""The report, in a real browser."""

from pathlib import Path

from ihc_dagster.store.postgres.statements import sql
from tests.samples import RULES, addresses, orders, write


def show(ihc, page, name):
    ihc("report", name, "-o", "report.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("report.html").absolute().as_uri())
    assert (page.problems, len(requests)) == ([], 1)


def test_it_shows_the_totals_the_charts_and_a_searchable_table(ihc, home, page):
    totals = ihc(
        "clean", write("t.csv", orders()[0]), "--batches", 6, "--rules", write("r.txt", RULES), "--json"
    ).json
    show(ihc, page, "t")
    assert page.inner_text("#total-repaired") == str(totals["repaired"])
    assert page.locator("rect.bar").count() == 6
    assert page.locator("#drift .retrained").count() == totals["batches_trained"]
    assert page.locator("#map td[title]").count() == 81
    before, after = (
        int(text.replace(",", "")) for text in page.locator("#rules td.figure").all_inner_texts()[:2]
    )
    assert after < before
    assert page.inner_text("#count") == f"Showing 100 of {totals['repaired']}"
    page.click("#more")
    assert page.locator("#repairs tbody tr").count() == totals["repaired"]
    page.fill("#search", "all of payment")
    assert set(page.locator("#repairs tbody td:nth-child(2)").all_inner_texts()) == {"payment"}
    assert not page.is_visible("#partial")


def test_markup_in_cells_and_headers_stays_text(ihc, home, page):
    markup = "</script><img src=x onerror=\"document.title='hit'\">{{ 7 * 7 }}"
    frame = addresses().replace("Chicago", markup).rename(columns={"city": "<b>city</b>"})
    frame.iloc[0, 1] = ""
    ihc("clean", write("t.csv", frame), "--name", "<i>t")
    show(ihc, page, "<i>t")
    assert page.inner_text("#repairs td.new") == markup
    assert page.inner_text("#by-column th") == "<b>city</b>"
    assert (page.locator("img, b, i").count(), page.title()) == (0, "<i>t: cleaning report")


def test_with_100000_repairs_it_holds_a_part_and_says_so(ihc, database, page):
    ihc("clean", write("t.csv", addresses(34_000)))
    with database.engine.begin() as connection:
        sql(
            connection,
            """INSERT INTO ihc.verdicts
               SELECT 1, 1, n / 3, n % 3, 1, 0, 'repair', 'v' || n, NULL, n / 1e5, 1, 'why', '{}'
               FROM generate_series(0, 99999) AS n""",
        )
        sql(connection, "UPDATE ihc.stages SET summary = (summary::jsonb - 'standing' - 'by_column')::json")
    show(ihc, page, "t")
    assert "only the 20,000 least certain of 100,000 repairs" in page.inner_text("#partial")
    assert page.locator("#repairs tbody tr").count() == 100
    page.fill("#search", "v19999")
    assert page.inner_text("#count") == "Showing 1 of 1"


def test_a_single_file_gets_the_counts_by_column_first_and_no_charts_over_batches(ihc, home, page):
    totals = ihc("clean", write("t.csv", orders()[0]), "--json").json
    show(ihc, page, "t")
    assert page.locator("main > section").first.get_attribute("id") == "by-column"
    figures = [int(text) for text in page.locator("#by-column tr:has(th) .figure").all_inner_texts()]
    assert [sum(figures[::2]), sum(figures[1::2])] == [totals["repaired"], totals["waiting"]]
    assert page.inner_text("#total-waiting") == str(totals["waiting"])
    assert page.locator("svg").count() == 0
