"""The readings that metrics are computed from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from data_prep.errors import DataError
from data_prep.log import measured_readings
from data_prep.records import MGDL_PER_MMOL, Person

# The consensus thresholds in mmol/L are rounded, not converted: 10.0 mmol/L is in range although it is 180.16 mg/dL.
THRESHOLDS_MMOL = {54: 3.0, 70: 3.9, 180: 10.0, 250: 13.9}
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Readings:
    """Glucose in time order: `minutes` since 1970, `value` in mg/dL, and whether it was recorded in `mmol`/L."""

    minutes: np.ndarray
    value: np.ndarray
    mmol: np.ndarray

    @classmethod
    def of(cls, person: Person) -> Readings:
        glucose = measured_readings(person)
        if glucose.empty:
            raise DataError(f"{person.subject} has no measured glucose. Add this person's CGM file.")
        seconds = glucose["time"].to_numpy("datetime64[s]").astype(np.int64)
        return cls(seconds / 60, glucose["value"].to_numpy(float), glucose["mmol"].to_numpy(bool))

    def below(self, threshold: int) -> np.ndarray:
        return self.value < self._in_own_unit(threshold) - _ROUNDING

    def above(self, threshold: int) -> np.ndarray:
        return self.value > self._in_own_unit(threshold) + _ROUNDING

    def _in_own_unit(self, threshold: int) -> np.ndarray:
        return np.where(self.mmol, THRESHOLDS_MMOL[threshold] * MGDL_PER_MMOL, threshold)
