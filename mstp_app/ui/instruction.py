"""The sections on one correction, on each person, and on a rule of the user's own."""

from __future__ import annotations

from functools import partial

import pandas as pd
import streamlit as st

import mstp
from data_prep import Cohort
from mstp_app.instruction import figures, wording
from mstp_app.instruction.forecast import Forecaster, Thresholds, threshold_step
from mstp_app.instruction.result import Instruction, try_rule
from mstp_app.pipeline.labels import Units
from mstp_app.ui.parts import bullets, chart, grid, kept, plain, small_table
from mstp_app.wording.numbers import level_text


def one_correction(found: Instruction, units: Units) -> None:
    if found.one_correction is None:
        st.info(plain(wording.sentence(found, units)))
        return
    if not found.has_forecast:
        st.warning("These logs failed a check, so the figures here may not be what corrections really do.")
    st.markdown(plain(wording.one_correction(found, units)))
    picture, table = st.columns([2, 3], gap="large")
    with picture:
        names, groups = wording.group_names(units), list(found.one_correction["group"])
        group = kept(st.selectbox, "Show", "one-correction-group", "all", options=groups, format_func=names.get)
        chart(figures.after_one_correction(found, units, group), "one-correction")
    with table:
        small_table(wording.one_correction_table(found, units))
        st.caption(
            f"Each figure has its {level_text(found.level)}. Minutes are counted over the next five hours. A group "
            "with fewer than five corrections is not shown."
        )


def each_person(found: Instruction, units: Units) -> None:
    if found.people is None:
        st.info(plain(wording.sentence(found, units)))
        return
    grid(wording.people_table(found, units), height="content" if found.n_people <= 25 else "auto")
    st.caption(
        "Glucose at 2 hours comes from each person's own corrections. The minutes also draw on the others' logs, the "
        "more so the fewer corrections a person gave. They are left out for a person with fewer than five corrections, "
        f"or whose corrections show no effect. Brackets give the {level_text(found.level)}."
    )


def own_rule(learned: Instruction, forecaster: Forecaster, cohort: Cohort, units: Units, key: str) -> None:
    """Thresholds and a wait typed by the user, their forecast beside that on Results, and a day under them."""
    inputs, output = st.columns([1, 3], gap="large")
    with inputs:
        above = _typed_thresholds(learned, units, f"{key}-{units.name}")
        waits = {"min_value": 0, "max_value": 1440, "step": 30}
        wait = kept(st.number_input, "Minutes since any bolus", f"{key}-wait", learned.wait_minutes, **waits)
    with output:
        try:
            yours, added = try_rule(forecaster, learned, above, wait, units)
        except mstp.InputError as refusal:
            st.warning(plain(refusal), icon=":material/block:")
            return
        show = st.success if yours.verdict == "supported" and not yours.borderline else st.warning
        verdict = yours.verdict.capitalize() + ", but borderline" * yours.borderline
        show(f"**{verdict}.** {plain(wording.headline(yours))}")
        small_table(wording.comparison({"Your rule": yours, "On Results": learned}, units))
        with st.expander("What the forecast assumes"):
            bullets([wording.CAVEAT, *wording.caveats(yours, units)])
    _example_day(added, cohort, units, key)


def _typed_thresholds(learned: Instruction, units: Units, key: str) -> Thresholds:
    def typed(label: str, name: str, start: float | None) -> float | None:
        shown = None if start is None else float(units.number(start))
        step, digits = round(threshold_step(units.mmol) * units.factor, 1), f"%.{int(units.mmol)}f"
        field = partial(st.number_input, value=None, step=step, format=digits, placeholder="Never")
        number = kept(field, f"{label} ({units.name})", f"{key}-{name}", shown)
        # An untouched field keeps the exact threshold, which may have been rounded in the other unit.
        return start if number == shown else None if number is None else number / units.factor

    if kept(st.toggle, "A threshold for each trend", f"{key}-trends", len(set(learned.above)) > 1):
        return tuple(typed(f"If {t}, above", t, one) for t, one in zip(wording.TRENDS, learned.above, strict=True))
    return (typed("Correct above", "all", learned.above[1]),) * 3


def _example_day(added: pd.DataFrame, cohort: Cohort, units: Units, key: str) -> None:
    if added.empty:
        st.info("This rule would not have added a correction on any logged day.")
        return
    st.subheader("A logged day under your rule", anchor=False)
    left, right = st.columns([1, 3], gap="large")
    with left:
        subjects = list(dict.fromkeys(added["subject"]))
        subject = kept(st.selectbox, "Person", f"{key}-person", subjects[0], options=subjects)
    person = next(person for person in cohort.people if person.subject == subject)
    with right:
        days = sorted(set(added["time"][added["subject"] == subject].dt.date))
        choice = {"options": days, "format_func": "{:%a %d %b %Y}".format, "width": 320}
        day = kept(st.selectbox, "Day with an added correction", f"{key}-day", days[len(days) // 2], **choice)
    chart(figures.day_with_added(person, day, added, units), "own-rule-day")
    st.caption("Stars mark the corrections that your rule would have added. Glucose is as logged, without them.")
