"""Collects the findings of the data-quality report."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from data_prep.records import Finding

MAX_EXAMPLES = 3
LEFT_OUT = "Left out."
CHOOSE_COLUMN = "choose the column on the Data page or with --column ROLE=NAME"


def show_time(time: np.datetime64) -> str:
    return str(time).replace("T", " ")


@dataclass
class Report:
    """Findings about one person or one file."""

    subject: str = ""
    file: str = ""
    findings: list[Finding] = field(default_factory=list)

    def note(
        self,
        kind: str,
        count: int,
        problem: str,
        action: str,
        examples: Iterable[str] = (),
        *,
        affects: tuple[str, ...] = (),
    ) -> None:
        """Add a finding, unless there is nothing to count. With `affects` it is a warning."""
        if count:
            shown = tuple(islice(examples, MAX_EXAMPLES))
            self.findings.append(Finding(self.subject, kind, int(count), problem, action, shown, self.file, affects))

    def note_events(
        self, kind: str, events: np.ndarray, problem: str, action: str, affects: tuple[str, ...] = ()
    ) -> None:
        examples = (
            show_time(event["time"]) + ("" if np.isnan(event["value"]) else f": {event['value']:.6g}")
            for event in events
        )
        self.note(kind, len(events), problem, action, examples, affects=affects)

    def drop(
        self, kind: str, events: np.ndarray, unwanted: np.ndarray, problem: str, action: str = LEFT_OUT
    ) -> np.ndarray:
        """The events without the unwanted ones, which are reported."""
        if not unwanted.any():
            return events
        self.note_events(kind, events.compress(unwanted), problem, action)
        return events.compress(~unwanted)


def merge_findings(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Add up the findings that differ only in their count and examples."""
    merged: dict[Finding, Finding] = {}
    for finding in findings:
        key = replace(finding, count=0, examples=())
        before = merged.get(key, key)
        examples = (before.examples + finding.examples)[:MAX_EXAMPLES]
        merged[key] = replace(finding, count=before.count + finding.count, examples=examples)
    return tuple(merged.values())
