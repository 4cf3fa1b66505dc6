"""The verdict on a trial: the two-arm evaluation, with the checks and scores that only the whole trial can give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import mstp
from mstp import Check, Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.trials.prepare import sign
from mstp_app.trials.result import Trial, interval_of

# The most of an arm's mean that may rest on a model alone, with no comparable people behind it.
MOST_EXTRAPOLATED = 0.05


def judged(evaluation: mstp.Evaluation, trial: Trial | None, card: DataCard) -> mstp.Evaluation:
    """With several arms, the gain becomes that of the rule over all of them against the arms as they were given.

    The checks of the compared pair still apply. Picking the best of many arms must not pass for a gain, so "supported"
    also needs a contrast that is clear after allowing for their number, or a rule that beats every single arm.
    """
    if trial is None:
        return evaluation
    checks, rule = tuple(_checks(evaluation, trial, card)), trial.arm_rule
    if rule is None or evaluation.design is None:
        return mstp.reassess(evaluation, checks=checks) if checks else evaluation
    mean, half = rule.value.estimate - rule.gain.estimate, (evaluation.logged.upper - evaluation.logged.lower) / 2
    comparisons = {"learned": replace(evaluation.comparisons["learned"], value=rule.value, gain=rule.gain)}
    for key, arm in (("never", trial.second), ("always", trial.first)):
        value = interval_of(trial.arms.loc[arm], "mean", factor=sign(card))
        own = evaluation.comparisons[key]
        comparisons[key] = replace(own, value=value, gain=rule.gains[arm], learned_lead=rule.leads[arm])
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
        passed, arm = arms["extrapolated"].max() <= MOST_EXTRAPOLATED, arms["extrapolated"].idxmax()
        problem = f'Too few people in arm "{arm}" were followed as far as {card.horizon:,g}. Choose an earlier horizon.'
        yield Check(
            "trial", "Follow-up", bool(passed), "Enough people were followed to the horizon." if passed else problem
        )
    if trial.arm_rule is None:
        return
    if not card.randomised and arms["closed"].max() > MOST_EXTRAPOLATED:
        problem = f'Some kinds of people almost never got arm "{arms["closed"].idxmax()}", so it cannot be compared.'
        yield Check("trial", "Every arm was open to everyone", False, problem)
    # Without randomisation, the pair's own verdict is what allows for confounding that the models leave.
    clear = (bool(trial.beaten) or trial.arm_rule.helps) and (card.randomised or evaluation.verdict == "supported")
    said = f"{'A choice' if clear else 'No choice'} among the {len(arms)} arms is clearly better than another."
    yield Check("trial", "Allowing for the number of arms", clear, said, unclear=not clear)
