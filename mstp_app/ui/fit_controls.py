"""A control for every fit setting, and pinned runs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

import mstp
from mstp_app.figures.rule import runs_compared
from mstp_app.options import FIT_OPTIONS, INSTRUCTION_OPTIONS
from mstp_app.pipeline.labels import Labels
from mstp_app.pipeline.run import Analysis, coefficients, cost_stops, threshold_for
from mstp_app.ui.parts import bound, chart, plain, small_table, with_value
from mstp_app.ui.session import in_browser
from mstp_app.ui.workspace import Pin, Workspace
from mstp_app.wording import value as value_words
from mstp_app.wording.answer import answer

_STOPS: dict[str, tuple[Any, ...]] = {
    "sparsity": (None, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0),
    "tau": (None, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0),
    "n_bootstrap": (0, 20, 50, 100, 200, 500, 1000),
    "level": (0.8, 0.9, 0.95, 0.99),
    "wait_minutes": (60, 90, 120, 150, 180, 240),
    "extra_lows": (0.0, 5.0, 10.0, 15.0, 20.0, 30.0, 45.0, 60.0),
    "memory": (None, 1, 2, 3, 4, 6, 8, 12),
}
_UNSET = "auto"
_MOST_MOVED = ("sparsity", "tau")


def fit_controls(work: Workspace) -> None:
    card = work.dataset().card
    if card.everyday_highs and work.cohort is not None:
        for name in INSTRUCTION_OPTIONS:
            _control(work, name, st.select_slider, _STOPS[name])
    for name in _MOST_MOVED:
        _control(work, name, st.select_slider, _STOPS[name])
    if len(card.all_arms) <= 2:
        costs = work.remember("costs", work.data_key, lambda: cost_stops(work.dataset()))
        _control(work, "cost", st.select_slider, costs)
    if card.n_stages > 1 and not card.everyday_highs:
        option, by_stage = FIT_OPTIONS["by_stage"], work.settings.by_stage
        bound(st.toggle, option.label, "by_stage", by_stage, lambda new: work.change(by_stage=new), help=option.help)
    _control(work, "q_model", st.select_slider)
    for name in ("n_bootstrap", "level"):
        _control(work, name, st.select_slider, _STOPS[name])
    with st.expander("Features, comparison and checks"):
        _features(work, Labels(card, work.units))
        if card.diabetes or "glucose" in card.features:
            _control(work, "diabetes_checks", st.selectbox, (None, True, False))
    with st.expander("Method"):
        for name in ("method", "policy", "basis"):
            _control(work, name, st.selectbox)
        for name in ("penalty", "decorrelation"):
            _control(work, name, st.selectbox, disabled=work.settings.method != "adaptive")
        _control(work, "memory", st.select_slider, _STOPS["memory"])
        seed = work.settings.random_state
        bound(st.number_input, "Seed", "seed", seed, lambda new: work.change(random_state=new), min_value=0, step=1)


def _control(work: Workspace, name: str, widget: Any, stops: tuple[Any, ...] = (), **more: Any) -> None:
    """A setting's widget, over its own choices or some `stops`. A widget cannot stand at None, so a word stands in."""
    option, value = FIT_OPTIONS[name], getattr(work.settings, name)
    values = list(option.choices) or with_value(stops, value)
    bound(
        widget,
        option.label,
        name,
        _UNSET if value is None else value,
        lambda new: work.change(**{name: None if new == _UNSET and option.unset else new}),
        options=[_UNSET if one is None else one for one in values],
        format_func=lambda one: value_words.setting_text(option, None if one == _UNSET and option.unset else one),
        help=option.help,
        **more,
    )


def _features(work: Workspace, labels: Labels) -> None:
    offered, key = labels.card.features, work.data_number

    def choose(names: list[str]) -> None:
        if not names:
            raise mstp.InputError("Keep at least one feature.")
        work.change(features=None if len(names) == len(offered) else tuple(name for name in offered if name in names))

    chosen = list(work.settings.features or offered)
    bound(
        st.multiselect, "Features to offer", f"features-{key}", chosen, choose, options=offered, format_func=labels.name
    )

    def compare_on(name: str) -> None:
        work.change(threshold=mstp.ThresholdRule(name, float(labels.card.ranges.at[name, "median"])))

    rule = threshold_for(labels.card, work.settings)
    names = {"options": offered, "format_func": labels.name, "placeholder": "No threshold rule"}
    bound(st.selectbox, "Compare with a threshold on", f"threshold-{key}", rule and rule.feature, compare_on, **names)
    if rule is not None:
        name, factor = rule.feature, labels.factor(rule.feature)

        def move(value: float, above: bool) -> None:
            work.change(threshold=mstp.ThresholdRule(name, value, above))

        side = "Above" if rule.above else "Below"
        sides = {"options": ("Above", "Below"), "horizontal": True}
        bound(st.radio, "Treat when it is", "side", side, lambda new: move(rule.threshold, new == "Above"), **sides)
        value = rule.threshold * factor
        bound(st.number_input, plain(labels.axis(name)), "limit", value, lambda new: move(new / factor, rule.above))


def current_model(work: Workspace, live: bool) -> mstp.PolicyLearner | None:
    """The full run's model if it matches the settings; otherwise a quick fit, if that is `live`."""
    if work.run is not None and not work.out_of_date:
        return work.run.analysis.model
    return work.preview() if live else None


def look_ahead(work: Workspace) -> None:
    """While the rule is read, fit those that lie one stop away, beginning with the slider that moved last."""
    now, likely = work.settings, []
    before = st.session_state.get("previewed", now)
    for name in sorted(_MOST_MOVED, key=lambda name: getattr(now, name) == getattr(before, name)):
        stops = with_value(_STOPS[name], getattr(now, name))
        at = stops.index(getattr(now, name))
        likely += [replace(now, **{name: stops[k]}) for k in (at + 1, at - 1) if 0 <= k < len(stops)]
    st.session_state["previewed"] = now
    if in_browser():
        work.previews().look_ahead(likely)


def rule_labels(work: Workspace) -> Labels:
    """Words for the rule on show. No coefficient is called clear once a verdict on these episodes is unreliable."""
    run = work.run
    doubted = run is not None and run.data_key == work.data_key and not run.analysis.labels().trusted
    return replace(work.labels(), trusted=not doubted)


def pin_run(work: Workspace, model: mstp.PolicyLearner, judged: Analysis | None) -> None:
    labels = work.labels()
    description = {
        "Data": f"{labels.card.n_episodes:,} episodes",
        **value_words.settings_used(work.settings, model.rule_),
    }
    description |= {"Bootstrap draws": str(model.n_bootstrap), "Verdict": "Not run"}
    if judged is not None:
        found = answer(judged, judged.labels(work.units))
        description |= {"Verdict": found.title, "Answer": found.sentence}
        description |= {figure.label: f"{figure.value} {figure.bracketed}" for figure in found.figures}
    work.pin(Pin(description, coefficients(model, work.settings.level).rename(index=labels.name)))


def pinned_runs(work: Workspace) -> None:
    if not work.pins:
        st.info("Pin a run, change a setting and pin again, to see them side by side.", icon=":material/keep:")
        return
    pins = {f"Run {k + 1}": pin for k, pin in enumerate(work.pins)}
    chart(runs_compared({name: pin.summary for name, pin in pins.items()}), "pins")
    small_table(
        pd.DataFrame({name: pin.description for name, pin in pins.items()}).fillna("").reset_index(names="Setting")
    )
    st.button("Clear the pins", on_click=work.pins.clear)
