"""HUPA-UCM: one CSV a person on a 5-minute grid, with glucose interpolated onto it."""

from __future__ import annotations

import numpy as np

from data_prep.cleaning.interpolation import resampled
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import LogTable
from data_prep.readers.streams import (
    add_doses_or_flags,
    add_glucose,
    add_signals,
    note_servings,
    serving_grams,
    too_small_for_grams,
)
from data_prep.readers.subjects import named_by_study

LAYOUT = load_layout("hupa")
_ROWS_PER_HOUR = 12
_MOST_SERVINGS = 25


def _read(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    _mark_interpolated(log)
    add_doses_or_flags(log)
    basal = log.numbers("basal")
    log.add("basal", basal * _ROWS_PER_HOUR, ~np.isnan(basal))
    log.note_rows("basal unit", basal > 0, "basal", "Basal is in units per 5 minutes.", "Converted to units per hour.")
    _add_meals(log)
    add_signals(log)


def _mark_interpolated(log: LogTable) -> None:
    for rows, events in log.streams.get("glucose", ()):
        event_of_row = np.full(len(log.table), -1)
        event_of_row[rows] = np.arange(len(rows))
        for own in log.people.values():
            at = event_of_row[own][event_of_row[own] >= 0]
            _, first, same_time = np.unique(events["time"][at], return_index=True, return_inverse=True)
            events["interpolated"][at] = resampled(events[at[first]])[same_time]


def _add_meals(log: LogTable) -> None:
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
    note_servings(log, servings, "carbs", "Carbohydrates have no unit, and the amounts fit servings.")
    action = "Read as grams; --carb-unit changes that."
    problem = "Carbohydrates have no unit, and the amounts fit grams, although this study mostly uses servings."
    log.note_rows("carbohydrate unit", (amounts > 0) & ~servings, "carbs", problem, action)
    log.add("meals", amounts * np.where(servings, serving_grams(log), 1), np.nan_to_num(amounts) != 0)


FORMAT = LAYOUT.format(
    _read,
    detect=lambda file, table: len(table.named(LAYOUT.words["own_column"])) >= 3,
    complete=complete_time,
    subject=named_by_study("HUPA-UCM", r"HUPA\d+"),
)
