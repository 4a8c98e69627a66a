"""Serve the built book on loopback, open it in Chromium, and list a page's faults."""

import os
import re
import shutil
import threading
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urljoin, urlsplit

from bs4 import BeautifulSoup

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 375, "height": 740}
TALLEST = 15_000  # pixels at desktop width, with the folded cells closed
# Chromium itself must look up no name and contact nobody.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-first-run",
]


@contextmanager
def serve(folder, log=None):
    """Yield the address of a server of `folder`, which appends each request to `log`."""

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            if log is not None:
                log.append(self.path)

    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def launch(playwright):
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert path, "Install Chromium, or set CHROMIUM to the path of a Chrome browser."
    return playwright.chromium.launch(executable_path=path, args=FLAGS)


class Visit:
    """A tab in which every request to another address is recorded and aborted."""

    def __init__(self, browser, url, folder):
        self.url, self.folder = url, folder
        self.outside, self.failures = [], []
        self.context = browser.new_context(viewport=DESKTOP, service_workers="block")
        elsewhere = re.compile(f"^(?!{re.escape(url)})")
        self.context.route(elsewhere, self._abort)
        self.context.route_web_socket(elsewhere, lambda ws: self.outside.append(ws.url))
        self.page = self.context.new_page()
        self.page.on("pageerror", lambda error: self.failures.append(str(error)))
        self.page.on("response", self._note_missing)

    def _abort(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def _note_missing(self, response):
        if response.status >= 400 and not response.url.endswith("favicon.ico"):
            self.failures.append(f"{response.status} {response.url}")

    def reset(self):
        self.outside, self.failures = [], []
        self.page.set_viewport_size(DESKTOP)
        return self

    def open(self, path):
        self.page.goto(self.url + path)
        self.page.evaluate("async () => { await window.MathJax?.startup.promise }")
        self.page.evaluate("async () => { await document.fonts.ready }")

    def unfold(self):
        self.page.evaluate(
            "document.querySelectorAll('article details').forEach(d => { d.open = true })"
        )

    def resize(self, size):
        """Change the window, and let the page's scripts answer."""
        self.page.set_viewport_size(size)
        self.page.evaluate("""async () => {
            document.getAnimations().forEach(animation => animation.cancel());
            for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame);
        }""")

    def close(self):
        self.context.close()


# Checks of a page's text. They need no browser, so every page gets them.


def without_tags(match):
    return re.sub(r"<[^>]+>", "", match[0])


class Source:
    """The article of a built page, parsed."""

    def __init__(self, folder, path, extra=""):
        self.folder, self.path = folder, path
        html = (folder / path).read_text(encoding="utf-8")
        start, end = html.index('<article class="bd-article"'), html.rindex("</article>")
        # Most of a page's tags only colour its code, and they are slow to parse.
        html = re.sub(r"(?s)(?<=<pre>).*?(?=</pre>)", without_tags, html[start:end])
        self.article = BeautifulSoup(html + extra, "html.parser")

    def texts(self, selector):
        return [element.get_text() for element in self.article.select(selector)]


def raw_markup(source):
    """TeX or a MyST role that shows as text, outside code and formulas."""
    skipped = source.article.select("pre, code, script, style, .math, .sig")
    inside = {id(text) for element in skipped for text in element.strings}
    prose = "".join(" " if id(text) in inside else text for text in source.article.strings)
    markup = (
        r"\\[A-Za-z]{2,}|\\[(\[]|\$\$|\$[^\s\d$][^$\n]*\$|\(eq-[\w-]+\)"
        r"|\{(eq|doc|cite|ref|numref|prf)|:(func|class|meth):"
    )
    found = re.finditer(markup, prose)
    return [" ".join(prose[match.start() :][:60].split()) for match in found]


def directives(source):
    return re.findall(r"# ?\| ?\w+", source.article.get_text())


@cache
def anchors(file):
    return set(re.findall(r'\bid="([^"]+)"', file.read_text(encoding="utf-8")))


def broken_links(source):
    broken = []
    for link in {a["href"] for a in source.article.select("a[href]")}:
        parts = urlsplit(urljoin(source.path, link))
        file, anchor = source.folder / unquote(parts.path), unquote(parts.fragment)
        if parts.scheme:
            continue
        if not file.is_file() or (anchor and anchor not in anchors(file)):
            broken.append(link)
    return broken


def unresolved_references(source):
    """References that lead nowhere. Sphinx does not warn of those to Python names.

    A docstring's backquotes may hold an argument's name, so they need not lead anywhere.
    """
    return source.texts(".xref:not(a *, .py-obj), .problematic")


def unnumbered_figures(source):
    numbered = "figure:has(.caption-number) *"
    found = source.article.select(f".cell_output img:not({numbered})")
    return [image.get("alt") for image in found]


def accidents(source):
    """Outputs that show a traceback, an object's address or a folder of the builder's."""
    pattern = (
        rf" at 0x[0-9a-f]{{6}}|ipykernel_\d|{re.escape(str(source.folder.parents[1]))}/"
    )
    outputs = [text for text in source.texts(".output") if re.search(pattern, text)]
    return [text[:80] for text in outputs + source.texts(".output.traceback")]


TEXT_CHECKS = [
    raw_markup,
    directives,
    broken_links,
    unresolved_references,
    unnumbered_figures,
    accidents,
]


# Checks of a page as the browser draws it.


def excess_height(visit):
    height = visit.page.evaluate(
        "document.querySelector('article.bd-article').offsetHeight"
    )
    return [f"{height} pixels"] * (height > TALLEST)


def maths_errors(visit):
    return visit.page.evaluate("""() => [
        ...[...document.querySelectorAll('mjx-merror')].map(e => e.dataset.mjxError),
        ...[...document.querySelectorAll('.math:not(:has(mjx-container))')]
            .map(e => 'not typeset: ' + e.textContent),
    ]""")


def bad_tex(visit, formulas):
    """The formulas that MathJax cannot parse. This is far quicker than drawing them."""
    return visit.page.evaluate(
        """async formulas => {
            const bad = [];
            for (const tex of formulas) {
                const parsed = await MathJax.tex2mmlPromise(tex, {display: true});
                if (parsed.includes('<merror')) bad.push(tex);
            }
            return bad;
        }""",
        formulas,
    )


def bad_images(visit):
    """Images that did not load, or that have no description."""
    return visit.page.evaluate("""() => [...document.querySelectorAll('article img')]
        .filter(image => !image.naturalWidth || /^$|[.](png|svg)$/.test(image.alt))
        .map(image => image.src.slice(0, 120))""")


def dead_sliders(visit):
    dead = []
    for slider in visit.page.locator(".tau-slider").all():
        frame, label = slider.locator("img:visible"), slider.locator("output")
        before = frame.get_attribute("src"), label.text_content()
        control = slider.locator("input")
        at_end = control.input_value() == control.get_attribute("max")
        control.press("Home" if at_end else "End")
        if frame.get_attribute("src") == before[0] or label.text_content() == before[1]:
            dead.append(frame.get_attribute("alt"))
    return dead


def overflow(visit, size):
    """What sticks out of the text column, other than inside a box that scrolls."""
    visit.resize(size)
    return visit.page.evaluate("""() => {
        const article = document.querySelector('article.bd-article');
        const edge = Math.min(article.getBoundingClientRect().right, innerWidth) + 1;
        const faults = [];
        const search = parent => {
            for (const e of parent.children) {
                if (e.getBoundingClientRect().right > edge && !e.matches('.headerlink'))
                    faults.push(`<${e.localName}> ${e.textContent.slice(0, 60)}`);
                else if (!/auto|scroll/.test(getComputedStyle(e).overflowX)
                         && e.localName != 'mjx-container')
                    search(e);
            }
        };
        search(article);
        if (document.documentElement.scrollWidth > innerWidth)
            faults.push('the page scrolls sideways');
        return faults;
    }""")


def scrolling_boxes(visit):
    """Each box that hides part of its width or says that it scrolls, and which it does."""
    return visit.page.evaluate("""() => {
        const boxes = 'div, pre, table, section, span.math, mjx-container';
        return [...document.querySelectorAll(`article.bd-article :is(${boxes})`)]
            .filter(e => e.clientWidth && getComputedStyle(e).overflowX != 'visible')
            .map(e => ({
                text: `<${e.localName}> ${e.textContent.trim().slice(0, 60)}`,
                hidden: e.scrollWidth - e.clientWidth,
                cue: /Scroll/.test(getComputedStyle(e, '::before').content)
                     && /auto|scroll/.test(getComputedStyle(e).overflowX),
            }))
            .filter(box => box.hidden > 4 || box.cue);
    }""")


def desktop_overflow(visit):
    """At this width not even an equation, code or an output should need to scroll."""
    outside = overflow(visit, DESKTOP)
    return outside + [f"{box['hidden']}px: {box['text']}" for box in scrolling_boxes(visit)]


def wrapped_code(visit):
    """Code that takes more lines on the page than it has."""
    return visit.page.evaluate("""() => [
        ...document.querySelectorAll('article pre:not(.cell_output *)')].filter(e => {
            const style = getComputedStyle(e), text = e.textContent.replace(/\\n$/, '');
            const height = e.clientHeight - 2 * parseFloat(style.paddingTop);
            return height / parseFloat(style.lineHeight) > text.split('\\n').length + 0.5;
        }).map(e => e.textContent.split('\\n').sort((a, b) => b.length - a.length)[0])""")


def outputs_like_prose(visit):
    """Sentences in an output that are set in the type of the author's."""
    return visit.page.evaluate("""() => [
        ...document.querySelectorAll('article .output :is(p, pre):not(figcaption *)')]
        .filter(e => !/monospace/.test(getComputedStyle(e).fontFamily))
        .map(e => e.textContent.slice(0, 60))""")


def phone_overflow(visit):
    return overflow(visit, PHONE)


def wrong_cues(visit):
    """On a phone, what is cut off with no cue that it scrolls, or has a needless cue."""
    visit.resize(PHONE)
    return [box for box in scrolling_boxes(visit) if not (box["cue"] and box["hidden"] > 0)]


def outside_requests(visit):
    return visit.outside


def load_failures(visit):
    """Script errors and missing files."""
    return visit.failures


CHECKS = [
    maths_errors,
    bad_images,
    dead_sliders,
    outputs_like_prose,
    desktop_overflow,
    wrapped_code,
    phone_overflow,
    wrong_cues,
    outside_requests,
    load_failures,
]
