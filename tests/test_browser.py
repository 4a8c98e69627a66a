"""The built book in headless Chromium. Run with `make test-browser`."""

import re
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import dpdwald
from tests import browsing

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[1]
SITE = ROOT / "_build" / "html"
PAGES = sorted(
    path.relative_to(ROOT).with_suffix("").as_posix()
    for path in (ROOT / "nbs").rglob("*")
    if path.suffix in (".ipynb", ".md") and path.stem != "README"
)
# The internals are many and alike, so the browser draws only some of them.
INTERNALS = [name for name in PAGES if name.startswith("nbs/internals/")]
UNDRAWN = sorted(set(INTERNALS) - set(INTERNALS[::10]))
DRAWN = [name for name in PAGES if name not in UNDRAWN]
SAMPLE = "nbs/theory/influence.html"
SHORT = "nbs/reference/notation.html"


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


def assert_no_faults(checks, page):
    faults = {check.__name__: found for check in checks if (found := check(page))}
    assert not faults, "\n".join(f"{name}: {found}" for name, found in faults.items())


@pytest.mark.parametrize("name", PAGES)
def test_text(name):
    assert_no_faults(browsing.TEXT_CHECKS, browsing.Source(SITE, f"{name}.html"))


@pytest.mark.parametrize("name", DRAWN)
def test_page(reader, name):
    visit = reader.reset()
    visit.open(f"{name}.html")
    for solution in visit.page.locator(".tag_solution").all():
        assert solution.inner_text().strip() == "Show solution"
    assert not browsing.excess_height(visit)
    visit.unfold()
    assert_no_faults(browsing.CHECKS, visit)


def test_formulas_of_the_undrawn_pages(visit):
    pages = (browsing.Source(SITE, f"{name}.html") for name in UNDRAWN)
    texts = (text.strip() for page in pages for text in page.texts(".math"))
    formulas = {re.search(r"\\[(\[](.*)\\[)\]]", text, re.S)[1] for text in texts}
    assert formulas
    visit.open(SHORT)
    assert browsing.bad_tex(visit, [*formulas, r"\nosuchmacro"]) == [r"\nosuchmacro"]


@pytest.mark.parametrize("width", [1024, 1200, 1366, 1920])
def test_longest_line_that_ruff_allows_fits(visit, width):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    line = ("x = 1 " * 30)[: settings["tool"]["ruff"]["line-length"] - 1] + "1"
    visit.open("nbs/guide/quickstart.html")
    code = visit.page.locator(".cell_input pre").first
    code.evaluate("(code, line) => { code.textContent = line }", line)
    visit.resize({"width": width, "height": 900})
    assert code.evaluate("code => code.scrollWidth <= code.clientWidth")
    assert line not in browsing.wrapped_code(visit)


def test_quick_start_shows_its_p_values_on_a_phone(visit):
    visit.open("nbs/guide/quickstart.html")
    visit.resize(browsing.PHONE)
    table = visit.page.locator(".output table", has_text="p-value").first
    box, column = table.bounding_box(), table.get_by_text("p-value").bounding_box()
    assert (
        column["x"] + column["width"] < box["x"] + box["width"] <= browsing.PHONE["width"]
    )


def test_cue_follows_the_scrolling(visit):
    visit.open(SAMPLE)
    visit.resize(browsing.PHONE)
    box = visit.page.locator("pre[data-more]:visible").first
    expect(box).to_have_attribute("data-more", "right")
    box.evaluate("box => { box.scrollLeft = box.scrollWidth }")
    expect(box).to_have_attribute("data-more", "left")
    visit.resize(browsing.DESKTOP)
    expect(visit.page.locator("pre[data-more]")).to_have_count(0)


def test_sidebar_lists_the_internals_only_from_within(visit):
    links = visit.page.locator("nav.bd-links a:visible")
    visit.open(SHORT)
    addresses = links.evaluate_all("all => all.map(a => a.href)")
    assert [a for a in addresses if "/internals/" in a] == [
        visit.url + "nbs/internals/index.html"
    ]
    visit.open("nbs/internals/index.html")
    links.filter(has_text="The solver").click()
    expect(visit.page.locator("nav.bd-links a[href='solver/newton.html']")).to_be_visible()


def test_property_keeps_the_words_before_its_colon():
    page = browsing.Source(SITE, "nbs/reference/api/model.html")
    (shown,) = page.texts("dt[id='dpdwald.Model.nobs'] + dd")
    assert ": " in shown
    assert shown.strip() == dpdwald.Model.nobs.__doc__


def test_top_level_address_leads_to_the_front_page(visit):
    visit.page.goto(visit.url)
    expect(visit.page).to_have_url(visit.url + "nbs/index.html")


def search(visit, words):
    """Search as a reader does, and return the addresses found."""
    visit.open(SHORT)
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


@pytest.mark.parametrize(
    ("check", "html"),
    [
        (browsing.raw_markup, "<p>The mean $m$</p>"),
        (browsing.raw_markup, r"<p>The weight \tau</p>"),
        (browsing.raw_markup, "<p>See {numref}<code>fig-power</code></p>"),
        (browsing.directives, "<pre>#| export</pre>"),
        (browsing.broken_links, '<a href="absent.html">link</a>'),
        (browsing.broken_links, '<a href="limits.html#absent">link</a>'),
        (browsing.broken_links, '<a href="#absent">link</a>'),
        (browsing.unresolved_references, '<code class="xref py py-func">absent</code>'),
        (browsing.unnumbered_figures, '<div class="cell_output"><img alt="A plot"></div>'),
        (browsing.accidents, '<div class="output traceback">KeyError</div>'),
        (browsing.accidents, '<div class="output">Axes at 0x7f51dc0b1ad0</div>'),
        (browsing.accidents, f'<div class="output">{ROOT}/dpdwald/cli.py</div>'),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_text_check_notices_a_planted_fault(check, html):
    assert not check(browsing.Source(SITE, SHORT))
    assert check(browsing.Source(SITE, SHORT, extra=html))


DEAD_SLIDER = """<div class="tau-slider"><img alt="frame"><input type="range">
    <output>0</output></div>"""
CUT_OFF = '<div style="overflow-x: {}"><p style="width: 500px">wide</p></div>'


@pytest.mark.parametrize(
    ("check", "html"),
    [
        (browsing.excess_height, f'<p style="height: {browsing.TALLEST}px">tall</p>'),
        (browsing.maths_errors, r'<span class="math">\(\frac{1}\)</span>'),
        (browsing.maths_errors, r'<span class="math">\(\nosuchmacro\)</span>'),
        (browsing.maths_errors, r'<span class="math">\(x^{2\)</span>'),
        (browsing.bad_images, '<img src="absent.png" alt="A figure">'),
        (browsing.load_failures, '<img src="absent.png" alt="A figure">'),
        (browsing.dead_sliders, DEAD_SLIDER),
        (browsing.outputs_like_prose, '<div class="output"><p>Converged.</p></div>'),
        (browsing.desktop_overflow, '<p style="width: 1000px">wide</p>'),
        (browsing.desktop_overflow, rf'<div class="math">\[{"x + " * 40} x\]</div>'),
        (browsing.wrapped_code, f"<pre>{'wide ' * 40}</pre>"),
        (browsing.phone_overflow, '<p style="width: 500px">wide</p>'),
        (browsing.wrong_cues, CUT_OFF.format("auto")),
        (browsing.wrong_cues, CUT_OFF.format("hidden")),
        (browsing.wrong_cues, '<pre data-more="right">narrow</pre>'),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_check_notices_a_planted_fault(reader, check, html):
    visit = reader.reset()
    visit.open(SHORT)
    assert not check(visit)
    plant(visit, html)
    assert check(visit)


def test_request_to_another_server_is_noticed_and_never_sent(visit, tmp_path):
    received = []
    with browsing.serve(tmp_path, received) as other:
        visit.open(SHORT)
        plant(visit, f'<img src="{other}figure.png" alt="A figure">')
    assert browsing.outside_requests(visit) == [f"{other}figure.png"]
    assert received == []
