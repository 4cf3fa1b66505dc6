"""Nightscout's entries and treatments, as its API gives them in JSON, or as CSV with or without a header."""

from __future__ import annotations

from typing import Any

import numpy as np

from data_prep.readers.formats.common.cells import as_number, first_known, holds, member, total
from data_prep.readers.formats.common.people import named_without
from data_prep.readers.formats.common.pumps import DAY_MINUTES, MS_PER_MINUTE, add_suspensions
from data_prep.readers.formats.nightscout_profile import SITE as LAYOUT
from data_prep.readers.formats.nightscout_profile import add_switches
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.cells import FLAGGED, NO
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, is_dated, matching
from data_prep.readers.streams import add_long_acting
from data_prep.readers.units import add_glucose, add_meals
from data_prep.records import HIGHEST_MMOL, LOWEST_MGDL

_SHORTEST_SQUARE_MINUTES = 30
_LARGEST_MICROBOLUS, _MICROBOLUSES_A_DAY = 1, 6


def _is_headerless(table: Table) -> bool:
    """Whether the rows are a written time, the same in epoch milliseconds, a value, a direction and a device."""
    columns = list(table.columns)
    if len(columns) < 3 or len(table.named(r"^column\d$")) < len(columns):
        return False
    written, epoch = (table.sample(column, 20) for column in columns[:2])
    return bool(2 * min(matching(epoch, r"^1\d{12}").sum(), sum(map(is_dated, written.to_pylist()))) > len(epoch))


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Uploaders differ in the time fields that they fill: take the fullest."""
    if columns := LAYOUT.find(table, "time"):
        mapping["time"] = min(columns, key=lambda column: table.columns[column].null_count)
    if local := table.named(LAYOUT.words["local_time_column"]):
        mapping["local_time"] = local[0]
    if _is_headerless(table):
        LAYOUT.place(table, mapping, "headerless")


def _read(log: LogTable) -> None:
    kept = ~log.says("valid", NO)
    log.leave_out(~kept, "time", "Records are marked as deleted.")
    if "glucose" in log.mapping:
        _add_entries(log, kept)
    if log.mapping.keys() & {"event_type", "bolus", "carbs"}:
        minutes = first_known(log.numbers("duration_ms") / MS_PER_MINUTE, log.minutes())
        _add_insulin(log, kept, minutes)
        _add_basal(log, kept, minutes)
        add_meals(log, kept, unit="grams")
        log.add("exercise", 1.0, kept & LAYOUT.says(log, "event_type", "exercise") & (minutes > 0), minutes=minutes)
    if log.offsets is not None:
        log.offsets = _local_offsets(log, log.offsets)


def _local_offsets(log: LogTable, written: np.ndarray) -> np.ndarray:
    offsets = np.where(np.isnan(written), log.stamps("local_time")[1].offset, written)
    offsets = np.where(np.nan_to_num(offsets) == 0, log.numbers("utc_offset"), offsets)
    offsets[np.abs(offsets) > DAY_MINUTES] = np.nan
    # The server writes 0 whenever it was sent UTC. That is a real offset only next to a summer time of one hour.
    if set(np.unique(offsets[np.nan_to_num(offsets) != 0])) != {60}:
        offsets[offsets == 0] = np.nan
    return offsets


def _add_entries(log: LogTable, kept: np.ndarray) -> None:
    sensor = ~LAYOUT.says(log, "entry_type", "not_sensor")
    log.leave_out(kept & ~sensor, "entry_type", "Entries are meter values or calibrations.")
    values = log.parse("glucose").values
    in_mgdl = np.sum(values > HIGHEST_MMOL) >= np.sum(values <= HIGHEST_MMOL)
    errors = kept & sensor & (values < LOWEST_MGDL) & in_mgdl
    log.leave_out(errors, "glucose", f"Values under {LOWEST_MGDL} are the sensor's error codes.", "impossible values")
    add_glucose(log, kept & sensor & ~errors, unit="mg/dL")


def _add_insulin(log: LogTable, kept: np.ndarray, minutes: np.ndarray) -> None:
    doses, combo = log.numbers("bolus"), LAYOUT.says(log, "event_type", "combo")
    # A combo bolus gives its immediate part as `insulin`, the rest as a rate, and perhaps the whole as entered.
    whole = first_known(log.numbers("entered"), total(doses, log.numbers("extended_rate") * minutes / 60))
    listed, slow = np.array([_injected(cell) for cell in log.json("injections")]).reshape(-1, 2).T
    doses = first_known(np.where(combo, whole, doses), listed)

    priming = LAYOUT.says(log, "entry_type", "priming") | LAYOUT.says(log, "event_type", "priming")
    log.leave_out(kept & priming, "bolus", "Insulin for priming never entered the body.", "priming")
    given = kept & ~priming & ~LAYOUT.says(log, "event_type", "temporary")
    slow = np.nan_to_num(np.where(_named_long_acting(log) & np.isnan(listed), doses, slow))
    add_long_acting(log, slow, given & (slow > 0), "bolus")
    doses = np.where(slow > 0, np.maximum(doses - slow, 0).round(6), np.nan_to_num(doses))

    automatic = log.says("automatic", FLAGGED) | log.says("smb", FLAGGED)
    automatic |= holds(log, "pump_record", LAYOUT.words["marked_smb"])
    for role in ("entry_type", "event_type", "remark"):
        automatic |= LAYOUT.says(log, role, "automatic")
    # A plain bolus has the few minutes that the pump took, and a meal the time that it takes to absorb.
    extended = combo | LAYOUT.says(log, "entry_type", "extended")
    extended |= (minutes >= _SHORTEST_SQUARE_MINUTES) & log.says("event_type", "bolus") & ~log.filled("carbs")
    log.add("boluses", doses, given & (doses != 0), minutes=minutes * extended, automatic=automatic)
    if not automatic.any():
        _warn_of_microboluses(log, given & (doses > 0) & (doses <= _LARGEST_MICROBOLUS) & ~log.filled("carbs"))


def _warn_of_microboluses(log: LogTable, small: np.ndarray) -> None:
    """An OpenAPS rig uploads the pump's history, in which the loop's boluses look like the person's."""
    small = small & LAYOUT.says(log, "uploader", "loop")
    if small.any() and small.sum() >= _MICROBOLUSES_A_DAY * len(np.unique(log.times[small].astype("M8[D]"))):
        problem = "A closed loop uploaded many small boluses, and marks none as its own."
        log.report.note(
            "unlabelled insulin", small.sum(), problem, "All are read as the person's.", affects=("boluses",)
        )


def _injected(injections: Any) -> tuple[float, float]:
    """The units in xDrip's list of a treatment's injections, and those of them that are long-acting."""
    if not isinstance(injections, list) or not injections:
        return np.nan, 0
    units = np.nan_to_num([as_number(member(injection, "units")) for injection in injections])
    slow = [LAYOUT.means(str(member(injection, "insulin")), "long_acting") for injection in injections]
    return units.sum(), units[slow].sum()


def _named_long_acting(log: LogTable) -> np.ndarray:
    remarked = LAYOUT.says(log, "remark", "long_acting_remark") & ~LAYOUT.says(log, "remark", "rapid")
    typed = LAYOUT.says(log, "insulin_kind", "long_acting") | LAYOUT.says(log, "event_type", "long_acting")
    return remarked | typed | log.says("is_long_acting", FLAGGED)


def _add_basal(log: LogTable, kept: np.ndarray, minutes: np.ndarray) -> None:
    temporary, stops, resumes, switches = (
        kept & LAYOUT.says(log, "event_type", kind) for kind in ("temporary", "stop", "resume", "switch")
    )
    rates, in_percent = log.numbers("rate"), log.says("temp_type", "^percent")
    # `percent` is the change from the scheduled rate, while a rate in percent is its share.
    percent = first_known(np.where(in_percent, rates, np.nan), 100 + log.numbers("percent"))
    rates = np.where(in_percent, np.nan, first_known(log.numbers("basal"), rates))
    relative = temporary & np.isnan(rates) & ~np.isnan(percent)
    problem = "Temporary basal rates are a percentage of the scheduled rate."
    action = "Applied to the profile's pattern; without a profile the rate is unknown while they run."
    log.note_rows("basal unit", relative & (percent != 0) & (minutes > 0), "time", problem, action)
    log.add("temp_percent", percent, relative, minutes=minutes)
    log.add("temp_basal", rates, temporary & ~relative, minutes=minutes)
    add_suspensions(log, stops, resumes, minutes)
    add_switches(log, switches, minutes)


FORMAT = LAYOUT.format(
    _read,
    detect=lambda file, table: LAYOUT.fits(file, table) or _is_headerless(table),
    subject=named_without(LAYOUT.words["file_words"]),
    complete=_complete,
)
