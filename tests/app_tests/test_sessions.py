"""Who can reach a tab's data, and when they are gone: in Chromium, against a real server."""

import re

import pytest
from playwright.sync_api import expect

from mstp_app.saving.saved import to_bytes
from mstp_app.ui.keeper import RELOAD_SECONDS
from tests.app_tests.browser import ROOT, Visitor, server
from tests.app_tests.proxy import sign_in_proxy

GLUCOSE = "time,glucose\n" + "".join(f"2024-04-13 10:{minute:02d},{100 + minute}\n" for minute in range(0, 60, 5))


def file(name, content):
    return {"name": name, "mimeType": "application/octet-stream", "buffer": content}


@pytest.fixture(scope="module")
def saved(trial_analysis):
    return file("saved.mstp", to_bytes(trial_analysis, True))


def load(visitor):
    visitor.upload(file("ann.csv", GLUCOSE.encode()))
    expect(mark(visitor, "Data")).to_contain_text("done")
    return visitor


def mark(visitor, page):
    return visitor.page.get_by_test_id("stSidebar").get_by_role("link", name=page)


def has_data(visitor):
    visitor.settle()
    return "done" in mark(visitor, "Data").inner_text()


def test_the_cookie_opens_nothing_alone_and_the_data_end_with_it(visit, browser, dashboard):
    owner = load(visit("data"))
    assert "mstp_browser" in [cookie["name"] for cookie in owner.context.cookies()]
    other = browser.new_context()
    other.add_cookies(owner.context.cookies())
    other = visit("data", context=other)
    assert not has_data(other)
    other.press("Clear my data")
    other.answer()
    assert has_data(visit("data", context=owner.context))
    owner.context.clear_cookies()  # As closing the browser does.
    assert not has_data(visit("data", context=owner.context))


def test_a_download_has_no_address_that_another_browser_could_fetch(visit, saved, dashboard):
    owner, requests = visit(), []
    owner.upload(saved)
    owner.verdict()
    owner.tab("Report")
    owner.context.on("request", lambda request: requests.append(request.url))
    with owner.page.expect_download() as pending:
        owner.press("coefficients.csv")
    first = pending.value
    assert b"intercept" in first.path().read_bytes() and first.suggested_filename == "coefficients.csv"
    assert first.url.startswith("blob:") and not [url for url in requests if "/media/" in url]
    fetch = "url => fetch(url).then(reply => reply.text(), () => null)"
    assert visit("data").page.evaluate(fetch, first.url) is None
    assert owner.download("coefficients.csv") == first.path().read_bytes()


def test_no_page_uses_an_element_that_leaves_its_content_at_an_address():
    serving = re.compile(r"\.(download_button|image|audio|video|pdf|pyplot|logo|iframe)[(,]")
    files = [ROOT / "app.py", *ROOT.glob("pages/*.py"), *ROOT.glob("mstp_app/ui/**/*.py")]
    found = [(file.name, name) for file in files for name in serving.findall(file.read_text(encoding="utf-8"))]
    assert found == [], "Use mstp_app.ui.frame.download, or a data: address."


def test_work_is_replaced_or_cleared_only_after_a_yes(visit, saved):
    visitor = load(visit("data"))
    second_tab = visit("data", context=visitor.context)
    visitor.press("Use the simulated trial")
    visitor.answer("Cancel")
    visitor.sees("12 glucose readings")
    visitor.go("Start")
    for act in (lambda: visitor.press("Run the demo"), lambda: visitor.upload(saved)):
        act()
        visitor.answer("Cancel")
    visitor.press("Clear my data")
    visitor.answer("Cancel")
    visitor.reload()
    assert has_data(visitor) and "done" not in mark(visitor, "Results").inner_text()
    visitor.upload(saved)
    visitor.answer()
    visitor.verdict()
    visitor.press("Clear my data")
    visitor.answer()
    visitor.sees("have been deleted")
    for tab in (visitor, second_tab):
        expect(mark(tab, "Data")).not_to_contain_text("done")


def test_people_are_merged_renamed_and_parted_again(visit):
    def rename(people, name):
        for person in people:
            visitor.choose(visitor.main.get_by_role("combobox", name="People to rename"), person)
            visitor.page.keyboard.press("Escape")
        visitor.main.get_by_label("New name").fill(name)
        visitor.press("Rename or merge")

    visitor = visit("data")
    days = {"ann": "13", "bo": "14", "cy": "15"}
    visitor.upload([file(f"{name}.csv", GLUCOSE.replace("-13", f"-{day}").encode()) for name, day in days.items()])
    visitor.sees("3 people")
    visitor.tab("Merge or rename")
    rename(["ann", "bo"], "Ann Lee")
    visitor.sees("2 people, with 36 glucose readings")
    visitor.settle()
    rename(["Ann Lee", "cy"], "")
    visitor.sees("1 person, with 36 glucose readings")
    visitor.upload(file("di.csv", GLUCOSE.encode()))
    visitor.answer("Cancel")
    expect(visitor.main.get_by_test_id("stDataFrame")).to_contain_text("Ann Lee")
    visitor.press("Undo all renaming")
    visitor.sees("3 people")


def test_a_closed_tabs_data_expire(visit):
    with server(env={"MSTP_KEEP_MINUTES": "0"}) as (address, _):
        owner = load(visit("data", address))
        other_browser = load(visit("data", address))
        owner.page.close()
        other_browser.page.wait_for_timeout(1000 * (RELOAD_SECONDS + 4))
        assert not has_data(visit("data", address, context=owner.context))
        other_browser.reload()
        assert has_data(other_browser)


def test_another_signed_in_user_of_one_browser_sees_nothing(browser, dashboard):
    visitor = Visitor(browser)
    with sign_in_proxy(dashboard[0]) as proxy:
        proxy.user = "ann"
        visitor.open(f"{proxy.address}/data")
        load(visitor)
        for proxy.user, expected in (("ann", True), ("bob", False)):
            visitor.open(f"{proxy.address}/data")
            assert has_data(visitor) == expected
    visitor.context.close()


def test_a_narrow_window_starts_with_the_sidebar_closed(visit):
    visitor = visit("data", size=(820, 1100))
    assert visitor.sidebar_is_closed()
    visitor.go("Results")
