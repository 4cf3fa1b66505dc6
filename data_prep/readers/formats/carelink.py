"""Medtronic CareLink's CSV export: one table in old files, a table for each device in new ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.readers.doses import (
    LONGEST_BOLUS_MINUTES,
    MINUTES_TO_ENTER_AGAIN,
    add_beyond_range,
    add_meals_once,
    add_suspensions,
    add_unlabelled,
    join_parts,
)
from data_prep.readers.format import load_format
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, is_dated, matching
from data_prep.readers.rows import filled_from_others, first_known, minutes_to_next, nearest, number_after
from data_prep.readers.streams import add_glucose, servings_to_grams
from data_prep.readers.subjects import cells_after, named, named_after_file
from data_prep.readers.vocabulary import GLUCOSE_UNIT

_MINUTES_BETWEEN_PARTS = 20
_MINUTES_OF_ONE_STEP = 3
_HIGHEST_RATE = 35


def _subject(file: File, table: Table) -> tuple[str, str]:
    rows = [row for row in table.preamble_rows if any(row)]
    # New files start with a row of labels, in any language, over the last name, first name, code and dates.
    if len(rows) > 1 and len(rows[1]) > 5 and is_dated(rows[1][4]) and not any(map(is_dated, rows[0][:6])):
        last, first, code = rows[1][:3]
        return named([first, last], named([code], named_after_file(file, table)))
    return named(cells_after(rows, FORMAT.words["name_label"])[:2], named_after_file(file, table))


def _prepare(file: File, table: Table) -> Table:
    return filled_from_others(table, FORMAT.find(table, "time")) if table.has("adjusted$") else table


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if not table.has(FORMAT.words["english_column"]):
        _place_translated(table, mapping)
    if "time" in mapping:
        complete_time(file, table, mapping)


def _place_translated(table: Table, mapping: dict[str, str]) -> None:
    """Find the columns whose names are in an unknown language by their neighbours, and by the pump's own codes."""
    columns = list(table.columns)
    isig, durations = (
        [columns.index(column) for column in table.named(FORMAT.words[word])]
        for word in ("isig_column", "duration_column")
    )
    if not (isig and len(durations) > 1 and durations[1] - durations[0] == 4 and durations[0] < isig[0] - 12):
        return
    if columns[isig[0] - 1] not in table.named(GLUCOSE_UNIT):
        return
    new = FORMAT.means(columns[durations[0] - 3], "rate_column")
    mapping.pop("carbs", None)  # Several of the calculator's columns are named after carbohydrate.
    FORMAT.place(table, mapping, "start")
    for layout in ("isig", "isig_new" if new else "isig_old"):
        FORMAT.place(table, mapping, layout, isig[0])
    for layout in ("temp_duration", "temp_duration_new")[: 1 + new]:
        FORMAT.place(table, mapping, layout, durations[0])
    for role, meaning in (("bolus_source", "source"), ("suspend", "state")):
        free = (column for column in columns if role not in mapping and column not in mapping.values())
        if found := next((name for name in free if matching(table.sample(name), FORMAT.words[meaning]).any()), None):
            mapping[role] = found


def _read(log: LogTable) -> None:
    # A pump writes three decimals and never a thousands mark.
    comma = any(log.holds(role, ",").any() for role in ("bolus", "selected", "basal", "temp_amount"))
    log.options = replace(log.options, decimal_mark=log.options.decimal_mark or ("comma" if comma else "point"))
    add_glucose(log, log.filled("glucose"))
    low, high = (~log.filled("glucose") & FORMAT.says(log, "exception", end) for end in ("too_low", "too_high"))
    add_beyond_range(log, low, high, "exception")
    _add_deliveries(log)
    _add_basal(log)
    _add_meals(log)
    _add_markers(log)
    problem = "The pump's clock was changed."
    log.note_rows("clock changes", log.filled("new_time"), "new_time", problem, "Times are kept as it showed them.")
    log.leave_out(log.filled("meter") & ~log.used, "meter", "Finger sticks are not sensor readings.")
    problem = "Rows hold alarms, calibrations, priming, settings or the calculator's advice."
    log.leave_out(~log.used & ~log.explained, "time", problem)


def _daily_totals(table: Table) -> np.ndarray:
    rows = np.full(len(table), FORMAT.means("".join(table.title), "totals_title"))
    for column in FORMAT.find(table, "bolus_source"):
        rows |= matching(table.columns[column], FORMAT.words["daily_total"])
    return rows


def _add_deliveries(log: LogTable) -> None:
    doses = log.numbers("bolus")
    totals = _daily_totals(log.table) | FORMAT.says(log, "bolus_source", "daily_total")
    log.leave_out(totals, "bolus", "Rows hold a day's total of automatic insulin, which is not a bolus.")
    delivered = ~np.isnan(doses) & ~totals
    starts = _start_rows(log, delivered)
    # The source may stand on only one of a bolus's two rows.
    pulses, automatic = (FORMAT.says(log, "bolus_source", meaning) for meaning in ("pulse", "automatic"))
    pulses, automatic = delivered & (pulses | pulses[starts]), automatic | automatic[starts]
    problem = "The closed loop gives basal insulin in pulses, which the export lists among the boluses."
    log.note_rows("automatic basal", pulses, "bolus", problem, "Read as basal.")
    # An automatic correction takes the place of that step's pulse, so the loop is still running.
    instead = delivered & automatic & pulses.any()
    for before in (True, False):
        instead &= nearest(log, instead, pulses, before=before)[1] > _MINUTES_OF_ONE_STEP
    log.add("basal_pulses", np.where(pulses, doses, 0), pulses | instead)

    given = delivered & ~pulses
    log.leave_out(given & (doses == 0), "selected", "Boluses were stopped before any insulin was delivered.")
    if given.any():
        # From here on each bolus stands at its start, which for an extended one is hours before its row.
        log.times = log.times[starts]
        doses, minutes = _join_dual(log, doses, given)
        log.add("boluses", doses, given & (doses != 0), minutes=minutes, automatic=automatic)


def _start_rows(log: LogTable, delivered: np.ndarray) -> np.ndarray:
    """For each row, the one at which its bolus began: newer pumps write it again when it has been delivered."""
    begun = log.filled("selected") & ~log.filled("bolus")
    keys = {role: log.distinct(role)[1] for role in ("bolus_number", "bolus_type", "selected")}
    same_bolus = pd.DataFrame({**keys, "owner": log.owners}).groupby([*keys, "owner"]).ngroup().to_numpy()
    found, minutes = nearest(log, delivered, begun, before=True, groups=same_bolus)
    longest = np.where(FORMAT.says(log, "bolus_type", "extended"), LONGEST_BOLUS_MINUTES, _MINUTES_BETWEEN_PARTS)
    paired = minutes <= np.maximum(longest, log.minutes() + _MINUTES_BETWEEN_PARTS)
    log.used[found[paired]] = True
    log.leave_out(begun & ~log.used, "selected", "Boluses were programmed, but no delivery is recorded.")
    return np.where(paired, found, np.arange(len(paired)))


def _join_dual(log: LogTable, doses: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    minutes = log.minutes()
    dual = given & FORMAT.says(log, "bolus_type", "dual")
    slow = dual & ((minutes > 0) | FORMAT.says(log, "bolus_type", "extended"))
    firsts, apart = nearest(log, slow, dual & ~slow, before=True)
    return join_parts(log, doses, minutes, apart <= _MINUTES_BETWEEN_PARTS, firsts)


def _add_basal(log: LogTable) -> None:
    raw = np.where(FORMAT.says(log, "raw_type", "raw_basal"), number_after(log, "raw_values", r"\bRATE="), np.nan)
    rates = first_known(log.numbers("basal"), raw)
    known = ~np.isnan(rates)
    if known.any():
        times = log.times[~np.isnat(log.times)]
        logged = np.arange(len(rates)) * (-1 if len(times) and times[0] > times[-1] else 1)
        replaced = minutes_to_next(log, known, ties=logged) == 0
        log.leave_out(replaced, "time", "Basal rates were replaced within the same second.")
        known &= ~replaced
    unknown = _on_days_of_hidden_basal(log)
    totals = unknown & _daily_totals(log.table)
    problem = "On days in automatic mode the export has only the day's total of automatic insulin, not its timing."
    action = "Basal is unknown on those days, so daily insulin lacks it; the programmed rates were not what was given."
    log.report.note("automatic basal", totals.sum(), problem, action, affects=("basal",))
    log.add("basal", np.where(unknown, np.nan, rates), known | totals)

    amounts, minutes = log.numbers("temp_amount"), log.minutes("temp_duration")
    percent = FORMAT.says(log, "temp_type", "percent") | (amounts > _HIGHEST_RATE)
    log.add("temp_percent", amounts, percent & ~np.isnan(amounts), minutes=minutes)
    log.add("temp_basal", amounts, ~percent & ~np.isnan(amounts), minutes=minutes)
    resumes = FORMAT.says(log, "suspend", "resume")
    add_suspensions(log, FORMAT.says(log, "suspend", "stop") & ~resumes, resumes)


def _on_days_of_hidden_basal(log: LogTable) -> np.ndarray:
    """The rows on days for which the file has a total of automatic insulin, but none of the pulses."""
    date, source, dose = (log.mapping.get(role, "") for role in ("date", "bolus_source", "bolus"))
    totalled, pulsed = set(), set()
    for table in (table for table in log.tables if date in table.columns):
        days = table.columns[date]
        totals = _daily_totals(table)
        if dose in table.columns:
            totals &= matching(table.columns[dose], "[1-9]")
        totalled.update(days.filter(pa.array(totals)).unique().to_pylist())
        for column in {source, *FORMAT.find(table, "bolus_source")} & table.columns.keys():
            pulses = matching(table.columns[column], FORMAT.words["pulse"])
            pulsed.update(days.filter(pa.array(pulses)).unique().to_pylist())
    hidden = pa.array(list(totalled - pulsed - {None}), log.text("date").type)
    return np.array(pc.is_in(log.text("date"), hidden))


def _add_meals(log: LogTable) -> None:
    eaten = log.numbers("carbs") > 0
    undelivered = eaten & FORMAT.says(log, "status", "not_delivered")
    again = nearest(log, undelivered, eaten & ~undelivered)[1] <= MINUTES_TO_ENTER_AGAIN
    problem = "Meals were entered in the calculator, but its bolus was not delivered."
    log.note_rows("suspect meals", undelivered & ~again, "carbs", problem, "Kept as eaten.")
    add_meals_once(log, again)


def _add_markers(log: LogTable) -> None:
    """Injections and meals that the person noted."""
    doses, carbs = (
        first_known(
            number_after(log, "marker", FORMAT.words[f"{kind}_marker"]),
            np.where(FORMAT.says(log, "raw_type", f"raw_{kind}"), number_after(log, "raw_values", key), np.nan),
        )
        for kind, key in (("insulin", r"\bAMOUNT="), ("meal", r"\bCARB_INPUT="))
    )
    add_unlabelled(log, doses, "marker")
    servings = log.holds("marker", FORMAT.words["exchange_marker"]) | log.holds("raw_values", "CARB_UNITS=exch")
    log.add("meals", servings_to_grams(log, carbs, servings, "marker"), carbs > 0)
    log.leave_out(log.filled("marker") & ~log.used, "marker", "Markers hold no dose and no carbohydrate.")


FORMAT = load_format("carelink", _read, subject=_subject, prepare=_prepare, complete=_complete)
