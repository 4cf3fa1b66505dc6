"""OhioT1DM XML, of both the 2018 and the 2020 cohort."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from data_prep.cleaning.events import Part
from data_prep.cleaning.report import Report
from data_prep.errors import DataError
from data_prep.readers.log_table import LogTable
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import TEXT, Table, text_cells
from data_prep.readers.parsing.text import quote
from data_prep.readers.streams import add_glucose, add_meals, add_unsized_meals

NAME = "OhioT1DM"

_VALUE_SECTIONS = {
    "basal": "basal",
    "basis_heart_rate": "heart_rate",
    "basis_gsr": "gsr",
    "basis_skin_temperature": "skin_temperature",
    "basis_air_temperature": "air_temperature",
    "basis_steps": "steps",
    "acceleration": "acceleration",
}
_SPAN_SECTIONS = {"temp_basal": "temp_basal", "basis_sleep": "sleep", "work": "work", "exercise": "exercise"}
_USED = {"glucose_level", "bolus", "meal", "hypo_event", *_VALUE_SECTIONS, *_SPAN_SECTIONS}
_ATTRIBUTES = {
    "time": ("ts", "ts_begin", "tbegin"),
    "end": ("ts_end", "tend"),
    "value": ("value", "dose", "carbs", "quality", "intensity"),
    "type": ("type",),
    "duration": ("duration",),
}
# Dexcom Studio's XML has the last four.
_READ = re.compile("|".join(chain(*_ATTRIBUTES.values(), ["displaytime|eventtime|eventtype|description"])), re.I)
_DUAL_WINDOW = np.timedelta64(15, "m")
_MINUTE = np.timedelta64(1, "m")

Events = list[dict[str, str]]
# A run of lines with a time and a value, as nearly all lines are. Arrow reads these many times faster than expat.
_PLAIN_LINE = re.compile(rb'<event ts="[^"<]*" value="[^"<]*" ?/>\n')
_RUN, _SHORTEST_RUN = "plain-run", 5000


def read_ohio(
    patient: dict[str, str], sections: dict[str, pa.Table], file: File, options: ReadOptions, report: Report
) -> list[Part]:
    """The person's events, from what `parse_xml` found."""
    subject = patient.get("id", "").strip() or re.sub(r"-ws-(training|testing)$", "", file.stem)
    options = replace(options, date_order="day-first", glucose_unit=None)
    parts = []
    for name, events in sections.items():
        if name not in _USED:
            problem = f"Events in section {quote(name)} are not among the features."
            report.note("unused records", len(events), problem, "Left out.")
            continue
        log = LogTable(*_as_table(name, events), options, report, file=file)
        try:
            _read_section(name, log)
        except DataError as error:
            if name == "glucose_level":
                raise
            report.note("unreadable times", len(events), str(error), "The section was left out.")
        if log.questions:
            raise DataError(f"{file.name}, section {quote(name)}: the values are not numbers in OhioT1DM's units.")
        parts += log.parts(subject, "")
    if not parts:
        raise DataError(f"{file.name}: the XML holds no events that can be used.")
    return parts


def parse_xml(xml: bytes, file: str) -> tuple[dict[str, str], dict[str, pa.Table]]:
    """The root's attributes and those of each section's events. No tree is built, and no entity is ever expanded."""
    patient: dict[str, str] = {}
    sections: dict[str, Events] = {}
    current: Events = []
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal current, depth
        depth += 1
        if depth == 3:
            current.append(attributes)
        elif depth == 2:
            current = sections.setdefault(tag.lower(), [])
        elif depth > 3:
            limits.XML_DEPTH.check(depth, file)
        elif tag.lower() == "patient":
            patient.update({key.lower(): value for key, value in attributes.items()})
        else:
            raise DataError(f"{file}: the XML starts with {quote(tag)}. Only OhioT1DM and Dexcom Studio XML is read.")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entity(*declaration: object) -> None:
        raise DataError(f"{file}: the XML declares entities, which are not expanded. Remove its DOCTYPE.")

    limits.ROWS.check(xml.count(b"<"), file)
    xml, runs = _without_plain_runs(xml)
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
    try:
        parser.Parse(xml, True)
    except expat.ExpatError as error:
        cause = f"the XML is damaged or cut short ({expat.ErrorString(error.code)})"
        raise DataError(f"{file}, line {error.lineno}: {cause}. Copy the file again.") from None
    return patient, {name: _attributes(events, runs) for name, events in sections.items() if events}


def _without_plain_runs(xml: bytes) -> tuple[bytes, dict[str, pa.Table]]:
    """The XML with each plain run replaced by one numbered element on as many lines, and the runs by number."""
    pieces, runs, done, names = [], {}, 0, ["before", "ts", "between", "value", "after"]
    stop = len(xml) * (_RUN.encode() in xml)
    while (found := _PLAIN_LINE.search(xml, stop)) and (stop := xml.find(b"</", found.end())) > 0:
        if len(lines := xml[found.start() : stop].rstrip()) < _SHORTEST_RUN:
            continue
        with suppress(pa.ArrowInvalid):
            cells = pyarrow.csv.read_csv(
                pa.BufferReader(lines),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter='"', quote_char=False, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
            )
            marks = [{mark.strip() for mark in cells[name].unique().to_pylist()} for name in names[::2]]
            if marks == [{"<event ts="}, {"value="}, {"/>"}] and b"&" not in lines:
                pieces += [xml[done : found.start()], f'<e {_RUN}="{stop}"/>'.encode(), b"\n" * (len(cells) - 1)]
                runs[str(stop)], done = cells.select(["ts", "value"]), found.start() + len(lines)
    return b"".join([*pieces, xml[done:]]), runs


def _attributes(events: Events, runs: dict[str, pa.Table]) -> pa.Table:
    tables = []
    for run, group in groupby(events, lambda event: event.get(_RUN, "")):
        rows = list(group)
        keys = [key for key in sorted(set().union(*rows)) if _READ.fullmatch(key)] or ["none"]
        tables.append(runs.get(run) or pa.Table.from_pylist(rows, pa.schema([(key, TEXT) for key in keys])))
    return pa.concat_tables(tables, promote_options="default")


def _as_table(section: str, events: pa.Table) -> tuple[Table, dict[str, str]]:
    present = sorted(events.column_names)
    columns, mapping = {}, {}
    for role, spellings in _ATTRIBUTES.items():
        keys = [key for spelling in spellings for key in present if key.lower() == spelling]
        if keys:
            mapping[role] = f"{section} {keys[0]}"
            columns[mapping[role]] = pc.coalesce(*(text_cells(events[key].combine_chunks()) for key in keys))
    return Table(columns, np.arange(len(events)) + 1), mapping


def _read_section(name: str, log: LogTable) -> None:
    if "time" not in log.mapping:
        raise DataError(f"{log.report.file}, section {quote(name)}: the events have no time (attribute ts).")
    if name not in ("hypo_event", "bolus", "meal", "work", "exercise", "basis_sleep"):
        log.note_rows("blank values", ~log.filled("value"), "time", f"Events in section {quote(name)} have no value.")
    if name == "glucose_level":
        add_glucose(log, log.filled("value"), "value", unit="mg/dL")
    elif name == "meal":
        add_meals(log, role="value", unit="grams")
        add_unsized_meals(log, ~log.filled("value"))
    elif name == "bolus":
        _add_boluses(log)
    elif name == "hypo_event":
        log.add(name, 1.0, np.ones(len(log.table), bool))
    elif name in _SPAN_SECTIONS:
        _add_spans(_SPAN_SECTIONS[name], log)
    else:
        log.add(_VALUE_SECTIONS[name], log.numbers("value"))


def _minutes_to_end(log: LogTable) -> np.ndarray:
    return (log.stamps("end")[0] - log.stamps("time")[0]) / _MINUTE


def _add_boluses(log: LogTable) -> None:
    """A dual bolus is written as a normal and a square event, but it is one decision."""
    doses, times = log.numbers("value"), log.times
    minutes = np.nan_to_num(_minutes_to_end(log)).clip(0)
    normal, joined = np.flatnonzero(log.says("type", "normaldual")), np.zeros(len(doses), bool)
    for square in np.flatnonzero(log.says("type", "squaredual") & (doses > 0)):
        apart = np.abs(times[normal] - times[square])
        if (apart <= _DUAL_WINDOW).any():
            partner = normal[np.nanargmin(apart / _MINUTE)]
            normal = normal[normal != partner]
            first, second = (partner, square) if times[partner] <= times[square] else (square, partner)
            doses[first], joined[second] = np.nansum(doses[[first, second]]), True
            minutes[first] = minutes[square] + (times[square] - times[first]) / _MINUTE
    action = "Joined into one bolus at its start."
    log.note_rows("extended boluses", joined, "time", "A dual bolus is written as two events.", action)
    log.add("boluses", doses, (doses != 0) & ~joined, minutes=minutes)


def _add_spans(stream: str, log: LogTable) -> None:
    minutes = log.numbers("duration") if "duration" in log.mapping else _minutes_to_end(log)
    label = stream.replace("_", " ")
    log.note_rows("blank values", np.isnan(minutes), "time", f"Periods of {label} have no end.")
    swapped = (minutes < 0) & ("end" in log.mapping)
    log.note_rows("swapped times", swapped, "time", f"Periods of {label} end before they begin.", "Swapped back.")
    log.times[swapped] += (60 * minutes[swapped]).astype("m8[s]")
    levels = log.numbers("value")
    if stream != "temp_basal":
        blank = np.isnan(levels) & ~np.isnan(minutes)
        log.note_rows("blank values", blank, "time", f"Periods of {label} have no level.", "Given the level 1.")
        levels[blank] = 1
    log.add(stream, levels, ~np.isnan(minutes + levels), minutes=np.where(swapped, -minutes, minutes))
