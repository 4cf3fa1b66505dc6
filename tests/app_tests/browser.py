"""A real server and a real Chromium, for the tests that need pages drawn."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error, expect, sync_playwright

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_MS = 90_000
VERDICT = re.compile(r"(Supported|Inconclusive|Worse|Unreliable)(, but borderline)?\.")
_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
_HOW_TO_GET_ONE = "Run `playwright install --with-deps chromium`, put chromium on PATH, or set $CHROMIUM to one."
_CUT_OFF = """() => [...document.querySelectorAll(
    ":is([data-testid=stMetric], [data-testid=stTable]) :is(div, p), [role=tab], [data-testid=stColumn], .stMain"
)].filter(box => box.clientWidth > 0 && (
    box.scrollWidth > box.clientWidth + 2 || box.getBoundingClientRect().right > window.innerWidth + 1
)).map(box => box.innerText.slice(0, 60))"""
expect.set_options(timeout=PATIENCE_MS)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def server(command=None, cwd=ROOT, env=None):
    """A cold dashboard; yields its address and process."""
    port = free_port()
    command = command or [sys.executable, "-c", "from mstp_app.cli import main; main()"]
    command = [*command, "--port", str(port), "--no-browser"]
    process = subprocess.Popen(command, cwd=cwd, env=os.environ | (env or {}), stdout=subprocess.DEVNULL)
    address, direct = f"http://127.0.0.1:{port}", urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        for _ in range(600):
            try:
                direct.open(f"{address}/_stcore/health", timeout=1).close()
                break
            except OSError:
                assert process.poll() is None, "the server stopped"
                time.sleep(0.1)
        yield address, process
    finally:
        process.kill()
        process.wait()


def _launch(playwright, arguments):
    """The first that starts of $CHROMIUM, those on PATH and Playwright's own. With none, the test is skipped."""
    failures = []
    for path in [*filter(None, [os.environ.get("CHROMIUM"), *map(shutil.which, _NAMES)]), None]:
        try:
            return playwright.chromium.launch(executable_path=path, args=arguments)
        except Error as error:
            failures.append(error.message.splitlines()[0])
    pytest.skip(f"No Chromium could be started ({'; '.join(failures)}). {_HOW_TO_GET_ONE}")


@contextmanager
def chromium():
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    quiet.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with sync_playwright() as playwright:
        browser = _launch(playwright, quiet)
        yield browser
        browser.close()


class Visitor:
    """One browser session. A request for anything but this machine cannot resolve, and is kept in `outside`."""

    def __init__(self, browser, size=(1366, 768), scheme="light", *, context=None):
        """With another visitor's `context`, this is a second tab of their browser."""
        viewport = {"width": size[0], "height": size[1]}
        self.context = context or browser.new_context(viewport=viewport, color_scheme=scheme)
        self.context.set_default_timeout(PATIENCE_MS)
        self.outside = []
        self.context.on("request", self._note)
        self.page = self.context.new_page()
        self.main = self.page.get_by_test_id("stMain")

    def _note(self, request):
        address = urlsplit(request.url)
        if address.scheme in ("http", "https") and address.hostname != "127.0.0.1":
            self.outside.append(request.url)

    def settle(self):
        """Wait until the script has stayed finished for a moment."""
        calm, app = 0, self.page.get_by_test_id("stApp")
        while calm < 3:
            self.page.wait_for_timeout(80)
            calm = calm + 1 if app.get_attribute("data-test-script-state") == "notRunning" else 0
        assert self.page.get_by_test_id("stException").count() == 0
        assert self.page.get_by_text("Something unexpected").count() == 0

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def open(self, url):
        self.page.goto(url)
        self.sees("Not for dosing")
        self.settle()

    def reload(self):
        self.page.reload()
        self.sees("Not for dosing")

    def cut_off(self):
        """The headline figures, tables and tabs that reach past their box or past the window."""
        return self.page.evaluate(_CUT_OFF)

    def sidebar_is_closed(self):
        # Streamlit 1.68 and 1.69 say so in different ways.
        return self.page.locator(".stSidebar:is([aria-expanded=false], [data-collapsed=true])").count() > 0

    def go(self, title):
        """Follow the sidebar's link. A sidebar that was closed is closed again."""
        sidebar = self.page.get_by_test_id("stSidebar")
        if closed := self.sidebar_is_closed():
            self.page.get_by_test_id("stExpandSidebarButton").click()
        sidebar.get_by_role("link", name=title).click()
        expect(self.page).to_have_title(f"{title} · MSTP dashboard")
        if closed:
            self.page.get_by_test_id("stSidebarCollapseButton").locator("button").dispatch_event("click")
            expect(sidebar).not_to_be_in_viewport(ratio=0.05)
        self.settle()

    def answer(self, name="Yes"):
        """Press a button of the open confirmation."""
        self.page.get_by_role("dialog").get_by_role("button", name=name).click()
        expect(self.page.get_by_role("dialog")).to_have_count(0)
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name).first.click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()
        self.settle()

    def move(self, slider, key):
        self.page.get_by_role("slider", name=slider).press(key)

    def choose(self, box, text):
        """Pick the option that starts with `text`. A list closes when the page shifts under it, so try again."""
        for tries_left in (2, 1, 0):
            box.click()
            box.fill(text)
            try:
                option = self.page.get_by_role("option", name=re.compile(f"^{text}")).first
                option.click(timeout=10_000 if tries_left else PATIENCE_MS)
                break
            except Error:
                if not tries_left:
                    raise
                self.page.keyboard.press("Escape")
        self.settle()

    def upload(self, files):
        self.page.locator("input[type=file]").set_input_files(files)

    def download(self, name):
        with self.page.expect_download() as pending:
            self.press(name)
        return Path(pending.value.path()).read_bytes()

    def verdict(self):
        box = self.main.get_by_test_id("stAlert").filter(has_text=VERDICT).first
        expect(box).to_be_visible()
        self.settle()
        return VERDICT.search(box.inner_text())[1].lower()
