"""Fit a rule and judge it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version
from platform import python_version

import pandas as pd

import mstp
from mstp.core.work import Callback, Progress
from mstp_app.analysis import diabetes
from mstp_app.analysis.dataset import DataCard, Dataset

_PACKAGES = ("mstp-dashboard", "numpy", "scipy", "pandas", "scikit-learn")
_BEYOND_THE_LEARNER = ("level", "threshold", "cost", "diabetes_checks")


@dataclass(frozen=True)
class FitSettings:
    """`mstp.PolicyLearner`'s parameters, the confidence `level`, and a `threshold` rule to compare with (None:
    glucose above 180 mg/dL for diabetes data, otherwise no such rule).

    `cost` is taken off the reward for each treatment. `diabetes_checks` switches the checks on insulin's effect and
    on lows; None makes them if the data are about boluses.
    """

    method: str = "adaptive"
    policy: str = "auto"
    q_model: str = "q_function"
    basis: str = "auto"
    penalty: str = "adaptive_l1"
    decorrelation: str = "support"
    sparsity: float | None = None
    tau: float | None = None
    memory: int | None = None
    standardize: bool = True
    n_bootstrap: int = 100
    random_state: int = 0
    level: float = 0.95
    features: tuple[str, ...] | None = None
    threshold: mstp.ThresholdRule | None = None
    cost: float = field(default=0.0, kw_only=True)
    diabetes_checks: bool | None = field(default=None, kw_only=True)

    def learner(self, n_jobs: int | None = None) -> mstp.PolicyLearner:
        parameters = {k: v for k, v in asdict(self).items() if k not in _BEYOND_THE_LEARNER}
        return mstp.PolicyLearner(**parameters, n_jobs=n_jobs)


def _versions() -> dict[str, str]:
    found = {"Python": python_version()}
    for name in _PACKAGES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed as a package"
    return found


@dataclass(frozen=True, eq=False)
class Analysis:
    """A rule with its verdict, and the data description and settings that produced them.

    `episodes` is None in a file that was saved without them. `path`, `placebo` and `paper` are None until run.
    """

    card: DataCard
    settings: FitSettings
    model: mstp.PolicyLearner
    evaluation: mstp.Evaluation
    episodes: pd.DataFrame | None = None
    path: mstp.SparsityPath | None = None
    placebo: mstp.Placebo | None = None
    paper: mstp.PaperEstimate | None = None
    versions: dict[str, str] = field(default_factory=_versions)

    def summary(self, simultaneous: bool = False) -> pd.DataFrame:
        """The coefficients of the intercept and of every feature that was not left out."""
        return coefficients(self.model, self.settings.level, simultaneous)

    def trajectories(self) -> mstp.Trajectories:
        if self.episodes is None:
            raise mstp.InputError("This analysis was saved without its episodes. Load the data and run it again.")
        return trajectories_for(Dataset(self.card, self.episodes), self.settings)

    def with_placebo(self, n_runs: int = 20, progress: Callback | None = None) -> Analysis:
        data = self.trajectories()
        known = knowledge_for(self.card, data)
        return replace(
            self,
            placebo=mstp.placebo_test(self.model, data, n_runs, known, level=self.settings.level, progress=progress),
        )

    def with_paper_estimate(self, progress: Callback | None = None) -> Analysis:
        return replace(self, paper=mstp.paper_estimate(self.model, self.trajectories(), progress=progress))


def analyse(
    dataset: Dataset, settings: FitSettings | None = None, n_jobs: int | None = None, progress: Callback | None = None
) -> Analysis:
    """Fit, bootstrap and evaluate, with the diabetes checks if the data are diabetes logs."""
    return analyse_and_keep(dataset, settings or FitSettings(), n_jobs, progress)[0]


def analyse_and_keep(
    dataset: Dataset, settings: FitSettings, n_jobs: int | None, progress: Callback | None
) -> tuple[Analysis, mstp.Evaluator]:
    """`analyse`, and the held-out fits with which other rules can be scored quickly."""
    report, data = Progress(progress), trajectories_for(dataset, settings)
    split = (10 + settings.n_bootstrap) / (100 + settings.n_bootstrap)
    model = settings.learner(n_jobs).fit(data, _forward(report.part(0, split)))
    evaluator = mstp.Evaluator(model, data, _forward(report.part(split, 0.97)))
    threshold = threshold_for(dataset.card, settings)
    evaluation = evaluator.evaluate(knowledge_for(dataset.card, data), threshold, settings.level)
    return Analysis(dataset.card, settings, model, evaluation, dataset.table), evaluator


def trajectories_for(dataset: Dataset, settings: FitSettings) -> mstp.Trajectories:
    """The episodes that a rule is learned from: rewards are net of the cost of treating."""
    data = dataset.trajectories()
    return data.replace(rewards=data.rewards - settings.cost * data.actions) if settings.cost else data


def coefficients(model: mstp.PolicyLearner, level: float, simultaneous: bool = False) -> pd.DataFrame:
    return model.summary(level, simultaneous=simultaneous).dropna(subset="lower")


def knowledge_for(card: DataCard, data: mstp.Trajectories) -> mstp.Knowledge | None:
    return diabetes.knowledge(data.feature_names, data.outcomes) if card.diabetes else None


def threshold_for(card: DataCard, settings: FitSettings) -> mstp.ThresholdRule | None:
    usual = card.diabetes and "glucose" in card.features
    return settings.threshold or (diabetes.USUAL_THRESHOLD if usual else None)


def _forward(part: Progress) -> Callback:
    """A step's own "Done" is not the analysis's."""
    return lambda share, step: part(share, "Checking the result" if step == "Done" else step)
