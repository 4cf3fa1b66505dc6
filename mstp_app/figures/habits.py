"""What follows a high."""

from __future__ import annotations

import plotly.graph_objects as go

from data_prep import Highs
from mstp_app.figures import style
from mstp_app.figures.style import ORANGE, TEAL
from mstp_app.pipeline.labels import Units
from mstp_app.wording.habits import FEWEST_HIGHS

_GROUPS = ((True, "From a correction", TEAL, "solid"), (False, "From the start of an uncorrected high", ORANGE, "dash"))


def after_highs(highs: Highs, units: Units) -> go.Figure:
    """Median glucose over four hours with and without a correction, each with the middle half of highs shaded."""
    figure, curves = style.blank("Hours later", f"Glucose ({units.name})", 320), highs.curves()
    hover = f"%{{y:.{int(units.mmol)}f}} {units.name}<extra></extra>"
    for corrected, name, colour, dash in _GROUPS:
        curve = curves[(curves["corrected"] == corrected) & (curves["n"] >= FEWEST_HIGHS)]
        if n := max(curve["n"], default=0):
            hours, glucose = curve["minutes"] / 60, curve[["lower", "median", "upper"]] * units.factor
            style.add_band(figure, hours, glucose["lower"], glucose["upper"], name, colour, 0.15)
            figure.data[-1].showlegend = False
            style.add_line(figure, hours, glucose["median"], f"{name} ({n:,})", colour, dash, hovertemplate=hover)
    style.add_guide(figure, y=highs.settings.high_glucose * units.factor)
    return figure.update_layout(showlegend=True).update_xaxes(dtick=1)
