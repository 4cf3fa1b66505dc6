"""What is kept for a tab that reloads, for whom, and for how long."""

import threading
from concurrent.futures import wait
from dataclasses import dataclass

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import mstp
from mstp_app.ui.keeper import RELOAD_SECONDS, Keeper, Ticket, size_of
from mstp_app.ui.workspace import Workspace
from tests.app_tests.browser import ROOT

ANN = ("ann", "browser")


@dataclass
class Connection:
    open: bool = True
    uploads: bool = True

    def is_open(self):
        return self.open

    def forget_uploads(self):
        self.uploads = False


@pytest.fixture
def keeper():
    return Keeper(minutes=10, megabytes=8)


@pytest.fixture
def tab(keeper):
    def tab(who=ANN, megabytes=0):
        ticket, work, connection = Ticket(*who), Workspace(), Connection()
        rows = "".join(f"2024-04-13 10:{minute:02d},{100 + minute}\n" for minute in range(0, 60, 5))
        work.upload([("a.csv", f"time,glucose\n{rows}".encode())])
        work.view["ballast"] = np.zeros(megabytes * 10**6, np.uint8)
        keeper.keep(ticket, work, connection)
        return ticket, work, connection

    return tab


def test_each_reloaded_tab_gets_its_own_workspace_back(keeper, tab):
    tabs = [tab(), tab()]
    for _, _, connection in tabs:
        connection.open = False
    for ticket, work, _ in tabs:
        assert keeper.restore(Ticket(*ANN), ticket.tab) == (ticket, work)


def test_another_browser_or_user_gets_nothing(keeper, tab):
    ticket, _, connection = tab()
    connection.open = False
    for who, held in ((("ann", "other"), ""), (("bob", "browser"), ""), (("bob", "browser"), ticket.tab), (ANN, "x")):
        asked = Ticket(*who)
        assert keeper.restore(asked, held) == (asked, None)


@pytest.mark.parametrize("duplicated", [False, True])
def test_a_second_tab_starts_as_a_copy_and_never_changes_the_first(keeper, tab, duplicated):
    first, work, _ = tab()
    work.change(tau=0.5)
    second, twin = keeper.restore(Ticket(*ANN), first.tab * duplicated)
    assert second.tab != first.tab and twin.data_key == work.data_key and twin.cohort is work.cohort
    twin.view["person"] = "a"
    twin.remember("slot", 1, lambda: "twin's")
    assert "person" not in work.view and work.recall("slot", 1) is None
    twin.clear()
    assert work.has_data and work.settings.tau == 0.5 and work.reading.uploads


def test_data_are_wiped_when_the_time_is_up_but_never_while_the_tab_is_open(keeper, tab):
    (ticket, closed, connection), (_, still_open, _) = tab(), tab()
    connection.open = False
    for now in (0, 599):
        keeper.sweep(now)
    assert closed.has_data and not connection.uploads
    keeper.sweep(600)
    assert not closed.has_data and size_of(closed) < 1000 and still_open.has_data
    assert keeper.restore(Ticket(*ANN), ticket.tab)[1] is None


def test_past_the_bound_the_oldest_go_but_a_reload_is_always_safe(keeper, tab):
    tabs = [tab(megabytes=size) for size in (3, 3, 3, 20)]
    for now, (_, _, connection) in enumerate(tabs):
        connection.open = False
        keeper.sweep(now)
    assert all(work.has_data for _, work, _ in tabs)
    keeper.sweep(3 + RELOAD_SECONDS)
    assert [work.has_data for _, work, _ in tabs] == [False, True, True, False]


def test_a_large_closed_tab_gives_up_what_can_be_computed_again_before_its_data(keeper, tab):
    _, work, connection = tab()
    rows = work.remember("fits", 1, lambda: list(np.zeros((3, 4 * 10**6), np.uint8)) * 2)
    assert size_of(rows) == 12 * 10**6
    connection.open = False
    for now in (0, RELOAD_SECONDS):
        keeper.sweep(now)
    assert work.has_data and work.recall("fits", 1) is None


def test_clearing_reaches_every_tab_of_one_browser_and_no_other(keeper, tab):
    tabs = [tab(), tab(), tab(("ann", "other")), tab(("bob", "browser"))]
    keeper.clear(tabs[0][0])
    assert [work.has_data for _, work, _ in tabs] == [False, False, True, True]


def test_a_job_gives_up_its_worker_while_the_tab_is_away_and_finishes_on_its_return(keeper, tab):
    (ticket, work, connection), go, results = tab(), threading.Event(), []

    def slow(report):
        while not go.wait(0.01):
            mstp.Progress(report)(0.5, "Waiting")
        return 7

    work.jobs.start("slow", "Slow", 1, slow, results.append)
    connection.open = False
    keeper.sweep(0)
    assert not work.jobs.running["slow"].paused
    keeper.sweep(RELOAD_SECONDS)
    assert wait([work.jobs.running["slow"].future], 30).done
    work.jobs.collect()
    go.set()
    keeper.keep(ticket, work, Connection())
    wait([work.jobs.running["slow"].future], 30)
    work.jobs.collect()
    assert results == [7] and not work.jobs.ended


def test_the_dashboard_stops_and_says_why_if_streamlit_can_no_longer_delete_uploads(monkeypatch):
    monkeypatch.delattr("streamlit.runtime.scriptrunner.get_script_run_ctx")
    app = AppTest.from_file(ROOT / "pages" / "data.py", default_timeout=60)
    app.session_state["ticket"], app.session_state["workspace"] = Ticket(*ANN), Workspace()
    app.run()
    assert "cannot delete your data" in app.error[0].value and not app.exception and not app.button


def test_a_bad_setting_falls_back_with_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("MSTP_KEEP_MINUTES", "soon")
    monkeypatch.setenv("MSTP_KEEP_MEGABYTES", "0")
    keeper = Keeper.from_environment()
    assert (keeper.minutes, keeper.megabytes) == (60, 0) and "MSTP_KEEP_MINUTES" in caplog.text
