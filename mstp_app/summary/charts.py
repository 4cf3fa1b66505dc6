"""The summary's charts. Each is labelled in place, so that it reads in grey as well as in colour."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from data_prep.metrics import Period, below, cut, daily_profile
from mstp_app.figures.clinic import BAND_COLOURS, SMALL_CHART_TOP, days_in_range, trace
from mstp_app.pipeline.labels import Units
from mstp_app.review.measures import INSULINS, MEASURES, text
from mstp_app.review.visit import Visit
from mstp_app.summary.sheet import INK, MUTED, RULE, SMALL, WHITE, Box, Sheet, width_of

_OUTER, _INNER, _LINE, _TARGET_LINE, _TARGET_FILL = "#d5e9ed", "#8cc0ca", "#08525d", "#1c6e40", "#dcefe3"
_AXIS_ROOM = 22


def ranges(sheet: Sheet, box: Box, visit: Visit, units: Units) -> None:
    """The stacked bar, with a line from each band to its name and share."""
    assert visit.metrics is not None
    bands = visit.goal_set.bands
    shares = np.array([visit.metrics[band.key] for band in bands])
    bar = box.inset(top=2, bottom=2)._replace(width=24)
    # A rare band is drawn a little too thick, so that it shows.
    heights = np.where(shares > 0, np.maximum(shares, 2), 0)
    heights *= bar.height / heights.sum()
    for at, (band, colour, top) in enumerate(zip(bands, BAND_COLOURS, bar.bottom - np.cumsum(heights), strict=True)):
        y, strong = bar.bottom - (at + 0.5) * bar.height / len(bands), band.key == "time_in_range"
        if heights[at]:
            sheet.rectangle(bar._replace(top=top, height=heights[at]), colour, WHITE, 0.8)
            sheet.line([bar.right, bar.right + 16, bar.right + 20], [top + heights[at] / 2, y, y], MUTED, 0.4)
        sheet.text(bar.right + 23, y + 3, band.label, 9, strong)
        sheet.text(bar.right + 67, y + 3, band.mmol if units.mmol else band.mgdl, 8, colour=MUTED)
        share = text(visit, band.key, units) if band.key in MEASURES else f"{shares[at]:.1f}%"
        sheet.text(box.right, y + 3, share, 11 if strong else 9, strong, align=1)


def profile(sheet: Sheet, box: Box, visit: Visit, units: Units) -> None:
    table = daily_profile(visit.person)
    plot, top = box.inset(_AXIS_ROOM, 4, 30, 11), max(300.0, 50 * np.ceil(table["p95"].max() / 50))
    x = plot.left + plot.width * table["hour"].to_numpy() / 24
    y = {name: _height(plot, table[name], top) for name in ("p5", "p25", "p50", "p75", "p95")}
    sheet.band(x, y["p5"], y["p95"], _OUTER)
    sheet.band(x, y["p25"], y["p75"], _INNER)
    for hour in range(0, 25, 3):
        at = plot.left + plot.width * hour / 24
        sheet.line([at, at], [plot.top, plot.bottom], RULE, 0.25)
        sheet.text(at, plot.bottom + 9, f"{hour:02d}:00", SMALL, colour=MUTED, align=0.5)
    for level in (*visit.goal_set.target, 250, top):
        at, target = float(_height(plot, level, top)), level in visit.goal_set.target
        sheet.line([plot.left, plot.right], [at, at], *((_TARGET_LINE, 0.9, (4, 2)) if target else (RULE, 0.25, ())))
        sheet.text(plot.left - 3, at + 2.5, units.number(level), SMALL, target, align=1)
    sheet.rectangle(plot, stroke=RULE)
    for name in ("p5", "p95"):
        sheet.line(x, y[name], _LINE, 0.3, (1, 1.5))
    sheet.line(x, y["p50"], _LINE, 1.8)
    last, free = np.flatnonzero(np.isfinite(y["p50"]))[-1], np.inf
    for name, heights in y.items():
        free = min(heights[last] + 2.5, free - 7.5)
        sheet.text(plot.right + 3, free, "Median" if name == "p50" else f"{name[1:]}%", SMALL, name == "p50")


def strips(sheet: Sheet, box: Box, visit: Visit, units: Units) -> None:
    """The last 14 days, seven to a row: the date, time in range, the trace, and the day's insulin and food."""
    period = visit.fortnight()
    person, totals = cut(visit.person, period), visit.days.reindex(pd.date_range(period.first, period.last))
    in_range, target = days_in_range(person, visit.goals), visit.goal_set.target
    amounts = _amounts(totals)
    width, height = (box.width - _AXIS_ROOM) / 7, box.height / -(-period.days // 7)
    for at in range(period.days):
        day = period.first + timedelta(at)
        cell = Box(box.left + _AXIS_ROOM + width * (at % 7), box.top + height * (at // 7), width, height)
        plot, share = cell.inset(0, 10, 3 * (at % 7 < 6), 13 if any(amounts) else 4), in_range.get(day, "")
        name = f"{day:%a} {day.day} {day:%b}"
        sheet.text(plot.left, plot.top - 2.5, name, SMALL)
        sheet.text(plot.left + width_of(name, SMALL) + 4, plot.top - 2.5, share, SMALL, bold=True)
        low, high = _height(plot, target, SMALL_CHART_TOP)
        sheet.rectangle(plot._replace(top=high, height=low - high), _TARGET_FILL)
        sheet.line([plot.left + plot.width / 2] * 2, [plot.top, plot.bottom], RULE, 0.25)
        sheet.rectangle(plot, stroke=RULE)
        if at % 7 == 0:
            for level, y in zip(target, (low, high), strict=True):
                sheet.text(plot.left - 3, y + 2.5, units.number(level), SMALL, align=1)
        times, values = trace(cut(person, Period(day, day)))
        x = plot.left + plot.width * ((times - np.datetime64(day)) / np.timedelta64(1, "D"))
        heights = _height(plot, values, SMALL_CHART_TOP)
        sheet.line(x, heights, INK, 0.6)
        sheet.line(x, np.where(below(values, target[0]), heights, np.nan), BAND_COLOURS[0], 1.3)
        if not share:
            sheet.text(plot.left + plot.width / 2, plot.top + 11, "no readings", SMALL, colour=MUTED, align=0.5)
        sheet.text(plot.left, plot.bottom + 7.5, amounts[at], SMALL, colour=MUTED)


def _amounts(totals: pd.DataFrame) -> list[str]:
    """Each day's insulin and food, such as "68.0+? U · 150 g". What was never logged is left out."""
    known = totals[list(INSULINS)].sum(axis=1, min_count=1)
    columns = {"U": known.map("{:.1f}".format), "g": totals["carbs"].map("{:.0f}".format)}
    columns["U"] += np.where(known.notna() & totals["insulin"].isna(), "+?", "")
    logged = {unit: column.replace("nan", "?") for unit, column in columns.items() if (column != "nan").any()}
    return [" · ".join(f"{column[day]} {unit}" for unit, column in logged.items()) for day in totals.index]


def _height(plot: Box, mgdl: ArrayLike, top: float) -> np.ndarray:
    return plot.bottom - plot.height * np.minimum(np.asarray(mgdl, float), top) / top
