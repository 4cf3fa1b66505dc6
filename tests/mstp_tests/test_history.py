"""Treatment does nothing, and what drives it is in the logs but not among the features."""

import numpy as np
import pytest
from mstp.evaluation.scores import chance_error
from scipy.special import expit

from mstp import Evaluator, PolicyLearner, Trajectories, evaluate

MODEL = PolicyLearner(n_bootstrap=0)


def logs(pull, level, effect=0.0, n_subjects=30):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(*np.shape(level), 3))
    actions = rng.random(level.shape) < expit(pull + 0.4 * x[..., 0])
    rewards = x[..., 0] + level + effect * actions + 0.5 * rng.normal(size=level.shape)
    return Trajectories(x, actions, rewards, None, subjects=np.arange(len(x)) % n_subjects)


def of_subjects(n_subjects, n_stages, seed=0):
    return np.random.default_rng(seed).normal(size=n_subjects)[np.arange(900) % n_subjects, None] * np.ones(n_stages)


def doubted(result):
    return {check.name for check in result.checks if check.kind == "history"}


@pytest.mark.parametrize(("n_subjects", "n_stages"), [(60, 3), (450, 1)])
def test_people_who_are_treated_more_and_do_worse_are_no_evidence(n_subjects, n_stages):
    unwell = of_subjects(n_subjects, n_stages)
    result = evaluate(MODEL, logs(unwell, -unwell, n_subjects=n_subjects))
    assert result.lower > 0 and result.verdict == "unreliable" and "subjects" in doubted(result)
    assert any("adjust_" in remedy.text for remedy in result.remedies)


def test_treating_after_a_bad_reward_is_no_evidence():
    mood = np.cumsum(np.random.default_rng(0).normal(size=(900, 3)), axis=1)
    result = evaluate(MODEL, logs(-np.pad(mood[:, :-1], ((0, 0), (1, 0))), mood))
    assert result.lower > 0 and result.verdict == "unreliable" and "past" in doubted(result)


def test_a_real_effect_survives_habits_that_have_nothing_to_do_with_the_outcome():
    result = evaluate(MODEL, logs(0.5 * of_subjects(60, 3), of_subjects(60, 3, seed=1), effect=1.5, n_subjects=60))
    assert result.verdict == "supported" and not doubted(result)


def test_a_stage_with_more_treatment_and_higher_rewards_is_allowed_for():
    stage = np.tile([-1.5, 1.5], (900, 1))
    data = logs(stage, stage)
    model = PolicyLearner(n_bootstrap=0).fit(data)
    evaluator = Evaluator(model, data)
    assert evaluator.probabilities().mean(axis=0) == pytest.approx(data.actions.mean(axis=0), abs=0.01)
    assert abs(evaluator.evaluate().gain) < 0.03 and any("allows for the stage" in note for note in model.notes_)


def test_the_chance_error_is_the_spread_over_redrawn_actions():
    rng = np.random.default_rng(0)
    data = Trajectories(rng.normal(size=(300, 1, 2)), rng.random((300, 1)) < 0.2, rng.lognormal(size=(300, 1)), 0.2)
    evaluator = Evaluator(MODEL, data)
    stages, scores = evaluator._stages, evaluator._learned
    treat, surprise = scores.treat[0], scores.surprise[0, 0]
    ratios = np.where(rng.random((20_000, 300)) < 0.2, treat / 0.2, (1 - treat) / 0.8)
    assert chance_error(stages, scores) == pytest.approx(((ratios - 1) * surprise).mean(axis=1).std(), rel=0.03)
