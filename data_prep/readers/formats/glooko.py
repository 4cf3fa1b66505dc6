"""Glooko's export: a zip with a CSV for each stream, each under a line with the name and the date range."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from data_prep.readers.doses import add_periods
from data_prep.readers.format import load_format
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, matching
from data_prep.readers.rows import first_known, nearest, total
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals, add_unsized_meals
from data_prep.readers.subjects import home_folder, named

# The numbers that stand for Low and for High, in mg/dL and in mmol/L.
_CODES = ((1, 0.1), (2001, 111.1))
_NOT_READ = {"bg": "finger sticks, not sensor readings", "insulin": "daily totals, not single doses"}
_MINUTES_TO_CORRECT = 1


def _name(table: Table) -> str | None:
    """The name on the first line, which may hold a comma. In an unknown language, the date range marks that line."""
    ends = [at for at, cell in enumerate(table.title) if re.fullmatch(FORMAT.words["range_cell"], cell)]
    if ends and ends[0] > 0 and ":" in table.title[0]:
        return " ".join(table.title[: ends[0]]).partition(":")[2]
    match = re.match(FORMAT.words["name_cell"], "".join(table.title[:1]), re.IGNORECASE)
    return re.split("[,;]", match[1])[0] if match else None


def _subject(file: File, table: Table) -> tuple[str, str]:
    home = home_folder(file)
    return named([_name(table) or ""], (home.name or "Person", str(home)))


def _stream(file: File, table: Table) -> str | None:
    """Which of the export's files this is: by its name or, if it was renamed, by its columns."""
    serial = table.has(FORMAT.words["serial_column"])
    match = re.match(FORMAT.words["file_name"], file.stem, re.IGNORECASE)
    if match and (serial or _name(table) is not None):
        return match[1].lower()
    if serial and table.has(FORMAT.words["sensor_column"]):
        return "cgm"
    if serial and table.has(FORMAT.columns["bolus"].ranked[0], FORMAT.words["pump_column"]):
        return "basal" if FORMAT.find(table, "basal") else "bolus"
    return None


def _skip(file: File, table: Table) -> str:
    stream = _stream(file, table) or ""
    return "" if stream in FORMAT.positions else f"this Glooko file holds {_NOT_READ.get(stream, stream)}."


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Columns mean different things in each file: a glucose in the file of boluses is the calculator's input."""
    stream = _stream(file, table) or ""
    for role in mapping.keys() - FORMAT.positions[stream].keys() - {"subject"}:
        del mapping[role]
    if len(table.columns) == FORMAT.positions[stream]["width"]:
        FORMAT.place(table, mapping, stream)
    complete_time(file, table, mapping)


def _read(log: LogTable) -> None:
    stream = _stream(log.file, log.table)
    add_glucose(log, codes=_CODES)
    if stream == "basal":
        _add_basal(log)
    elif stream == "exercise":
        minutes = log.minutes()
        log.add("exercise", 1.0, minutes > 0, minutes=minutes)
    else:
        _add_doses_and_meals(log, "injected_long_acting" if stream == "manual_insulin" else "pumped_long_acting")
    if stream == "food":
        add_unsized_meals(log, ~log.filled("carbs"))


def _add_doses_and_meals(log: LogTable, long_acting: str) -> None:
    doses = np.nan_to_num(np.fmax(log.numbers("bolus"), total(log.numbers("initial"), log.numbers("extended"))))
    priming = FORMAT.says(log, "bolus_type", "priming")
    log.leave_out(priming, "bolus", "Insulin for priming never entered the body.", "priming")
    slow = FORMAT.says(log, "bolus_type", long_acting) | FORMAT.says(log, "insulin_kind", long_acting)
    add_long_acting(log, doses, slow & ~priming, "bolus")
    given, eaten = ~slow & ~priming & (doses != 0), log.numbers("carbs") > 0
    automatic = FORMAT.says(log, "bolus_type", "automatic")
    log.add("boluses", doses, given, automatic=automatic if automatic.any() else _control_iq(log, given & ~eaten))

    corrected = nearest(log, eaten & (doses == 0), eaten & (doses > 0))[1] <= _MINUTES_TO_CORRECT
    problem = "Meals without a dose are followed within a minute by one with a dose: likely mistyped, then corrected."
    log.leave_out(corrected, "carbs", problem, "suspect meals")
    add_meals(log, ~corrected, unit="grams")


def _control_iq(log: LogTable, corrections: np.ndarray) -> np.ndarray:
    """Which corrections Tandem's Control-IQ gave. They have no label, and no trace of the calculator."""
    untouched = corrections & (log.numbers("glucose_input") > 0) & ~log.filled("carb_ratio")
    if not untouched.any() or not any(
        matching(cells, FORMAT.words["control_iq"]).any()
        for alarms in log.siblings(FORMAT.words["alarms_file"])
        for cells in list(alarms.columns.values())[1:2]
    ):
        return np.zeros(len(corrections), bool)
    for entered in log.siblings(FORMAT.words["meter_file"]):
        untouched &= ~np.array(pc.is_in(log.text("time"), next(iter(entered.columns.values()))))
    problem = "The pump runs Control-IQ, and Glooko does not say which boluses it gave on its own."
    action = "Those with no meal, no ratio and no glucose entered are taken as automatic. Tandem's own export says it."
    log.report.note("unlabelled insulin", untouched.sum(), problem, action, affects=("boluses",))
    return untouched


def _add_basal(log: LogTable) -> None:
    minutes, percent = log.minutes(), log.numbers("percent")
    lasting = minutes > 0
    rates = first_known(log.numbers("basal"), 60 * log.numbers("bolus") / np.where(lasting, minutes, np.nan))
    blank = lasting & np.isnan(rates)
    stopped = blank & (FORMAT.says(log, "bolus_type", "suspended") | np.isnan(percent))
    problem = "Periods of basal have no rate."
    log.note_rows("blank basal", stopped, "time", problem, "Read as suspensions.")
    log.note_rows("blank basal", blank & ~stopped, "percent", problem, "The rate is unknown while they run.")
    add_periods(log, np.where(stopped, 0, rates), minutes, lasting)
    log.add("basal", rates, ~np.isnan(rates) & (minutes == 0))


FORMAT = load_format(
    "glooko",
    _read,
    resembles=lambda file, table: _stream(file, table) is not None,
    skip=_skip,
    subject=_subject,
    complete=_complete,
)
