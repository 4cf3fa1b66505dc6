"""A control for every fit setting, and pinned runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
import streamlit as st

import mstp
from mstp_app.analysis import wording
from mstp_app.analysis.labels import CHOICES, Labels
from mstp_app.analysis.run import coefficients, threshold_for
from mstp_app.figures.rule import runs_compared
from mstp_app.ui.parts import bound, chart, plain, small_table, with_value
from mstp_app.ui.workspace import Pin, Workspace

_HELP = {
    "sparsity": "Larger keeps fewer features. Automatic tunes the penalty to the noise in the data.",
    "tau": "Smaller is closer to a yes-or-no rule. Automatic is 0.2, or 1.5 for a nudge to logged practice.",
    "q_model": "A model of reward that takes noise out of the estimate. The paper calls these Q(1), Q(2) and Q(0).",
    "n_bootstrap": "More draws give steadier intervals. With none, intervals come from a formula (Wald).",
    "memory": "For long episodes: less noise, at the price of some bias.",
}


def fit_controls(work: Workspace) -> None:
    def slider(label: str, name: str, stops: tuple[Any, ...], show: Callable[[Any], str]) -> None:
        # A slider cannot stand at None, so a word stands in for it.
        value = getattr(work.settings, name)
        options = ["auto" if stop is None else stop for stop in with_value(stops, value)]
        bound(
            st.select_slider,
            label,
            name,
            "auto" if value is None else value,
            lambda new: work.change(**{name: None if new == "auto" else new}),
            options=options,
            format_func=lambda stop: show(stop) if stop != "auto" else "All" if name == "memory" else "Automatic",
            help=_HELP.get(name),
        )

    def menu(widget: Any, label: str, name: str, **options: Any) -> None:
        options |= {"options": list(CHOICES[name]), "format_func": CHOICES[name].get, "help": _HELP.get(name)}
        bound(widget, label, name, getattr(work.settings, name), lambda new: work.change(**{name: new}), **options)

    slider("Sparsity", "sparsity", (None, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0), "{:g}".format)
    slider("Softness (tau)", "tau", (None, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0), "{:g}".format)
    menu(st.select_slider, "Reward model (Q)", "q_model")
    slider("Bootstrap draws", "n_bootstrap", (0, 20, 50, 100, 200, 500, 1000), str)
    slider("Confidence level", "level", (0.8, 0.9, 0.95, 0.99), "{:.0%}".format)
    with st.expander("Features and comparison"):
        _features(work, work.labels())
    with st.expander("Method"):
        menu(st.selectbox, "Method", "method")
        menu(st.selectbox, "Kind of rule", "policy")
        menu(st.selectbox, "Terms of the reward model", "basis")
        menu(st.selectbox, "Penalty", "penalty", disabled=work.settings.method != "adaptive")
        menu(st.selectbox, "One-step correction", "decorrelation", disabled=work.settings.method != "adaptive")
        slider("Latest actions weighted", "memory", (None, 1, 2, 3, 4, 6, 8, 12), str)
        seed = work.settings.random_state
        bound(st.number_input, "Seed", "seed", seed, lambda new: work.change(random_state=new), min_value=0, step=1)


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


def pin_run(work: Workspace, model: mstp.PolicyLearner) -> None:
    labels, run = work.labels(), work.run
    settings = wording.settings_table(work.settings, model.rule_)
    description = {"Data": f"{labels.card.n_episodes:,} episodes", **dict(settings.to_numpy().tolist())}
    description |= {"Bootstrap draws": str(model.n_bootstrap), "Verdict": "Not run"}
    if run is not None and run.analysis.model is model:
        evaluation = run.analysis.evaluation
        description["Verdict"] = evaluation.verdict.capitalize()
        if evaluation.verdict != "unreliable":
            figures = wording.figures(evaluation, labels)
            description |= {figure.label: f"{figure.value} ({figure.interval})" for figure in figures}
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
