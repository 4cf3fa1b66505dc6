"""From what was loaded to a table of episodes with its description."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import pandas as pd

import data_prep
import mstp
from mstp_app.pipeline.data_card import QUANTILES, DataCard
from mstp_app.pipeline.diabetes import OUTCOME_PREFIX, complete_table, is_diabetes_table
from mstp_app.pipeline.source import NO_ORIGIN, Source

MOST_WARNINGS = 5
# What a card repeats of a table: the fields that both have, apart from those that `_describe` fills.
_FROM_A_TABLE = {own.name for own in fields(DataCard)} & {own.name for own in fields(data_prep.EpisodeTable)}
_FROM_A_TABLE -= {"features", "findings"}
_GAPS_UNCHECKED = (
    "This table does not record the episodes lost to sensor gaps, so bias from them could not be checked. Fit the "
    "logs, or run mstp prepare again."
)
_LOSSES_UNCHECKED = (
    "If rows without an outcome were removed before this table was written, bias from that could not be checked."
)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Episodes ready to fit: one row of `table` for each stage.

    `cohort` holds the logs that they came from, and `baseline` a trial's own columns, row for row with `table`.
    """

    card: DataCard
    table: pd.DataFrame
    _: KW_ONLY
    cohort: data_prep.Cohort | None = None
    baseline: pd.DataFrame | None = None

    def trajectories(self) -> mstp.Trajectories:
        """The episodes as `mstp` takes them."""
        # A day's follow-ups overlap, so days are the independent units where people are too few to be.
        by_day = self.card.diabetes and "time" in self.table
        table = allowed_rows(self.table) if self.card.all_arms else self.table
        return mstp.Trajectories.from_frame(
            table.assign(_day=table["time"].dt.normalize()) if by_day else table,
            features=self.card.features,
            propensity="probability" if self.card.randomised else None,
            subject="subject",
            available="available" if "available" in self.table else None,
            outcomes=[name for name in self.table if name.startswith(OUTCOME_PREFIX)],
            period="_day" if by_day else None,
            lost=self.card.lost,
        )

    def prepared(self, outcomes: bool = False) -> pd.DataFrame:
        """The table for a file that gives the same verdict. With `outcomes`, the `outcome_*` columns stay columns."""
        card = self.card
        if card.all_arms or card.horizon is not None:
            raise data_prep.DataError("An episode table holds two arms and no censored times. Fit the file directly.")
        return data_prep.prepared_table(
            self.table,
            outcomes=outcomes,
            lost=card.lost,
            n_automated=card.n_automated,
            warnings=card.warnings,
            unstated="" if card.direction_stated else card.outcome_name,
        )

    def as_diabetes(self) -> Dataset:
        """These episodes taken to be about boluses, with what the diabetes checks need."""
        if self.card.diabetes:
            return self
        if "glucose" not in self.card.features:
            raise mstp.InputError('The diabetes checks need a feature named "glucose". Rename it, or switch them off.')
        table, notes = complete_table(self.table)
        ranges = _ranges(table, list(self.card.ranges.index))
        card = replace(self.card, diabetes=True, notes=self.card.notes + notes, ranges=ranges)
        return replace(self, card=card, table=table)


def make_dataset(source: Source, settings: data_prep.EpisodeSettings | str = "hourly") -> Dataset:
    """Episodes under some settings, or a preset's name. A ready table is taken as it is."""
    if source.cohort is not None:
        return from_episodes(source, data_prep.make_episodes(source.cohort, settings))
    assert source.table is not None
    read, table = source.table, source.table.table
    diabetes, facts = is_diabetes_table(table, read.features), {name: getattr(read, name) for name in _FROM_A_TABLE}
    facts["warnings"] += (_GAPS_UNCHECKED,) * (diabetes and not read.prepared)
    unchecked = not (diabetes or read.prepared) and read.columns[:3] == ("subject", "episode", "stage")
    dataset = _describe(
        source,
        table,
        read.features,
        episode_settings=None,
        diabetes=False,
        simulated=all(subject.startswith("simulated-") for subject in table["subject"].unique()),
        notes=(_LOSSES_UNCHECKED,) * unchecked,
        **facts,
    )
    return dataset.as_diabetes() if diabetes else dataset


def from_episodes(source: Source, episodes: data_prep.Episodes) -> Dataset:
    assert source.cohort is not None
    subjects = set(episodes.table["subject"].unique())
    doubts = [
        f"{finding.subject or finding.file}: {finding.problem}"
        for finding in source.cohort.warnings
        if finding.subject in (*subjects, "")
    ]
    if len(doubts) > MOST_WARNINGS:
        doubts[MOST_WARNINGS:] = [f"The quality report has {len(doubts) - MOST_WARNINGS} more such warnings."]
    return _describe(
        source,
        episodes.table,
        episodes.features,
        episode_settings=episodes.settings.to_dict(),
        diabetes=True,
        simulated=episodes.simulated,
        notes=episodes.notes,
        adjusters=episodes.adjusters,
        warnings=tuple(doubts),
        lost=episodes.lost,
        n_automated=len(subjects & set(episodes.automated)),
    )


def allowed_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The stages at which treatment was allowed."""
    return table[table["available"].astype(bool)] if "available" in table else table


def measure(table: pd.DataFrame, features: tuple[str, ...]) -> dict[str, Any]:
    """The `switches`, `stage_minutes` and `weeks` of a `DataCard`."""
    allowed = allowed_rows(table)
    facts: dict[str, Any] = {"switches": tuple(name for name in features if allowed[name].isin((0, 1)).all())}
    if "time" in table:
        step = table.groupby("episode")["time"].diff().median()
        days = table["time"].dt.normalize().groupby(table["subject"]).agg(["min", "max"])
        facts["stage_minutes"] = step / pd.Timedelta(minutes=1) if step > pd.Timedelta(0) else None
        facts["weeks"] = float(((days["max"] - days["min"]).dt.days.median() + 1) / 7)
    return facts


def _ranges(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    values = allowed_rows(table)[columns].astype(float)
    return values.quantile(list(QUANTILES.values())).set_axis(list(QUANTILES)).T.assign(mean=values.mean())


def _describe(source: Source, table: pd.DataFrame, features: tuple[str, ...], **facts: Any) -> Dataset:
    card = DataCard(
        origin={**NO_ORIGIN, **source.origin},
        randomised="probability" in table,
        n_subjects=table["subject"].nunique(),
        n_episodes=table["episode"].nunique(),
        n_stages=int(table["stage"].max()) + 1,
        treated_share=float(allowed_rows(table)["action"].mean()),
        features=features,
        findings=source.findings,
        ranges=_ranges(table, [*features, *facts["adjusters"]]),
        **measure(table, features),
        **facts,
    )
    return Dataset(card, table, cohort=source.cohort, baseline=source.table.baseline if source.table else None)
