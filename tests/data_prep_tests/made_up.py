"""Small made-up people for the tests of logs and episodes. Times are minutes after midnight on 1 March 2024."""

import numpy as np
import pandas as pd

from data_prep import Cohort, Person

MIDNIGHT = pd.Timestamp("2024-03-01")


def at(minutes):
    return MIDNIGHT + pd.to_timedelta(minutes, unit="min")


def events(minutes, /, **columns):
    return pd.DataFrame({"time": at(np.asarray(minutes, dtype=float)).as_unit("ns"), **columns})


def readings(minutes, values, measured=True, mmol=False):
    return events(minutes, value=np.broadcast_to(values, len(minutes)).astype(float), measured=measured, mmol=mmol)


def boluses(times, doses=1.0, minutes=0.0, automatic=False):
    return events(times, dose=doses, minutes=minutes, automatic=automatic)


def spans(*rows):
    return pd.DataFrame([{"start": at(start), "end": at(end), "value": value} for start, end, value in rows])


def steady_person(subject="a", hours=24, **fields):
    """Glucose climbs by 0.5 mg/dL a row from 100; there is one bolus, at 00:30."""
    minutes = np.arange(0, hours * 60 + 1, 5)
    return Person(subject, **{"glucose": readings(minutes, 100 + minutes / 10), "boluses": boluses([30]), **fields})


def ragged_person(seed, subject="a", hours=36):
    """Times off the grid, gaps of every size, and some of each kind of event."""
    rng = np.random.default_rng(seed)

    def times(n):
        return np.sort(rng.choice(hours * 60, n, replace=False))

    minutes = np.cumsum(rng.choice([5, 3, 15, 25, 50], hours * 12, p=[0.934, 0.03, 0.03, 0.003, 0.003]))
    return Person(
        subject,
        glucose=readings(minutes, rng.integers(45, 350, len(minutes))),
        boluses=boluses(times(20), rng.uniform(0.5, 8, 20), automatic=rng.random(20) < 0.3),
        basal=events(times(6), rate=[0.7, np.nan, 1.1, 0.0, np.nan, 0.9]),
        meals=events(times(10), carbs=rng.uniform(10, 80, 10)),
        signals={"heart_rate": events(times(60), value=rng.uniform(55, 120, 60))},
    )


def cohort_of(*people):
    return Cohort(people)
