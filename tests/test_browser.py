"""The built book in headless Chromium. Run with `make test-browser`."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import browsing

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[1]
SITE = ROOT / "_build" / "html"
PAGES = sorted(
    path.relative_to(ROOT).with_suffix("").as_posix()
    for path in (ROOT / "nbs").rglob("*")
    if path.suffix in (".ipynb", ".md") and path.stem != "README"
)
SAMPLE = "nbs/theory/influence.html"


@pytest.fixture(scope="module")
def site():
    assert (SITE / "index.html").exists(), "Run `make book` first."
    with browsing.serve(SITE) as url, sync_playwright() as playwright:
        yield browsing.launch(playwright), url


@pytest.fixture
def visit(site):
    tab = browsing.Visit(*site, SITE)
    yield tab
    tab.close()


@pytest.fixture(scope="module")
def reader(site):
    """One tab for all the pages, which is twice as quick as a new one for each."""
    tab = browsing.Visit(*site, SITE)
    yield tab
    tab.close()


@pytest.mark.parametrize("name", PAGES)
def test_page(reader, name):
    visit = reader.reset()
    visit.open(f"{name}.html")
    for solution in visit.page.locator(".tag_solution").all():
        assert solution.inner_text().strip() == "Show solution"
    visit.unfold()
    faults = {check.__name__: check(visit) for check in browsing.CHECKS}
    assert not any(faults.values()), {k: v for k, v in faults.items() if v}


def test_top_level_address_leads_to_the_front_page(visit):
    visit.page.goto(visit.url)
    expect(visit.page).to_have_url(visit.url + "nbs/index.html")


def search(visit, words):
    """Search as a reader does, and return the addresses found."""
    visit.open(SAMPLE)
    visit.page.locator(".search-button__button:visible").click()
    box = visit.page.locator("input[type=search]:visible")
    box.fill(words)
    box.press("Enter")
    visit.page.wait_for_url("**/search.html*")
    summary = visit.page.locator("#search-results .search-summary")
    expect(summary).to_contain_text(re.compile("finished|did not match"), timeout=30_000)
    return visit.page.locator("ul.search a").evaluate_all("all => all.map(a => a.href)")


def test_search_finds_the_influence_function(visit):
    assert any("theory/influence" in link for link in search(visit, "influence function"))
    assert not visit.outside


def test_search_can_find_nothing(visit):
    assert search(visit, "xylophone") == []


def test_contents_open_on_a_phone(visit):
    visit.page.set_viewport_size(browsing.PHONE)
    visit.open(SAMPLE)
    link = visit.page.locator("nav.bd-links a", has_text="Bibliography")
    expect(link).not_to_be_in_viewport()
    visit.page.locator("button.primary-toggle:visible").click()
    link.click()
    expect(visit.page).to_have_url(re.compile("bibliography.html"))


def test_notebook_downloads_whole(visit):
    visit.open(SAMPLE)
    link = visit.page.locator("a.btn-download-source-button").evaluate("a => a.href")
    assert link.startswith(visit.url)
    source = ROOT / Path(SAMPLE).with_suffix(".ipynb")
    assert visit.page.request.get(link).body() == source.read_bytes()


# Each check must notice the fault that it is there for.


def plant(visit, html):
    visit.page.evaluate(
        """async html => {
            const box = document.createElement('div');
            box.innerHTML = html;
            document.querySelector('article.bd-article').append(box);
            await Promise.allSettled([...box.querySelectorAll('img')].map(i => i.decode()));
            await MathJax.typesetPromise([box]);
        }""",
        html,
    )


DEAD_SLIDER = """<figure class="tau-slider"><img alt="frame"><input type="range">
    <output>0</output><figcaption>Dead</figcaption></figure>"""


@pytest.mark.parametrize(
    ("check", "html"),
    [
        (browsing.maths_errors, r'<span class="math">\(\frac{1}\)</span>'),
        (browsing.maths_errors, r'<span class="math">\(\nosuchmacro\)</span>'),
        (browsing.maths_errors, r'<span class="math">\(x^{2\)</span>'),
        (browsing.raw_markup, "<p>The mean $m$</p>"),
        (browsing.raw_markup, r"<p>The weight \tau</p>"),
        (browsing.directives, "<pre>#| export</pre>"),
        (browsing.broken_links, '<a href="absent.html">link</a>'),
        (browsing.broken_links, '<a href="datasets.html#absent">link</a>'),
        (browsing.bad_images, '<img src="absent.png" alt="A figure">'),
        (browsing.load_failures, '<img src="absent.png" alt="A figure">'),
        (browsing.dead_sliders, DEAD_SLIDER),
        (browsing.desktop_overflow, '<p style="width: 1000px">wide</p>'),
        (browsing.desktop_overflow, f"<pre>{'wide ' * 40}</pre>"),
        (browsing.phone_overflow, '<p style="width: 500px">wide</p>'),
    ],
)
def test_check_notices_a_planted_fault(visit, check, html):
    visit.open(SAMPLE)
    assert not check(visit)
    plant(visit, html)
    assert check(visit)


def test_request_to_another_server_is_noticed_and_never_sent(visit, tmp_path):
    received = []
    with browsing.serve(tmp_path, received) as other:
        visit.open(SAMPLE)
        plant(visit, f'<img src="{other}figure.png" alt="A figure">')
    assert browsing.outside_requests(visit) == [f"{other}figure.png"]
    assert received == []
