"""Checks against what is already known about the treatment. They catch confounding that the logs cannot show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mstp.core.propensity_model import flexible_design
from mstp.core.stages import Stages
from mstp.core.types import Floats
from mstp.errors import InputError
from mstp.evaluation.clustered import Interval, clustered_ratio, in_words
from mstp.rule import Rule
from mstp.trajectories import Trajectories, require_trajectories

# A rule whose log-odds correlate with a feature this strongly the wrong way goes against it through other features.
WRONG_WAY = 0.1


@dataclass(frozen=True)
class KnownEffect:
    """Treatment is known to move `outcome` up (`sign` +1) or down (-1), by `at_least` this much.

    Data that do not show it contradict it if they rule out both `at_least` and the `usual` size. Otherwise they are
    too few to tell.
    """

    outcome: str
    sign: int
    at_least: float = 0.0
    usual: float = 0.0


@dataclass(frozen=True)
class Knowledge:
    """What is known before looking at the data.

    Attributes:
        effects: Effects that the data must reproduce.
        signs: By feature, +1 if a sound rule never treats less as it rises, or -1 if never more.
        harms: Secondary outcomes in which a clear rise bars `supported`.
        labels: Plain names of features and outcomes, for the reasons.
    """

    effects: tuple[KnownEffect, ...] = ()
    signs: Mapping[str, int] = field(default_factory=dict)
    harms: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: str) -> str:
        return self.labels.get(name, f'"{name}"')


@dataclass(frozen=True)
class Check:
    """One check of the data or the rule.

    Attributes:
        kind: "effect", "sign", "probabilities", "balance", "positivity", "history", "missing", "lost", "q", "folds"
            or "memory".
        effect: What was measured.
        unclear: It did not pass for want of data, rather than because the data speak against it.
    """

    kind: str
    name: str
    passed: bool
    message: str
    effect: Interval | None = None
    unclear: bool = False


def require_known_names(knowledge: Knowledge, data: Trajectories) -> None:
    require_trajectories(data)
    outcomes = [*knowledge.harms, *(effect.outcome for effect in knowledge.effects)]
    for kind, names, offered in (
        ("outcome", outcomes, data.outcomes),
        ("feature", knowledge.signs, data.feature_names),
    ):
        for name in names:
            if name not in offered:
                raise InputError(
                    f'knowledge names the {kind} "{name}", but the data have: {", ".join(offered) or "none"}.'
                )
    if not {*knowledge.signs.values(), *(effect.sign for effect in knowledge.effects)} <= {-1, 1}:
        raise InputError("Every sign in knowledge must be +1 or -1.")


def run_checks(knowledge: Knowledge, data: Trajectories, stages: Stages, rule: Rule, level: float) -> tuple[Check, ...]:
    effects = [
        _check_effect(known, knowledge.label(known.outcome), data.outcomes[known.outcome].T, stages, level)
        for known in knowledge.effects
    ]
    signs = [_check_sign(name, sign, knowledge.label(name), data, rule) for name, sign in knowledge.signs.items()]
    return (*effects, *signs)


def _check_effect(known: KnownEffect, label: str, outcome: Floats, stages: Stages, level: float) -> Check:
    """Regress what the state leaves unexplained of the outcome on what it leaves unexplained of the action."""
    rows = stages.available & ~np.isnan(outcome)
    if len(set(stages.action[rows].tolist())) < 2:
        message = f"The known effect on {label} cannot be checked: it is missing."
        return Check("effect", known.outcome, False, message, unclear=True)
    design = flexible_design((stages.x[rows][:, 1:] - stages.centre[1:]) / stages.spread[1:])
    design -= design.mean(axis=0)
    both = np.column_stack([outcome[rows], (stages.action - stages.propensity)[rows]])
    both -= both.mean(axis=0)
    result, nudge = (both - design @ np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ both)).T
    effect = clustered_ratio(nudge * result, nudge**2, np.broadcast_to(stages.cluster, rows.shape)[rows], level)
    least, most = sorted((known.sign * effect.lower, known.sign * effect.upper))
    passed = least > 0 and known.sign * effect.estimate >= known.at_least
    unclear = not passed and most > max(known.at_least, known.usual)
    finding = f"one treatment goes with {in_words(effect)} in {label}"
    expected = ("a rise" if known.sign > 0 else "a fall") + (
        f" of {known.at_least:g} or more" if known.at_least else ""
    )
    if passed:
        message = f"The data show a known effect: {finding}."
    elif unclear:
        message = f"There are too few treatments to check a known effect: {finding}, where {expected} is expected."
    else:
        message = (
            f"The data do not show a known effect: {finding}, where {expected} is expected. Something that was not "
            "recorded may drive both the treatment and the outcome."
        )
    return Check("effect", known.outcome, bool(passed), message, effect, bool(unclear))


def _check_sign(name: str, sign: int, label: str, data: Trajectories, rule: Rule) -> Check:
    j = data.feature_names.index(name)
    features = data.features[data.available]
    score, values = features @ rule.per_unit, features[:, j]
    trend = np.mean((score - score.mean()) * (values - values.mean()))
    wrong = sign * rule.theta[j + 1] < 0 or sign * trend < -WRONG_WAY * score.std() * values.std() - 1e-12
    direction = f"{'less' if sign > 0 else 'more'} as {label} rises"
    message = (
        f"The rule leans toward treating {direction}, against what is known."
        if wrong
        else f"The rule does not treat {direction}."
    )
    return Check("sign", name, not wrong, message)
