"""Time the dashboard in Chromium, and the commands on real logs.

    python -m benchmarks.dashboard DATA_FOLDER

DATA_FOLDER holds azt1d/ and hupa_ucm/. The browser shares the machine with the server, as it does for a user.
"""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import psutil
from streamlit.testing.v1 import AppTest

import mstp
from mstp_app.analysis import demo_source, make_dataset
from mstp_app.lessons import LESSONS
from mstp_app.ui.workspace import Workspace
from tests.app_tests.browser import ROOT, Visitor, chromium, server

SESSIONS = 10


def seconds(*steps: Callable[[], object]) -> float:
    began = time.perf_counter()
    for step in steps:
        step()
    return time.perf_counter() - began


def wait_for(visitor: Any, condition: str, argument: object = None) -> None:
    visitor.page.wait_for_function(condition, arg=argument, polling=20)


def one_visit(browser: Any, folder: Path) -> None:
    with server() as (address, _):
        visitor = Visitor(browser)
        print(f"Cold server to Start: {seconds(lambda: visitor.open(address)):.1f} s")
        verdict = visitor.page.get_by_text("Supported.")
        click_to_verdict = seconds(lambda: visitor.press("Run the demo"), verdict.wait_for)
        print(f"One click to the demo's verdict: {click_to_verdict:.1f} s")
        visitor.go("Fit")
        for slider, moves in (("Softness", 9), ("Sparsity", 8)):
            spans = [move(visitor, slider) for _ in range(moves)]
            print(f"{slider} slider to new rule: median {statistics.median(spans):.2f} s, slowest {max(spans):.2f} s")
            visitor.nudge(slider, "Home")
            visitor.page.wait_for_timeout(500)
            visitor.settle()
        for name, preset in product(("azt1d", "hupa_ucm"), ("Hourly", "As in the paper")):
            print(
                f"{name}, {preset}, upload to verdict: {seconds(partial(upload, visitor, folder / name, preset)):.1f} s"
            )


def move(visitor: Any, slider: str) -> float:
    """From a key press to the end of the page's run, Streamlit's own wait for further presses included."""
    state = "document.querySelector('[data-testid=stApp]').dataset.testScriptState"
    running, finished = (partial(wait_for, visitor, f"{state} == '{name}'") for name in ("running", "notRunning"))
    span = seconds(lambda: visitor.nudge(slider, "ArrowRight"), running, finished)
    visitor.settle()
    return span


def upload(visitor: Any, folder: Path, preset: str) -> None:
    visitor.go("Data")
    visitor.upload(sorted(folder.iterdir()))
    visitor.sees("out of date")
    visitor.go("Episodes")
    visitor.page.get_by_text(preset).click()
    visitor.settle()
    visitor.go("Fit")
    visitor.press("Run the full analysis")
    visitor.verdict()


def server_side_moves() -> None:
    """The Fit page's own run after a slider moves, without a browser."""
    work = Workspace()
    work.use_demo()
    page = AppTest.from_file(str(ROOT / "app.py"), default_timeout=60)
    page.session_state["workspace"] = work
    page.run().switch_page("pages/fit.py").run()
    for name, values in (("tau", (0.05, 0.1, 0.35, 0.5, 1.0)), ("sparsity", (0.1, 0.3, 3.0, 10.0, 30.0))):
        spans = [seconds(page.select_slider(key=name).set_value(value).run) for value in values]
        print(f"{name} slider, server only: median {statistics.median(spans):.2f} s, slowest {max(spans):.2f} s")


def classroom(browser: Any) -> None:
    with server() as (address, process):
        visitors = [Visitor(browser) for _ in range(SESSIONS)]
        for visitor in visitors:
            visitor.open(address)
        watched, began, peaks = psutil.Process(process.pid), time.perf_counter(), []
        for visitor in visitors:
            visitor.press("Run the demo")
        while not all(visitor.page.get_by_text("Supported.").count() for visitor in visitors):
            peaks.append((watched.memory_info().rss / 1e6, watched.num_threads()))
            assert time.perf_counter() - began < 400, [visitor.main.inner_text()[:150] for visitor in visitors]
            time.sleep(2)
        memory, threads = map(max, zip(*peaks, strict=True))
        print(f"{SESSIONS} demos at once: {time.perf_counter() - began:.0f} s, {memory:,.0f} MB, {threads} threads")
        print(f"The server used {sum(watched.cpu_times()[:2]):.0f} CPU s in all")


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    data = make_dataset(demo_source()).trajectories()
    model = mstp.PolicyLearner(n_bootstrap=0).fit(data)
    print(f"Evaluating the demo: {seconds(lambda: mstp.evaluate(model, data)):.1f} s")
    slowest = max((seconds(partial(lesson.draw, lesson.start)), title) for title, lesson in LESSONS.items())
    print("Slowest lesson: {:.1f} s ({})".format(*slowest))
    for name, preset in product(("azt1d", "hupa_ucm"), ("hourly", "paper")):
        command = [sys.executable, "-c", "from mstp_app.cli import main; main()", "fit", str(folder / name), "--json"]
        run = partial(subprocess.run, [*command, "--preset", preset], check=True, capture_output=True)
        print(f"mstp fit {name} --preset {preset}: {seconds(run):.1f} s", flush=True)
    server_side_moves()
    with chromium() as browser:
        one_visit(browser, folder)
        classroom(browser)


if __name__ == "__main__":
    main()
