"""The readings that metrics are computed from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.metrics.weights import weigh
from data_prep.records import Person


@dataclass(frozen=True, eq=False)
class Readings:
    """Glucose in time order.

    Attributes:
        minutes: Since 1970.
        value: In mg/dL.
        mmol: Whether it was recorded in mmol/L.
        weight: The minutes that it stands for.
        wear: The percentage of the time from the first reading to the last that the readings cover.
        regular: One interval holds throughout, so the weights are equal.
    """

    minutes: np.ndarray
    value: np.ndarray
    mmol: np.ndarray
    weight: np.ndarray
    wear: float
    regular: bool

    @classmethod
    def of(cls, person: Person) -> Readings:
        glucose = measured_readings(person)
        if glucose.empty:
            raise DataError(f"{person.subject} has no measured glucose. Add this person's CGM file.")
        minutes = glucose["time"].to_numpy("datetime64[s]").astype(np.int64) / 60
        return cls(minutes, glucose["value"].to_numpy(float), glucose["mmol"].to_numpy(bool), *weigh(minutes))

    def mean(self, values: np.ndarray) -> float:
        """The mean over time of one value for each reading."""
        return float(np.average(values, weights=self.weight))
