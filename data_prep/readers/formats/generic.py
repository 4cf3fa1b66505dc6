"""Any other table: a column for each quantity, or rows of time, type and value."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from data_prep.cleaning.events import SIGNALS
from data_prep.readers.format import Format
from data_prep.readers.formats.generic_columns import ADDED_DOSES, KIND_COLUMN, NOT_A_READING, ROLES, choose_columns
from data_prep.readers.formats.guessing import (
    DOSE_IN_TEXT,
    GLUCOSE,
    QUANTITIES,
    holds_times,
    quantity_named,
    quantity_of_table,
)
from data_prep.readers.log_table import LogTable
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, containing, matching
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.rows import first_known, nearest, usual_step
from data_prep.readers.streams import (
    add_basal,
    add_boluses,
    add_doses_or_flags,
    add_glucose,
    add_long_acting,
    add_meals,
    add_signals,
    add_spans,
    add_unsized_meals,
    warn_of_unknown_insulin,
)
from data_prep.readers.subjects import named_without_stream
from data_prep.readers.vocabulary import GLUCOSE_WORD, LONG_ACTING_BRAND, LOOKS_LIKE, SENSOR_WORD, TIME

_BY_HAND = "^manual|^m?bgm?(check)?$|blood"
_PRIMING = "prim(e|ing)|^fill|(cannula|tub(e|ing))fill|airshot"
_NOT_GIVEN = "cancel|not(delivered|given|taken)|undeliver|fail|delet|reject|skip|missed"
_ENTRY = re.compile(r"(?:\(\w+\) )?(\D{3,60}?)[\s:=(]+(\d{1,3}(?:[.,]\d+)?)\s*(i?u|ie|units?|g|)\)?", re.IGNORECASE)
_NOT_COUNTED = "Not counted. If these are doses, put them in a column of their own."
_SMALLEST_BOLUS, _SLOWEST_SENSOR = 0.5, 15
_BASAL_WINDOW_ROWS = 13


def _stack_side_by_side(file: File, table: Table) -> Table:
    """Tables that stand side by side, each led by its own times, as one table with one column of times."""
    groups: list[tuple[list[str], list[str]]] = [([], [])]
    timing = [column for column in table.columns if TIME.rank(column) is not None]
    for column in table.columns if len(timing) > 1 else ():
        timed = column in timing and holds_times(table, column)
        if timed and groups[-1][0] and groups[-1][1]:
            groups.append(([], []))
        if timed or groups[-1][0]:
            groups[-1][0 if timed else 1].append(column)
    first, *others = groups
    others = [(times, own) for times, own in others if _leads_a_table(times, own, first[0])]
    if not others or not any(map(quantity_named, first[1])):
        return table
    moved = {column for times, own in others for column in (*times, *own)}
    blocks = [{column: column for column in table.columns if column not in moved}]
    shared = {column: column for column in list(table.columns)[: list(table.columns).index(first[0][0])]}
    blocks += [{**shared, **dict(zip(first[0] + own, times + own, strict=True))} for times, own in others]
    stacked = table.stacked(blocks)
    stacked.keep(np.logical_or.reduce([stacked.filled(name) for name in stacked.columns if name not in shared]))
    return stacked


def _leads_a_table(times: list[str], own: list[str], first_times: list[str]) -> bool:
    """Whether these times belong to the columns after them: named after a quantity, or a second `Time`."""
    again = re.sub(r"\d+$", "", squash(times[0])) == squash(first_times[0])
    named = any(QUANTITIES[role].suggested_by(times[0]) for role in QUANTITIES.keys() & map(quantity_named, own))
    return len(times) == len(first_times) and (again or named) and any(map(quantity_named, own))


def _read(log: LogTable) -> None:
    _scale_rates(log)
    if "value" in log.mapping:
        _read_by_type(log)
    add_glucose(log, (sensor := _sensor_rows(log)) & ~_repeated_beside_events(log, sensor))
    _warn_of_unnamed_glucose(log)
    _add_doses(log)
    _split_total_insulin(log)
    if "long_acting" in log.mapping:
        add_long_acting(log, doses := log.numbers("long_acting"), ~np.isnan(doses), "long_acting")
    if "basal" in log.mapping:
        _add_basal(log, log.numbers("basal"), "basal")
    add_meals(log, unit="grams" if "carbs" in log.scales else None)
    _add_doses_in_text(log)
    _warn_of_remarks(log)
    add_signals(log)
    add_spans(log)
    if log.offsets is not None and log.mapping.keys() & {"local_time", "utc_offset"}:
        stated = log.parse("utc_offset").values
        log.set_utc(first_known(log.shown_offsets("local_time"), np.where(np.abs(stated) <= 14, 60 * stated, stated)))


def _scale_rates(log: LogTable) -> None:
    """Turn amounts per minute into amounts per row, and basal into U/h. ReplayBG's two label columns imply them."""
    replay = log.table.has("^boluslabel$", "^cholabel$")
    for role in ("bolus", "total_insulin", "carbs", "basal"):
        if role in log.mapping and (replay or re.search("([ug]|units?|grams?|per)min(ute)?$", log.label(role))):
            log.scales[role] = 60 if role == "basal" else usual_step(log, log.filled("time"))
            problem = f"Column {quote(log.mapping[role])} holds amounts per minute."
            log.report.note("amounts per minute", 1, problem, f"Multiplied by {log.scales[role]:g} minutes.")


def _repeated_beside_events(log: LogTable, sensor: np.ndarray) -> np.ndarray:
    """Some apps copy the latest glucose onto the rows of meals, doses and notes, between the sensor's own rows."""
    filled = log.filled("glucose") & sensor
    for column in log.table.named("type|kind|event|category") if "glucose_type" not in log.options.columns else ():
        plain = filled & matching(log.table.columns[column], f"^$|reading|{SENSOR_WORD}|^({GLUCOSE_WORD})")
        if plain.any() and (others := filled & ~plain).any():
            around = nearest(log, others, plain)[1] + nearest(log, others, plain, before=True)[1]
            if np.mean(around[others] < 1.5 * min(usual_step(log, plain), _SLOWEST_SENSOR)) > 0.5:
                problem = f"Rows that column {quote(column)} marks as events repeat the glucose. They are not readings."
                log.note_rows("unused records", others, "glucose", problem, "Left out of the glucose.")
                return others
    return np.zeros(len(filled), bool)


def _add_doses_in_text(log: LogTable) -> None:
    """Read a cell that is a list of kinds and amounts, such as `Rapid-acting insulin (4.0)`. Warn of any other text."""
    if "dose_text" not in log.mapping:
        return
    texts, index = log.distinct("dose_text")
    amounts = {kind: np.zeros(len(texts)) for kind in ("bolus", "long_acting", "basal", "carbs")}
    unread = np.zeros(len(texts), bool)
    for at in range(len(texts)):
        for entry in re.split(r"[;|\n]|(?<!\d),|,(?!\d)", texts[at].as_py()[:500]):
            found = _ENTRY.fullmatch(entry.strip())
            if found and (kind := quantity_named(found[1])) in amounts and (kind == "carbs") == ("g" in found[3]):
                amounts[kind][at] += float(found[2].replace(",", "."))
            elif re.search(r"\d", entry):
                unread[at] |= containing(pa.array([entry]), DOSE_IN_TEXT)[0]
    boluses, slow, basal, carbs = (values[index] for values in amounts.values())
    column = quote(log.mapping["dose_text"])
    problem = f"Doses are written as text in column {column}."
    log.note_rows("doses in text", boluses > 0, "dose_text", problem, "Read from that text.")
    log.add("boluses", boluses, boluses > 0)
    add_long_acting(log, slow + basal, ~log.filled("long_acting") & ~log.filled("basal"), "dose_text")
    log.add("meals", carbs, (carbs > 0) & ~log.filled("carbs"))
    problem = f"Text in column {column} names insulin beside a number, but cannot be read as a dose."
    log.note_rows("doses in text", unread[index], "dose_text", problem, _NOT_COUNTED, affects=("boluses",))


def _warn_of_unnamed_glucose(log: LogTable) -> None:
    """Warn if neither the glucose column's name nor its table's says what it holds."""
    if not (column := log.mapping.get("glucose")) or "glucose" in log.options.columns:
        return
    named = GLUCOSE.clear(column) or GLUCOSE.suggested_by(f"{column} {log.table.units.get(column, '')}")
    if not named and quantity_of_table(log.file, log.table) != "glucose":
        problem = f"Only its values suggest that column {quote(column)} holds glucose."
        action = "Read as glucose. To confirm that, choose it on the Data page or with --column glucose=NAME."
        log.report.note("unnamed glucose", 1, problem, action, affects=("glucose",))


def _sensor_rows(log: LogTable) -> np.ndarray:
    """The rows whose type does not say that their glucose comes from a meter. A diary of nothing else is kept."""
    filled = log.filled("glucose")
    other = filled & log.says("glucose_type", NOT_A_READING)
    if 2 * other.sum() > filled.sum() and not log.says("glucose_type", SENSOR_WORD).any():
        other &= ~log.says("glucose_type", _BY_HAND)
    log.leave_out(other, "glucose_type", "Glucose values are not sensor readings.")
    return ~other


def _add_doses(log: LogTable) -> None:
    """Add the bolus columns, less the rows that say that they are basal or never reached the body."""
    if "bolus" not in log.mapping:
        return
    never = _PRIMING if "deliver" in log.label("bolus") else f"{_PRIMING}|{_NOT_GIVEN}"
    given = log.filled("bolus")
    for column in log.table.named(f"{KIND_COLUMN}|status"):
        withheld = given & matching(log.table.columns[column], never)
        log.leave_out(withheld, "bolus", f"Column {quote(column)} marks doses as priming or as not given.")
        given &= ~withheld
    basal = given & log.says("bolus_type", "basal") & ~log.says("bolus_type", f"bolus|long|{LONG_ACTING_BRAND}")
    if basal.any():
        _add_basal(log, np.where(basal, log.parse("bolus").values, np.nan), "bolus")
    others = given & ~basal | ~log.filled("bolus")
    if added := [role for role in ADDED_DOSES if role in log.mapping]:
        add_boluses(log, np.nansum([log.numbers(role) for role in ("bolus", *added)], axis=0) * others)
    else:
        add_doses_or_flags(log, others)
    if "bolus_type" not in log.mapping and re.match("insul|dos", log.label("bolus")):
        warn_of_unknown_insulin(log, given & others, "event_type")


def _warn_of_remarks(log: LogTable) -> None:
    """Free text is no proof of a dose or of its kind: "forgot Lantus" also names a long-acting insulin."""
    if "bolus" not in log.mapping:
        return
    dosed = np.zeros(len(log.table), bool)
    for rows, _ in log.streams.get("boluses", ()):
        dosed[rows] = True
    for column in log.table.named("note|comment|remark|descr|text|memo|label"):
        cells = log.table.columns[column]
        named = np.flatnonzero(dosed)[matching(cells.filter(dosed), f"{LONG_ACTING_BRAND}|longacting")]
        problem = f"Remarks in column {quote(column)} name a long-acting insulin beside a dose."
        action = "Counted as boluses. If the remarks give each dose's kind, choose that column as the bolus type."
        examples = (f"row {log.table.rows[at]}: {quote(cells[at])}" for at in named)
        log.report.note("possible long-acting insulin", len(named), problem, action, examples, affects=("boluses",))
        problem = f"Remarks in column {quote(column)} name insulin beside a number, on rows that have no dose."
        log.report.note("doses in text", np.sum(containing(cells, DOSE_IN_TEXT) & ~dosed), problem, _NOT_COUNTED)


def _split_total_insulin(log: LogTable) -> None:
    """Basal and boluses in one column: a bolus is what stands out from the doses around it."""
    if "total_insulin" not in log.mapping:
        return
    doses = log.numbers("total_insulin")
    boluses, rates = np.zeros(len(doses)), np.full(len(doses), np.nan)
    for own in log.people.values():
        rows = own[~np.isnan(doses[own]) & ~np.isnat(log.times[own])]
        rows = rows[np.argsort(log.times[rows], kind="stable")]
        hours = np.diff(np.unique(log.times[rows])) / np.timedelta64(1, "h")
        usual = pd.Series(doses[rows]).rolling(_BASAL_WINDOW_ROWS, min_periods=1, center=True).median().to_numpy()
        boluses[rows] = np.where(doses[rows] - usual >= _SMALLEST_BOLUS, np.round(doses[rows] - usual, 6), 0)
        rates[rows] = (doses[rows] - boluses[rows]) / np.median(hours) if len(hours) else np.nan
    log.add("boluses", boluses, boluses > 0)
    log.add("basal", rates)
    log.report.note(
        "basal among boluses",
        int(np.sum(doses > 0)),
        f"Column {quote(log.mapping['total_insulin'])} has insulin on most rows, so it includes basal.",
        f"A dose {_SMALLEST_BOLUS:g} U or more above those around it counts as a bolus and the "
        "rest as basal, which is an estimate. If you can, export basal and boluses in separate columns.",
        affects=("boluses", "basal"),
    )


def _add_basal(log: LogTable, amounts: np.ndarray, role: str) -> None:
    """A column called basal may hold pump rates, daily injections or the amount delivered in each row."""
    given, label = amounts[amounts > 0], log.label(role)
    if len(given) and role not in log.scales and not re.search("(u|units?|ie)(per)?(h|hr|hour)$", label):
        days = sum(len(np.unique(log.times[own[amounts[own] > 0]].astype("M8[D]"))) for own in log.people.values())
        if (5 if "rate" in label else 2) <= np.median(given) < 200 and len(given) <= 2.5 * days:
            add_long_acting(log, amounts, amounts > 0, role)
            return
        per_row = re.search("5min", label)
        action = f"Read as units per {'5 minutes' if per_row else 'hour'}."
        log.note_rows("basal unit", amounts > 0, role, "Basal is not marked as units per hour.", action)
        if np.median(given) < 0.2 and not per_row:
            # A table that gives basal per minute is likely to give its boluses and meals per minute too.
            minute = np.median(given) < 0.04
            problem = f"Basal is typically {np.median(given):.3g}, which is very little for units per hour."
            action = "Kept as it is. If it is units per 5 minutes, add '(U/5 min)' to the column's name."
            action += " If basal, boluses or meals are amounts per minute, add '(U/min)' or '(g/min)'." * bool(minute)
            affects = ("basal", "boluses", "carbs") if minute else ("basal",)
            log.report.note("suspect units", len(given), problem, action, affects=affects)
        amounts = amounts * (12 if per_row else 1)
    add_basal(log, amounts)


def _read_by_type(log: LogTable) -> None:
    types, index = log.distinct("event_type")
    names = types.to_pylist()
    kinds = np.array([quantity_named(name) or "" for name in names], object)
    sensor = np.array([bool(re.search(f"{SENSOR_WORD}|cbg", squash(name))) for name in names]) & (kinds == "glucose")
    if sensor.any():
        kinds[(kinds == "glucose") & ~sensor] = ""  # Beside sensor readings, "BG" is a meter's.
    for at in np.flatnonzero(kinds == "")[:50]:
        if any(quantity.doubtful(names[at]) for quantity in QUANTITIES.values()):
            problem = f"Rows of type {quote(names[at])} are not clearly a sensor reading, a dose or a meal."
            log.leave_out(index == at, "value", problem)
    quantity = kinds.astype(str)[index]
    own_columns = np.logical_or.reduce([log.filled(role) for role in QUANTITIES])
    log.leave_out(
        (quantity == "") & ~log.explained & ~own_columns, "event_type", "Rows are of a type that is not used."
    )
    for cells in log.table.columns.values():
        words = " ".join(map(squash, cells.filter(pa.array(log.explained)).drop_null().unique()[:200].to_pylist()))
        log.unread |= {name for name, pattern in LOOKS_LIKE.items() if re.search(pattern, words)}
    values = log.numbers("value", expected=(quantity != "") & (quantity != "glucose"))
    add_glucose(log, quantity == "glucose", "value")
    add_meals(log, quantity == "carbs", "value")
    add_unsized_meals(log, (quantity == "carbs") & ~log.filled("value") & ~own_columns)
    slow = quantity == "long_acting"
    for column in log.table.named("name|brand|medic|drug|product|subtype"):
        slow |= (quantity == "bolus") & matching(log.table.columns[column], f"{LONG_ACTING_BRAND}|^long|^basal")
    add_long_acting(log, values, slow, "event_type")
    add_boluses(log, np.where((quantity == "bolus") & ~slow, values, np.nan))
    _add_basal(log, np.where(quantity == "basal", values, np.nan), "value")
    for name in SIGNALS:
        log.add(name, values, (quantity == name) & ~np.isnan(values))


FORMAT = Format(
    "Table",
    resembles=lambda file, table: True,
    columns=ROLES,
    read=_read,
    subject=named_without_stream,
    prepare=_stack_side_by_side,
    choose=choose_columns,
)
