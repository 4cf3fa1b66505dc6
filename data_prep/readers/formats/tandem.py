"""Tandem Source's zip, with a CSV for each stream, and t:connect's CSV, with a table for each."""

from __future__ import annotations

import re

import numpy as np

from data_prep.readers.doses import MINUTES_TO_ENTER_AGAIN, add_meals_once, add_periods
from data_prep.readers.format import Format, load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.rows import filled_from_others, nearest
from data_prep.readers.streams import add_glucose
from data_prep.readers.subjects import cells_after, named, named_without_stream

_DOSE_MINUTES = 5


def _subject(file: File, table: Table) -> tuple[str, str]:
    unnamed = named_without_stream(file, table, "doses")
    if match := re.match(FORMAT.words["file_name"], file.stem, re.IGNORECASE):
        return named([match[1]], (file.stem[: match.end()].rpartition("_")[0], unnamed[1]))
    return named(cells_after(table.preamble_rows, FORMAT.words["name_label"]), unnamed)


def _read(log: LogTable) -> None:
    if "glucose" in log.mapping:
        sensor = ~FORMAT.says(log, "event_type", "meter")
        log.leave_out(~sensor, "event_type", "Finger sticks are not sensor readings.")
        add_glucose(log, sensor)
    log.add("basal", log.numbers("basal"))
    doses = log.numbers("basal_dose")
    problem = f"Basal is in units per {_DOSE_MINUTES} minutes."
    log.note_rows("basal unit", doses > 0, "basal_dose", problem, "Converted to units per hour.")
    add_periods(log, doses * 60 / _DOSE_MINUTES, np.full(len(doses), _DOSE_MINUTES), ~np.isnan(doses), slack=2.5)
    if log.mapping.keys() & {"bolus", "extended", "carbs"}:
        _add_boluses(log)


def _add_boluses(log: LogTable) -> None:
    amounts = np.array([log.numbers("bolus"), log.numbers("extended")])
    unknown, (doses, extended) = np.isnan(amounts).all(axis=0), np.nan_to_num(amounts)
    inside = _extended_is_included(log, doses, extended) & (doses >= extended)
    doses = doses + np.where(inside, 0, extended)
    problem = "Extended boluses have their later part in a column of its own."
    log.note_rows("extended boluses", (extended > 0) & ~inside, "extended", problem, "Added to the dose.")
    action = "Not added: by the share given at once, the dose already includes it."
    log.note_rows("extended boluses", (extended > 0) & inside, "extended", problem, action)
    automatic = np.any([FORMAT.says(log, role, "automatic") for role in ("event_type", "bolus_type", "method")], axis=0)
    log.add("boluses", doses, doses != 0, minutes=log.minutes() * (extended > 0), automatic=automatic)

    carbs = np.nan_to_num(log.numbers("carbs"))
    later, minutes = nearest(log, (carbs > 0) & (doses == 0), (carbs > 0) & (doses > 0))
    again = (minutes <= MINUTES_TO_ENTER_AGAIN) & (carbs[later] == carbs)
    add_meals_once(log, again, "grams")
    log.leave_out(unknown, "time", "Boluses were requested, but no delivery is recorded.", "blank values")
    stopped = ~unknown & (doses == 0) & (carbs == 0)
    log.leave_out(stopped, "bolus", "Boluses were stopped before any insulin was delivered.")


def _extended_is_included(log: LogTable, doses: np.ndarray, extended: np.ndarray) -> bool:
    """Whether the dose column holds the whole of an extended bolus. Exports differ, and the percentage tells."""
    share = log.numbers("percent_now") / 100
    rows = (extended > 0) & (share < 1)
    at_once = extended[rows] * share[rows] / (1 - share[rows])
    # A correction is given at once, on top of the share of the meal's insulin.
    expected = np.array([at_once, at_once + np.nan_to_num(log.numbers("correction"))[rows]])
    apart, included = (
        np.isclose(expected + part, doses[rows], rtol=0.02, atol=0.03).any(axis=0).sum() for part in (0, extended[rows])
    )
    return bool(included > apart)


FORMAT: Format = load_format(
    "tandem", _read, subject=_subject, prepare=lambda file, table: filled_from_others(table, FORMAT.find(table, "time"))
)
