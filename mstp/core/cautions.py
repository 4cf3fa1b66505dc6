"""What a fit says about its intervals: how they were made, and when the data are too few for them to be trusted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mstp.core.inference import Estimates
from mstp.core.objective import QValues, ValueObjective
from mstp.core.settings import Settings
from mstp.core.stages import FEWEST_SUBJECTS, Stages
from mstp.trajectories import Trajectories

# Rules of thumb for when a normal approximation is strained. They change no estimate and no interval.
FEWEST_CLUSTERS = 6
FEWEST_OF_RARER_ACTION = 30
FEWEST_EFFECTIVE_FOR_BOOTSTRAP, FEWEST_EFFECTIVE_FOR_WALD = 5, 40
EPISODES_PER_SELECTED = 10
WIDEST_INTERVAL = 1.0

_MODEL_FREE = "The intervals for the rule's coefficients therefore make no such assumption, and are wider."
_FALLBACKS = {
    "nonlinear": f"The effect of treatment is not a straight-line function of the features. {_MODEL_FREE}",
    "disagreement": f"A straight-line model of the treatment's effect disagrees with the outcomes seen. {_MODEL_FREE}",
    "too_many_features": (
        f"There are too many features to fit the treatment's effect as a straight line in all of them. {_MODEL_FREE}"
    ),
}


def interval_notes(estimates: Estimates, groups: pd.DataFrame) -> list[str]:
    """Why the intervals fell back, and which features cannot be told apart."""
    notes = [_FALLBACKS[estimates.fallback]] if estimates.fallback in _FALLBACKS else []
    for places, (names, correlation, p_value) in zip(estimates.groups, groups.to_numpy(), strict=True):
        if p_value < 0.05 or estimates.sparse[list(places)].any():
            listed = ", ".join(f'"{name}"' for name in names[:-1]) + f' and "{names[-1]}"'
            finding = "they matter to the rule" if p_value < 0.05 else "it is unclear whether they matter"
            notes.append(
                f"{listed} are too closely related to tell apart (correlation {correlation:.2f}), so one may stand in "
                f"for another. Tested together, {finding} (p {'< 0.001' if p_value < 0.001 else f'= {p_value:.3f}'})."
            )
    return notes


def interval_cautions(data: Trajectories, stages: Stages, settings: Settings, estimates: Estimates) -> tuple[str, ...]:
    """One statement for each way in which the large-sample reasoning behind the intervals is strained."""
    causes = []
    if stages.n_clusters < FEWEST_CLUSTERS:
        causes.append(f"there are only {stages.n_clusters} subjects")
    treated = int(stages.action.sum())
    if (rarer := min(treated, int(stages.available.sum()) - treated)) < FEWEST_OF_RARER_ACTION:
        causes.append(f"one of the two actions was taken only {rarer} times")
    if estimates.debiased is None:
        objective = ValueObjective(stages, settings.policy, QValues.zeros(stages), settings.memory)
        effective = float(np.median(1 / (objective.weights(estimates.sparse)[1:] ** 2).sum(axis=1)))
        few = f"at a typical stage only about {effective:.0f} recorded episodes follow the rule"
        if effective < FEWEST_EFFECTIVE_FOR_BOOTSTRAP:
            causes.append(few)
        elif effective < FEWEST_EFFECTIVE_FOR_WALD and not estimates.uses_bootstrap("auto"):
            causes.append(f"{few}. Bootstrap draws would give safer intervals")
    if stages.n < EPISODES_PER_SELECTED * (selected := np.count_nonzero(estimates.sparse)):
        causes.append(f"{selected} coefficients were estimated from only {stages.n} episodes")
    if estimates.unsolved and estimates.debiased is None:
        causes.append(f"the Dantzig selector could not adjust {estimates.unsolved} of them for the other features")
    cautions = [f"The intervals for the rule's coefficients may be too narrow, because {cause}." for cause in causes]
    lower, upper = estimates.reported(0.95)[2:]
    if not estimates.effect_found:
        cautions.append("These data show no clear effect of the treatment, so the rule may reflect chance alone.")
    elif np.median(upper - lower) > WIDEST_INTERVAL:
        cautions.append("We cannot tell from these data which features matter most.")
    if estimates.as_published and estimates.sparse[0] == 0:
        cautions.append(
            "The rule's intercept is 0. The published method's formulas are singular there, so its estimates and "
            "intervals may be erratic. The default method does not have this problem."
        )
    if data.subjects is not None and (count := len(set(data.subjects.tolist()))) < FEWEST_SUBJECTS:
        cautions.append(f"These results apply only to {'this person' if count == 1 else f'these {count} people'}.")
    return tuple(cautions)
