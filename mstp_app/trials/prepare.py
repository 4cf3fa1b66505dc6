"""From a trial as it was read to the two-arm episodes that the learner takes. No row or column is lost on the way."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

import mstp
from mstp_app.pipeline.data_card import QUANTILES, DataCard
from mstp_app.pipeline.dataset import Dataset, allowed_rows
from mstp_app.pipeline.settings import FitSettings

TIME, EXTRAPOLATED = "observed_time", "extrapolated_share"
_ARM = "outcome_arm number"
MOST_STAGES = 12
_STAGED = re.compile(r"( at|^At) stage \d+$")


def prepare(dataset: Dataset, settings: FitSettings) -> Dataset:
    """The episodes to fit under these settings. It may be given its own result, as from a saved analysis."""
    dataset = stationary(dataset)
    if dataset.card.horizon is not None:
        dataset = _restricted(dataset, dataset.card.horizon)
    if len(dataset.card.all_arms) > 2:
        if settings.cost:
            raise mstp.InputError("A cost of treating needs one treatment and one control. Compare two arms instead.")
        dataset = _paired(dataset, settings.level)
    return _by_stage(dataset) if settings.by_stage and dataset.card.n_stages > 1 else dataset


def features_for(card: DataCard, names: Iterable[str]) -> tuple[str, ...]:
    """The card's features for names that were chosen with or without a rule for each stage."""
    names = [names] if isinstance(names, str) else names
    asked = card.expand(dict.fromkeys(filter(None, map(_unstaged, names))))
    if not is_by_stage(card):
        return asked
    unknown = set(asked) - set(card.ranges.index)
    return (*(name for name in card.features if _unstaged(name) in ("", *asked)), *sorted(unknown))


def is_by_stage(card: DataCard) -> bool:
    return any(map(is_stage, card.features))


def is_stage(name: str) -> bool:
    """Whether a feature is a stage's own intercept."""
    return not _unstaged(name)


def stationary(dataset: Dataset) -> Dataset:
    """The dataset with its own features, which all stages share."""
    card = dataset.card
    if not is_by_stage(card):
        return dataset
    own = [name for name in card.ranges.index if name not in card.features]
    shared = replace(
        card,
        features=tuple(name for name in own if name not in card.adjusters),
        ranges=card.ranges.loc[own],
        switches=tuple(name for name in card.switches if name in own),
        categories={column: levels for column, levels in card.categories.items() if column == _unstaged(column)},
    )
    return replace(dataset, card=shared, table=dataset.table.drop(columns=list(card.features)))


def compare_arms(dataset: Dataset, level: float, estimated: np.ndarray | None = None) -> mstp.Arms:
    """The comparison of every arm, whichever two the learner has been given."""
    if len(dataset.card.all_arms) <= 2:
        return mstp.Arms(dataset.trajectories(), level=level, estimated=estimated)
    # The arms travel as an outcome, because the episodes need not keep the table's order.
    codes, labels = pd.factorize(dataset.table["arm"])
    data = replace(dataset, table=dataset.table.assign(available=True, **{_ARM: codes})).trajectories()
    return mstp.Arms(data, labels[data.outcomes[_ARM][:, 0].astype(int)], level=level)


def sign(card: DataCard) -> int:
    """What turns a reward into the outcome in its own direction."""
    return -1 if card.lower_is_better else 1


def _restricted(dataset: Dataset, horizon: float) -> Dataset:
    """Each censored time is replaced by an outcome whose mean is the restricted mean time."""
    card, table = dataset.card, dataset.table
    time = table[TIME] if TIME in table else table["reward"].abs()
    arm = table["arm"] if card.all_arms else np.where(table["action"], *card.arms)
    found = mstp.restricted_times(time, table["event"], horizon, arm, table[[*card.features, *card.adjusters]])
    columns = {"reward": sign(card) * found["outcome"].to_numpy(), EXTRAPOLATED: found["extrapolated"].to_numpy()}
    return replace(dataset, table=table.assign(**{TIME: time}, **columns))


def _paired(dataset: Dataset, level: float) -> Dataset:
    """The best arm against the next one that it clearly beats, or else against the runner-up.

    Setting it against the worst arm would flatter it. The other arms' rows stay, marked unavailable.
    """
    card, table, contrasts = dataset.card, dataset.table, compare_arms(dataset, level).contrasts()
    own = contrasts[contrasts["first"] == contrasts["first"].iloc[0]]
    best, other = own[["first", "second"]].iloc[(own["lower"] > 0).argmax()]
    given, compared = table["arm"] == best, table["arm"].isin((best, other))
    share = float(given[compared].mean())
    table = table.assign(
        action=given.astype(int), available=compared, **{"probability": share} if card.randomised else {}
    )
    lost = card.missing.get(best, 0), card.missing.get(other, 0)
    return replace(dataset, card=replace(card, arms=(best, other), treated_share=share, lost=lost), table=table)


def _by_stage(dataset: Dataset) -> Dataset:
    """An intercept and a copy of each feature for each stage, so that a stationary rule in them can differ by stage.

    At the other stages a copy stands at its own stage's mean, where it adds nothing to the standardised rule.
    """
    card, table, allowed = dataset.card, dataset.table, allowed_rows(dataset.table)
    if card.diabetes or card.n_stages > MOST_STAGES:
        raise mstp.InputError(
            f"A rule for each stage is offered for trials of up to {MOST_STAGES} stages, and not for diabetes logs, "
            "whose stages are all alike. Leave it off."
        )
    columns: dict[str, pd.Series] = {}
    ranges, categories = {}, dict(card.categories)
    for k, (stage, rows) in enumerate(allowed.groupby("stage")):
        here, at = table["stage"] == stage, f"stage {stage + 1}"
        if k:
            columns[f"At {at}"] = ranges[f"At {at}"] = here.astype(float)
        for name in (name for name in card.features if rows[name].nunique() > 1):
            ranges[f"{name} at {at}"] = rows[name].astype(float)
            columns[f"{name} at {at}"] = table[name].astype(float).where(here, rows[name].mean())
        for column, levels in card.categories.items():
            own = {level: name and f"{name} at {at}" for level, name in levels.items()}
            categories[f"{column} at {at}"] = {level: name for level, name in own.items() if name in ("", *columns)}
    if all(map(_unstaged, columns)):
        return dataset
    values = pd.DataFrame(ranges)
    described = values.quantile(list(QUANTILES.values())).set_axis(list(QUANTILES)).T.assign(mean=values.mean())
    switches = (*card.switches, *(name for name in columns if _unstaged(name) in ("", *card.switches)))
    staged = replace(card, features=tuple(columns), ranges=pd.concat([card.ranges, described]))
    staged = replace(staged, categories=categories, switches=switches)
    return replace(dataset, card=staged, table=pd.concat([table, pd.DataFrame(columns)], axis=1))


def _unstaged(name: str) -> str:
    """A feature's name without its stage; empty for a stage's own intercept."""
    return _STAGED.sub("", name)
