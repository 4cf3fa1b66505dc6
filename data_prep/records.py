"""What every reader and the simulator produce: each person's cleaned events, at their own times.

Times are local wall-clock times without a zone, sorted, as `datetime64[ns]`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

MGDL_PER_MMOL = 18.016
# Sensors and meters stop at 33.3 mmol/L, and sensors start at 39 or 40 mg/dL: the two ranges do not overlap.
HIGHEST_MMOL, LOWEST_MGDL = 33.4, 39


def _empty(**columns: str) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in {"time": "datetime64[ns]", **columns}.items()})


@dataclass(frozen=True, eq=False)
class Person:
    """One person's events.

    Attributes:
        subject: The name or code in the files.
        glucose: `time`, `value` (mg/dL), `measured` (false where the source interpolated) and `mmol` (recorded in
            mmol/L, the unit it is then classified in). One row per time.
        boluses: `time` (the start), `dose` (units; NaN where the source only flags a bolus), `minutes` (0 unless
            extended) and `automatic` (given by the pump on its own).
        basal: `time` and `rate` (U/h), holding until the next row, with temporary rates folded in. NaN is unknown.
        meals: `time` and `carbs` (grams; NaN where the source only says that there was a meal).
        signals: `time` and `value` frames by name: `heart_rate`, `gsr`, `skin_temperature`, `air_temperature`,
            `acceleration`, `steps` and `hypo_event` (value 1). A channel that the source lacks has no key.
        spans: `start`, `end` and `value` (quality or intensity) frames by name: `sleep`, `work` and `exercise`.
        decisions: For a randomised trial, `time`, `action`, `probability` and `available` of each randomisation.
        long_acting: `time` and `dose` (units; NaN if unknown) of injected long-acting insulin, never among the boluses.
    """

    subject: str
    glucose: pd.DataFrame = field(default_factory=lambda: _empty(value="float", measured="bool", mmol="bool"))
    boluses: pd.DataFrame = field(default_factory=lambda: _empty(dose="float", minutes="float", automatic="bool"))
    basal: pd.DataFrame = field(default_factory=lambda: _empty(rate="float"))
    meals: pd.DataFrame = field(default_factory=lambda: _empty(carbs="float"))
    signals: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    spans: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    decisions: pd.DataFrame | None = None
    long_acting: pd.DataFrame = field(default_factory=lambda: _empty(dose="float"))


@dataclass(frozen=True)
class Finding:
    """One entry of the data-quality report: what was found, how often, and what was done about it.

    `affects` is empty unless the result is implausible. It then names what cannot be trusted: some of `glucose`,
    `boluses`, `basal` and `carbs`.
    """

    subject: str
    kind: str
    count: int
    problem: str
    action: str
    examples: tuple[str, ...] = ()
    file: str = ""
    affects: tuple[str, ...] = ()


@dataclass(frozen=True)
class FileSummary:
    """How one file, or one sheet of a workbook, was read.

    Attributes:
        file: Its name, which is also its key in `ReadOptions.files`.
        format: The detected format; empty if the file was not used.
        columns: Its column names; empty if it is not a table.
        mapping: The column that was used for each role.
        roles: Every role that this format can be given a column for.
        subjects: The people it holds.
        rows: Its number of data rows.
        used_rows: How many of them gave an event.
        left_out_rows: How many gave none; the findings say why.
    """

    file: str
    format: str = ""
    columns: tuple[str, ...] = ()
    mapping: Mapping[str, str] = field(default_factory=dict)
    roles: tuple[str, ...] = ()
    subjects: tuple[str, ...] = ()
    rows: int = 0
    used_rows: int = 0
    left_out_rows: int = 0


@dataclass(frozen=True, eq=False)
class Cohort:
    """People, and everything that was dropped, repaired or settled while loading them.

    `names` gives each person's name by the name that the files gave them. The two differ after `ReadOptions.rename`.
    """

    people: tuple[Person, ...]
    findings: tuple[Finding, ...] = ()
    simulated: bool = False
    files: tuple[FileSummary, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings about implausible results, to be shown beside whatever rests on them."""
        return tuple(finding for finding in self.findings if finding.affects)
