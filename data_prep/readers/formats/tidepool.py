"""Tidepool's records: as JSON, flattened to CSV, or as a workbook with a sheet for each type.

Several studies are published in this data model, and their readers use the public functions here.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from data_prep.readers.doses import add_periods
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table, matching
from data_prep.readers.parsing.times import DAY_MINUTES, MS_PER_MINUTE
from data_prep.readers.rows import first_known, json_numbers, minutes_to_next, nearest, total
from data_prep.readers.streams import (
    add_glucose,
    add_long_acting,
    add_unsized_meals,
    servings_to_grams,
    too_small_for_grams,
)
from data_prep.records import MGDL_PER_MMOL

_USED = ("sensor", "bolus", "basal", "calculator", "food", "injection", "activity")
_SENSOR_MINUTES, _FEWEST_STEADY = 6, 24
_STORED_MGDL_PER_MMOL = 18.01559
_TELLING_ROLES = {"bolus": "bolus", "basal_type": "basal", "carbs": "wizard", "nutrition": "food"}


def _types(file: File, table: Table) -> pa.Array:
    """Each row's type of record. A table of one type may have it in its name, or only show it by its columns."""
    if columns := FORMAT.find(table, "event_type"):
        return table.columns[columns[0]]
    shown = [kind for role, kind in _TELLING_ROLES.items() if FORMAT.find(table, role)]
    words = [word for word in re.split(r"[\W_]+", file.stem) if FORMAT.means(word, "meter")]
    alone = "cbg" if FORMAT.find(table, "glucose") and not FORMAT.find(table, "bolus_type") else ""
    name = next(filter(None, [*shown, table.sheet, *words]), alone)
    return pa.repeat(pa.scalar(name, TEXT), len(table))


def _detect(file: File, table: Table) -> bool:
    typed = table.has(FORMAT.words["device_column"]) and (table.sheet or FORMAT.find(table, "event_type"))
    return bool(typed and FORMAT.find(table, "time") and matching(_types(file, table), FORMAT.words["own_type"]).any())


def _skip(file: File, table: Table) -> str:
    types = _types(file, table).unique()
    if any(matching(types, FORMAT.words[kind]).any() for kind in _USED):
        return ""
    if matching(types, FORMAT.words["meter"]).any():
        return "these Tidepool records are finger sticks, not sensor readings."
    return "these Tidepool records are settings, uploads or device events, not readings, doses or meals."


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if not matching(_types(file, table), FORMAT.words["sensor"]).any():
        mapping.pop("glucose", None)


def _read(log: LogTable) -> None:
    types = log.text("event_type") if "event_type" in log.mapping else _types(log.file, log.table)
    kind = {name: matching(types, FORMAT.words[name]) for name in (*_USED, "meter")}
    add_glucose(log, kind["sensor"])
    restore_mgdl(log)
    automatic = FORMAT.says(log, "bolus_type", "automatic") | FORMAT.says(log, "context", "automatic")
    automatic |= log.holds("payload", FORMAT.words["issued_automatically"])
    add_normal_and_extended(log, kind["bolus"], automatic)
    _add_embedded_boluses(log, kind["calculator"])
    add_rates(log, kind["basal"], FORMAT.says(log, "basal_type", "suspended"))
    _add_injections(log, kind["injection"])
    _add_meals(log, kind["calculator"] | kind["food"] | kind["bolus"], kind["food"])
    _add_activity(log, kind["activity"])
    _leave_meter(log, kind["meter"], kind["sensor"])
    log.leave_out(kind["calculator"] & ~log.used, "time", "The calculator was used without a meal.")
    other = ~np.any(list(kind.values()), axis=0)
    log.leave_out(other, "event_type", "Records are settings, uploads, device events or the loop's decisions.")
    if FORMAT.means(log.mapping["time"], "utc_column"):
        _set_offsets(log)


def restore_mgdl(log: LogTable) -> None:
    """A device's whole mg/dL are stored as mmol/L, and perhaps converted back. Either way 70 would count as low."""
    for _, events in log.streams.get("glucose", ()):
        mmol = events["value"] / MGDL_PER_MMOL
        mgdl = mmol * _STORED_MGDL_PER_MMOL
        converted = events["mmol"] & (np.abs(mmol - mmol.round(1)) > 1e-6) & (np.abs(mgdl - mgdl.round()) < 0.01)
        events["value"][converted] = mgdl[converted].round()
        events["mmol"][converted] = False
        events["value"] = np.where(events["mmol"], events["value"], events["value"].round(2))


def add_normal_and_extended(log: LogTable, rows: np.ndarray, automatic: np.ndarray | bool = False) -> None:
    """Add each row's two parts as one bolus."""
    extended = log.numbers("extended")
    doses = total(log.numbers("bolus"), extended)
    # No bolus takes a day, and none is extended over a second: the size tells milliseconds from minutes.
    lengths = np.where(extended > 0, np.nan_to_num(log.numbers("duration", expected=rows)), 0)
    minutes = np.where(lengths > DAY_MINUTES, lengths / MS_PER_MINUTE, lengths)
    log.leave_out(rows & (doses == 0), "bolus", "Boluses delivered no insulin.")
    log.add("boluses", doses, rows & (doses != 0), minutes=minutes, automatic=automatic)


def add_rates(log: LogTable, rows: np.ndarray, suspended: np.ndarray | bool = False) -> None:
    """Add rates for their durations, which most sources give in milliseconds and some in minutes."""
    rates, lengths = log.numbers("basal"), log.numbers("duration", expected=rows)
    rates = np.where(suspended & np.isnan(rates), 0, rates)
    lasting = rows & (lengths > 0)
    if lasting.any() and "min" not in log.label("duration") and np.median(lengths[lasting]) > DAY_MINUTES:
        lengths = lengths / MS_PER_MINUTE
    log.leave_out(rows & (lengths <= 0), "duration", "Periods of basal have no length.")
    problem = "Periods of basal have no rate."
    log.note_rows("blank basal", lasting & np.isnan(rates), "time", problem, "The rate is unknown while they run.")
    add_periods(log, rates, lengths, lasting)
    log.add("basal", rates, rows & np.isnan(lengths) & ~np.isnan(rates))


def _leave_meter(log: LogTable, meter: np.ndarray, sensor: np.ndarray) -> None:
    log.leave_out(meter, "event_type", "Finger sticks are not sensor readings.")
    alone = meter & (nearest(log, meter, sensor)[1] > _SENSOR_MINUTES)
    gaps = minutes_to_next(log, alone)
    steady = ((gaps > 1) & (gaps <= _SENSOR_MINUTES)).sum()
    if steady >= max(_FEWEST_STEADY, alone.sum() / 2):
        problem = "Records typed as finger sticks come every few minutes, as a sensor's do through Apple Health."
        action = "Not used. If they are a sensor's, change their type from smbg to cbg."
        log.report.note("meter readings", alone.sum(), problem, action, affects=("glucose",))


def _set_offsets(log: LogTable) -> None:
    offsets = log.numbers("utc_offset")
    if np.isnan(offsets[log.used]).any() and "device_time" in log.mapping:
        offsets = first_known(offsets, log.shown_offsets("device_time"))
    log.set_utc(np.where(log.used, offsets, np.nan))
    log.zone = next(iter(log.text("zone").drop_null()[:1].to_pylist()), None)


def _add_embedded_boluses(log: LogTable, rows: np.ndarray) -> None:
    """A calculator record links to its bolus by an identifier, or holds the bolus itself."""
    rows = rows & log.holds("linked_bolus", r"^\{")
    if rows.any():
        normal, extended, length = (
            json_numbers(log, "linked_bolus", key) for key in ("normal", "extended", "duration")
        )
        doses, minutes = total(normal, extended), np.where(extended > 0, np.nan_to_num(length) / MS_PER_MINUTE, 0)
        log.add("boluses", doses, rows & (doses > 0), minutes=minutes, record=0)


def _add_injections(log: LogTable, rows: np.ndarray) -> None:
    if rows.any():
        doses = first_known(log.numbers("injection"), json_numbers(log, "dose", "total"))
        slow = FORMAT.says(log, "formulation", "long_acting")
        add_long_acting(log, doses, rows & slow, "formulation")
        log.add("boluses", doses, rows & ~slow & (doses != 0))


def _add_meals(log: LogTable, rows: np.ndarray, food: np.ndarray) -> None:
    carbs = first_known(
        log.numbers("carbs"), log.numbers("food"), json_numbers(log, "nutrition", "carbohydrate", "net")
    )
    servings = rows & (carbs > 0) & FORMAT.says(log, "carb_unit", "exchanges")
    # For some pumps that count in exchanges, the amounts have been converted already.
    if servings.any() and too_small_for_grams(carbs[servings]):
        carbs = servings_to_grams(log, carbs, servings, "carbs")
    log.add("meals", carbs, rows & (np.nan_to_num(carbs) != 0))
    add_unsized_meals(log, food & np.isnan(carbs))


def _add_activity(log: LogTable, rows: np.ndarray) -> None:
    if rows.any():
        lengths = first_known(log.numbers("duration_value"), json_numbers(log, "duration", "value"))
        seconds, hours = (log.holds("duration", unit) | log.holds("duration_unit", unit) for unit in ("sec", "hour"))
        minutes = lengths * np.select([seconds, hours], [1 / 60, 60], 1)
        if log.holds("duration", r"^\d+:\d\d")[rows].all():
            minutes = log.minutes()
        log.add("exercise", 1.0, rows & (minutes > 0), minutes=minutes)


FORMAT = load_format("tidepool", _read, resembles=_detect, skip=_skip, complete=_complete)
