"""When the data are too thin for the intervals to be taken at their word."""

from __future__ import annotations

import numpy as np

from mstp.core.inference import Estimates
from mstp.core.objective import QValues, ValueObjective
from mstp.core.settings import Settings
from mstp.core.stages import FEWEST_SUBJECTS, Stages, clusters
from mstp.trajectories import Trajectories

FEWEST_CLUSTERS = 6
FEWEST_OF_RARER_ACTION = 30
FEWEST_EFFECTIVE_FOR_BOOTSTRAP = 5
FEWEST_EFFECTIVE_FOR_WALD = 40
EPISODES_PER_SELECTED = 10
WIDEST_INTERVAL = 1.0
SINGULAR = (
    "The intercept is 0, where the published difference quotients are singular and the one-step estimates erratic. "
    "The default method has no such case."
)


def interval_cautions(stages: Stages, settings: Settings, estimates: Estimates) -> tuple[str, ...]:
    """One sentence for each way in which the large-sample reasoning behind the intervals is strained."""
    causes = [] if estimates.effect_found else ["no effect of the treatment stands out from the noise"]
    if stages.n_clusters < FEWEST_CLUSTERS:
        causes.append(f"there are only {stages.n_clusters} subjects")
    treated = int(stages.action.sum())
    if (rarer := min(treated, int(stages.available.sum()) - treated)) < FEWEST_OF_RARER_ACTION:
        causes.append(f"one of the two actions was taken only {rarer} times")
    objective = ValueObjective(stages, settings.policy, QValues.zeros(stages), settings.memory)
    effective = float(np.median(1 / (objective.weights(estimates.sparse)[1:] ** 2).sum(axis=1)))
    few = f"at a typical stage only about {effective:.0f} logged episodes follow the rule"
    if effective < FEWEST_EFFECTIVE_FOR_BOOTSTRAP:
        causes.append(few)
    elif effective < FEWEST_EFFECTIVE_FOR_WALD and not estimates.uses_bootstrap("auto"):
        causes.append(f"{few}, too few for Wald intervals; use bootstrap draws")
    selected = estimates.sparse != 0
    if stages.n < EPISODES_PER_SELECTED * selected.sum():
        causes.append(f"{selected.sum()} coefficients rest on {stages.n} episodes")
    lower, upper = estimates.intervals(0.95)
    if np.median(upper - lower) > WIDEST_INTERVAL:
        causes.append("the data barely fix the rule's direction")
    cautions = tuple(f"The data are too thin for the intervals to be trusted: {cause}." for cause in causes)
    if estimates.unsolved:
        cautions += (
            f"The Dantzig selector found no solution for {estimates.unsolved} coefficient(s), whose intervals "
            "therefore ignore the other features and may be too narrow.",
        )
    return (*cautions, SINGULAR) if estimates.as_published and estimates.sparse[0] == 0 else cautions


def few_subjects(data: Trajectories) -> tuple[str, ...]:
    """Too few subjects say nothing about how subjects differ."""
    count = FEWEST_SUBJECTS if data.subjects is None else len(set(data.subjects.tolist()))
    if count >= FEWEST_SUBJECTS:
        return ()
    who = "this one subject" if count == 1 else f"these {count} subjects"
    units = "Episodes" if clusters(data).max() + 1 == data.n_episodes else "Periods, such as days,"
    return (f"{units} are treated as independent, so the results describe {who} and nobody else.",)
