"""A Python script that repeats an analysis. Every value goes in through `_literal`, which writes only plain ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import mstp
from mstp_app.errors import AnalysisError
from mstp_app.pipeline.run import Analysis

_SCRIPT = '''"""Repeats an analysis from the MSTP dashboard."""

from data_prep import EpisodeSettings, ReadOptions
from mstp import ThresholdRule
from mstp_app.analysis import FitSettings, analyse, demo_source, make_dataset, read_source

{source}
dataset = make_dataset({episodes})
settings = {settings}
analysis = analyse(dataset, settings)

result = analysis.evaluation
print(analysis.summary().to_string())
print(f"{{result.verdict}}: gain {{result.gain:.6g}} ({{result.lower:.6g}} to {{result.upper:.6g}})")
print(*result.reasons, sep="\\n")
'''


def reproduction_script(analysis: Analysis) -> str:
    origin, episode_settings = analysis.card.origin, analysis.card.episode_settings
    source = f"source = demo_source({_literal(origin.get('design', 'trial'))})  # Simulated people."
    if not origin["demo"]:
        files = "".join(f"    {_literal(name)},\n" for name in origin["files"])
        source = (
            f"# Run this beside the data, or put their paths here.\nfiles = [\n{files}]\nsource = read_source(files, "
            f"{_options(origin['options'])}, episode_length={_literal(origin.get('episode_length'))})"
        )
    if chosen := origin.get("selection"):
        source += f"\nsource = {_call('source.select', chosen)}"
    episodes = "source" if episode_settings is None else f"source, {_call('EpisodeSettings', episode_settings)}"
    settings = {field.name: getattr(analysis.settings, field.name) for field in fields(analysis.settings)}
    script = _SCRIPT.format(source=source, episodes=episodes, settings=_call("FitSettings", settings))
    if analysis.placebo is not None:
        script += f"print(analysis.with_placebo({len(analysis.placebo.runs)}).placebo.runs.to_string())\n"
    if analysis.paper is not None:
        script += 'print("The paper\'s unchecked estimate:", analysis.with_paper_estimate().paper.gain)\n'
    return script


def _literal(value: Any) -> str:
    if isinstance(value, mstp.ThresholdRule):
        return f"ThresholdRule({', '.join(_arguments(asdict(value)))})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return repr(kind(value))
    if value is not None:
        raise AnalysisError(f"A setting holds a {type(value).__name__}, which cannot be written into a script.")
    return "None"


def _arguments(values: Mapping[str, Any]) -> list[str]:
    if odd := [key for key in values if not key.isidentifier()]:
        raise AnalysisError(f"There is no setting {odd[0]!r} to write into a script.")
    return [f"{key}={_literal(value)}" for key, value in values.items()]


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    return f"{name}(\n" + "".join(f"    {argument},\n" for argument in _arguments(arguments)) + ")"


def _options(options: Mapping[str, Any]) -> str:
    given = _arguments({key: value for key, value in options.items() if value and key != "files"})
    if files := options.get("files"):
        given.append("files={" + ", ".join(f"{_literal(name)}: {_options(own)}" for name, own in files.items()) + "}")
    return f"ReadOptions({', '.join(given)})"
