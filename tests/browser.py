"""Headless Chromium for tests. It reaches only the test's own servers, and records what went wrong.

with chromium() as browser, visit(browser, server_url) as seen:
    seen.page.goto(server_url)
    assert seen.errors == [] and seen.outside == []
"""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Hints such as preconnect bypass request routing, so no other name may resolve.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@dataclass
class Visit:
    """A page, its console errors and uncaught exceptions, and the outside addresses that were blocked."""

    page: object
    errors: list = field(default_factory=list)
    outside: list = field(default_factory=list)


@contextmanager
def chromium():
    """The browser on PATH. Skips the test where there is none."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip(f"no browser on PATH; install one of {', '.join(_NAMES)}")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, *servers, **options):
    """A fresh page that may reach the URLs `servers`. `options` go to Playwright's `new_context`."""
    own = {urlsplit(server).netloc for server in servers}
    options = {"viewport": {"width": 1366, "height": 900}, "service_workers": "block", **options}
    context = browser.new_context(**options)
    context.set_default_timeout(60_000)
    seen = Visit(context.new_page())

    def is_outside(url):
        parts = urlsplit(url)
        return parts.scheme in ("http", "https", "ws", "wss") and parts.netloc not in own

    def block(route):
        seen.outside.append(route.request.url)
        route.abort()

    context.route(is_outside, block)
    # A routed socket that is never connected to its server goes nowhere.
    context.route_web_socket(is_outside, lambda socket: seen.outside.append(socket.url))
    seen.page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
    seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
    try:
        yield seen
    finally:
        context.close()
