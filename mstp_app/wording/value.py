"""What a fitted rule is worth, and how it was made: headline figures, the table of rules, settings and limits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

import mstp
from mstp.options import Option
from mstp_app.options import FIT_OPTIONS, INSTRUCTION_OPTIONS
from mstp_app.pipeline.diabetes import BELOW_RANGE, IN_RANGE
from mstp_app.pipeline.labels import Labels, arm_name, capital
from mstp_app.pipeline.run import Analysis, threshold_for
from mstp_app.pipeline.settings import FitSettings
from mstp_app.wording.numbers import Figure, decimals, fixed, level_text, scaled, span, with_span

CANNOT_ESTIMATE = "too few similar records"


def changes(comparison: mstp.Comparison, labels: Labels) -> dict[str, mstp.Interval]:
    """A rule's change in each outcome, by the outcome's title, in its own units and direction."""
    found = {labels.gain_title: scaled(comparison.gain, labels.gain_factor)}
    for name, (label, unit) in labels.outcomes(list(comparison.outcomes)).items():
        found[f"{label} (percentage points)" if unit else label] = comparison.outcomes[name]
    return found


def figures(evaluation: mstp.Evaluation, labels: Labels, comparison: mstp.Comparison | None = None) -> list[Figure]:
    """Each outcome as recorded and under a rule. Times in and below range stand in for the glucose-control score."""
    comparison, card = comparison or evaluation.comparisons["learned"], labels.card
    rows = [
        (label, evaluation.logged_outcomes[name], comparison.outcomes[name], bool(unit))
        for name, (label, unit) in labels.outcomes(list(comparison.outcomes)).items()
    ]
    if not (card.glucose_score and {IN_RANGE, BELOW_RANGE} <= set(comparison.outcomes)):
        factor = labels.gain_factor
        main = factor * evaluation.logged.estimate, scaled(comparison.gain, factor), card.binary_outcome
        rows.insert(0, (labels.gain_title, *main))
    return [_figure(*row, evaluation.level) for row in rows]


def rule_names(analysis: Analysis, labels: Labels) -> dict[str, str]:
    names = {"learned": "The rule", "yes_no": "The rule as yes or no"}
    names |= {key: capital(labels.blanket(key == "always")) for key in ("never", "always")}
    if rule := threshold_for(analysis.card, analysis.settings):
        side = "above" if rule.above else "below"
        names["threshold"] = f"{labels.name(rule.feature)} {side} {labels.amount(rule.feature, rule.threshold)}"
    return names


def comparison_table(analysis: Analysis, labels: Labels) -> pd.DataFrame:
    """Each rule's changes from what was recorded. One that too few episodes follow gets no figures."""
    rows, names = [], rule_names(analysis, labels)
    for key, comparison in analysis.evaluation.comparisons.items():
        ok = comparison.overlap.ok
        cells = {name: with_span(one) if ok else CANNOT_ESTIMATE for name, one in changes(comparison, labels).items()}
        treats = {} if analysis.over_all_arms else {"Decisions treated": f"{comparison.overlap.rule_rate:.0%}"}
        rows.append({f"Change from {labels.comparator}": names[key], **treats, **cells})
    return pd.DataFrame(rows)


def settings_table(analysis: Analysis) -> pd.DataFrame:
    return pd.DataFrame(settings_used(analysis.settings, analysis.model.rule_).items(), columns=["Setting", "Value"])


def settings_used(settings: FitSettings, rule: mstp.Rule) -> dict[str, str]:
    """Each setting of the fit in words, with the kind of rule and the softness that were in fact used."""
    used = replace(settings, policy=rule.policy, tau=rule.tau)
    if settings.method == "published":
        used = replace(used, decorrelation="dantzig")
    options = (option for name, option in FIT_OPTIONS.items() if name not in INSTRUCTION_OPTIONS)
    rows = {option.label: setting_text(option, getattr(used, option.name)) for option in options}
    if settings.method == "published":
        rows[FIT_OPTIONS["penalty"].label] = "Soft threshold"
    return rows | {"Features offered": ", ".join(settings.features or ["All"])}


def setting_text(option: Option, value: Any) -> str:
    if value is None:
        return option.unset
    if option.kind is float:
        return f"{100 * value:g}%" if option.name == "level" else f"{value:g}"
    return ("Yes" if value else "No") if option.kind is bool else option.choices.get(value, str(value))


def limits(analysis: Analysis) -> list[str]:
    card = analysis.card
    found = ["The rule says whether to treat, not how much. It was judged at the doses recorded."] * card.diabetes
    found += [
        "A coefficient describes the best rule of this kind. It is not the feature's own effect on the outcome.",
        "Trying many settings and keeping the best verdict makes a false positive more likely than the intervals say.",
    ]
    if card.n_stages > 1 and not card.final_outcome:
        found.append("The fitted rule's gain covers one episode. It is not a forecast of long-term outcomes.")
    return found + ["The data are simulated. They say nothing about any real patient."] * card.simulated


def _figure(label: str, logged: float, change: mstp.Interval, share: bool, level: float) -> Figure:
    """The two values differ by the change as it is printed."""
    digits = decimals(change)
    values = round(logged, digits), round(logged, digits) + round(change.estimate, digits)
    before, after = (fixed(min(max(one, 0), 100), digits) + "%" if share else fixed(one, digits) for one in values)
    difference = f"{fixed(change.estimate, digits, True)}{' points' * share} ({level_text(level)} {span(change)})"
    return Figure(label, f"{before} → {after}", difference)


def scope(analysis: Analysis, labels: Labels) -> str:
    """What the coefficients are about, where that is not the sentence that the answer leads with."""
    if analysis.over_all_arms:
        first, second = (arm_name(labels.card, arm) for arm in labels.card.arms)
        return f"These coefficients are those of the choice between {first} and {second}."
    if analysis.instruction is not None:
        return "These coefficients are those of the fitted rule, which shifts how often people correct."
    return ""
