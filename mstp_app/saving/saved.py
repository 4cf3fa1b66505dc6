"""The .mstp file: a zip of JSON documents. docs/saved-analyses.md describes the format."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_prep
import mstp
from mstp_app.errors import AnalysisError
from mstp_app.files import write_atomically
from mstp_app.pipeline.census import Census
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.run import Analysis
from mstp_app.pipeline.settings import FitSettings
from mstp_app.saving.migrations import VERSION, Documents, migrate
from mstp_app.saving.soundness import require_sound

FORMAT = "mstp-analysis"
_RESULTS = ("model", "evaluation", "path", "placebo", "paper", "versions", "effects")
# Episodes with many rare categories are nearly all zeros, so a small, honest file can pass the usual limit on growth.
_HEAD_START = 500_000
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, StopIteration)


def save_analysis(analysis: Analysis, path: str | Path, include_episodes: bool = False) -> None:
    """Write settings and results, and the episodes only if asked. A failed write leaves any earlier file whole."""
    write_atomically(path, to_bytes(analysis, include_episodes))


def open_analysis(source: str | Path | tuple[str, bytes]) -> Analysis:
    """Open an .mstp file, given its path or its name and bytes.

    Raises:
        AnalysisError: It is missing, damaged, too large when unpacked, or from a newer version.
    """
    try:
        name, content = source if isinstance(source, tuple) else (str(source), Path(source).read_bytes())
    except OSError as error:
        raise AnalysisError(f"{source}: cannot be read ({error.strerror}).") from error
    try:
        analysis = _build(_documents(name, content))
        require_sound(analysis)
    except AnalysisError:
        raise
    except (data_prep.LimitError, MemoryError) as error:
        raise AnalysisError(f"{name}: it is over the limit on how far a file may grow when it is unpacked.") from error
    except _DAMAGE as error:
        raise AnalysisError(
            f"{name}: this is not a saved analysis, or it is damaged ({error}). Use another copy, or run it again."
        ) from error
    analysis.model.set_params(n_jobs=None)  # That was a choice about another machine.
    return analysis


def to_bytes(analysis: Analysis, include_episodes: bool) -> bytes:
    card, episodes = analysis.card, analysis.episodes if include_episodes else None
    if episodes is None:
        # Examples quote the files' own rows.
        card = replace(card, findings=card.findings.assign(examples=""))
    documents = {
        "manifest.json": {"format": FORMAT, "version": VERSION, "has_episodes": episodes is not None},
        "data.json": _plain_fields(card),
        "settings.json": _plain_fields(analysis.settings),
        "results.json": {
            **{name: mstp.to_plain(getattr(analysis, name)) for name in _RESULTS},
            "counts": mstp.to_plain(vars(analysis.census)),
        },
    }
    if episodes is not None:
        times = {"time": episodes["time"].astype(str)} if "time" in episodes else {}
        documents["episodes.json"] = mstp.to_plain(episodes.assign(**times))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, document in documents.items():
            archive.writestr(name, json.dumps(document, allow_nan=False))
    return buffer.getvalue()


def _plain_fields(record: Any) -> dict[str, Any]:
    return {field.name: mstp.to_plain(getattr(record, field.name)) for field in fields(record)}


def _documents(name: str, content: bytes) -> Documents:
    """The file's members, as the current version has them."""
    budget = data_prep.Budget(len(content) + _HEAD_START)
    archive = budget.open_zip(content, "the file")

    def parsed(member: str) -> Any:
        text = budget.read_member(archive, member, member)
        budget.count_json(text, member)
        return json.loads(text)

    manifest = parsed("manifest.json")
    version = manifest["version"]
    if manifest["format"] != FORMAT or not isinstance(version, int) or version < 1:
        raise ValueError("its manifest names another format")
    if version > VERSION:
        raise AnalysisError(
            f"{name}: it was saved by a newer version (format {version}; this one reads up to {VERSION}). "
            "Upgrade the MSTP dashboard to open it."
        )
    members = ["data.json", "settings.json", "results.json", *["episodes.json"] * bool(manifest["has_episodes"])]
    documents = {member: parsed(member) for member in members}
    migrate(documents, version)
    return documents


def _build(documents: Documents) -> Analysis:
    data, settings, results = (
        {key: mstp.from_plain(value) for key, value in documents[member].items()}
        for member in ("data.json", "settings.json", "results.json")
    )
    episodes = None
    if "episodes.json" in documents:
        if not isinstance(episodes := mstp.from_plain(documents["episodes.json"]), pd.DataFrame):
            raise ValueError("its episodes are not a table")
        if "time" in episodes:
            episodes["time"] = pd.to_datetime(episodes["time"], format="ISO8601")
    return Analysis(
        DataCard(**data),
        FitSettings(**settings),
        episodes=episodes,
        counts=None if results["counts"] is None else Census(**results["counts"]),
        **{name: results[name] for name in _RESULTS},
    )
