"""The iglu package's table of `id`, `time` and `gl`."""

from __future__ import annotations

from data_prep.readers.columns import names
from data_prep.readers.formats.guessing import complete_time
from data_prep.readers.log_table import Format
from data_prep.readers.streams import add_glucose

FORMAT = Format(
    "iglu",
    # A fourth column is R's row names; a wider table may hold more than glucose.
    detect=lambda file, table: table.has("^id$", "^time$", "^gl$") and len(table.named(r"^(?!column\d|x?$)")) == 3,
    columns={"subject": names("^id$"), "time": names("^time$"), "glucose": names("^gl$")},
    complete=complete_time,
    read=lambda log: add_glucose(log, unit="mg/dL"),
)
