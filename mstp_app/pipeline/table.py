"""A trial's table to a verdict in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from data_prep import DataError, ReadOptions
from mstp_app.pipeline.dataset import make_dataset
from mstp_app.pipeline.run import Analysis, FitSettings, analyse
from mstp_app.pipeline.source import File, read_source

Columns = str | Sequence[str]


def analyse_table(
    table: pd.DataFrame | File,
    *,
    subject: str | None = None,
    action: Columns | None = None,
    reward: Columns | None = None,
    treated: object = None,
    control: object = None,
    probability: float | Columns | None = None,
    lower_is_better: bool | None = None,
    ignore: Columns | None = None,
    features: Columns | None = None,
    episode_length: int | None = None,
    settings: FitSettings | None = None,
    n_jobs: int | None = None,
    before: Columns | None = None,
    where: Mapping[str, object] | None = None,
    all_arms: bool = False,
    event: str | None = None,
    censored: str | None = None,
    horizon: float | None = None,
    table_name: str | None = None,
    **more: Any,
) -> Analysis:
    """Read a trial's table, learn a rule and judge it, as `mstp fit` does. What is None is worked out, or asked.

    Args:
        table: A DataFrame or a file, with text categories and blanks as they come.
        subject: The column that says who a row is about; "" if every row is another person.
        action: The treatment's column, or one for each stage where stages stand side by side.
        reward: The outcome's column, or one for each stage.
        treated: The value of the action that counts as treatment, or several to pool.
        control: What it is compared with. Rows with other values are left out and counted.
        probability: The constant chance of treatment between the compared arms, or the column that holds it.
        lower_is_better: The outcome's direction. If it is not given, higher is taken as better and the verdict says so.
        ignore: Columns that are neither features nor adjusters; an empty list says that there are none.
        features: The columns that the rule may use, all known before the decision. Other columns may still adjust.
        episode_length: Cut long sequences into episodes of this many decisions.
        settings: How to fit.
        n_jobs: Workers. The result does not depend on it.
        before: The columns known before treatment. No other column is a feature or an adjuster.
        where: The value or values that a row must have to be kept, by column.
        all_arms: Compare every arm, and learn a rule over all of them.
        event: For an outcome that is a time, the column that is 1 for an event; "none" if no time is censored.
        censored: In place of `event`, the column that is 1 for censoring.
        horizon: The time up to which restricted means are taken.
        table_name: The table to read, in a file that holds several.
        **more: The column for `stage`, `episode`, `time` or `available`; any other field of `data_prep.ReadOptions`,
            such as `secondary`; or any field of `FitSettings`, such as `cost` or `by_stage`.

    Returns:
        The analysis. `card.sentence` says how the table was read, and `card.warnings` what to bear in mind.

    Raises:
        AmbiguityError: Something is doubtful. The message names flags; docs/trials.md gives the argument for each.
        DataError: The table or an argument cannot be used.
    """
    if lower_is_better not in (None, True, False):
        raise DataError(f"lower_is_better must be True or False; got {lower_is_better!r}.")
    roles = {"subject": subject, "action": action, "reward": reward}
    roles |= {role: more.pop(role, None) for role in ("stage", "episode", "time", "available")}
    if isinstance(probability, str | Sequence):
        roles["probability"], probability = probability, None
    fitting = {item.name: more.pop(item.name) for item in fields(FitSettings) if item.name in more}
    if unknown := sorted(more.keys() - {item.name for item in fields(ReadOptions)}):
        raise DataError(f"analyse_table has no argument {unknown[0]!r}.")
    if features is not None:
        fitting["features"] = _names(features)
    settings = replace(settings or FitSettings(), **fitting)
    answers: dict[str, Any] = {
        "kind": "trial",
        "treated": treated,
        "control": control,
        "probability": None if probability is None else float(probability),
        "better": None if lower_is_better is None else "lower" if lower_is_better else "higher",
        "ignore": () if ignore is None else _names(ignore) or ("",),
        "features": settings.features,
        "before": () if before is None else _names(before) or ("",),
        "where": where or {},
        "all_arms": all_arms,
        "event": event,
        "censored": censored,
        "horizon": horizon,
        "table": table_name,
    }
    columns = {role: ",".join(_names(named)) for role, named in roles.items() if named is not None}
    if isinstance(table, pd.DataFrame):
        coded = table.select_dtypes("category")
        answers["categorical"] = [name for name in coded if coded[name].cat.categories.dtype.kind in "iuf"]
        answers["decimal_mark"] = "point"
    options = ReadOptions(**{**answers, **more, "columns": {**more.get("columns", {}), **columns}})
    source = read_source(table if isinstance(table, pd.DataFrame) else [table], options, episode_length)
    return analyse(make_dataset(source), settings, n_jobs)


def _names(columns: Columns) -> tuple[str, ...]:
    return (str(columns),) if isinstance(columns, str | int) else tuple(map(str, columns))
