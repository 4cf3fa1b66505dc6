"""xDrip's CSV export, in SiDiary's layout."""

from __future__ import annotations

import numpy as np

from data_prep.readers.formats.common.doses import add_unlabelled
from data_prep.readers.formats.common.layout import load_layout
from data_prep.readers.formats.common.rows import forget_empty
from data_prep.readers.log_table import LogTable
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals

LAYOUT = load_layout("xdrip")


def _read(log: LogTable) -> None:
    add_glucose(log, log.filled("glucose"), unit="mg/dL")
    doses, injected = log.numbers("bolus"), log.numbers("long_acting")
    slow = (doses > 0) & LAYOUT.says(log, "remark", "long_acting") & ~LAYOUT.says(log, "remark", "rapid")
    add_long_acting(log, doses, slow, "remark")
    add_long_acting(log, injected, injected > 0, "long_acting")
    add_unlabelled(log, np.where(slow, 0, doses), "bolus")
    add_meals(log, unit="grams")
    log.leave_out(log.filled("meter") & ~log.used, "meter", "Finger sticks are not sensor readings.")
    log.leave_out(~log.used & ~log.explained, "date", "Rows hold a remark, or the rest of one that has line breaks.")


FORMAT = LAYOUT.format(
    _read, complete=lambda file, table, mapping: forget_empty(table, mapping), date_order="day-first"
)
