"""Reads glucose, carbohydrates, insulin and activity from a table's columns, and finds their units."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from data_prep.cleaning.events import SIGNALS, SPANS
from data_prep.cleaning.interpolation import SENSOR_CEILING, SENSOR_FLOOR
from data_prep.log import ROW_MINUTES
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.cells import FLAGGED, YES
from data_prep.readers.parsing.text import quote_some
from data_prep.readers.rows import in_order
from data_prep.readers.vocabulary import AUTOMATIC_BOLUS, LONG_ACTING, LONG_ACTING_BRAND, RAPID_ACTING, SERVING_WORD
from data_prep.records import HIGHEST_MMOL, LOWEST_MGDL, MGDL_PER_MMOL

GRAMS_PER_SERVING = 10
_HIGHEST_GL = 6

_LOW = "^(lo|low|niedrig|tief|bas|basse|faible|baj[oa]|bass[oa]|baix[oa]|laa?g|lavt?|matala|nisk[ia]|nizk.)$"
_LOW += "|^(низк.*|低[値值]?)$"
_HIGH = "^(hi|high|hoch|haute?|elevee?|alt[oa]|hoo?g|h.[jy]t?|korkea|wysok[ia]|vysok.|высок.*|高[値值]?)$"
_MMOL, _MGDL = "mmol|ммоль", "mgdl|mg100ml|мгдл"


def _glucose_numbers(log: LogTable, role: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column's numbers in the rows, and where it says Low or High instead."""
    numbers = log.parse(role)
    low, high = np.zeros((2, len(rows)), bool)
    if numbers.unreadable.any():
        low, high = (
            rows & (log.says(role, words) | log.holds(role, sign)) for words, sign in ((_LOW, "<"), (_HIGH, ">"))
        )
        log.note_unreadable(role, rows & numbers.unreadable & ~low & ~high)
    blank = rows & np.isnan(numbers.values) & ~numbers.unreadable
    if 2 * blank.sum() < rows.sum():  # Otherwise most rows are simply about something else.
        log.note_rows("blank values", blank, "time", "Rows have no glucose value.", "They give no reading.")
        log.explained[blank] = True
    return np.where(rows, numbers.values, np.nan), low, high


def add_glucose(
    log: LogTable,
    rows: np.ndarray | None = None,
    role: str = "glucose",
    *,
    ceiling: float = SENSOR_CEILING,
    unit: str | None = None,
    codes: tuple[tuple[float, ...], tuple[float, ...]] | None = None,
) -> None:
    """Add the readings in mg/dL. `unit` is the format's usual one; `codes` are its numbers for Low and for High."""
    if role not in log.mapping:
        return
    values, low, high = _glucose_numbers(log, role, np.ones(len(log.table), bool) if rows is None else rows)
    if codes:
        low, high = low | np.isin(values, codes[0]), high | np.isin(values, codes[1])
    values[low | high] = np.nan
    if re.search(r"\bg ?/ ?l\b", log.mapping[role], re.IGNORECASE) and not np.mean(values > _HIGHEST_GL) > 0.1:
        log.note_rows("glucose unit", values > 0, role, "Glucose is in g/L.", "Multiplied by 100 to give mg/dL.")
        values, unit = np.round(100 * values, 6), "mg/dL"
    mmol = log.says("glucose_unit", _MMOL) | log.holds(role, "mmol")
    unlabelled = ~(mmol | log.says("glucose_unit", _MGDL) | log.holds(role, "mg"))
    for own in log.people.values():
        own = own[unlabelled[own]]
        mmol[own] = _glucose_unit(log, role, values[own], unit) == "mmol/L"
    np.multiply(values, MGDL_PER_MMOL, out=values, where=mmol)
    values[low], values[high] = SENSOR_FLOOR, ceiling
    note_beyond_range(log, low | high, role, ceiling)
    log.add("glucose", values, mmol=mmol)


def note_beyond_range(log: LogTable, rows: np.ndarray, role: str, ceiling: float = SENSOR_CEILING) -> None:
    action = f"Counted as {SENSOR_FLOOR} and {ceiling:g} mg/dL."
    log.note_rows("beyond the sensor's range", rows, role, "Readings say Low or High instead of a value.", action)


def _glucose_unit(log: LogTable, role: str, values: np.ndarray, usual: str | None) -> str:
    label, chosen = log.label(role), log.options.glucose_unit
    labelled = "mmol/L" if re.search(_MMOL, label) else "mg/dL" if re.search(_MGDL, label) else None
    values = values[values > 1]
    if not len(values):
        return chosen or labelled or "mg/dL"
    small, large = np.mean(values <= HIGHEST_MMOL), np.mean(values >= LOWEST_MGDL)
    # A few strays on the other side are errors, which cleaning reports; more mean that the units are mixed.
    strays = max(0.1, min(0.34, 2 / len(values)))
    shown = "mmol/L" if small >= 1 - strays else "mg/dL" if large >= 1 - strays else None
    span = f"values run from {values.min():.6g} to {values.max():.6g}"
    if shown is None or labelled not in (None, shown):
        if not chosen:
            doubt = f"the name says {labelled}, but {span}" if labelled else f"{span}, which fits neither unit"
            log.ask(role, f"{doubt}. Choose the glucose unit.", "glucose_unit")
        return chosen or "mg/dL"
    if shown != (chosen or labelled or usual):
        problem = f"The glucose unit was given as {chosen}, which does not fit." if chosen else "Glucose has no unit."
        log.report.note("glucose unit", 1, problem, f"Read as {shown}, the only unit that fits the values.", [span])
    return shown


def servings_to_grams(
    log: LogTable,
    amounts: np.ndarray,
    rows: np.ndarray,
    role: str,
    problem: str = "Carbohydrates are given in servings.",
) -> np.ndarray:
    """The amounts in grams, where those in the rows are servings."""
    grams = log.options.grams_per_serving or GRAMS_PER_SERVING
    action = f"Read as {grams:g} g each. Change that on the Data page or with --grams-per-serving."
    log.note_rows("carbohydrate unit", rows & (amounts > 0), role, problem, action)
    return np.where(rows, amounts * grams, amounts)


def too_small_for_grams(amounts: np.ndarray) -> bool:
    """Whether meals would be crumbs in grams, and of a usual size in servings."""
    return bool(np.median(amounts) < 10 and np.quantile(amounts, 0.9) <= 16)


def add_meals(log: LogTable, rows: np.ndarray | None = None, role: str = "carbs", unit: str | None = None) -> None:
    """Add the meals in grams. `unit` is the format's own."""
    if role not in log.mapping:
        return
    amounts = log.numbers(role) if rows is None else np.where(rows, log.parse(role).values, np.nan)
    eaten, label = amounts > 0, log.label(role)
    if re.search(SERVING_WORD, label):
        unit = "servings"
    elif re.search("(g|gr|gram+[eso]*)$", label) or (eaten & log.holds(role, "g")).any():
        unit = "grams"
    unit = unit or log.options.carb_unit
    if unit == "servings":
        amounts = servings_to_grams(log, amounts, ~np.isnan(amounts), role)
    elif unit is None and eaten.any():
        if too_small_for_grams(amounts[eaten]):
            doubt = f"a typical meal of {np.median(amounts[eaten]):g} could be grams or servings."
            log.ask(role, f"{doubt} Choose the carbohydrate unit.", "carb_unit")
        action = "Read as grams: the amounts are too large for servings."
        log.note_rows("carbohydrate unit", eaten, role, "Carbohydrates have no unit.", action)
    log.add("meals", amounts, np.abs(amounts) > 0)


def add_unsized_meals(log: LogTable, rows: np.ndarray) -> None:
    """Add meals that have no amount. Left out, they would let their boluses pass as corrections."""
    log.add("meals", np.nan, rows)
    problem = "Meals have no amount of carbohydrate."
    log.note_rows("blank values", rows, "time", problem, "Kept as meals of unknown size.")


_EXTENDED = "extend|square|dual|combo|multiwave|verzogert|verlang|prolong"
_ROW_GAP_MINUTES = 20
_PUMP_MAX_RATE = 15
_FEWEST_FLAGS = 10


def add_long_acting(log: LogTable, doses: np.ndarray, rows: np.ndarray, role: str) -> None:
    """Add the rows' doses, in units or NaN if unknown, as injections of long-acting insulin."""
    rows = rows & (doses != 0)
    problem = "Some doses are injections of long-acting insulin."
    log.note_rows("long-acting insulin", rows, role, problem, "Counted in daily insulin, but not as boluses.")
    log.add("long_acting", doses, rows)


def add_boluses(log: LogTable, doses: np.ndarray, flagged: np.ndarray | None = None) -> None:
    """Add the doses that are not zero or blank, and the `flagged` rows, which are boluses of unknown dose."""
    given = np.abs(doses) > 0
    if flagged is not None:
        doses, given = np.where(flagged & ~given, np.nan, doses), given | flagged
    slow = given & (log.says("bolus_type", LONG_ACTING) | log.says("bolus", LONG_ACTING_BRAND))
    add_long_acting(log, doses, slow, "bolus_type")
    if "insul" in log.label("bolus_type"):
        warn_of_unknown_insulin(log, given & ~slow, "bolus_type")
    extended = given & log.says("bolus_type", _EXTENDED)
    minutes = np.where(extended | ~log.filled("bolus_type"), log.minutes(), 0) if "duration" in log.mapping else 0
    doses, continued = _join_extended(log, doses, extended) if extended.any() else (doses, extended)
    log.used[continued] = True
    automatic = log.says("bolus_type", "auto|smb") | log.says("event_type", AUTOMATIC_BOLUS)
    automatic |= log.says("automatic", f"{FLAGGED}|^auto|{AUTOMATIC_BOLUS}")
    log.add("boluses", doses, given & ~slow & ~continued, minutes=minutes, automatic=automatic)


def warn_of_unknown_insulin(log: LogTable, boluses: np.ndarray, role: str) -> None:
    """Where boluses come in several kinds of insulin, one whose name is not known may be long-acting."""
    known = f"{RAPID_ACTING}|{_EXTENDED}|normal|standard|auto|smb|lunch|dinner|snack|food|carb|^insulin$|cgm"
    unknown = boluses & log.filled(role) & ~log.says(role, known)
    if unknown.any() and len(kinds := log.text(role).filter(boluses).fill_null("").unique().to_pylist()) > 1:
        problem = f"Doses have the types {quote_some(kinds)}, and it is not known whether one is long-acting insulin."
        action = 'All were counted as boluses. If one is long-acting, replace its name in the file with "long-acting".'
        log.note_rows("unlabelled insulin", unknown, role, problem, action, affects=("boluses",))


def _join_extended(log: LogTable, doses: np.ndarray, extended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An extended bolus that is written on every row while it runs is one bolus, at its start."""
    totals, continued = doses.copy(), np.zeros(len(doses), bool)
    for rows in _runs(log, np.where(extended, doses, np.nan)):
        distinct_times = len(np.unique(log.times[rows]))
        if distinct_times > 1:
            continued[rows[1:]] = True
            # A unit or more every few minutes is no real delivery: such rows repeat the total.
            totals[rows[0]] *= distinct_times if doses[rows[0]] < 1 else 1
    action = "Counted as one bolus at its start: doses under 1 U a row were added up, larger ones taken as its total."
    log.note_rows("extended boluses", continued, "time", "An extended bolus is spread over several rows.", action)
    return totals, continued


def _runs(log: LogTable, values: np.ndarray) -> Iterator[np.ndarray]:
    """Each run of one person's rows, close in time, that share a value other than zero or NaN."""
    rows, gaps = in_order(log, ~np.isnan(values))
    breaks = (np.diff(values[rows]) != 0) | (gaps[:-1] > _ROW_GAP_MINUTES)
    return (run for run in np.split(rows, np.flatnonzero(breaks) + 1) if len(run) and values[run[0]])


def add_doses_or_flags(log: LogTable, rows: np.ndarray | bool = True) -> None:
    """Add the bolus column, which may only say that a bolus was given: as yes and no, or as 1 every time."""
    doses = log.numbers_or_flags("bolus") * rows
    flagged = log.says("bolus", YES) & rows
    if not re.search("(u|units?)$", log.label("bolus")):
        for own in log.people.values():
            given = own[doses[own] > 0]
            flagged[given] |= len(given) >= _FEWEST_FLAGS and bool((doses[given] == 1).all())
    add_boluses(log, np.where(flagged, np.nan, doses), flagged)


def add_basal(log: LogTable, rates: np.ndarray) -> None:
    """Add rates in U/h. A blank cell leaves the last rate in force."""
    whole = rates == np.floor(rates)
    if (rates[whole] >= 100).any():
        # No pump gives that much: the file has lost decimal points, and then smaller whole numbers are suspect too.
        usual = np.max(rates[~np.isnan(rates) & ~whole], initial=2.5)
        lost = whole & (rates > min(2 * usual, _PUMP_MAX_RATE))
        problem = "Basal rates have lost their decimal point, as in 825 for 0.825."
        log.note_rows("suspect units", lost, "basal", problem, "Divided by 1,000.")
        rates = np.where(lost, rates / 1000, rates)
    log.add("basal", rates)


def add_signals(log: LogTable) -> None:
    for name in SIGNALS:
        if name == "hypo_event" and name in log.mapping:
            log.add(name, 1.0, log.numbers_or_flags(name) > 0)
        elif name in log.mapping:
            log.add(name, log.numbers(name, whole=name == "steps"))


def add_spans(log: LogTable) -> None:
    """Add sleep, work and exercise from a column of their own or from the pump's mode, row by row."""
    for name in (name for name in SPANS if log.mapping.keys() & {name, "mode"}):
        levels = log.numbers_or_flags(name) if name in log.mapping else log.says("mode", name).astype(float)
        starts, minutes = np.zeros(len(levels), bool), np.zeros(len(levels))
        for rows in _runs(log, np.nan_to_num(levels)):
            starts[rows[0]] = True
            minutes[rows[0]] = (log.times[rows[-1]] - log.times[rows[0]]) / np.timedelta64(1, "m") + ROW_MINUTES
        log.used[np.nan_to_num(levels) != 0] = True
        log.add(name, levels, starts, minutes=minutes)
