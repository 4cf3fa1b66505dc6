"""How often the glucose review states a pattern that is not there, and how often it finds one that is.

python -m benchmarks.patterns [--records 400] [--seed 0] [--logs FOLDER]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import data_prep
from data_prep.metrics import Period, cut, glucose_patterns, period_of

DAY = 288


def person_of(values: np.ndarray, kept: np.ndarray) -> data_prep.Person:
    times = pd.date_range("2024-03-01", periods=len(values), freq="5min", unit="ns")
    glucose = pd.DataFrame({"time": times, "value": values, "measured": True, "mmol": False})
    return data_prep.Person("simulated", glucose=glucose[kept].reset_index(drop=True))


def noise(rng: np.random.Generator, days: int, hours: float) -> np.ndarray:
    """Log-normal glucose that ignores the clock and forgets its past over about this many hours."""
    keep = np.exp(-1 / (12 * hours))
    z = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal((days + 3) * DAY))[3 * DAY :]
    return np.clip(rng.uniform(120, 170) * np.exp(0.35 * z), 40, 400)


def without_pattern(rng: np.random.Generator, days: int, hours: float, worn_from: int = 0) -> data_prep.Person:
    return person_of(noise(rng, days, hours), np.arange(days * DAY) % DAY >= 12 * worn_from)


def with_night_lows(rng: np.random.Generator, nights: int) -> data_prep.Person:
    """14 days of noise, with a low of 30 to 90 minutes between 02:00 and 05:00 on some nights."""
    values = noise(rng, 14, 2)
    for night in rng.choice(14, nights, replace=False):
        length = rng.integers(6, 19)
        start = night * DAY + rng.integers(24, 61 - length)
        values[start : start + length] = 60
    return person_of(values, np.ones(len(values), bool))


def with_clock_removed(rng: np.random.Generator, people: Sequence[data_prep.Person]) -> data_prep.Person:
    """A fortnight of real readings on a clock that runs 10% to 20% fast, so that habits drift round the day."""
    while True:
        person = people[int(rng.integers(len(people)))]
        times = person.glucose["time"]
        faster = times.iloc[0] + ((times - times.iloc[0]) * rng.uniform(1.1, 1.2)).dt.round("s")
        person = replace(person, glucose=person.glucose.assign(time=faster))
        whole = period_of(person)
        assert whole is not None
        first = whole.first + pd.Timedelta(days=int(rng.integers(whole.days)))
        person = cut(person, Period(first, first + pd.Timedelta(days=13)))
        if person.glucose["time"].dt.date.nunique() == 14:
            return person


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    nulls = {
        "14 days, 2-hour memory": lambda: without_pattern(rng, 14, 2),
        "14 days, 8-hour memory": lambda: without_pattern(rng, 14, 8),
        "90 days, 2-hour memory": lambda: without_pattern(rng, 90, 2),
        "14 days, no readings before 08:00": lambda: without_pattern(rng, 14, 2, worn_from=8),
    }
    if options.logs:
        people = data_prep.load(options.logs).people
        nulls["Real readings, clock removed"] = lambda: with_clock_removed(rng, people)
    for name, draw in nulls.items():
        stated = sum(bool(glucose_patterns(draw())) for _ in range(options.records))
        print(f"{name}: a pattern is stated in {stated} of {options.records}")
    for nights in (4, 6, 9):
        found = [glucose_patterns(with_night_lows(rng, nights)) for _ in range(options.records)]
        hits = sum(any(one.kind == "low" and one.start_hour <= 3 < one.end_hour for one in own) for own in found)
        print(f"Lows on {nights} of 14 nights: found in {hits} of {options.records}")


if __name__ == "__main__":
    main()
