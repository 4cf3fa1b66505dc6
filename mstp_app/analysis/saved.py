"""The .mstp file: a zip of JSON documents. docs/saved-analyses.md describes the format."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

import mstp
from data_prep import EpisodeSettings
from mstp_app.analysis.dataset import DataCard
from mstp_app.analysis.run import Analysis, FitSettings
from mstp_app.errors import AnalysisError
from mstp_app.files import write_atomically

FORMAT, VERSION = "mstp-analysis", 1
MOST_BYTES = 2_000_000_000
_RESULTS: dict[str, Any] = {
    "model": mstp.PolicyLearner,
    "evaluation": mstp.Evaluation,
    "path": mstp.SparsityPath | None,
    "placebo": mstp.Placebo | None,
    "paper": mstp.PaperEstimate | None,
    "versions": dict,
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError)


def save_analysis(analysis: Analysis, path: str | Path, include_episodes: bool = False) -> None:
    """Write settings and results, and the episodes only if asked. A failed write leaves any earlier file whole."""
    write_atomically(path, to_bytes(analysis, include_episodes))


def open_analysis(source: str | Path | tuple[str, bytes]) -> Analysis:
    """Open an .mstp file, given its path or its name and bytes.

    Raises:
        AnalysisError: It is missing, damaged, or from a newer version.
    """
    try:
        name, content = source if isinstance(source, tuple) else (str(source), Path(source).read_bytes())
    except OSError as error:
        raise AnalysisError(f"{source}: cannot be read ({error.strerror}).") from error
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _read(name, archive)
    except AnalysisError:
        raise
    except (*_DAMAGE, AttributeError) as error:
        raise AnalysisError(
            f"{name}: this is not a saved analysis, or it is damaged ({error}). Use another copy, or run it again."
        ) from error


def to_bytes(analysis: Analysis, include_episodes: bool) -> bytes:
    card, episodes = analysis.card, analysis.episodes if include_episodes else None
    if episodes is None:
        # Examples quote the files' own rows.
        card = replace(card, findings=card.findings.assign(examples=""))
    documents = {
        "manifest.json": {"format": FORMAT, "version": VERSION, "has_episodes": episodes is not None},
        "data.json": _plain_fields(card),
        "settings.json": _plain_fields(analysis.settings),
        "results.json": {name: mstp.to_plain(getattr(analysis, name)) for name in _RESULTS},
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


def _read(name: str, archive: zipfile.ZipFile) -> Analysis:
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise AnalysisError(f"{name}: it would unpack to over {MOST_BYTES:,} bytes, more than any saved analysis.")

    def document(member: str) -> dict[str, Any]:
        return {key: mstp.from_plain(value) for key, value in json.loads(archive.read(member)).items()}

    manifest = json.loads(archive.read("manifest.json"))
    if manifest["format"] != FORMAT:
        raise ValueError("its manifest names another format")
    if manifest["version"] > VERSION:
        raise AnalysisError(
            f"{name}: it was saved by a newer version (format {manifest['version']}; this one reads up to {VERSION}). "
            "Upgrade the MSTP dashboard to open it."
        )
    results, episodes = document("results.json"), None
    if wrong := [key for key, kind in _RESULTS.items() if not isinstance(results[key], kind)]:
        raise ValueError(f"its {wrong[0]} is of the wrong kind")
    if manifest["has_episodes"]:
        episodes = mstp.from_plain(json.loads(archive.read("episodes.json")))
        if not isinstance(episodes, pd.DataFrame):
            raise ValueError("its episodes are not a table")
        if "time" in episodes:
            episodes["time"] = pd.to_datetime(episodes["time"], format="ISO8601")
    analysis = Analysis(DataCard(**document("data.json")), FitSettings(**document("settings.json")), **results)
    # Use the parts once, so that any that do not fit together fail here and not on a page.
    analysis.card.ranges.loc[list(analysis.summary().index[1:]), "median"]
    EpisodeSettings.from_dict(analysis.card.episode_settings or {})
    float(analysis.evaluation.gain)
    if analysis.evaluation.verdict not in ("supported", "inconclusive", "worse", "unreliable"):
        raise ValueError("its verdict is unknown")
    analysis.model.set_params(n_jobs=None)  # That was a choice about another machine.
    return replace(analysis, episodes=episodes)
