"""The built book in a real browser, opened from the disk with no network."""

import json
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import url2pathname

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from tools import chromium
from tools.pages import built, pages

PHONE, DESK = {"width": 390, "height": 800}, {"width": 1366, "height": 800}
RAW = re.compile(r"\\[a-zA-Z]{2,}|\\[(\[]|\$\$|\$\S[^$\n]*\$|\{[a-z:-]+\}`|```|:::|\{(eval|cite)")
PROSE = """() => {
  const copy = document.querySelector("article.bd-article").cloneNode(true);
  copy.querySelectorAll("pre, code, script, style, mjx-container").forEach((e) => e.remove());
  return copy.textContent;
}"""
# The theme clips the page, so look for what sticks out with no scrolling box round it.
STICKING_OUT = """() => {
  const article = document.querySelector("article.bd-article");
  const scrolls = (e) => e !== article && (
    /auto|scroll/.test(getComputedStyle(e).overflowX) || scrolls(e.parentElement));
  return [...article.querySelectorAll(":not(mjx-container *)")]
    .filter((e) => e.getBoundingClientRect().right > innerWidth + 1 && !scrolls(e.parentElement))
    .map((e) => e.outerHTML.slice(0, 150));
}"""


@pytest.fixture(scope="module")
def context(site, needs_chromium):
    with chromium.launch() as browser:
        yield browser.new_context(viewport=DESK, offline=True)


def visit(context, file):
    """The loaded page. Its `faults` are its script errors and its failed or outside requests."""
    tab = context.new_page()
    tab.faults = []
    tab.on("pageerror", lambda error: tab.faults.append(error.message))
    tab.on("requestfailed", lambda request: tab.faults.append(request.url))
    tab.on("request", lambda r: r.url.startswith(("file:", "data:")) or tab.faults.append(r.url))
    tab.goto(file.as_uri(), timeout=120_000)
    tab.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready }"
    )
    return tab


@pytest.fixture(scope="module", params=pages(), ids=lambda page: page.stem)
def tab(request, context):
    """Each page, loaded once for all the tests."""
    with visit(context, built(request.param)) as tab:
        yield tab


@pytest.fixture(scope="module")
def claims(site):
    return json.loads((site / "claims.json").read_text("utf-8"))


@cache
def ids_in(file):
    return {tag["id"] for tag in BeautifulSoup(file.read_bytes(), "html.parser").select("[id]")}


def test_no_script_fails_and_no_request_fails_or_leaves_the_site(tab):
    assert tab.faults == []


def test_links_and_anchors_lead_somewhere(tab, site):
    links = tab.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")
    local = {urlsplit(link) for link in links if not link.startswith(("http", "mailto:"))}
    assert local
    for link in local:
        file = Path(url2pathname(link.path))
        assert file.is_file() and file.is_relative_to(site), link.geturl()
        assert not link.fragment or unquote(link.fragment) in ids_in(file), link.geturl()


def test_figures_load_and_have_alt_text(tab):
    images = tab.eval_on_selector_all("article img", "all => all.map(i => [i.alt, i.naturalWidth])")
    # Without alt text of its own, a figure is given its file's name.
    assert [(alt, width) for alt, width in images if len(alt.split()) < 3 or not width] == []


def test_mathematics_and_roles_are_rendered(tab):
    # MathJax shows an unknown command in red, and does not call it an error.
    errors = "mjx-merror, mjx-mtext[style*=red], .math:not(:has(mjx-container)), .problematic"
    assert tab.locator(errors).all_text_contents() == []
    prose = tab.evaluate(PROSE)
    assert [prose[max(m.start() - 30, 0) : m.end() + 30] for m in RAW.finditer(prose)] == []


def test_each_slider_changes_its_figure(tab, claims, site, five_papers):
    claims = [claim for claim in claims if claim["paper"] in five_papers]
    chapters = {urljoin(f"{site.as_uri()}/", claim["url"]).partition("#")[0] for claim in claims}
    assert tab.locator(".slider input").count() or tab.url not in chapters, "A paper needs a slider"
    for figure in tab.locator(".slider").all():
        for slider in figure.locator("input").all():
            seen = []
            for key in ("Home", "End"):
                slider.press(key)
                picture = figure.locator("img:visible").get_attribute("src")
                seen.append((hash(picture), figure.inner_text()))
            assert all(first != last for first, last in zip(*seen, strict=True))


def test_nothing_overflows_on_a_phone_even_when_unfolded(tab):
    tab.set_viewport_size(PHONE)
    tab.evaluate("""() => {
      document.querySelectorAll("article details").forEach((e) => (e.open = true));
      document.querySelectorAll(".toggle-hidden .toggle-button").forEach((e) => e.click());
    }""")
    assert tab.evaluate(STICKING_OUT) == []
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_scoreboard_leads_to_the_filtered_claims_and_on_to_the_chapter(context, claims):
    def check(**choice):
        wanted = [c for c in claims if all(c[name] == value for name, value in choice.items())]
        expect(tab.locator(".filters output")).to_have_text(
            f"{len(wanted)} of {len(claims)} claims", timeout=60_000
        )
        assert tab.locator(".claim:visible").count() == len(wanted) > 0
        return len(wanted)

    with visit(context, built(pages()[0])) as tab:
        bars = tab.locator(".scoreboard .bar a")
        counts = [*map(int, bars.all_inner_texts())]
        assert sum(counts) == len(claims)
        bars.first.click()
        assert check(paper=claims[0]["paper"], verdict="reproduced") == counts[0]
        tab.select_option("[name=paper]", "")
        tab.select_option("[name=verdict]", "corrected")
        check(verdict="corrected")
        assert tab.url.endswith("?paper=&verdict=corrected")
        row = tab.locator(".claim:visible").first
        anchor = row.get_attribute("id")
        row.locator("a").click()
        expect(tab.locator(".claim:target")).to_have_id(anchor, timeout=60_000)


def test_the_menu_opens_on_a_phone(context):
    with visit(context, built(pages()[0])) as tab:
        tab.set_viewport_size(PHONE)
        tab.locator(".primary-toggle:visible").click()
        expect(tab.locator(".bd-docs-nav a").first).to_be_in_viewport()


def test_search_finds_adjoint(context):
    with visit(context, built(pages()[0])) as tab:
        tab.locator(".search-button-field:visible").click()
        tab.locator("input[type=search]:visible").fill("adjoint")
        tab.keyboard.press("Enter")
        found = tab.locator("ul.search a, #search-results li a").first.evaluate("a => a.pathname")
        assert "adjoint" in Path(url2pathname(found)).read_text("utf-8").lower()
