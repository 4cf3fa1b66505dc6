"""LibreView's CSV export and the FreeStyle Libre desktop program's, in any language."""

from __future__ import annotations

import numpy as np

from data_prep.readers.doses import without_air_shots
from data_prep.readers.format import load_format
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, is_dated
from data_prep.readers.streams import add_boluses, add_glucose, add_long_acting, add_meals, add_unsized_meals
from data_prep.readers.subjects import named, named_after_file
from data_prep.readers.vocabulary import GLUCOSE_UNIT

_CEILING = 500


def _has_layout(file: File, table: Table) -> bool:
    columns = list(table.columns)
    return len(columns) >= 19 and {columns[4], columns[5], columns[14]} <= set(table.named(GLUCOSE_UNIT))


def _subject(file: File, table: Table) -> tuple[str, str]:
    """The first line names who made the export. From a clinic's account that is staff, and the patient follows."""
    rows = [cells for row in table.title_rows if (cells := [cell for cell in row if cell])]
    name = []
    if rows and len(rows[0]) == 5 and is_dated(rows[0][2]):
        if len(rows) > 1 and len(rows[1]) == 2 and is_dated(rows[1][1]):
            name = rows[1][:1]
        elif len(rows) == 1 and FORMAT.means(rows[0][0], "own_account"):
            name = rows[0][4:]
    return named(name, named_after_file(file, table))


def _read(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), ceiling=_CEILING)
    problem = "Scans repeat the sensor's own record at moments that the wearer chose, which would bias the metrics."
    log.leave_out(log.filled("scan"), "scan", problem)

    doses, injected = (without_air_shots(log, log.numbers(role), role) for role in ("bolus", "long_acting"))
    calculated = np.nansum([log.numbers(role) for role in ("meal_bolus", "correction_bolus", "bolus_change")], axis=0)
    flagged = log.says("bolus_flag", "^[^0]") & (doses != 0)
    add_boluses(log, np.where(np.isnan(doses), calculated, doses), flagged=flagged)
    add_long_acting(log, injected, ~np.isnan(injected) | log.says("long_acting_flag", "^[^0]"), "long_acting")
    add_meals(log, unit="grams")
    add_meals(log, ~log.filled("carbs"), "carb_servings", unit="servings")
    add_unsized_meals(log, log.says("meal_flag", "^[^0]") & ~log.filled("carbs") & ~log.filled("carb_servings"))


FORMAT = load_format("libreview", _read, resembles=_has_layout, subject=_subject, complete=complete_time)
