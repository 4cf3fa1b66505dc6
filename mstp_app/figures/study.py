"""The paper's figures, from a study's summary."""

from __future__ import annotations

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mstp.study import shipped_results
from mstp_app.figures import style

_COEFFICIENTS = {"theta1": "first coefficient", "theta2": "second coefficient", "noise": "noise coefficients"}
_METHODS = {"adaptive": "Default", "published": "Published", "pearl": "PEARL"}
_Q_MODELS = {"q_function": " Q(1)", "min_variance": " Q(2)", "none": " Q(0)", "own": ""}
_COLOURS = {"adaptive": style.TEAL, "published": style.ORANGE, "pearl": style.PURPLE}
_SYMBOLS = {"q_function": "circle", "min_variance": "square", "none": "triangle-up", "own": "diamond"}

FIGURES: dict[str, tuple[str, dict[str, str]]] = {
    "Average reward": ("Reward", {"reward": ""}),
    "Regret": ("Share lost", {"regret": ""}),
    "Noise features kept": ("Features", {"noise_kept": ""}),
    **{
        f"{title} of the {name}": (axis, {f"one_step_{key}_{measure}": ""})
        for key, name in _COEFFICIENTS.items()
        for title, axis, measure in (
            ("Coverage", "Share covered", "coverage"),
            ("Interval width", "Width", "width"),
            ("Median absolute deviation", "MAD", "mad_estimated"),
        )
    },
    "Coverage: one-step against sparse": (
        "Share covered",
        {"one_step_theta1_coverage": ", one-step", "sparse_theta1_coverage": ", sparse"},
    ),
    "Median absolute deviation: estimated against empirical": (
        "MAD",
        {"one_step_theta1_mad_estimated": ", estimated", "one_step_theta1_mad_empirical": ", empirical"},
    ),
}
"""By title: the axis, and each column with what it adds to a line's name."""


def shipped_figure(title: str) -> go.Figure:
    return study_figure(shipped_results(), title)


def study_figure(results: pd.DataFrame, title: str) -> go.Figure:
    """A panel for each scenario and horizon, with the sample size across and a line for each method."""
    axis, columns = FIGURES[title]
    scenarios, horizons = sorted(set(results["scenario"])), sorted(set(results["n_stages"]))
    titles = [f"Scenario {s}, {t} stage{'s' * (t > 1)}" for s in scenarios for t in horizons]
    figure = make_subplots(len(scenarios), len(horizons), subplot_titles=titles, vertical_spacing=0.18)
    named = set()
    shown = results if len(columns) == 1 else results[results["q_model"] == "q_function"]
    for (scenario, horizon, method, q_model), cell in shown.groupby(["scenario", "n_stages", "method", "q_model"]):
        where = {"row": scenarios.index(scenario) + 1, "col": horizons.index(horizon) + 1}
        for (column, suffix), second in zip(columns.items(), (False, True), strict=False):
            if column in cell:
                name = _METHODS[method] + _Q_MODELS[q_model] + suffix
                marker = {"symbol": _SYMBOLS[q_model] + "-open" * second, "size": 9}
                look = {"mode": "lines+markers", "marker": marker, "legendgroup": name, "showlegend": name not in named}
                dash = "dot" if second else "solid"
                style.add_line(figure, cell["n"], cell[column], name, _COLOURS[method], dash, **look, **where)
                named.add(name)
    if title.startswith("Coverage"):
        style.add_guide(figure, y=0.95)
    if axis.startswith("Share"):
        figure.update_yaxes(tickformat=".1~%")
    figure.update_xaxes(type="log", tickvals=sorted(set(results["n"]))).update_annotations(font_size=13)
    figure.update_xaxes(title_text="Episodes", row=len(scenarios)).update_yaxes(title_text=axis, col=1)
    return style.styled(figure, 110 + 180 * len(scenarios)).update_layout(legend_y=1.1, margin_t=70)
