"""Headless Chromium with the network off."""

import atexit
import re
import shutil
from contextlib import contextmanager
from functools import cache

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
# Each window would otherwise start a renderer for its address bar. The list replaces Playwright's own.
_UNUSED = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PaintHolding,MediaRouter,OptimizationHints,Translate"
_LEAN = ["--disable-gpu", f"--disable-features={_UNUSED}"]
LAPTOP = (1024, 680)
SHOWN = "main > section:not([hidden])"
_GARBLED = re.compile(r"\b(?:nan|(?<!or )NaN|undefined|None(?! of))\b|\d[eE]-\d|(?<![\d,.])1 (?:participants|runs)")


def settled(page):
    """Wait until a page that has just loaded has unpacked its editor of areas, if it has one."""
    page.wait_for_selector("#editor-hemisphere:empty", state="detached")


@cache
def _browser():
    """One for the whole process, since it is slow to start. Each page has a context, and so a storage, of its own."""
    playwright = sync_playwright().start()
    atexit.register(playwright.stop)
    return playwright.chromium.launch(executable_path=CHROMIUM, args=_LEAN)


@contextmanager
def opened(report, size=(1300, 1000)):
    """The page, and a list of every console message, error, dialog and request."""
    with _browser().new_context(offline=True, viewport={"width": size[0], "height": size[1]}) as context:
        page, trouble = context.new_page(), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url),
        )
        page.goto(report.as_uri())
        settled(page)
        yield page, trouble


def show(page, entry):
    """Go to an entry of the navigation, by a part of its text or by its number, and wait until it is drawn."""
    links = page.locator("nav a[href^='#']")
    link = links.nth(entry) if isinstance(entry, int) else links.filter(has_text=entry).first
    link.click()
    page.wait_for_selector(f"nav a[aria-current][href='{link.get_attribute('href')}']")
    if result := page.get_attribute(SHOWN, "data-result"):
        page.wait_for_selector(f"#viewer[data-shown='{result}']")
    page.wait_for_selector(f"{SHOWN} :is(.sheet, .stills):empty", state="detached")


def tour(page, screenshots=None):
    """Visit every section, and check what must hold for each. Returns their texts by anchor."""
    texts = {}
    for number in range(page.locator("nav a[href^='#']").count()):
        show(page, number)
        anchor, text = page.get_attribute(SHOWN, "id"), page.inner_text(SHOWN)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), anchor
        assert not _GARBLED.findall(text), anchor
        assert all(finding.strip() for finding in page.locator(f"{SHOWN} .finding").all_text_contents()), anchor
        if page.get_attribute(SHOWN, "data-result"):
            assert page.evaluate("document.getElementById('viewer').getBoundingClientRect().bottom <= innerHeight"), (
                anchor
            )
        if screenshots:
            page.screenshot(path=f"{screenshots}_{number}.png", full_page=True)
        texts[anchor] = text
    return texts
