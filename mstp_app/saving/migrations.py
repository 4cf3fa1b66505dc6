"""Every change to the .mstp format, as a step from one version's JSON documents to the next's.

A new field with a default needs no step. A field that is renamed, or whose meaning changes, needs one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mstp
from mstp_app.pipeline.source import NO_ORIGIN

Documents = dict[str, Any]
"""Each member of the zip by its name, as parsed JSON."""


def _to_version_2(documents: Documents) -> None:
    """Adds what the rule card needs, a trial's categories, the cost, the effects and the evaluation's caveats.

    Fields whose defaults say what version 1 meant are left out.
    """
    data, results = documents["data.json"], documents["results.json"]
    ranges, settings = mstp.from_plain(data["ranges"]), mstp.from_plain(data["episode_settings"])
    binary = ranges.drop(columns="mean").isin((0, 1)).all(axis=1) & (ranges["lowest"] < ranges["highest"])
    data["origin"] = mstp.to_plain({**NO_ORIGIN, **mstp.from_plain(data["origin"])})
    data["switches"] = list(ranges.index[binary])
    data["stage_minutes"] = settings and settings["stage_minutes"]
    categories: dict[str, dict[str, str]] = {}
    for feature in data["switches"]:
        column, _, level = feature.partition("=")
        if column and level:  # Version 1 did not keep the reference level's name.
            categories.setdefault(column, {"the rest": ""})[level] = feature
    data["categories"] = mstp.to_plain(categories)
    evaluation = results["evaluation"]["fields"]
    repeats = ("Average reward per stage changes by", "Enough logged episodes follow the rule")
    evaluation["caveats"] = [reason for reason in evaluation["reasons"] if not reason.startswith(repeats)]
    results |= {"effects": None, "counts": None}


# By the version that each step leads to. Version 3 only adds fields with defaults.
_STEPS: dict[int, Callable[[Documents], None]] = {2: _to_version_2}
VERSION = 3


def migrate(documents: Documents, version: int) -> None:
    """Bring documents of some version up to `VERSION`, in place."""
    for target, step in _STEPS.items():
        if version < target:
            step(documents)
