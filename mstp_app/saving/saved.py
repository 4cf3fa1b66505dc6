"""The .mstp file: a zip of JSON documents. docs/saved-analyses.md describes the format."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_prep
import mstp
from mstp_app.errors import AnalysisError
from mstp_app.files import write_atomically
from mstp_app.pipeline.run import Analysis
from mstp_app.saving.migrations import VERSION, Documents, migrate
from mstp_app.saving.validation import validate

FORMAT = "mstp-analysis"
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
        validate(analysis)
    except AnalysisError:
        raise
    except (data_prep.LimitError, MemoryError) as error:
        raise AnalysisError(f"{name}: unpacking it would exceed the memory limit for a file of its size.") from error
    except _DAMAGE as error:
        cause = error.__cause__ if isinstance(error, mstp.InputError) and error.__cause__ else error
        raise AnalysisError(
            f"{name}: this file is damaged, has been edited, or is not a saved analysis ({cause}). "
            "Open another copy, or run the analysis again."
        ) from error
    analysis.model.set_params(n_jobs=None)  # That was a choice about another machine.
    return analysis


def to_bytes(analysis: Analysis, include_episodes: bool) -> bytes:
    card, episodes = analysis.card, analysis.episodes if include_episodes else None
    if episodes is None:
        # Examples quote the files' own rows.
        card = replace(card, findings=card.findings.assign(examples=""))
    results = mstp.to_plain(replace(analysis, card=card, episodes=None, counts=analysis.cell_counts))["fields"]
    del results["episodes"]
    documents = {
        "manifest.json": {"format": FORMAT, "version": VERSION, "has_episodes": episodes is not None},
        "data.json": results.pop("card")["fields"],
        "settings.json": results.pop("settings")["fields"],
        "results.json": results,
    }
    if episodes is not None:
        times = {"time": episodes["time"].astype(str)} if "time" in episodes else {}
        documents["episodes.json"] = mstp.to_plain(episodes.assign(**times))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, document in documents.items():
            archive.writestr(name, json.dumps(document, allow_nan=False))
    return buffer.getvalue()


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
    parts = {
        **documents["results.json"],
        "card": {"type": "DataCard", "fields": documents["data.json"]},
        "settings": {"type": "FitSettings", "fields": documents["settings.json"]},
    }
    analysis = mstp.from_plain({"type": "Analysis", "fields": parts}, kind=Analysis)
    if "episodes.json" in documents:
        episodes = mstp.from_plain(documents["episodes.json"], kind=pd.DataFrame)
        if "time" in episodes:
            episodes["time"] = pd.to_datetime(episodes["time"], format="ISO8601")
        analysis = replace(analysis, episodes=episodes)
    return analysis
