"""Reads glucose and carbohydrates, settling their units from labels and values."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from data_prep.cleaning.interpolation import SENSOR_CEILING, SENSOR_FLOOR
from data_prep.readers.log_table import LogTable
from data_prep.readers.vocabulary import SERVING_WORD
from data_prep.records import HIGHEST_MMOL, LOWEST_MGDL, MGDL_PER_MMOL

GRAMS_PER_SERVING = 10
_HIGHEST_GL = 6

_LOW = "^(lo|low|niedrig|tief|bas|basse|faible|baj[oa]|bass[oa]|baix[oa]|laa?g|lavt?|matala|nisk[ia]|nizk.|низк.*)$"
_HIGH = "^(hi|high|hoch|haute?|elevee?|alt[oa]|hoo?g|h.[jy]t?|korkea|wysok[ia]|vysok.|высок.*)$"
_MMOL, _MGDL = "mmol|ммоль", "mgdl|mg100ml|мгдл"


def _contains(log: LogTable, role: str, text: str) -> np.ndarray:
    cells = log.text(role)
    words = cells.unique()
    having = words.filter(pc.match_substring(pc.ascii_lower(words), text))
    return np.array(pc.is_in(cells, having)) if len(having) else np.zeros(len(cells), bool)


def _glucose_numbers(log: LogTable, role: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column's numbers in the rows, and where it says Low or High instead."""
    numbers = log.parse(role)
    low, high = np.zeros((2, len(rows)), bool)
    if numbers.unreadable.any():
        low, high = (
            rows & (log.says(role, words) | _contains(log, role, sign)) for words, sign in ((_LOW, "<"), (_HIGH, ">"))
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
    codes: tuple[tuple[float, ...], tuple[float, ...]] = ((), ()),
) -> None:
    """Add the readings in mg/dL. `unit` is the format's usual one; `codes` are its numbers for Low and for High."""
    if role not in log.mapping:
        return
    values, low, high = _glucose_numbers(log, role, np.ones(len(log.table), bool) if rows is None else rows)
    low, high = low | np.isin(values, codes[0]), high | np.isin(values, codes[1])
    values[low | high] = np.nan
    if re.search(r"\bg ?/ ?l\b", log.mapping[role], re.IGNORECASE) and not np.mean(values > _HIGHEST_GL) > 0.1:
        log.note_rows("glucose unit", values > 0, role, "Glucose is in g/L.", "Multiplied by 100 to give mg/dL.")
        values, unit = np.round(100 * values, 6), "mg/dL"
    mmol = log.says("glucose_unit", _MMOL) | _contains(log, role, "mmol")
    unlabelled = ~(mmol | log.says("glucose_unit", _MGDL) | _contains(log, role, "mg"))
    for own in log.people.values():
        own = own[unlabelled[own]]
        mmol[own] = _glucose_unit(log, role, values[own], unit) == "mmol/L"
    values = np.where(mmol, values * MGDL_PER_MMOL, values)
    values[low], values[high] = SENSOR_FLOOR, ceiling
    log.note_rows(
        "beyond the sensor's range",
        low | high,
        role,
        "Readings say Low or High instead of a value.",
        f"Counted as {SENSOR_FLOOR} and {ceiling:g} mg/dL.",
    )
    log.add("glucose", values, ~np.isnan(values), mmol=mmol)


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


def serving_grams(log: LogTable) -> float:
    return log.options.grams_per_serving or GRAMS_PER_SERVING


def note_servings(log: LogTable, rows: np.ndarray, role: str, problem: str) -> None:
    action = f"Read as servings of {serving_grams(log):g} g; --carb-unit and --grams-per-serving change that."
    log.note_rows("carbohydrate unit", rows, role, problem, action)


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
    elif re.search("(g|gr|gram+[eso]*)$", label) or (eaten & _contains(log, role, "g")).any():
        unit = "grams"
    unit = unit or log.options.carb_unit
    if unit == "servings":
        note_servings(log, eaten, role, "Carbohydrates are given in servings.")
        amounts = amounts * serving_grams(log)
    elif unit is None and eaten.any():
        if too_small_for_grams(amounts[eaten]):
            doubt = f"a typical meal of {np.median(amounts[eaten]):g} could be grams or servings."
            log.ask(role, f"{doubt} Choose the carbohydrate unit.", "carb_unit")
        action = "Read as grams: the amounts are too large for servings."
        log.note_rows("carbohydrate unit", eaten, role, "Carbohydrates have no unit.", action)
    log.add("meals", amounts, np.nan_to_num(amounts) != 0)


def add_unsized_meals(log: LogTable, rows: np.ndarray) -> None:
    """Add meals that have no amount. Left out, they would let their boluses pass as corrections."""
    log.add("meals", np.nan, rows)
    log.note_rows("blank values", rows, "time", "Meals have no amount of carbohydrate.", "Kept, of unknown size.")
