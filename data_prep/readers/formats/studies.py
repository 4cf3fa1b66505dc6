"""Open data sets, and one simulator.

AZT1D and HUPA-UCM have a CSV for each person, and T1D-UOM one for each person and stream. DiaTrend has a workbook for
each person, and Shanghai one for each period of wear. simglucose writes carbohydrate and insulin as amounts per minute.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from data_prep.cleaning.interpolation import resampled
from data_prep.log import ROWS_PER_HOUR
from data_prep.readers.format import Format, load_format
from data_prep.readers.formats.guessing import complete_by_values, complete_time
from data_prep.readers.formats.tidepool import add_normal_and_extended, add_rates
from data_prep.readers.log_table import LogTable, positions
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table
from data_prep.readers.rows import in_order, usual_step
from data_prep.readers.streams import (
    add_basal,
    add_boluses,
    add_doses_or_flags,
    add_glucose,
    add_long_acting,
    add_meals,
    add_signals,
    add_spans,
    add_unsized_meals,
    servings_to_grams,
    too_small_for_grams,
)
from data_prep.readers.subjects import named_after_file, named_by_study, named_without_stream

_MOST_SERVINGS = 25
_UOM_BLOCK_MINUTES = (5, 10, 15)
_SHANGHAI_ROW_MINUTES = 15
_SMALLEST_BOLUS = 0.01


def _read_azt1d(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    add_boluses(log, log.numbers("bolus"))
    problem = "For an extended bolus the file gives only the part that was delivered at once."
    log.note_rows(
        "extended boluses", log.says("bolus_type", "extended"), "bolus_type", problem, "That part is the dose."
    )
    add_basal(log, log.numbers("basal"))
    if "basal" in log.mapping:
        log.note_rows("blank basal", ~log.filled("basal"), "time", "Basal is blank.", "The last rate was carried on.")
    add_meals(log, unit="grams")
    add_spans(log)


def _read_hupa(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    _mark_interpolated(log)
    add_doses_or_flags(log)
    basal = log.numbers("basal")
    log.add("basal", basal * ROWS_PER_HOUR)
    log.note_rows("basal unit", basal > 0, "basal", "Basal is in units per 5 minutes.", "Converted to units per hour.")
    _add_hupa_meals(log)
    add_signals(log)


def _mark_interpolated(log: LogTable) -> None:
    for rows, events in log.streams.get("glucose", ()):
        for at in positions(log.owners[rows]).values():
            _, first, same_time = np.unique(events["time"][at], return_index=True, return_inverse=True)
            events["interpolated"][at] = resampled(events[at[first]])[same_time]


def _add_hupa_meals(log: LogTable) -> None:
    """The study meant servings, but some people entered grams, and some only marked that they ate."""
    amounts = log.numbers("carbs")
    servings = np.zeros(len(amounts), bool)
    for own in log.people.values():
        meals = own[amounts[own] > 0]
        if log.options.carb_unit:
            servings[meals] = log.options.carb_unit == "servings"
        elif len(meals) and too_small_for_grams(amounts[meals]):
            servings[meals] = amounts[meals] <= _MOST_SERVINGS
        if len(meals) >= 10 and (amounts[meals] == 1).all():
            problem = "Every meal is entered as 1, so the file marks meals but not their size."
            log.report.note("suspect units", len(meals), problem, "Kept at that size.")
    grams = servings_to_grams(
        log, amounts, servings, "carbs", "Carbohydrates have no unit, and the amounts fit servings."
    )
    action = "Read as grams. Change that on the Data page or with --carb-unit."
    problem = "Carbohydrates have no unit, and the amounts fit grams, although this study mostly uses servings."
    log.note_rows("carbohydrate unit", (amounts > 0) & ~servings, "carbs", problem, action)
    log.add("meals", grams, np.nan_to_num(amounts) != 0)


def _uom_subject(file: File, table: Table) -> tuple[str, str]:
    number = re.search(r"uom\D*(\d+)", file.stem, re.IGNORECASE)
    return (number[1], "") if number else named_without_stream(file, table)


def _read_uom(log: LogTable) -> None:
    add_glucose(log, unit="mmol/L")
    if "bolus" in log.mapping:
        doses = log.numbers("bolus")
        add_boluses(log, doses, flagged=np.isnan(doses))
    injected = log.says("insulin_kind", "^l")
    amounts = log.numbers("basal")
    add_long_acting(log, amounts, injected, "basal")
    add_basal(log, np.where(injected, np.nan, amounts))
    add_meals(log, unit="grams")
    if "carbs" in log.mapping:
        add_unsized_meals(log, ~log.filled("carbs"))
    log.add("heart_rate", log.numbers("heart_rate"))
    if log.label("time").startswith("activity"):
        _add_uom_activity(log)
    elif log.label("time").startswith("startdate"):
        log.add("sleep", 1.0, log.filled("duration"), minutes=log.minutes())


def _add_uom_activity(log: LogTable) -> None:
    """Each 15-minute block has a row for each kind of activity in it."""
    steps = log.numbers("steps", whole=True)
    rows = pd.DataFrame({"time": log.times, "kind": log.distinct("event_type")[1], "steps": steps})
    repeated = rows.duplicated().to_numpy()
    log.note_rows("duplicates", repeated, "time", "Activity rows appear more than once.", "Each was counted once.")
    totals = rows["steps"].mask(repeated).groupby(rows["time"]).transform("sum", min_count=1).to_numpy()
    first = np.flatnonzero(~rows["time"].duplicated().to_numpy() & ~np.isnan(totals))
    for delay in _UOM_BLOCK_MINUTES:
        log.add_at(
            "steps", first, totals[first] / len(_UOM_BLOCK_MINUTES), log.times[first] + np.timedelta64(delay, "m")
        )
    log.used[~repeated & ~np.isnat(log.times) & ~np.isnan(steps)] = True
    vigorous = log.says("intensity", "highlyactive") | log.says("event_type", "running")
    log.add("exercise", 1.0, vigorous & ~repeated, minutes=log.minutes())


def _is_diatrend(file: File, table: Table) -> bool:
    found = {role for role in DIATREND.columns if DIATREND.find(table, role)}
    stream = found in ({"time", "glucose"}, {"time", "basal", "duration"}) and len(found) == len(table.columns)
    return stream and DIATREND.means(table.sheet, "sheet")


def _read_diatrend(log: LogTable) -> None:
    add_glucose(log)
    add_normal_and_extended(log, log.filled("bolus") | log.filled("extended"))
    add_rates(log, log.filled("basal"))
    add_meals(log, unit="grams")


def _shanghai_subject(file: File, table: Table) -> tuple[str, str]:
    match = re.match(SHANGHAI.words["file_name"], file.stem)
    return (match[1], "") if match else named_after_file(file, table)


def _read_shanghai(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    _add_shanghai_injections(log)
    _add_shanghai_pump(log)
    eaten = log.filled("diet")
    problem = "Meals are listed as foods, without their carbohydrate."
    log.report.note(
        "meals without an amount", eaten.sum(), problem, "Kept as meals of unknown size.", affects=("carbs",)
    )
    log.add("meals", np.nan, eaten)
    problem = "Insulin was also given into a vein."
    log.report.note("other insulin", log.filled("infusions").sum(), problem, "Not counted.", affects=("boluses",))


def _units(text: str) -> list[float]:
    """The units of mealtime, premixed and long-acting insulin in a cell such as `insulin aspart, 4 IU`."""
    units = [0.0, 0.0, 0.0]
    for brand, dose in re.findall(SHANGHAI.words["injection"], text[:500], re.IGNORECASE):
        kind = 1 if SHANGHAI.means(brand, "premixed") else 2 if SHANGHAI.means(brand, "long_acting") else 0
        units[kind] += float(dose)
    return units


def _add_shanghai_injections(log: LogTable) -> None:
    texts, index = log.distinct("injections")
    rapid, premixed, slow = np.array([_units(text) for text in texts.to_pylist()])[index].T
    log.note_unreadable("injections", log.filled("injections") & (rapid + premixed + slow == 0))
    problem = "Injections of premixed insulin are partly for the meal and partly long-acting."
    log.report.note(
        "premixed insulin", (premixed > 0).sum(), problem, "Counted whole as boluses.", affects=("boluses",)
    )
    log.add("boluses", rapid + premixed, rapid + premixed > 0)
    add_long_acting(log, slow, slow > 0, "injections")


def _add_shanghai_pump(log: LogTable) -> None:
    suspended = SHANGHAI.says(log, "basal", "suspended") | SHANGHAI.says(log, "bolus", "suspended")
    doses, rates = (log.numbers(role, expected=~suspended) for role in ("bolus", "basal"))
    log.add("boluses", doses, np.nan_to_num(doses) != 0)
    changes = suspended | ~np.isnan(rates)
    log.add("basal", np.nan_to_num(rates), changes)
    if changes.any():
        # The last rate must not run on into the person's next period, months later.
        rows, minutes = in_order(log, log.filled("time"))
        last = rows[np.isinf(minutes)]
        log.add_at("basal", last, np.nan, log.times[last] + np.timedelta64(_SHANGHAI_ROW_MINUTES, "m"))


def _read_simglucose(log: LogTable) -> None:
    log.simulated = True
    add_glucose(log, unit="mg/dL")
    step = usual_step(log, log.filled("time"))
    carbs, insulin = log.numbers("carbs") * step, log.numbers("insulin")
    log.add("meals", carbs, carbs > 0)

    basal = insulin.copy()
    for own in log.people.values():
        own = own[~np.isnan(insulin[own])]
        usual = np.median(insulin[own]) if len(own) else 0
        if 2 * np.isclose(insulin[own], usual, rtol=0.01).sum() >= len(own):
            basal[own] = np.minimum(insulin[own], usual)
        else:
            problem = "The controller varies insulin at every step, so boluses cannot be told from basal."
            log.report.note("unlabelled insulin", len(own), problem, "All is read as basal.", affects=("boluses",))
    doses = (insulin - basal) * step
    log.add("basal", basal * 60)
    log.add("boluses", doses, doses >= _SMALLEST_BOLUS)
    action = f"Multiplied by the step of {step:g} minutes. Insulin above the steady rate is a bolus."
    log.report.note("basal unit", 1, "Carbohydrate and insulin, basal included, are amounts per minute.", action)


def _is_iglu(file: File, table: Table) -> bool:
    """A fourth column is R's row names; a wider table may hold more than glucose."""
    return table.has("^id$", "^time$", "^gl$") and len(table.named(r"^(?!column\d|x?$)")) == 3


AZT1D: Format = load_format(
    "azt1d",
    _read_azt1d,
    resembles=lambda file, table: len(table.named(AZT1D.words["own_column"])) >= 3,
    subject=named_by_study("AZT1D", r"Subject.?\d+"),
    complete=complete_by_values,
)
HUPA: Format = load_format(
    "hupa",
    _read_hupa,
    resembles=lambda file, table: len(table.named(HUPA.words["own_column"])) >= 3,
    complete=complete_time,
    subject=named_by_study("HUPA-UCM", r"HUPA\d+"),
)
UOM = load_format("uom", _read_uom, subject=_uom_subject)
DIATREND = load_format("diatrend", _read_diatrend, resembles=_is_diatrend, subject=named_without_stream)
SHANGHAI = load_format("shanghai", _read_shanghai, subject=_shanghai_subject)
SIMGLUCOSE = load_format("simglucose", _read_simglucose)
IGLU = load_format("iglu", lambda log: add_glucose(log, unit="mg/dL"), resembles=_is_iglu, complete=complete_time)
