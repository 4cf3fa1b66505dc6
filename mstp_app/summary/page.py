"""What stands on the summary, and where."""

from __future__ import annotations

from datetime import date

from data_prep import DataError
from mstp_app import DISCLAIMER
from mstp_app.figures.clinic import GOAL_MARKS
from mstp_app.instruction.result import Instruction
from mstp_app.pipeline.labels import Units
from mstp_app.review import measures, wording
from mstp_app.review.visit import EVERYTHING, GLUCOSE, INSULIN_AND_FOOD, Visit
from mstp_app.summary import PAPERS, charts, fonts
from mstp_app.summary.sheet import BODY, INK, LEADING, MUTED, SMALL, WHITE, Box, Sheet, width_of, wrap
from mstp_app.wording import habits

_MARGIN, _GAP = 36, 9
_FIGURES_HEIGHT, _STRIP_HEIGHT, _TALLEST_PROFILE = 156, 68, 270
_MOST_WARNINGS, _LONGEST_NAME, _LONGEST_TITLE, _MOST_LINES = 3, 200, 60, 10
_INSULIN_SHARE = 0.34
# Text, size, colour and whether it is bold.
_Paragraph = tuple[str, float, str, bool]
_MORE_FIGURES = {
    "mean": "Mean glucose",
    "gmi": "GMI (estimated HbA1c)",
    "gmi_mmol_mol": "",
    "low_events": "Lows of 15 min or more",
}


def summary_pdf(visit: Visit, units: Units, paper: str = "A4", instruction: Instruction | None = None) -> bytes:
    """One page about one person. The cohort's `instruction` adds what corrections do for them.

    Raises:
        DataError: The period holds no glucose readings.
    """
    if visit.metrics is None:
        raise DataError(f"{visit.subject}: {wording.no_readings(visit)} A summary needs glucose.")
    with fonts.LOCK:
        sheet = Sheet(PAPERS[paper], f"Glucose summary: {visit.subject}, {visit.period}")
        room = Box(0, 0, *PAPERS[paper]).inset(_MARGIN, _MARGIN - 6, _MARGIN, _MARGIN)
        _footer(sheet, room, visit)
        room = _warnings(sheet, _header(sheet, room.inset(bottom=14), visit), visit)
        _sections(sheet, room, visit, units, _highs(visit, units, instruction))
        return sheet.finish()


def _sections(sheet: Sheet, room: Box, visit: Visit, units: Units, highs: list[_Paragraph]) -> None:
    """Top to bottom. The day profile takes the height that the others leave."""
    fortnight, doubt = visit.fortnight(), _doubt(visit, GLUCOSE)
    logged = bool(measures.amounts(visit))
    strips, width = 17 + _STRIP_HEIGHT * -(-fortnight.days // 7), room.split(_INSULIN_SHARE)[1].width
    needed = sum(LEADING * size * len(wrap(text, width, size, _MOST_LINES)) + 3 for text, size, _, _ in highs)
    last = max(18 + needed, 136 if logged else 52)
    profile = min(room.height - _FIGURES_HEIGHT - strips - last - 3 * _GAP, _TALLEST_PROFILE)
    boxes = []
    for height in (_FIGURES_HEIGHT, profile, strips, last):
        boxes.append(room._replace(height=height))
        room = room.inset(top=height + _GAP)

    left, right = boxes[0].split(0.33, 16)
    charts.ranges(sheet, sheet.heading(left, f"Time in ranges{doubt}", units.name), visit, units)
    _goals(sheet, right, visit, units)
    note = f"AGP-style percentiles in {units.name}; dashed lines mark the target range"
    below = _patterns(sheet, sheet.heading(boxes[1], f"Glucose by time of day{doubt}", note), visit)
    charts.profile(sheet, below, visit, units)
    note = "Time in range (in brackets if readings are missing)" + "; insulin and carbs (? if not logged)" * logged
    charts.strips(sheet, sheet.heading(boxes[2], f"Each day, {fortnight}{doubt}", note), visit, units)
    left, right = boxes[3].split(_INSULIN_SHARE)
    _insulin(sheet, left, visit, units)
    room = sheet.heading(right, f"Highs and corrections{_doubt(visit, EVERYTHING)}")
    for paragraph in highs:
        room = sheet.paragraph(room, *paragraph).inset(top=3)


def _header(sheet: Sheet, room: Box, visit: Visit) -> Box:
    title = "Glucose summary"
    sheet.text(room.right, room.top + 14, title, 11, colour=MUTED, align=1)
    width = room.width - width_of(title, 11) - 20
    size = 17 if width_of(visit.subject[:_LONGEST_NAME], 17, True) <= width else 11
    lines = wrap(visit.subject, width, size, 2, bold=True)
    for at, line in enumerate(lines):
        sheet.text(room.left, room.top + 14 + 13 * at, line, size, bold=True)
    room = room.inset(top=7 + 13 * max(len(lines), 1))
    sheet.text(room.left, room.top + 10, wording.dates_sentence(visit), 10.5)
    if visit.simulated:
        label = "Simulated data, not a real person"
        badge = Box(room.right - width_of(label, 9, True) - 12, room.top, width_of(label, 9, True) + 12, 14)
        sheet.rectangle(badge, INK)
        sheet.text(badge.left + 6, badge.top + 10, label, 9, True, WHITE)
    return room.inset(top=13 + _GAP)


def _warnings(sheet: Sheet, room: Box, visit: Visit) -> Box:
    found = visit.warnings_about(EVERYTHING)
    texts = [f"The data may be wrong. {warning}" for warning in found[:_MOST_WARNINGS]]
    texts += ["The Data page has more warnings."] * (len(found) > _MOST_WARNINGS)
    lines = [line for text in [*texts, *wording.cautions(visit)] for line in wrap(text, room.width - 12, 8, 2)]
    if not lines:
        return room
    box = room._replace(top=room.top - 3, height=10 * len(lines) + 6)
    sheet.rectangle(box, "#fff4d6", INK, 0.8)
    for at, line in enumerate(lines):
        sheet.text(box.left + 6, box.top + 11 + 10 * at, line, 8)
    return room.inset(top=box.height + 3)


def _goals(sheet: Sheet, box: Box, visit: Visit, units: Units) -> None:
    rows = [["", "Goal", "Result", "", "Previous", "Change"]]
    for key, met in visit.met.items():
        goal = [wording.goal_label(visit, key, units), wording.goal_text(visit, key), measures.text(visit, key, units)]
        rows.append([*goal, f"{GOAL_MARKS[met]} {'Met' if met else 'Missed'}", *_compared(visit, key, units)])
    for key, label in _MORE_FIGURES.items():
        rows.append([label, "", measures.text(visit, key, units), "", *_compared(visit, key, units)])
    missed = [at for at, met in enumerate(visit.met.values(), start=1) if not met]
    ends = (0.45, 0.61, 0.75, 0.91, 1) if visit.before else (0.58, 0.82, 1)
    title = f"Goals: {visit.goal_set.label.lower()}{_doubt(visit, GLUCOSE)}"
    room = sheet.table(sheet.heading(box.inset(bottom=11), title), rows, ends, missed)
    previous = f" Previous period: {wording.dates_sentence(visit.before)}." if visit.before else ""
    sheet.text(room.left, room.top + SMALL, f"Personal goals may differ.{previous}", SMALL, colour=MUTED)


def _patterns(sheet: Sheet, room: Box, visit: Visit) -> Box:
    """A line for each pattern; returns the room below them."""
    for headline, detail in wording.patterns(visit):
        sheet.text(room.left, room.top + 7, headline, 8, bold=True)
        sheet.text(room.left + width_of(headline, 8, True) + 3 * bool(headline), room.top + 7, detail, 8)
        room = room.inset(top=10)
    return room


def _insulin(sheet: Sheet, box: Box, visit: Visit, units: Units) -> None:
    room = sheet.heading(box, f"Insulin and food{_doubt(visit, INSULIN_AND_FOOD)}")
    logged = measures.amounts(visit)
    if not logged:
        sheet.paragraph(room, wording.no_amounts(visit))
        return
    rows = [["Per day, as logged", "Average", *["Previous"] * bool(visit.before)]]
    for key in logged:
        rows.append([measures.AMOUNTS[key].label, measures.text(visit, key, units), *_compared(visit, key, units)[:1]])
    strong = [1] * (logged[0] == "insulin_per_day")
    room = sheet.table(room._replace(height=min(room.height, 84)), rows, (0.75, 1) if visit.before else (1,), strong)
    sheet.paragraph(
        room._replace(height=box.bottom - room.top + 4), " ".join(wording.insulin_notes(visit)), SMALL, MUTED
    )


def _highs(visit: Visit, units: Units, instruction: Instruction | None) -> list[_Paragraph]:
    """An estimate of what corrections do, if there is one, replaces the description of what followed them."""
    estimated = instruction is not None and instruction.people is not None
    sentences = habits.sentences(visit.highs, units)[: 1 if estimated else None]
    paragraphs = [(" ".join(sentences), BODY, INK, False)]
    if len(visit.highs.table):
        small_print = f"{habits.definition(visit.highs, units)} {habits.DESCRIPTION_ONLY * (not estimated)}"
        paragraphs.append((small_print, SMALL, MUTED, False))
    if instruction is not None:
        title, finding, basis = wording.corrections(visit, instruction, units)
        paragraphs += [(title[:_LONGEST_TITLE], BODY, INK, True), (finding, BODY, INK, False)]
        paragraphs.append((basis, SMALL, MUTED, False))
    return paragraphs


def _footer(sheet: Sheet, room: Box, visit: Visit) -> None:
    sheet.text(room.left, room.bottom, DISCLAIMER, 8, bold=True)
    weighted = "Readings weighted by time. " * bool(visit.metrics and visit.metrics["time_weighted"])
    made = f"{weighted}MSTP dashboard, {date.today():%d %b %Y}"
    sheet.text(room.right, room.bottom, made, SMALL, colour=MUTED, align=1)
    if codes := fonts.not_embedded(visit.subject[:_LONGEST_NAME]):
        below = room._replace(top=room.bottom + 2, height=9)
        sheet.paragraph(below, f"If the name does not print, its letters are {' '.join(codes)}", SMALL, MUTED)


def _compared(visit: Visit, key: str, units: Units) -> list[str]:
    """The value in the period before, and the change."""
    step = measures.change_text(visit, key, units)
    return [measures.text(visit.before, key, units), step] if step else []


def _doubt(visit: Visit, about: tuple[str, ...]) -> str:
    return " (see warning)" if visit.warnings_about(about) else ""
