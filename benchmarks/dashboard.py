"""Time the dashboard in Chromium, beside an earlier commit.

    python -m benchmarks.dashboard [--against COMMIT] [--crowd] [FOLDER]

With FOLDER, its logs are also timed from upload to verdict. The browser shares the machine with the server, as it
does for a user. Each wait is given in seconds, then the CPU seconds that the server used during it.
"""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil

from benchmarks.earlier import RELEASED, ROOT, checked_out, compiled
from tests.app_tests.browser import VERDICT, Visitor, chromium, server

CLASS, READING_SECONDS, LONGEST_CLASS_SECONDS = 10, 10, 110
# From the key press until the run has ended and its result is painted, Streamlit's wait for further presses included.
_STOPWATCH = """() => { window.lap = new Promise((stop, fail) => {
    setTimeout(() => fail(new Error("The key press started no run")), 30000);
    const app = document.querySelector("[data-testid=stApp]");
    let began;
    document.addEventListener("keydown", () => began = performance.now(), {once: true, capture: true});
    new MutationObserver((_, observer) => {
        if (began && app.dataset.testScriptState === "notRunning") {
            observer.disconnect();
            requestAnimationFrame(() => setTimeout(() => stop((performance.now() - began) / 1000)));
        }
    }).observe(app, {attributeFilter: ["data-test-script-state"]});
}) }"""


class Wait(NamedTuple):
    seconds: float
    cpu: float
    note: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} ({self.cpu:.2f}){self.note}"


Rows = Iterator[tuple[str, Wait]]


class Site:
    """A server that has just started."""

    def __init__(self, browser: Any, address: str, pid: int) -> None:
        self.browser, self.address, self.process = browser, address, psutil.Process(pid)

    def cpu(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    def time(self, *steps: Callable[[], object]) -> Wait:
        began, used = time.perf_counter(), self.cpu()
        for step in steps:
            step()
        return Wait(time.perf_counter() - began, self.cpu() - used)

    def move(self, visitor: Any, slider: Any, key: str, pause: float = 0) -> Wait:
        time.sleep(pause)
        visitor.page.evaluate(_STOPWATCH)
        used = self.cpu()
        slider.press(key)
        wait = Wait(visitor.page.evaluate("window.lap"), self.cpu() - used)
        visitor.settle()
        return wait


@contextmanager
def cold(browser: Any, checkout: Path) -> Iterator[Site]:
    with server(cwd=checkout, env={"PYTHONPATH": str(checkout)}) as (address, process):
        yield Site(browser, address, process.pid)
    for context in browser.contexts:
        context.close()


def verdict_of(visitor: Any) -> Any:
    return visitor.main.get_by_test_id("stAlert").filter(has_text=VERDICT).first


def demo(site: Site, visitor: Any, button: str) -> Wait:
    time.sleep(READING_SECONDS)
    return site.time(partial(visitor.press, button), verdict_of(visitor).wait_for)


def one_visit(site: Site) -> Rows:
    visitor = Visitor(site.browser)
    yield "Cold server to Start", site.time(partial(visitor.open, site.address))
    yield f"Click to the demo's verdict, after {READING_SECONDS} s on Start", demo(site, visitor, "Run the demo")
    visitor.go("Fit")
    for name, pause in (("Sparsity", 0), ("Softness", 1)):
        slider = visitor.page.get_by_role("slider", name=name)
        seconds, cpu, _ = zip(*(site.move(visitor, slider, "ArrowRight", pause) for _ in range(5)), strict=True)
        row = f"Fit's {name} slider, median of 5 presses {'a second apart' if pause else 'in a row'}"
        yield row, Wait(statistics.median(seconds), statistics.median(cpu))


def everyday_visit(site: Site) -> Rows:
    visitor = Visitor(site.browser)
    visitor.open(site.address)
    yield (
        f"Click to the everyday demo's verdict, after {READING_SECONDS} s",
        demo(site, visitor, "Run the everyday demo"),
    )


def upload(site: Site, folder: Path) -> Rows:
    visitor = Visitor(site.browser)
    visitor.open(f"{site.address}/data")
    steps = (
        partial(visitor.upload, sorted(path for path in folder.rglob("*") if path.is_file())),
        visitor.page.get_by_role("link", name="Fit a rule").first.click,
        partial(visitor.press, "Run the full analysis"),
        verdict_of(visitor).wait_for,
    )
    yield f"{folder.name}, upload to verdict", site.time(*steps)


def classroom(site: Site) -> Rows:
    visitors = [Visitor(site.browser) for _ in range(CLASS)]
    for visitor in visitors:
        visitor.page.goto(site.address, wait_until="commit")
    buttons = [visitor.page.get_by_role("button", name="Run the demo") for visitor in visitors]
    for button in buttons:
        button.wait_for()

    def run() -> None:
        for button in buttons:
            button.dispatch_event("click")
        deadline = time.perf_counter() + LONGEST_CLASS_SECONDS
        for visitor in visitors:
            while not verdict_of(visitor).count() and time.perf_counter() < deadline:
                time.sleep(0.25)

    wait = site.time(run)
    waiting = sum(not verdict_of(visitor).count() for visitor in visitors)
    note = f", {site.process.memory_info().rss / 1e6:,.0f} MB" + f", {waiting} still waiting" * bool(waiting)
    yield f"{CLASS} browsers run the demo at once", wait._replace(note=note)


def measure(browser: Any, checkout: Path, scenes: list[Callable[[Site], Rows]]) -> dict[str, Wait]:
    waits = {}
    for scene in scenes:
        with cold(browser, checkout) as site:
            for row, wait in scene(site):
                waits[row] = wait
                print(f"{row}: {wait}", file=sys.stderr, flush=True)
    return waits


@click.command(help=__doc__)
@click.option("--against", default=RELEASED, show_default=True, help="The commit to compare with; '' for none.")
@click.option("--crowd", is_flag=True, help="Also time ten browsers that run the demo at once.")
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(against: str, crowd: bool, folder: Path | None) -> None:
    with chromium() as browser:
        scenes: list[Callable[[Site], Iterator[tuple[str, Wait]]]] = [
            one_visit,
            everyday_visit,
            *[classroom] * crowd,
            *([partial(upload, folder=folder)] if folder else []),
        ]
        now, before = measure(browser, compiled(ROOT), scenes), {}
        if against:
            with checked_out(against) as earlier:
                before = measure(browser, earlier, scenes)
    print(f"| Seconds (the server's CPU seconds) | {against} | This checkout |\n|---|---|---|")
    for row, wait in now.items():
        print(f"| {row} | {before.get(row, '')} | {wait} |")


if __name__ == "__main__":
    main()
