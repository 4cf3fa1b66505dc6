"""Every figure that a lesson shows is held to an independent answer."""

import re

import numpy as np
import pandas as pd
import pytest

from mstp_app.figures.study import FIGURES, shipped_figure
from mstp_app.lessons import PITFALLS, STEPS, WORDS, example, pitfalls, steps
from mstp_app.pipeline.labels import Units
from mstp_app.ui.workspace import Workspace
from tests.app_tests.test_pages import page, run, words


def read(step, stop):
    """A step's picture, and the numbers in its sentence."""
    figure, sentence = step(stop, 0, Units())
    return figure, [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", sentence)]


def test_an_episode_s_rewards_follow_from_its_glucose():
    figure, (_, corrections, _, total) = read(steps.episode, 3)
    drawn = {trace.name: np.array(trace.y) for trace in figure.data}
    assert total == pytest.approx(np.sum(3 - ((drawn["This episode"][1:] - 140) / 20) ** 2), abs=0.2)
    assert (len(drawn["Correction"]), len(drawn["No correction"])) == (corrections, 4 - corrections)


def test_the_true_value_agrees_with_people_who_follow_the_policy():
    _, (_, value, coin, best_threshold, _) = read(steps.policy, 160)
    assert value == pytest.approx(example.simulated_value(np.r_[-1, 1, np.zeros(11)]), abs=0.15)
    assert coin == pytest.approx(example.simulated_value(np.zeros(13)), abs=0.15)
    assert best_threshold == 140  # By symmetry.
    # One decision by a coin: Z' has variance 1 + 0.6^2 + 0.4^2.
    assert example.true_value(None, 1) == pytest.approx(3 - 1.52, abs=1e-4)


def test_the_effective_sample_size_falls_as_theory_says():
    # At the first decision E[rho^2] = 2 E[p^2 + (1 - p)^2].
    treat = example.treats(np.random.default_rng(0).standard_normal(100_000), 0)
    first, last = (read(steps.weighting, stages)[1][-1] for stages in (1, 12))
    assert first == pytest.approx(400 / (2 * np.mean(treat**2 + (1 - treat) ** 2)), rel=0.1) and last < 10


@pytest.mark.parametrize(
    ("mistake", "right"),
    [
        ("Nothing", [True, True, True]),
        ("The model Q", [True, False, True]),
        ("The probabilities", [False, True, True]),
        ("Both", [False, False, False]),
    ],
)
def test_aipw_is_doubly_robust(mistake, right):
    figure, (_, _, _, ipw_sd, _, _, aipw_sd) = read(steps.augmentation, mistake)
    trials = np.array([trace.x for trace in figure.data[:3]])
    errors = (trials.mean(axis=1) - example.true_value(0)) / (trials.std(axis=1) / 10)
    assert (np.abs(errors) < 3.3).tolist() == right and aipw_sd < ipw_sd


def test_no_small_change_improves_on_the_best_policy():
    best = np.r_[0, example.BEST]
    value = example.simulated_value(best)
    for at, step in ((0, 0.15), (0, -0.15), (1, 0.2), (1, -0.2), (2, 0.15), (2, -0.15), (12, 0.15)):
        other = best + step * np.eye(13)[at]
        assert example.simulated_value(other / np.linalg.norm(other)) < value


def test_a_larger_penalty_drops_noise_and_then_what_matters():
    light, usual, heavy = (read(steps.sparsity, penalty)[1] for penalty in (0.01, 1, 30))
    assert light[2] > usual[2] >= heavy[2] == 0 and usual[0] > heavy[0]
    assert heavy[4] < usual[4] <= usual[5] < usual[4] + 0.3


def test_the_one_step_estimate_is_unbiased_and_its_interval_covers():
    sparse, corrected, lower, upper = steps.repeated_fits(0)
    assert np.abs(corrected.mean(axis=0) - example.BEST).max() < 0.03 < np.abs(sparse.mean(axis=0) - example.BEST).max()
    covered = (lower <= example.BEST) & (upper >= example.BEST)
    assert 0.93 < covered.mean() < 0.98
    # It is the interval around the one-step estimate, on the arcsine scale.
    np.testing.assert_allclose(np.arcsin([lower, upper])[..., 2:].mean(axis=0), np.arcsin(corrected[:, 2:]), atol=1e-9)
    assert read(steps.one_step, 0.15)[1][-2] == covered[:, example.NAMES.index("Poor sleep")].sum()


def test_a_rare_placebo_fools_the_unchecked_estimate_and_not_the_verdict():
    paper, result = pitfalls.placebo_trial(0.02, 0)
    assert paper.gain > 0.2 and result.verdict in ("inconclusive", "unreliable")


def test_learn_opens_on_the_guided_example_and_walks_through_its_steps():
    app = page("learn", Workspace())
    assert "multi-stage stationary treatment policy" in words(app)
    for title, lesson in STEPS.items():
        assert [formula.value.strip("$\n") for formula in app.latex] == [WORDS[title]["formula"]]
        (before,) = app.get("plotly_chart")
        app.select_slider[0].set_value(lesson.stops[-1])
        assert run(app).get("plotly_chart")[0].proto.spec != before.proto.spec and "In the paper" in words(app)
        if title == "Weighting":
            (before,) = app.get("plotly_chart")
            app.main.button[0].click()
            assert run(app).get("plotly_chart")[0].proto.spec != before.proto.spec
            app.session_state["workspace"].view["lesson-seed"] = 0
        if app.main.button[-1].label.startswith("Next"):
            app.main.button[-1].click()
            run(app)
    for title in (*PITFALLS, "Simulation study"):
        assert len(run(app, ("lessons", title)).get("plotly_chart")) == 1


@pytest.mark.parametrize("title", FIGURES)
def test_the_study_s_figures_draw(title):
    assert any(trace.name.startswith("Default Q(1)") for trace in shipped_figure(title).data)


def test_adjusting_for_a_confounder_recovers_the_effect_with_people_as_clusters():
    rng, subject = np.random.default_rng(0), np.arange(12_000) % 12
    x, effects = rng.standard_normal(len(subject)), rng.normal(-10, 5, 12)
    action = x + rng.standard_normal(len(x)) > 0
    change = 30 * x + effects[subject] * action
    rows = pd.DataFrame({"subject": subject, "x": x, "action": action, "outcome_glucose_change": change})
    middle, lower, upper = pitfalls.apparent_effect(rows, ["x"])
    assert middle == pytest.approx(effects.mean(), abs=0.2)
    assert (upper - lower) / 2 == pytest.approx(2.201 * effects.std(ddof=1) / 12**0.5, rel=0.1)
    assert pitfalls.apparent_effect(rows, [])[0] == pytest.approx(change[action].mean() - change[~action].mean())


def test_only_the_correction_question_comes_near_the_truth():
    truth, effects = pitfalls._effects(0)
    assert effects["hourly"]["Glucose"][0] > 0 > truth
    errors = {preset: abs(own["All that was logged"][0] - truth) for preset, own in effects.items()}
    assert errors["correction"] < min(errors["hourly"], 0.25 * abs(truth))
