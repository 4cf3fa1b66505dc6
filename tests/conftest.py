import os
from pathlib import Path

import pytest
from hypothesis import settings

import data_prep

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of open data sets that lies beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the open data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def trial_cohort():
    """The simulated trial of the demo. Like every fixture that tests share, it must not be changed."""
    return data_prep.simulate_cohort()


@pytest.fixture(scope="session")
def everyday_cohort():
    """Six simulated people's everyday logs, for four weeks."""
    return data_prep.simulate_cohort(6, 28, design="everyday")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all the browser tests, first, so that they share a server. Other tests stay with their file."""
    items.sort(key=lambda item: "browser" not in item.fixturenames)
    for item in items:
        item.add_marker(pytest.mark.xdist_group("browser" if "browser" in item.fixturenames else item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skipped test fails in CI: {report.longrepr}"
    return report
