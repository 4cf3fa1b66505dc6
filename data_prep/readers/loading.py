"""Files, folders, zips and uploads to a `Cohort`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from data_prep.cleaning.events import Part, time_span
from data_prep.cleaning.person import clean_streams, make_person
from data_prep.cleaning.report import Report, merge_findings
from data_prep.errors import AmbiguityError, DataError
from data_prep.readers.columns import NO_COLUMN, check_roles
from data_prep.readers.formats import TABLE_FORMATS, generic, ohio
from data_prep.readers.one_file import EmptyFile, NotALog, TableResult, read_file
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing import limits
from data_prep.readers.parsing.sources import File, Sources, list_files
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.subjects import group_by_person, pairing_questions, renamed
from data_prep.records import Cohort, Finding, Person

FORMAT_NAMES = tuple(dict.fromkeys([*(kind.name for kind in TABLE_FORMATS if kind is not generic.FORMAT), ohio.NAME]))
_ROLES = tuple(dict.fromkeys(role for kind in reversed(TABLE_FORMATS) for role in kind.columns))
_MOST_ERRORS_SHOWN = 5


def load(sources: Sources, options: ReadOptions | None = None) -> Cohort:
    """Read diabetes logs in any supported format.

    A file that cannot be used becomes a finding, and the others are still read.

    Args:
        sources: Paths of files, folders or zips, and `(name, bytes)` uploads: one, or any mix of several.
        options: Answers to what the files leave open.

    Raises:
        AmbiguityError: The files cannot settle something; it holds every open question.
        DataError: Nothing is usable, a limit is passed or an option is wrong.
    """
    # Arrow's own allocator keeps what it frees, where NumPy cannot use it again.
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        with limits.memory_guard("The files"):
            return _load(sources, options or ReadOptions())
    finally:
        pa.set_memory_pool(usual)


def _load(sources: Sources, options: ReadOptions) -> Cohort:
    for own in (options, *options.files.values()):
        check_roles(own.columns, _ROLES)
    files = list_files(sources)
    if not files:
        raise DataError("There are no files to read: the folder or zip is empty, or none was given.")
    results = _read_files(files, options)
    _check_chosen_columns(results, options)
    if questions := {(q.file, q.option, q.role): q for result in results for q in result.questions}:
        raise AmbiguityError(questions.values())

    groups = group_by_person(part for result in results for part in result.parts)
    if not groups:
        raise _nothing_usable(results)
    first = next(iter(groups.values()))
    if len(files) == len(groups) == 1 and not files[0].found and not first[0].named:
        # With no other file to join, the file's own name says more than its folder's.
        groups = {files[0].stem: first}
    limits.PEOPLE.check(len(groups), "The files")
    if pairings := list(pairing_questions(groups, options.rename)):
        raise AmbiguityError(pairings)
    names = {name: options.rename.get(name, name).strip() for name in groups}
    groups = renamed(groups, options.rename)
    people, findings = _clean_people(groups)
    subjects = {id(part): subject for subject, parts in groups.items() for part in parts}
    summaries = []
    for result in results:
        own_people = tuple(dict.fromkeys(subjects[id(part)] for part in result.parts))
        summaries.append(replace(result.summary, subjects=own_people))
        findings += _file_findings(result, own_people[0] if len(own_people) == 1 else "")
    simulated = any(part.simulated for parts in groups.values() for part in parts)
    return Cohort(tuple(people), merge_findings(findings), simulated, tuple(summaries), names=names)


def _read_files(files: Sequence[File], options: ReadOptions) -> list[TableResult]:
    """Read each file, and once more those whose date order their siblings or their format can settle."""
    by_file, rows = [], 0
    for file in files:
        by_file.append(read_file(file, options, files))
        rows += sum(result.summary.rows for result in by_file[-1])
        limits.TOTAL_ROWS.check(rows, f"The files up to {file.name}")
    settled = [result for own in by_file for result in own if result.date_order]
    for at, file in enumerate(files):
        for result in by_file[at]:
            unsure = any(question.option == "date_order" for question in result.questions)
            if unsure and (likely := _likely_order(result, settled)):
                by_file[at] = read_file(file, options, files, likely)
                break
    return [result for own in by_file for result in own]


def _likely_order(result: TableResult, settled: Sequence[TableResult]) -> tuple[str, str] | None:
    same_person = [other for other in settled if other.subject == result.subject]
    siblings = same_person or [other for other in settled if other.summary.columns == result.summary.columns]
    orders = {other.date_order for other in siblings if other.date_order}
    if len(orders) == 1:
        return orders.pop(), f"the dates in {siblings[0].summary.file} are"
    return (result.usual_order, "this format always has that order") if result.usual_order else None


def _check_chosen_columns(results: Sequence[TableResult], options: ReadOptions) -> None:
    """A mapping for all files need not fit each of them, but a name that fits none is a mistake."""
    for file, own in {"": options, **options.files}.items():
        tables = [result.summary for result in results if file in result.summary.file and result.summary.columns]
        columns = dict.fromkeys(column for table in tables for column in table.columns)
        for role, name in own.columns.items():
            if tables and name not in ("", NO_COLUMN) and squash(name) not in map(squash, columns):
                place = tables[0].file if len(tables) == 1 else "The files"
                known = ", ".join(map(quote, list(columns)[:30]))
                raise DataError(f"{place}: there is no column {quote(name)} for the role {role}. There are: {known}.")


def _nothing_usable(results: Sequence[TableResult]) -> DataError:
    errors = sorted((result.error for result in results if result.error), key=lambda e: isinstance(e, NotALog))
    if questions := [question for error in errors if isinstance(error, NotALog) for question in error.questions]:
        return AmbiguityError(questions)
    more = [f"… and {len(errors) - _MOST_ERRORS_SHOWN} more files."] if len(errors) > _MOST_ERRORS_SHOWN else []
    return DataError("\n".join([*map(str, errors[:_MOST_ERRORS_SHOWN]), *more]))


def _clean_people(groups: dict[str, list[Part]]) -> tuple[list[Person], list[Finding]]:
    people, findings, failures, total_days = [], [], [], 0
    for subject, parts in groups.items():
        files = list(dict.fromkeys(part.file for part in parts))
        report = Report(subject, files[0] if len(files) == 1 else "")
        if len(files) > 1:
            report.note("joined files", len(files), "Several files belong to one person.", "They were joined.", files)
        try:
            streams = clean_streams(parts, report)
            for part in parts:
                part.streams.clear()  # So that a study is never in memory twice.
            total_days += _span_days(streams, report, ", ".join(files))
            people.append(make_person(streams, report, {name for part in parts for name in part.unused}))
        except DataError as error:
            failures.append(str(error))
            report.note("unreadable file", 1, str(error), "This person was left out.")
        findings += report.findings
        limits.TOTAL_DAYS.check(total_days, "The files")
    if not people:
        raise DataError("\n".join(failures[:_MOST_ERRORS_SHOWN]))
    return people, findings


def _span_days(streams: dict[str, np.ndarray], report: Report, place: str) -> int:
    if not streams:
        causes = [f"{found.problem} For example, {found.examples[0]}." for found in report.findings if found.examples]
        raise DataError(f"{place}: nothing usable is left. {causes[-1] if causes else 'There are only settings.'}")
    first, last_day = (time.astype("M8[D]") for time in time_span(streams))
    days = int((last_day - first).astype(int)) + 1
    limits.SPAN_DAYS.check(days, f"{place}, {first} to {last_day}")
    return days


def _file_findings(result: TableResult, subject: str) -> list[Finding]:
    if isinstance(result.error, EmptyFile):
        return [Finding("", "empty file", 1, str(result.error), "Nothing to read.", file=result.summary.file)]
    if result.error:
        kind = "skipped file" if isinstance(result.error, NotALog) else "unreadable file"
        action = f"Left out, with its {rows:,} rows." if (rows := result.summary.rows) > 1 else "Left out."
        return [Finding("", kind, 1, str(result.error), action, file=result.summary.file)]
    return [replace(finding, subject=subject) for finding in result.report.findings]
