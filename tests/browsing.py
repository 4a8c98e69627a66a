"""Serve the built book on loopback, open it in Chromium, and list a page's faults."""

import os
import re
import shutil
import threading
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

DESKTOP = {"width": 1366, "height": 900}
PHONE = {"width": 375, "height": 740}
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

    def close(self):
        self.context.close()


def maths_errors(visit):
    return visit.page.evaluate("""() => [
        ...[...document.querySelectorAll('mjx-merror')].map(e => e.dataset.mjxError),
        ...[...document.querySelectorAll('.math:not(:has(mjx-container))')]
            .map(e => 'not typeset: ' + e.textContent),
    ]""")


def raw_markup(visit):
    """TeX or a MyST role that shows as text, outside code."""
    prose = visit.page.evaluate("""() => {
        const copy = document.body.cloneNode(true);
        copy.querySelectorAll('pre, code, script, style, mjx-container, .sig')
            .forEach(e => e.replaceWith(' '));
        return copy.textContent;
    }""")
    markup = (
        r"\\[A-Za-z]{2,}|\\[(\[]|\$\$|\$[^\s\d$][^$\n]*\$|\(eq-[\w-]+\)|\{(eq|doc|cite)"
    )
    found = re.finditer(markup, prose)
    return [" ".join(prose[match.start() :][:60].split()) for match in found]


def directives(visit):
    return re.findall(
        r"# ?\| ?\w+", visit.page.locator("article.bd-article").text_content()
    )


@cache
def anchors(file):
    return set(re.findall(r'\bid="([^"]+)"', file.read_text(encoding="utf-8")))


def broken_links(visit):
    links = visit.page.evaluate("[...document.links].map(a => a.href)")
    broken = []
    for link in {link for link in links if link.startswith(visit.url)}:
        parts = urlsplit(link)
        file, anchor = visit.folder / unquote(parts.path[1:]), unquote(parts.fragment)
        if not file.is_file() or (anchor and anchor not in anchors(file)):
            broken.append(link)
    return broken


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
        slider.locator("input").press("End")
        if frame.get_attribute("src") == before[0] or label.text_content() == before[1]:
            dead.append(slider.locator("figcaption").text_content())
    return dead


def overflow(visit, size):
    """What sticks out of the text column, other than inside a box that scrolls."""
    visit.page.set_viewport_size(size)
    return visit.page.evaluate("""() => {
        document.getAnimations().forEach(animation => animation.cancel());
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


def desktop_overflow(visit):
    """At this width not even an equation, code or an output should need to scroll."""
    return overflow(visit, DESKTOP) + visit.page.evaluate("""() => [
        ...document.querySelectorAll('article :is(mjx-container[display], pre, .output)')]
        .filter(e => e.scrollWidth > e.clientWidth + 3)
        .map(e => `${e.scrollWidth - e.clientWidth}px: ${e.textContent.slice(0, 60)}`)""")


def phone_overflow(visit):
    return overflow(visit, PHONE)


def outside_requests(visit):
    return visit.outside


def load_failures(visit):
    """Script errors and missing files."""
    return visit.failures


CHECKS = [
    maths_errors,
    raw_markup,
    directives,
    broken_links,
    bad_images,
    dead_sliders,
    desktop_overflow,
    phone_overflow,
    outside_requests,
    load_failures,
]
