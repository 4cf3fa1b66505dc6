"""A Python script that repeats an analysis. Every name from the data goes in through `repr`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mstp_app.analysis.run import Analysis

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
    source = "source = demo_source()  # The simulated trial."
    if not origin["demo"]:
        files = "".join(f"    {name!r},\n" for name in origin["files"])
        source = (
            f"# Run this beside the data, or put their paths here.\nfiles = [\n{files}]\n"
            f"source = read_source(files, {_options(origin['options'])}, episode_length={origin['episode_length']!r})"
        )
    episodes = "source" if episode_settings is None else f"source, {_call('EpisodeSettings', episode_settings)}"
    settings = {field.name: getattr(analysis.settings, field.name) for field in fields(analysis.settings)}
    script = _SCRIPT.format(source=source, episodes=episodes, settings=_call("FitSettings", settings))
    if analysis.placebo is not None:
        script += f"print(analysis.with_placebo({len(analysis.placebo.runs)}).placebo.runs.to_string())\n"
    if analysis.paper is not None:
        script += 'print("The paper\'s unchecked estimate:", analysis.with_paper_estimate().paper.gain)\n'
    return script


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    return f"{name}(\n" + "".join(f"    {key}={value!r},\n" for key, value in arguments.items()) + ")"


def _options(options: Mapping[str, Any]) -> str:
    given = [f"{key}={value!r}" for key, value in options.items() if value and key != "files" and key.isidentifier()]
    if files := options.get("files"):
        given.append("files={" + ", ".join(f"{name!r}: {_options(own)}" for name, own in files.items()) + "}")
    return f"ReadOptions({', '.join(given)})"
