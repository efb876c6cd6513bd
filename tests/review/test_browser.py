"""The review pages in Chromium, served by the real command."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.review.tables import clinic
from tests.samples import addresses, exported, read, wait_for, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")
PAGES = ["Values", "Cells", "Browse", "Quarantine", "History", "Overview"]
expect.set_options(timeout=30_000)


@contextmanager
def served(page, *arguments):
    command = [sys.executable, "-m", "ihc_dagster", "review", "serve", "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
            page.goto(server.stdout.readline().split()[2])
            assert "token" not in page.url
            yield
        finally:
            server.send_signal(signal.SIGINT)
            errors = server.communicate()[1]
    assert (server.returncode, errors, page.problems) == (0, "", [])


def go_to(page, title):
    page.get_by_role("navigation", name="Review").get_by_role("link", name=title).click()
    page.wait_for_load_state()


def press(page, key, message):
    """Press a key, and wait until the server has answered with this message."""
    page.locator("#message").evaluate("element => element.textContent = ''")
    page.keyboard.press(key)
    expect(page.locator("#message")).to_contain_text(message)


def focused_card(page):
    return page.locator(".card:focus-within").evaluate("card => JSON.parse(card.dataset.subject)")


@pytest.fixture(params=["made up", "dog bites"])
def table(request):
    """A table, its column of breeds, and a word in that column."""
    if request.param == "made up":
        return clinic(), "breed", "Husky"
    return read(request.getfixturevalue("datasets") / "typed/dog-bites.csv.gz")[:4000], "Breed", "Rottweiler"


def test_accept_split_rename_a_word_undo_and_a_later_file_that_obeys_them(ihc, home, page, table):
    frame, column, word = table
    ihc("clean", write("t.csv", frame), "--apply", "spelling")
    before = exported(ihc, "t")[column].groupby(frame[column]).first()
    with served(page, "t"):
        page.get_by_label("Your name").fill("first reviewer")
        press(page, "Enter", "first reviewer")
        page.get_by_role("row", name=column).get_by_role("link", name="Values").click()

        while focused_card(page)["type"] == "word":
            page.keyboard.press("j")
        accepted = focused_card(page)
        page.keyboard.press("s")
        expect(page.locator(".card:focus-within .sample")).to_contain_text(accepted["members"][0])
        press(page, "a", "Decided on")

        while focused_card(page)["type"] == "word":
            page.keyboard.press("j")
        undone = focused_card(page)
        press(page, "a", "Decided on")
        press(page, "u", "undone")
        expect(page.locator(f"#{undone['id']}")).to_be_focused()

        page.get_by_role("link", name="Already changed").click()
        split = focused_card(page)
        page.keyboard.press("1")
        press(page, "a", "Decided on")

        renamed = focused_card(page)
        page.keyboard.press("e")
        page.keyboard.type("A name of our own")
        press(page, "Enter", "Decided on")

        go_to(page, "Browse")
        page.get_by_label("Word", exact=True).fill(word)
        page.get_by_label("means").fill("Hound")
        press(page, "Enter", "Decided on 1 word.")
        expect(page.locator("#progress")).to_contain_text("for review")
        go_to(page, "History")
        expect(page.get_by_role("heading", name="first reviewer")).to_have_count(6)

    expected = {
        accepted["members"][0]: accepted["form"],
        undone["members"][0]: before[undone["members"][0]],
        split["members"][0]: split["members"][0],
        renamed["members"][0]: "A name of our own",
        f"Unheard {word}": "Unheard Hound",
    }
    later = frame[: len(expected)].assign(**{column: list(expected)})
    ihc("clean", write("later.csv", later), "--name", "t")
    assert exported(ihc, "t")[column][len(frame) :].tolist() == list(expected.values())


def test_a_merge_by_search_a_page_at_once_and_a_card_that_changed_meanwhile(ihc, frame, page):
    with served(page):
        page.get_by_role("row", name="breed").get_by_role("link", name="Browse").click()
        for query, value in (("alsat", "Alsatian"), ("SHEPHERD german", "German Shepherd")):
            page.get_by_label("Search").fill(query)
            expect(page.locator(".pick")).to_have_count(1)
            page.get_by_label(f"Pick {value}").check()
        expect(page.get_by_label("Write as")).to_have_value("German Shepherd")
        page.get_by_role("button", name="Merge").click()
        expect(page.locator("#list")).to_contain_text("Alsatian")
        expect(page.locator("#progress")).to_contain_text("for review")

        go_to(page, "Values")
        expect(page.locator(".card")).to_have_count(3)
        ihc("clean", write("later.csv", frame[50:51].assign(id="new", breed="SIBERIAN HUSKY")), "--name", "t")
        press(page, "Shift+A", "1 item changed while you were looking")
        expect(page.locator(".card.changed")).to_contain_text("SIBERIAN HUSKY")
        press(page, "r", "Decided on 1 value.")
        expect(page.locator("#list")).to_contain_text("No spelling waits")
    assert exported(ihc, "t").breed[[0, 4, 8, 9]].tolist() == [
        "German Shepherd",
        "Golden Retriever",
        "Siberian Huskey",
        "German Shepherd",
    ]


def test_markup_in_cells_and_names_stays_text_and_odd_text_survives_a_decision(ihc, home, page):
    markup = "</script><img src=x onerror=\"document.title='hit'\">'{{ 7 * 7 }}\r\nend"
    frame = addresses().replace("Chicago", markup).rename(columns={"city": "<b>city"})
    rows = frame.index[frame["<b>city"] == markup]
    frame.loc[rows[:2], "<b>city"] = ["", markup.upper()]
    name = "<i>t & u=1"
    ihc("clean", write("t.csv", frame), "--name", name, "--apply", "none")
    with served(page):
        page.get_by_label("Your name").fill("<u>me")
        press(page, "Enter", "<u>me")
        page.get_by_role("row", name="<b>city").get_by_role("link", name="Values").click()
        expect(page.locator(".card").first).to_be_focused()  # The page's script has run.
        page.keyboard.press("s")
        expect(page.locator(".sample")).to_contain_text("<img src=x")
        for title in ("Quarantine", "Browse", "Values", "Cells", "History", "Overview"):
            go_to(page, title)
            assert "<b>city" in page.inner_text("main")
            assert (page.locator("img, b, i, u, main script").count(), page.title() == "hit") == (0, False)
            if title in ("Values", "Cells"):
                press(page, "a", "Decided on")
    ihc("export", name, "-o", "out.jsonl")
    filled, *merged = pd.read_json("out.jsonl", lines=True)["<b>city"][rows]
    # The card's form has a space for the line break. Its decision fits only if the break came back intact.
    assert set(merged) == {markup.replace("\r\n", " ")}
    assert filled in (markup, merged[0])  # That depends on whether the merge was judged before the fill.


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 360)])
def test_every_page_passes_axe_and_fits_its_width_full_and_empty(ihc, frame, page, scheme, width):
    ihc("review", "set", "t", "--row", 50, "--column", "colour", "--value", "PINK")
    ihc("clean", write("empty.csv", addresses()))
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 800})
    with served(page):
        for dataset in ("t", "empty"):
            section = page.locator("section", has=page.get_by_role("heading", name=dataset, exact=True))
            section.get_by_role("link", name="Browse").first.click()
            address = page.url.partition("&column")[0]
            for title in PAGES:
                page.goto(address.replace("browse?", f"{title.lower().removesuffix('overview')}?"))
                if (dataset, title) == ("t", "Values"):
                    page.keyboard.press("s")
                    expect(page.locator(".sample table")).to_be_visible()
                result = Axe().run(page)
                assert result.violations_count == 0, f"{title}: {result.generate_report()}"
                assert page.evaluate("document.documentElement.scrollWidth") <= width, title


def test_values_that_share_a_word_are_merged_by_ticking_them(ihc, home, page, no_dagster_runs):
    makers = ["Royal Zentrix Electronics"] * 40 + ["Zentrix Lamp Works"] * 20 + ["Bank of Zentrix Valley"] * 9
    ihc("clean", write("t.csv", pd.DataFrame({"maker": makers})))
    with served(page):
        page.get_by_role("row", name="maker").get_by_role("link", name="Browse").click()
        go_to(page, "Values")
        expect(page.locator(".card.related")).to_be_focused()
        press(page, "a", "Tick the values")
        press(page, "r", "Tick the values")
        page.keyboard.press("1")
        press(page, "a", "Decided on 1 value")
        wait_for(lambda: exported(ihc, "t").maker.nunique() == 2)
    assert exported(ihc, "t").maker.value_counts().tolist() == [60, 9]
