"""How long glucose remembers itself, which says how far apart episodes must be to be nearly independent."""

from __future__ import annotations

import numpy as np
import pandas as pd

from data_prep.errors import DataError
from data_prep.log import ROWS_PER_HOUR, latest, measured_readings, slot_of
from data_prep.records import Cohort, Person

_FEWEST_PAIRS = 10


def glucose_autocorrelation(cohort: Cohort, max_lag_hours: int = 24) -> pd.DataFrame:
    """The correlation of each clock hour's first reading with that of a later hour, person by person.

    Returns:
        `subject`, `lag_hours` (from 0), `autocorrelation` and `n_pairs`. Only pairs of hours that both have a
        measured reading count. With fewer than ten pairs, or constant glucose, the correlation is NaN.
    """
    if not isinstance(max_lag_hours, int | np.integer) or not 0 <= max_lag_hours <= 720:
        raise DataError(f"max_lag_hours must be a whole number from 0 to 720; got {max_lag_hours!r}.")
    rows = [row for person in cohort.people for row in _by_lag(person, max_lag_hours)]
    return pd.DataFrame(rows, columns=["subject", "lag_hours", "autocorrelation", "n_pairs"])


def _by_lag(person: Person, max_lag_hours: int) -> list[tuple[str, int, float, int]]:
    readings = measured_readings(person)
    hours, first = np.unique(slot_of(readings["time"]) // ROWS_PER_HOUR, return_index=True)
    glucose = readings["value"].to_numpy(float)[first]
    rows = []
    for lag in range(max_lag_hours + 1):
        later = latest(hours, glucose, hours + lag, max_age=0)
        paired = ~np.isnan(later)
        pairs = np.array([glucose[paired], later[paired]])
        usable = paired.sum() >= _FEWEST_PAIRS and np.ptp(pairs, axis=1).all()
        rows.append((person.subject, lag, np.corrcoef(pairs)[0, 1] if usable else np.nan, int(paired.sum())))
    return rows
