"""Fit a rule and judge it."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from operator import attrgetter
from platform import python_version

import pandas as pd

import data_prep
import mstp
from mstp import Callback, Progress
from mstp.options import OPTIONS
from mstp_app.instruction import wording as instruction_words
from mstp_app.instruction.forecast import Forecaster
from mstp_app.instruction.result import Instruction, instruct, require_shown
from mstp_app.pipeline import diabetes
from mstp_app.pipeline.advice import with_advice
from mstp_app.pipeline.cell_counts import CellCounts, count_cells
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.dataset import Dataset
from mstp_app.pipeline.effects import effect_tables
from mstp_app.pipeline.labels import Labels, Units
from mstp_app.pipeline.settings import FitSettings
from mstp_app.trials.prepare import features_for, prepare, stationary
from mstp_app.trials.result import Trial, summarise, with_contrast
from mstp_app.trials.verdict import judged

_PACKAGES = ("mstp-dashboard", "numpy", "scipy", "pandas", "scikit-learn")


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
    `effects` holds the treatment's average effect and its moderators, and `counts` what the rule's table needs of the
    rows. `trial` compares the arms of a table that is not about diabetes, and `instruction` answers the correction
    question where the logs were at hand. `evaluation` is always that of the fitted rule.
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
    _: KW_ONLY
    effects: pd.DataFrame | None = None
    counts: CellCounts | None = None
    trial: Trial | None = None
    instruction: Instruction | None = None

    @cached_property
    def cell_counts(self) -> CellCounts:
        """The stored `counts`, or the best that can be taken from what the analysis holds."""
        return self.counts or count_cells(self.model, self.labels(), self.episodes)

    census = property(attrgetter("cell_counts"), doc="The released name of `cell_counts`.")

    def labels(self, units: Units | None = None) -> Labels:
        """The words and units in which this analysis is shown."""
        return Labels(self.card, units or Units(), trusted=self.evaluation.verdict != "unreliable")

    def summary(self, simultaneous: bool = False) -> pd.DataFrame:
        """The coefficients of the intercept and of every feature that was not left out."""
        return coefficients(self.model, self.settings.level, simultaneous)

    @property
    def over_all_arms(self) -> bool:
        """Whether the verdict is about a rule over more than two arms. `model` then compares only two of them."""
        return self.trial is not None and self.trial.arm_rule is not None

    def trajectories(self) -> mstp.Trajectories:
        if self.episodes is None:
            raise mstp.InputError("This analysis was saved without its episodes. Load the data and run it again.")
        return trajectories_for(Dataset(self.card, self.episodes), self.settings)

    def with_placebo(self, n_runs: int = 20, progress: Callback | None = None) -> Analysis:
        data = self.trajectories()
        known = knowledge_for(self.card, data, self.settings)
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
    return with_details(*analyse_and_keep(dataset, settings or FitSettings(), n_jobs, progress))


def analyse_and_keep(
    dataset: Dataset,
    settings: FitSettings,
    n_jobs: int | None,
    progress: Callback | None,
    begun: tuple[mstp.Trajectories, mstp.Memo] | None = None,
) -> tuple[Analysis, mstp.Evaluator]:
    """The answer without its details, and the held-out fits from which `with_details` makes those quickly.

    Args:
        begun: `trajectories_for` these data and settings, and the steps of an earlier fit to them.
    """
    settings.check()
    logs, dataset, report = dataset.cohort, dataset_for(dataset, settings), Progress(progress)
    card, settings = dataset.card, settings_for(dataset.card, settings)
    data, memo = begun or (_net(dataset.trajectories(), settings.cost), mstp.Memo())
    forecaster = memo.remember("forecaster", settings.level, lambda: forecaster_for(card, logs, settings.level))
    _require_forecast(forecaster, settings)
    split = (10 + settings.n_bootstrap) / (100 + settings.n_bootstrap)
    try:
        model = settings.learner(n_jobs).fit(data, _forward(report.part(0, 0.9 * split)), memo=memo)
    except mstp.InputError as error:
        if forecaster is None or forecaster.enough:
            raise
        raise mstp.InputError(instruction_words.sentence(instruct(forecaster), Units())) from error
    refit = partial(mstp.Evaluator, model, data, _forward(report.part(0.9 * split, 0.9)), memo=memo)
    evaluator = memo.remember("evaluator", rule_settings(settings), refit)
    knowledge = knowledge_for(card, data, settings)
    evaluation = evaluator.evaluate(knowledge, threshold_for(card, settings), settings.level, details=False)
    estimated = None if card.randomised else evaluator.probabilities()
    trial = summarise(dataset, settings, model, evaluation, estimated, _forward(report.part(0.9, 1)))
    evaluation = with_advice(judged(evaluation, trial, card), card, checked=knowledge is not None)
    instruction = None
    if forecaster is not None:
        instruction = instruct(
            forecaster,
            evaluation,
            model,
            above=settings.own_thresholds,
            wait_minutes=settings.wait_minutes,
            extra_lows=settings.extra_lows,
            mmol=settings.mmol,
        )
    return Analysis(card, settings, model, evaluation, dataset.table, trial=trial, instruction=instruction), evaluator


def with_details(analysis: Analysis, evaluator: mstp.Evaluator | None) -> Analysis:
    """The analysis with its effects, its gain by stage and by share treated, and its cell counts.

    An analysis that has them, or has no episodes to make them from, is returned as it is.
    """
    if analysis.counts is not None or analysis.episodes is None or analysis.evaluation.design is None:
        return analysis
    evaluator = evaluator or mstp.Evaluator(analysis.model, analysis.trajectories())
    evaluation = evaluator.with_details(analysis.evaluation)
    return replace(with_effects(analysis, evaluator), evaluation=evaluation, counts=analysis.cell_counts)


def with_effects(analysis: Analysis, evaluator: mstp.Evaluator | None) -> Analysis:
    """The same for the treatment's effects alone."""
    if analysis.effects is not None or analysis.episodes is None or analysis.evaluation.design is None:
        return analysis
    evaluator = evaluator or mstp.Evaluator(analysis.model, analysis.trajectories())
    return replace(analysis, effects=_effects(analysis, Dataset(analysis.card, analysis.episodes), evaluator))


def settings_for(card: DataCard, settings: FitSettings) -> FitSettings:
    """The settings with each chosen category, or feature of several stages, spelled out as the learner's columns."""
    return settings if settings.features is None else replace(settings, features=features_for(card, settings.features))


def rule_settings(settings: FitSettings) -> FitSettings:
    """Only those that decide the rule for given episodes, with no bootstrap draws."""
    own = {name: getattr(settings, name) for name in OPTIONS if name != "n_bootstrap"}
    return FitSettings(**own, n_bootstrap=0, features=settings.features)


def dataset_for(dataset: Dataset, settings: FitSettings) -> Dataset:
    """The episodes as these settings have them: about boluses if they insist, and with a trial's arms and stages."""
    return prepare(dataset.as_diabetes() if settings.diabetes_checks else dataset, settings)


def trajectories_for(dataset: Dataset, settings: FitSettings) -> mstp.Trajectories:
    """The episodes that a rule is learned from: rewards are net of the cost of treating."""
    return _net(dataset_for(dataset, settings).trajectories(), settings.cost)


def forecaster_for(card: DataCard, cohort: data_prep.Cohort | None, level: float) -> Forecaster | None:
    """What replays instructions, where the analysis asks of people's everyday logs when to correct."""
    if cohort is None or card.settings is None or not card.everyday_highs:
        return None
    return Forecaster(cohort, card.settings, level)


def highs_for(card: DataCard, cohort: data_prep.Cohort | None) -> data_prep.Highs | None:
    """What people do now, where the analysis asks of their everyday logs when to correct."""
    if cohort is None or card.settings is None or not card.everyday_highs:
        return None
    return data_prep.find_highs(cohort, card.settings)


def cost_stops(dataset: Dataset) -> tuple[float, ...]:
    """Round costs for a slider, from nothing to about the spread of the rewards."""
    reach = float(dataset.table["reward"].std()) or 1.0
    unit = 10 ** math.floor(math.log10(reach / 20))
    step = unit * next(size for size in (1, 2, 5, 10) if size * unit >= reach / 30)
    return tuple(float(f"{step * k:.6g}") for k in range(math.ceil(reach / step) + 1))


def coefficients(model: mstp.PolicyLearner, level: float, simultaneous: bool = False) -> pd.DataFrame:
    return model.summary(level, simultaneous=simultaneous).dropna(subset="lower")


def knowledge_for(
    card: DataCard, data: mstp.Trajectories, settings: FitSettings | None = None
) -> mstp.Knowledge | None:
    switched_off = settings is not None and settings.diabetes_checks is False
    return diabetes.knowledge(data.feature_names, data.outcomes) if card.diabetes and not switched_off else None


def threshold_for(card: DataCard, settings: FitSettings) -> mstp.ThresholdRule | None:
    """Where every allowed moment lies above the usual threshold, that rule would only repeat "always"."""
    usual = diabetes.USUAL_THRESHOLD
    telling = card.diabetes and "glucose" in card.features and card.ranges.at["glucose", "lowest"] < usual.threshold
    return settings.threshold or (usual if telling else None)


def _require_forecast(forecaster: Forecaster | None, settings: FitSettings) -> None:
    """Refuse an instruction of the user's own before the time of a fit is spent."""
    if settings.own_thresholds is not None and forecaster is None:
        raise mstp.InputError(
            "Your own thresholds can be forecast only from glucose and insulin logs, with the correction question "
            "(--preset correction). A table of episodes has no days to replay."
        )
    if settings.own_thresholds is not None and forecaster is not None and forecaster.enough:
        require_shown(forecaster, settings.own_thresholds, settings.wait_minutes, Units(bool(settings.mmol)))


def _effects(analysis: Analysis, dataset: Dataset, evaluator: mstp.Evaluator) -> pd.DataFrame:
    dataset, settings = stationary(dataset), analysis.settings
    card, data = dataset.card, dataset.trajectories()
    # Where the comparison itself cannot be trusted, for whom it differs is not worth asking.
    trusted = analysis.evaluation.verdict != "unreliable"
    # At eligible moments a stage's reward and shares are weighted by its length, and mean something only when summed.
    only_glucose = card.everyday_highs and diabetes.GLUCOSE_CHANGE in data.outcomes
    if only_glucose:
        data = data.replace(outcomes={diabetes.GLUCOSE_CHANGE: data.outcomes[diabetes.GLUCOSE_CHANGE]})
    table = effect_tables(
        data,
        level=settings.level,
        lower_is_better=card.lower_is_better,
        categories=card.categories,
        features=settings_for(card, settings).features if trusted else (),
        estimated=None if card.randomised else evaluator.probabilities(),
    )
    table = with_contrast(table, analysis.trial)
    table["clear"] &= trusted
    return table[table["outcome"] != "reward"].reset_index(drop=True) if only_glucose else table


def _net(data: mstp.Trajectories, cost: float) -> mstp.Trajectories:
    return data.replace(rewards=data.rewards - cost * data.actions) if cost else data


def _forward(part: Progress) -> Callback:
    """A step's own "Done" is not the analysis's."""
    return lambda share, step: part(share, "Checking the result" if step == "Done" else step)
