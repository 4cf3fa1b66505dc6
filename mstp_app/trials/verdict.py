"""The verdict on a trial: the two-arm evaluation, with the checks and scores that only the whole trial can give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import mstp
from mstp import Check, Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.labels import arm_name
from mstp_app.trials.prepare import sign
from mstp_app.trials.result import Trial, interval_of

# The most of an arm's mean that may rest on a model alone, with no comparable people behind it.
MOST_EXTRAPOLATED = 0.05


def judged(evaluation: mstp.Evaluation, trial: Trial | None, card: DataCard) -> mstp.Evaluation:
    """With several arms, the gain is that of the best arm over the arms as they were given, or of a rule that beats it.

    Picking the best of many arms must not pass for a gain, so its interval allows for their number, and "supported"
    also needs a clear contrast. The checks of the compared pair still apply.
    """
    if trial is None:
        return evaluation
    checks, rule = tuple(_checks(evaluation, trial, card)), trial.arm_rule
    if rule is None or evaluation.design is None:
        return mstp.reassess(evaluation, checks=checks) if checks else evaluation
    comparisons = {}
    for key, arm in (("learned", trial.best_arm), ("never", trial.second), ("always", trial.first)):
        value = interval_of(trial.arms.loc[arm], "mean", factor=sign(card))
        comparisons[key] = replace(evaluation.comparisons[key], value=value, gain=rule.gains[arm])
        if key != "learned":
            comparisons[key] = replace(comparisons[key], learned_lead=rule.leads[arm])
    if rule.helps:
        comparisons["learned"] = replace(comparisons["learned"], value=rule.value, gain=rule.gain)
    mean, half = rule.value.estimate - rule.gain.estimate, (evaluation.logged.upper - evaluation.logged.lower) / 2
    return mstp.reassess(
        evaluation,
        checks=checks,
        comparisons=comparisons,
        logged=Interval(mean, mean - half, mean + half),
        design=replace(evaluation.design, tailored=rule.helps),
    )


def _checks(evaluation: mstp.Evaluation, trial: Trial, card: DataCard) -> Iterator[Check]:
    arms = trial.arms
    if card.horizon is not None:
        passed, arm = bool(arms["extrapolated"].max() <= MOST_EXTRAPOLATED), str(arms["extrapolated"].idxmax())
        problem = (
            f"Too few people with {arm_name(card, arm)}, or too few of some kind, were followed as far as "
            f"{card.horizon:,g}. Choose an earlier horizon."
        )
        yield Check("trial", "Follow-up", passed, "Enough people were followed to the horizon." if passed else problem)
    if trial.arm_rule is None:
        return
    if not card.randomised and arms["closed"].max() > MOST_EXTRAPOLATED:
        arm = arm_name(card, str(arms["closed"].idxmax()))
        problem = f"Some kinds of people almost never got {arm}, so it cannot be compared. Leave it out with --where."
        yield Check("trial", "Every arm was open to everyone", False, problem)
    clear = bool(trial.beaten) or trial.arm_rule.helps
    said = f"{'A choice' if clear else 'No choice'} among the {len(arms)} arms is clearly better than another."
    # Without randomisation, the pair's own verdict is what allows for confounding that the models leave.
    if clear and not card.randomised and evaluation.verdict != "supported":
        clear, said = False, "The arms were not randomised, and their difference is too uncertain to rely on."
    yield Check("trial", "Allowing for the number of arms", clear, said, unclear=not clear)
