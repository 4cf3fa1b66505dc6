"""CSV files in which names stay text when a spreadsheet opens them."""

from __future__ import annotations

import pandas as pd

from mstp_app.pipeline.run import Analysis

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame) -> bytes:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""
    text = [name for name, column in table.items() if column.dtype.kind not in "biufMm"]
    safe = table.assign(**{name: table[name].map(_as_text) for name in text})
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n").encode()


def result_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By file name, without its extension."""
    evaluation, rows = analysis.evaluation, []
    for rule, comparison in evaluation.comparisons.items():
        verdict = evaluation.verdict if rule == "learned" else ""
        for outcome, found in {"reward": comparison.gain, **comparison.outcomes}.items():
            rows.append((rule, outcome, found.estimate, found.lower, found.upper, comparison.overlap.ok, verdict))
    tables = {
        "coefficients": analysis.summary().reset_index(),
        "comparisons": pd.DataFrame(
            rows, columns=["rule", "outcome", "gain", "lower", "upper", "overlap_ok", "verdict"]
        ),
        "subjects": evaluation.by_subject.reset_index().assign(verdict=evaluation.verdict),
        "data-quality": analysis.card.findings,
    }
    optional = {"effects": analysis.effects, "episodes": analysis.episodes}
    return tables | {name: table for name, table in optional.items() if table is not None}


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
