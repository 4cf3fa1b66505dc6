"""ShanghaiT1DM and ShanghaiT2DM: a workbook for each period of wear, with injections and meals in words."""

from __future__ import annotations

import re

import numpy as np

from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import in_order
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct
from data_prep.readers.streams import add_glucose, add_long_acting
from data_prep.readers.subjects import named_after_file

LAYOUT = load_layout("shanghai")
_ROW_MINUTES = 15


def _subject(file: File, table: Table) -> tuple[str, str]:
    match = re.match(LAYOUT.words["file_name"], file.stem)
    return (match[1], "") if match else named_after_file(file, table)


def _read(log: LogTable) -> None:
    add_glucose(log, unit="mg/dL")
    _add_injections(log)
    _add_pump(log)
    eaten = log.filled("diet")
    problem = "Meals are listed as foods, without their carbohydrate."
    log.report.note(
        "meals without an amount", eaten.sum(), problem, "Kept as meals of unknown size.", affects=("carbs",)
    )
    log.add("meals", np.nan, eaten)
    problem = "Insulin was also given into a vein."
    log.report.note("other insulin", log.filled("infusions").sum(), problem, "Not counted.", affects=("boluses",))


def _units(text: str) -> tuple[float, float, float]:
    """The units of mealtime, premixed and long-acting insulin in a cell such as `insulin aspart, 4 IU`."""
    units = [0.0, 0.0, 0.0]
    for brand, dose in re.findall(LAYOUT.words["injection"], text[:500], re.IGNORECASE):
        units[1 if LAYOUT.means(brand, "premixed") else 2 if LAYOUT.means(brand, "long_acting") else 0] += float(dose)
    return units[0], units[1], units[2]


def _add_injections(log: LogTable) -> None:
    texts, index = distinct(log.text("injections"))
    rapid, premixed, slow = np.array([_units(text) for text in texts.to_pylist()])[index].T
    log.note_unreadable("injections", log.filled("injections") & (rapid + premixed + slow == 0))
    problem = "Injections of premixed insulin are partly for the meal and partly long-acting."
    log.report.note(
        "premixed insulin", (premixed > 0).sum(), problem, "Counted whole as boluses.", affects=("boluses",)
    )
    log.add("boluses", rapid + premixed, rapid + premixed > 0)
    add_long_acting(log, slow, slow > 0, "injections")


def _add_pump(log: LogTable) -> None:
    doses, rates = log.parse("bolus"), log.parse("basal")
    suspended = LAYOUT.says(log, "basal", "suspended") | LAYOUT.says(log, "bolus", "suspended")
    log.note_unreadable("bolus", doses.unreadable & ~suspended)
    log.note_unreadable("basal", rates.unreadable & ~suspended)
    log.add("boluses", doses.values, np.nan_to_num(doses.values) != 0)
    changes = suspended | ~np.isnan(rates.values)
    log.add("basal", np.nan_to_num(rates.values), changes)
    if changes.any():
        # The last rate must not run on into the person's next period, months later.
        rows, minutes = in_order(log, log.filled("time"))
        last = rows[np.isinf(minutes)]
        log.add_at("basal", last, np.nan, log.times[last] + np.timedelta64(_ROW_MINUTES, "m"))


FORMAT = LAYOUT.format(_read, subject=_subject)
