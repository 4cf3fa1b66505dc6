"""Nightscout's entries, treatments and profiles, as its API gives them in JSON, or as CSV."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.readers.doses import add_suspensions
from data_prep.readers.format import load_format
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.cells import FLAGGED, NO, from_json
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table, is_dated, matching
from data_prep.readers.parsing.times import DAY_MINUTES, MS_PER_MINUTE, is_counted_time, parse_stamps
from data_prep.readers.rows import as_number, first_known, in_order, member, nearest, number_after, total
from data_prep.readers.streams import add_glucose, add_long_acting, add_meals
from data_prep.records import HIGHEST_MMOL, LOWEST_MGDL

# Rows of the minute of the day and the rate in U/h.
_UNKNOWN, _UNEDITED = np.array([[0, np.nan]]), np.array([[0, 0.1]])
_MOST_RATES = 288
_SHORTEST_SQUARE_MINUTES = 30
_LARGEST_MICROBOLUS, _MICROBOLUSES_A_DAY = 1, 6


def _is_headerless(file: File, table: Table) -> bool:
    """Whether the rows are a written time, the same in epoch milliseconds, a value, a direction and a device."""
    columns = list(table.columns)
    if len(columns) < 3 or len(table.named(r"^column\d$")) < len(columns):
        return False
    written, epoch = (table.sample(column, 20) for column in columns[:2])
    return bool(2 * min(matching(epoch, r"^1\d{12}").sum(), sum(map(is_dated, written.to_pylist()))) > len(epoch))


def _prepare(file: File, table: Table) -> Table:
    """Uploaders, and entries and treatments, differ in the time fields that they fill: complete the fullest."""
    names = _time_columns(table)
    # The server writes `utcOffset` when it converts `created_at` to UTC.
    in_utc = {name: FORMAT.means(name, "utc_column") or table.has("^utcoffset$") for name in names}
    if not names or (table.filled(names[0]).all() and not in_utc[names[0]]):
        return table
    written = [
        _as_utc_text(table.columns[name], in_utc[name] and not FORMAT.means(name, "local_time_column"))
        for name in names
    ]
    if not is_counted_time(table.columns[names[0]]):
        # Whoever turned epoch times into text may have moved them to their own zone. A stated offset is safer.
        for cells in (table.columns[name] for name in table.named(FORMAT.words["local_time_column"])):
            written.insert(0, pc.if_else(np.abs(parse_stamps(cells).offset) > 0, cells, None))
    return replace(table, columns={**table.columns, names[0]: pc.coalesce(*written)})


def _time_columns(table: Table) -> list[str]:
    return sorted(FORMAT.find(table, "time"), key=lambda column: table.columns[column].null_count)


def _as_utc_text(cells: pa.Array, always_utc: bool) -> pa.Array:
    """Epoch times as text. `date` is UTC even after pandas or a spreadsheet has written it without a zone."""
    if cells.null_count == len(cells):
        return cells
    if is_counted_time(cells):
        cells, always_utc = pa.array(parse_stamps(cells).readings[""]).cast(TEXT), True
    zoneless = r"(?i)^([^:]*\d:\d\d(?::[\d.,]+)?(?: ?[ap]m)?)$"
    return pc.replace_substring_regex(cells, zoneless, r"\1Z") if always_utc else cells


def _complete(file: File, table: Table, mapping: dict[str, str]) -> None:
    if columns := _time_columns(table):
        mapping["time"] = columns[0]
    if local := table.named(FORMAT.words["local_time_column"]):
        mapping["local_time"] = local[0]
    if _is_headerless(file, table):
        FORMAT.place(table, mapping, "headerless")


def _read(log: LogTable) -> None:
    kept = ~log.says("valid", NO)
    log.leave_out(~kept, "time", "Records are marked as deleted.")
    if "glucose" in log.mapping:
        _add_entries(log, kept & (log.filled("glucose") | ~log.filled("event_type")))
    if log.mapping.keys() & {"event_type", "bolus", "carbs"}:
        minutes = first_known(log.numbers("duration_ms") / MS_PER_MINUTE, log.minutes())
        _add_insulin(log, kept, minutes)
        _add_basal(log, kept, minutes)
        add_meals(log, kept & ~_fat_and_protein(log), unit="grams")
        log.add("exercise", 1.0, kept & FORMAT.says(log, "event_type", "exercise") & (minutes > 0), minutes=minutes)
    if log.offsets is not None:
        log.offsets = _local_offsets(log, log.offsets)
    elif log.streams.keys() & {"boluses", "meals"} and "glucose" not in log.streams:
        problem = "Nightscout gives its times a zone, but these treatments have none. They may be in UTC."
        action = "Read as local times. If they are in UTC, add Z to the end of each, or load the JSON instead."
        log.note_rows("misaligned times", log.used, "time", problem, action, affects=("boluses", "carbs"))


def _local_offsets(log: LogTable, written: np.ndarray) -> np.ndarray:
    stamps = parse_stamps(log.text("local_time"))
    # A zone's name, as in "Tue Mar 18 07:00:00 EET 2025", leaves the offset to be seen from the clock.
    offsets = first_known(written, stamps.offset, log.shown_offsets("local_time"))
    offsets = np.where(np.nan_to_num(offsets) == 0, log.numbers("utc_offset"), offsets)
    offsets[np.abs(offsets) > DAY_MINUTES] = np.nan
    # The server writes 0 whenever it was sent UTC. That is a real offset only next to a summer time of one hour.
    if set(np.unique(offsets[np.nan_to_num(offsets) != 0])) != {60}:
        offsets[offsets == 0] = np.nan
    return offsets


def _add_entries(log: LogTable, kept: np.ndarray) -> None:
    sensor = ~FORMAT.says(log, "entry_type", "not_sensor")
    log.leave_out(kept & ~sensor, "entry_type", "Entries are meter values or calibrations.")
    values = log.parse("glucose").values
    in_mgdl = np.sum(values > HIGHEST_MMOL) >= np.sum(values <= HIGHEST_MMOL)
    errors = kept & sensor & (values < LOWEST_MGDL) & in_mgdl
    log.leave_out(errors, "glucose", f"Values under {LOWEST_MGDL} are the sensor's error codes.", "impossible values")
    add_glucose(log, kept & sensor & ~errors, unit="mg/dL")


def _add_insulin(log: LogTable, kept: np.ndarray, minutes: np.ndarray) -> None:
    doses, combo = log.numbers("bolus"), FORMAT.says(log, "event_type", "combo")
    # A combo bolus gives its immediate part as `insulin`, the rest as a rate, and perhaps the whole as entered.
    whole = first_known(log.numbers("entered"), total(doses, log.numbers("extended_rate") * minutes / 60))
    # tconnectsync gives the whole only in a note, such as "Extended 30.00%/5.00".
    noted = number_after(log, "remark", FORMAT.words["whole_dose"])
    noted[noted < doses] = np.nan
    unknown = ~log.filled("entered") & ~log.filled("extended_rate") & (combo | log.says("event_type", "bolus"))
    problem = "Extended boluses have their whole dose only in a note."
    log.note_rows("extended boluses", kept & unknown & (noted > 0), "remark", problem, "Counted whole, at their start.")
    partial = kept & unknown & combo & (doses > 0) & np.isnan(noted)
    problem, action = "Extended boluses may hold only the part given at once.", "That part was counted."
    log.note_rows("extended boluses", partial, "remark", problem, action, affects=("boluses",))
    doses, whole = (np.where(unknown & (noted > 0), noted, amounts) for amounts in (doses, whole))
    listed, slow = np.array([_injected(cell) for cell in log.json("injections")]).reshape(-1, 2).T
    doses = first_known(np.where(combo, whole, doses), listed)

    priming = FORMAT.says(log, "entry_type", "priming") | FORMAT.says(log, "event_type", "priming")
    log.leave_out(kept & priming, "bolus", "Insulin for priming never entered the body.", "priming")
    given = kept & ~priming & ~FORMAT.says(log, "event_type", "temporary")
    slow = np.nan_to_num(np.where(_named_long_acting(log) & np.isnan(listed), doses, slow))
    add_long_acting(log, slow, given & (slow > 0), "bolus")
    doses = np.where(slow > 0, np.maximum(doses - slow, 0).round(6), np.nan_to_num(doses))

    automatic = log.says("automatic", FLAGGED) | log.says("smb", FLAGGED)
    automatic |= log.holds("pump_record", FORMAT.words["marked_smb"])
    for role in ("entry_type", "event_type", "remark"):
        automatic |= FORMAT.says(log, role, "automatic")
    # A plain bolus has the few minutes that the pump took, and a meal the time that it takes to absorb.
    extended = combo | FORMAT.says(log, "entry_type", "extended")
    extended |= (minutes >= _SHORTEST_SQUARE_MINUTES) & log.says("event_type", "bolus") & ~log.filled("carbs")
    log.add("boluses", doses, given & (doses != 0), minutes=minutes * extended, automatic=automatic)
    if not automatic.any():
        _warn_of_microboluses(log, given & (doses > 0) & (doses <= _LARGEST_MICROBOLUS) & ~log.filled("carbs"))


def _fat_and_protein(log: LogTable) -> np.ndarray:
    """iAPS and Trio turn a meal's fat and protein into equal, later entries of carbohydrate with one `fpuID`."""
    carbs, found = log.parse("carbs").values, log.says("is_equivalent", FLAGGED)
    if (linked := log.filled("fat_group") & (carbs > 0)).any():
        meal = log.distinct("fat_group")[1]
        latest = pd.Series(log.times).groupby(meal).transform("max").to_numpy()
        last, after = nearest(log, linked, linked & (log.times == latest), groups=meal)
        series = np.bincount(meal, (after > 0) & (after < DAY_MINUTES))[meal] > 0
        plain = ~(log.parse("fat").values > 0) & ~(log.parse("protein").values > 0)
        found |= linked & series & plain & (carbs == carbs[last])
    problem = "Entries of carbohydrate stand for the fat and protein of an earlier meal. Nothing was eaten then."
    log.leave_out(found, "carbs", problem, "fat and protein")
    return found


def _warn_of_microboluses(log: LogTable, small: np.ndarray) -> None:
    """An OpenAPS rig uploads the pump's history, in which the loop's boluses look like the person's."""
    small = small & FORMAT.says(log, "uploader", "loop")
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
    slow = [FORMAT.means(str(member(injection, "insulin")), "long_acting") for injection in injections]
    return units.sum(), units[slow].sum()


def _named_long_acting(log: LogTable) -> np.ndarray:
    remarked = FORMAT.says(log, "remark", "long_acting_remark") & ~FORMAT.says(log, "remark", "rapid")
    typed = FORMAT.says(log, "insulin_kind", "long_acting") | FORMAT.says(log, "event_type", "long_acting")
    return remarked | typed | log.says("is_long_acting", FLAGGED)


def _add_basal(log: LogTable, kept: np.ndarray, minutes: np.ndarray) -> None:
    temporary, stops, resumes, switches = (
        kept & FORMAT.says(log, "event_type", kind) for kind in ("temporary", "stop", "resume", "switch")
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
    _add_switches(log, switches, minutes)


def _pattern(profile: Any) -> np.ndarray:
    steps = member(profile, "basal")
    if not isinstance(steps, list) or not 0 < len(steps) <= _MOST_RATES:
        return _UNKNOWN
    pattern = np.array([[_minute(step), as_number(member(step, "value"))] for step in steps])
    return pattern if ((pattern >= 0).all() and (pattern[:, 0] < DAY_MINUTES).all()) else _UNKNOWN


def _minute(step: Any) -> float:
    clock = re.fullmatch(r"(\d\d?):(\d\d)(:\d\d)?", str(member(step, "time")))
    return 60 * int(clock[1]) + int(clock[2]) if clock else as_number(member(step, "timeAsSeconds")) / 60


def _add_pattern(log: LogTable, row: int, pattern: np.ndarray, start: np.datetime64) -> None:
    log.add_at(
        "basal_schedule", [row] * len(pattern), pattern[:, 1], np.full(len(pattern), start), minutes=pattern[:, 0]
    )


def _profiles(log: LogTable) -> list[Any]:
    """Each row's profile in force. Old sites have one profile, and no store of them."""
    if "store" not in log.mapping:
        return [
            {"basal": a, "timezone": b} for a, b in zip(log.json("basal"), log.text("zone").to_pylist(), strict=True)
        ]
    stores = [store if isinstance(store, dict) else {} for store in log.json("store")]
    return [
        store.get(name, next(iter(store.values())) if len(store) == 1 else None)
        for store, name in zip(stores, log.text("profile").to_pylist(), strict=True)
    ]


def _read_profiles(log: LogTable) -> None:
    profiles = _profiles(log)
    rows, gaps = in_order(log, log.filled("time"))
    replaced, unedited, damaged = np.zeros((3, len(profiles)), bool)
    replaced[rows[gaps == 0]] = True
    for row in rows[gaps > 0]:
        pattern = _pattern(profiles[row])
        unedited[row], damaged[row] = np.array_equal(pattern, _UNEDITED), pattern is _UNKNOWN
        if not unedited[row]:
            _add_pattern(log, row, pattern, log.times[row])
    log.leave_out(replaced, "time", "Profiles were replaced by another with the same start.")
    log.leave_out(unedited, "time", "The basal pattern is the 0.1 U/h that a new site starts with.")
    problem = "Profiles have no basal pattern that can be read."
    log.note_rows("blank basal", damaged, "time", problem, "The scheduled rate is unknown while they hold.")
    zones = {row: zone for row in rows if isinstance(zone := member(profiles[row], "timezone"), str)}
    _set_zone(log, zones)


def _set_zone(log: LogTable, zones: dict[int, str]) -> None:
    """Loop names a fixed offset, and writes a new profile when the clocks change. Others name a place."""
    offsets = np.full(len(log.table), np.nan)
    offsets[list(zones)] = [_fixed_offset(zone) for zone in zones.values()]
    if zones and np.isnan(offsets[list(zones)[-1]]):
        log.zone, offsets[:] = list(zones.values())[-1], np.nan
        others = set(zones.values()) - {log.zone}
        action = f"The latest, {log.zone}, serves where the records have no offset of their own."
        log.report.note("time zone", len(others), "Profiles name different time zones.", action, sorted(others))
    log.set_utc(offsets)


def _fixed_offset(zone: str) -> float:
    match = re.fullmatch(r"(etc/)?(?:gmt|utc)([-+])(\d\d?):?(\d\d)?", zone, re.IGNORECASE)
    if not match:
        return np.nan
    # Names under Etc have the opposite sign, by the POSIX convention.
    return (60 * int(match[3]) + int(match[4] or 0)) * (1 if (match[2] == "+") != bool(match[1]) else -1)


def _add_switches(log: LogTable, switches: np.ndarray, minutes: np.ndarray) -> None:
    """Add the pattern that each of a treatment table's switches puts in force, for good or for its minutes."""
    rows, gaps = in_order(log, switches)
    if not len(rows):
        return
    own, names, stored = log.json("profile_json"), log.text("profile").to_pylist(), _stored_profiles(log)
    percent, hours = log.numbers("profile_percent"), np.nan_to_num(log.numbers("profile_shift"))
    hours = np.where(np.abs(hours) >= MS_PER_MINUTE, hours / MS_PER_MINUTE / 60, hours)  # As AndroidAPS writes it.
    lasting, missing = None, np.zeros(len(switches), bool)
    for row, gap in zip(rows[gaps > 0], gaps[gaps > 0], strict=True):
        plain = _pattern(own[row] or stored.get(names[row]))
        missing[row] = plain is _UNKNOWN
        pattern = plain * [1, percent[row] / 100 if percent[row] > 0 else 1]
        pattern[:, 0] = (pattern[:, 0] + 60 * hours[row] * (abs(hours[row]) < 24)) % DAY_MINUTES
        _add_pattern(log, row, pattern, log.times[row])
        if minutes[row] <= 0:
            lasting = pattern
        elif minutes[row] < min(gap, 366 * DAY_MINUTES):
            end = log.times[row] + np.timedelta64(max(1, round(60 * minutes[row])), "s")
            _add_pattern(log, row, plain if lasting is None else lasting, end)
    problem = "Treatments switch to a profile that is not in the files."
    log.note_rows("blank basal", missing, "profile", problem, "The scheduled rate is unknown while it holds.")


def _stored_profiles(log: LogTable) -> dict[str, Any]:
    """The profiles in the export's other files, by name. A site lists the newest first."""
    profiles: dict[str, Any] = {}
    for table in (*log.tables, *log.siblings(FORMAT.words["profile_file"])):
        for column in PROFILES.find(table, "store"):
            for store in map(from_json, table.columns[column].drop_null().to_pylist()):
                if isinstance(store, dict):
                    profiles = store | profiles
    return profiles


PROFILES = load_format("nightscout_profile", _read_profiles)
FORMAT = load_format("nightscout", _read, resembles=_is_headerless, prepare=_prepare, complete=_complete)
