"""A quick, seeded round of damage for every parser."""

import pytest

from tests.data_prep_tests.reader_tests import fuzzing, samples, swollen
from tests.data_prep_tests.reader_tests.test_unknown_tables import SEVERAL

ROUNDS = 4
RECORDS = [{"time": str(time), "glucose": value, "more": {"a": [1]}} for time, value, *_ in samples.steps()]
EVENTS = "\n".join(f'<event ts="{time:%d-%m-%Y %H:%M:%S}" value="{value}"/>' for time, value, *_ in samples.steps())
MADE_UP = {
    "stacked tables": lambda: samples.upload(SEVERAL["captions"]),
    "tables side by side": lambda: samples.upload(SEVERAL["side by side"]),
    "JSON": lambda: samples.as_json(RECORDS, "a.json"),
    "XML": lambda: samples.upload(f'<patient id="1"><glucose_level>\n{EVENTS}</glucose_level></patient>', "a.xml"),
    "xlsx": swollen.xlsx,
    "ods": swollen.ods,
}


@pytest.mark.parametrize("make", MADE_UP.values(), ids=MADE_UP)
def test_a_damaged_file_gives_a_result_or_a_data_error(make):
    name, data = make()
    for seed in range(ROUNDS):
        fuzzing.check(fuzzing.damaged(name, data, seed))


def test_a_damaged_export_gives_a_result_or_a_data_error(shared_data):
    paths = sorted(shared_data.parent.glob("*cases/*"))
    assert paths
    for seed, path in enumerate(paths):
        fuzzing.check(fuzzing.damaged(path.name, path.read_bytes(), seed))
