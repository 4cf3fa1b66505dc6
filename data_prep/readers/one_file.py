"""Reads one file: detects its format, maps its columns and collects its events, findings and questions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from data_prep.cleaning.events import Part
from data_prep.cleaning.report import CHOOSE_COLUMN, Report
from data_prep.errors import AmbiguityError, DataError, Question
from data_prep.readers.columns import chosen_columns, column_question
from data_prep.readers.format import Format
from data_prep.readers.formats import TABLE_FORMATS, dexcom, generic, ohio
from data_prep.readers.formats.guessing import amounts
from data_prep.readers.log_table import LogTable
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.content import is_document, open_file
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import NoRows, Table
from data_prep.readers.parsing.text import quote, quote_some, squash
from data_prep.readers.subjects import home_folder, name_tables, serial_numbers
from data_prep.readers.vocabulary import LOOKS_LIKE, METER_WORD, NOT_AN_AMOUNT
from data_prep.records import FileSummary
from data_prep.trials.roles import is_trial


class NotALog(DataError):
    """The file can be read, but it is about something else. `questions` could make a log of it."""

    def __init__(self, message: str, questions: tuple[Question, ...] = ()) -> None:
        super().__init__(message)
        self.questions = questions


class EmptyFile(NotALog):
    """A header without rows, as exports write for whatever a person does not use."""


@dataclass(eq=False)
class TableResult:
    """What came of one file, or of one sheet in it.

    Attributes:
        subject: Who its name says that it is about.
        date_order: The order that its own dates proved.
        usual_order: The order that its format writes.
    """

    summary: FileSummary
    report: Report
    parts: list[Part] = field(default_factory=list)
    questions: tuple[Question, ...] = ()
    error: DataError | None = None
    subject: str = ""
    date_order: str | None = None
    usual_order: str | None = None


def read_file(
    file: File, options: ReadOptions, files: Sequence[File], likely_order: tuple[str, str] | None = None
) -> list[TableResult]:
    """The result for the file, or for each of its sheets. Bad input ends up in a result, not in an exception."""
    whole = TableResult(FileSummary(file.name), Report(file=file.name))
    try:
        if is_document(file):
            raise NotALog(f"{file.name}: this is a document, not data.")
        content = open_file(file, whole.report)
        if isinstance(content, bytes):
            patient, sections = ohio.parse_xml(content, file.name)
            if not sections.keys() & dexcom.XML_SECTIONS:
                whole.parts = ohio.read_ohio(patient, sections, file, options.for_file(file.name), whole.report)
                rows = sum(map(len, sections.values()))
                used = sum(len(events) for part in whole.parts for events in part.streams.values())
                whole.summary = FileSummary(file.name, ohio.NAME, rows=rows, used_rows=used, left_out_rows=rows - used)
                for part in whole.parts:
                    part.simulated = bool(re.search(rb"<!--\s*Simulated data", content[:300]))
                return [whole]
            content = [dexcom.table_from_xml(patient, sections)]
    except NoRows as error:
        usual = file.found or _format_of(file, error.table) is not generic.FORMAT
        whole.error = EmptyFile(f"{file.name}: the table has a header and no data rows.") if usual else error
        return [whole]
    except DataError as error:
        whole.error = error
        return [whole]

    results = []
    for table in content:
        name = f"{file.name} [{table.place}]" if table.place else file.name
        summary = FileSummary(name, columns=tuple(table.columns), rows=len(table), left_out_rows=len(table))
        result = TableResult(summary, Report(file=name))
        own = replace(options.for_file(file.name), files=options.files).for_file(name) if options.files else options
        try:
            log = LogTable(table, {}, own, result.report, likely_order, file=file, tables=content, files=files)
            _read_table(log, result)
        except AmbiguityError as error:
            # One answer about dates or numbers serves all the tables of a text file.
            shared = ("date_order", "decimal_mark") if table.section and not table.sheet else ()
            result.questions = tuple(
                replace(q, file=file.name if q.option in shared else name) for q in error.questions
            )
        except DataError as error:
            result.error = error
        results.append(result)
    results[0].report.findings[:0] = whole.report.findings
    pairs = zip(content, results, strict=True)
    name_tables(
        [(table, part) for table, own in pairs if own.summary.format == generic.FORMAT.name for part in own.parts]
    )
    return results


def _format_of(file: File, table: Table) -> Format:
    return next(kind for kind in TABLE_FORMATS if kind.detect(file, table))


def _read_table(log: LogTable, result: TableResult) -> None:
    file, table, options, report = log.file, log.table, log.options, log.report
    kind = _format_of(file, table)
    if reason := kind.why_skipped(file, table):
        raise NotALog(f"{report.file}: {reason}")
    table = log.table = kind.prepare(file, table)
    if kind is generic.FORMAT and is_trial(table) and not options.columns and options.kind != "log":
        raise NotALog(f"{report.file}: this is a ready episode table, not a log. Load it on its own to fit it.")
    roles = tuple({"subject": None, **kind.columns})
    result.summary = replace(result.summary, columns=tuple(table.columns), rows=len(table), roles=roles)
    mapping, inferred = kind.map_columns(file, table, chosen_columns(table, options.columns), report.file)
    log.mapping, result.summary = mapping, replace(result.summary, mapping=mapping)
    listed = ", ".join(f"{role} = {quote(mapping[role])}" for role in inferred)
    problem = "Columns were recognised by their names, values or places."
    report.note("column mapping", bool(inferred), problem, f"Read as {listed}. If that is wrong, {CHOOSE_COLUMN}.")
    if "time" not in mapping:
        raise NotALog(
            f"{report.file}: no column holds a date and time (the columns are {quote_some(table.columns)}). "
            "If one does, choose it on the Data page or with --column time=NAME."
        )
    result.subject, origin = kind.subject(file, table)
    result.usual_order = kind.date_order
    kind.read(log)
    if log.questions:
        raise AmbiguityError(log.questions)
    result.parts, result.date_order = log.parts(result.subject, origin), log.settled_order
    unused = _name_unused_columns(log, kind.ignored) | log.unread
    if not result.parts:
        raise _nothing_found(log, kind)
    role = "event_type" if "event_type" in mapping else "time"
    log.leave_out(~log.used & ~log.explained, role, "Rows hold no reading, dose, meal or activity.")
    used = int(log.used.sum())
    for part in result.parts:
        part.unused, part.stem, part.home = unused, file.stem, "" if options.subject else str(home_folder(file))
        part.meter = bool(re.search(METER_WORD, squash(file.stem)))
        part.serials = serial_numbers(table) if len(result.parts) == 1 and not options.subject else frozenset()
        if kind.called_after_file and not (origin or options.subject or "subject" in mapping):
            part.alias = file.stem
    titles = sum(map(any, table.title_rows)) * (kind is generic.FORMAT)
    report.note("extra rows", titles, "There are rows above the column names.", "Read as a title.")
    result.summary = replace(result.summary, format=kind.name, used_rows=used, left_out_rows=len(table) - used)


def _nothing_found(log: LogTable, kind: Format) -> DataError:
    file, table = log.report.file, log.table
    if "glucose" in log.mapping:
        examples = [
            example for found in log.report.findings if "unreadable" in found.kind for example in found.examples
        ]
        return DataError(f"{log.place('glucose')}: no row has a reading and a time. {'; '.join(examples[:2])}".strip())
    if kind is not generic.FORMAT:
        unused = [found.problem for found in log.report.findings if found.action == "Left out."]
        missing = f"{file}: this {kind.name} file holds no sensor glucose, boluses, pump basal, meals or activity."
        return NotALog(" ".join([missing, *unused[:1]]))
    free = [column for column in table.columns if column not in log.mapping.values()]
    numeric = [column for column in free if table.filled(column).any() and amounts(table, column) is not None]
    listed = quote_some(table.columns)
    doubt = f"no column is recognised as glucose, insulin or carbohydrates (the columns are {listed})."
    questions = column_question(file, "glucose", doubt, numeric).questions if numeric else ()
    return NotALog(f"{file}: {doubt} If one is, {CHOOSE_COLUMN}.", questions)


def _name_unused_columns(log: LogTable, ignored: Mapping[str, str]) -> frozenset[str]:
    """Name each filled column without a role that seems to hold insulin, food or glucose.

    Returns:
        Which of those three the columns may hold that the format has no reason for.
    """
    reasons: dict[tuple[str, str], list[str]] = {}
    for column in log.table.columns:
        name = squash(column)
        if column in log.mapping.values() or re.search(NOT_AN_AMOUNT, name):
            continue
        quantity = next((quantity for quantity, words in LOOKS_LIKE.items() if re.search(words, name)), None)
        if quantity and _holds_something(log.table, column):
            reason = next((reason for pattern, reason in ignored.items() if re.search(pattern, name)), "")
            reasons.setdefault((reason, "" if reason else quantity), []).append(column)
    for (reason, quantity), columns in reasons.items():
        listed = quote_some(columns)
        if reason:
            log.report.note("other columns", len(columns), f"{listed}: {reason}", "Not used.")
        else:
            action = f"Not used. To use one, {CHOOSE_COLUMN}."
            log.report.note("unused columns", len(columns), f"Columns may hold {quantity}: {listed}.", action)
    return frozenset(quantity for _, quantity in reasons if quantity)


def _holds_something(table: Table, column: str) -> bool:
    numbers = parse_numbers(table.columns[column].drop_null().unique()[:200])
    return bool(numbers.unreadable.any() or np.nan_to_num(numbers.values).any())
