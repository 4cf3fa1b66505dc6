import numpy as np
import pandas as pd
import pytest

import data_prep
from mstp_app.analysis import FitSettings, Source, analyse, make_dataset, read_source
from mstp_app.pipeline.source import NO_ORIGIN
from tests.app_tests.browser import Visitor, chromium, server

HOSTILE = ("![x](http://example.invalid/a.png)", "<img src=http://example.invalid/b.png>", "=1+1", "**bold** `'\"")


@pytest.fixture(scope="session")
def trial_csv(tmp_path_factory):
    """A simulated micro-randomised trial that has nothing to do with diabetes, and whose names are all traps."""
    rng, n = np.random.default_rng(0), 1440
    x, allowed, place = rng.normal(size=(n, 3)), rng.random(n) < 0.9, rng.choice(["<b>home</b>", "<b>work</b>"], n)
    sent = allowed & (rng.random(n) < 0.5)
    table = pd.DataFrame(
        {
            "participant": np.repeat([*HOSTILE, "</script>", "@sum"], n // 6),
            "decision": np.tile(np.arange(n // 6), 6),
            "treatment": sent.astype(int),
            "probability": 0.5,
            "available": allowed.astype(int),
            "reward": sent * (x @ [1, -1, 1]) + 0.5 * rng.normal(size=n),
            **dict(zip(HOSTILE[:3], x.T, strict=True)),
            "place": place,
            "outcome_<i>mood</i>": rng.normal(size=n),
        }
    )
    path = tmp_path_factory.mktemp("trial") / "[a](b) =x's.csv"
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def trial_analysis(trial_csv):
    return analyse(make_dataset(read_source([trial_csv])), FitSettings(n_bootstrap=20)).with_placebo(2)


@pytest.fixture(scope="session")
def small_logs(tmp_path_factory):
    """Four simulated people for two weeks, as OhioT1DM-style files."""
    folder = tmp_path_factory.mktemp("logs")
    data_prep.write_ohio_xml(data_prep.simulate_cohort(4, 14), folder)
    return folder


@pytest.fixture(scope="session")
def trial_logs_analysis(small_logs):
    """`small_logs` under the hourly question, with Wald intervals."""
    return analyse(make_dataset(read_source([small_logs]), "hourly"), FitSettings(n_bootstrap=0))


@pytest.fixture(scope="session")
def everyday_analysis(everyday_cohort):
    """`everyday_cohort` under the correction question, with Wald intervals."""
    source = Source({**NO_ORIGIN, "demo": True, "design": "everyday"}, everyday_cohort)
    return analyse(make_dataset(source, "correction"), FitSettings(n_bootstrap=0))


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def dashboard():
    """The address and process of the server that the browser tests share."""
    with server() as running:
        yield running


@pytest.fixture
def visit(browser, dashboard):
    """Opens browser sessions, and checks afterwards that none asked for anything beyond this machine."""
    visitors = []

    def visit(path="", address=dashboard[0], **options):
        visitors.append(Visitor(browser, **options))
        visitors[-1].open(f"{address}/{path}")
        return visitors[-1]

    yield visit
    for visitor in visitors:
        visitor.context.close()
        assert visitor.outside == []
