"""Does treatment work, and for whom: one plain table for the reward and each outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

import mstp


def effect_tables(
    data: mstp.Trajectories,
    *,
    level: float = 0.95,
    lower_is_better: bool = False,
    categories: Mapping[str, Mapping[str, str]] | None = None,
    features: Sequence[str] | None = None,
    estimated: np.ndarray | None = None,
) -> pd.DataFrame:
    """`mstp.moderation` with every outcome in its own direction, and two more columns.

    `clear` marks an average effect whose interval excludes 0, and the rows of a moderator that passes Holm's
    correction. `level` in the result names a category's level; `confidence` is the intervals' level.
    """
    if lower_is_better:
        data = data.replace(rewards=0.0 - data.rewards)
    table = mstp.moderation(data, moderators=features, categories=categories, level=level, estimated=estimated)
    corrected = table.groupby(["outcome", "moderator"])["p_holm"].transform("min")
    return table.assign(clear=corrected.fillna(table["p_value"]) < 1 - level, confidence=level)
