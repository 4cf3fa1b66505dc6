"""What was loaded, and what was found while reading it."""

from __future__ import annotations

import pandas as pd

from data_prep import Episodes
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.source import Source

FINDING_COLUMNS = {
    "subject": "Subject",
    "count": "Count",
    "problem": "What was found",
    "action": "What was done",
    "examples": "Examples",
}


def people(card: DataCard, count: int | None = None) -> str:
    count = card.n_subjects if count is None else count
    return f"{count:,} {'simulated ' * card.simulated}{'person' if count == 1 else 'people'}"


def data_sentence(card: DataCard) -> str:
    episodes = "decisions" if card.n_stages == 1 else f"episodes of up to {card.n_stages} decisions"
    design = "was randomised" if card.randomised else "was not randomised"
    return f"The data hold {card.n_episodes:,} {episodes} from {people(card)}. Treatment {design}."


def loaded_sentence(source: Source) -> str:
    entries = f"The quality report has {len(source.findings):,} entries." if len(source.findings) else ""
    if source.table is not None:
        table = source.table.table
        return f"An episode table: {len(table):,} decisions from {table['subject'].nunique():,} subjects. {entries}"
    assert source.cohort is not None
    people, unused = source.cohort.people, sum(not file.format for file in source.cohort.files)
    return (
        f"{len(people):,} {'simulated ' * source.cohort.simulated}{'person' if len(people) == 1 else 'people'}, with "
        f"{sum(int(person.glucose['measured'].sum()) for person in people):,} glucose readings and "
        f"{sum(len(person.boluses) for person in people):,} boluses. "
        + f"{unused} of the files could not be used. " * bool(unused)
        + entries
    )


def findings_table(findings: pd.DataFrame, subject: str | None) -> pd.DataFrame:
    """One subject's entries with their examples, or each kind of entry added up over everyone."""
    if subject is not None:
        own = findings[(findings["subject"] == subject) | ((findings["subject"] == "") & (findings["file"] == subject))]
        return own[["problem", "count", "action", "examples"]].rename(columns=FINDING_COLUMNS)
    places = findings.assign(subject=findings["subject"].where(findings["subject"] != "", findings["file"]))
    totals = places.groupby(["problem", "action"], sort=False, as_index=False).agg({"count": "sum", "subject": _few})
    return totals[["problem", "count", "action", "subject"]].rename(columns={**FINDING_COLUMNS, "subject": "Where"})


def _few(names: pd.Series) -> str:
    distinct = names.unique()
    return ", ".join(distinct[:2]) + f" and {len(distinct) - 2} more" * (len(distinct) > 2)


def episodes_sentence(episodes: Episodes) -> str:
    totals = episodes.counts.drop(columns="subject").sum()
    why = "; ".join(f"{reason}: {count:,}" for reason, count in totals.drop(["kept", "dropped"]).items() if count)
    return f"{totals['kept']:,} episodes kept and {totals['dropped']:,} dropped" + (f" ({why})." if why else ".")
