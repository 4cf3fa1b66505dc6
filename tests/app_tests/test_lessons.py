import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mstp_app.lessons import confounding, intervals, sparsity
from mstp_app.lessons.sharing import shared


def test_the_true_gain_agrees_with_simulated_people():
    x = np.random.default_rng(0).standard_normal((400_000, 3))
    theta, effect = np.array([0.3, 0.8, -0.2, 0.48]), np.array([0.6, -0.8, 0.0])
    simulated = np.mean((expit((theta[0] + x @ theta[1:]) / 0.2) - 0.5) * (x @ effect))
    assert sparsity.true_gain(theta, effect, 0.2) == pytest.approx(simulated, abs=0.003)


def test_allowing_for_a_confounder_recovers_the_effect():
    rng, subject, hits = np.random.default_rng(0), np.arange(480) % 12, []
    for _ in range(200):
        x = rng.standard_normal(len(subject))
        action = x + rng.standard_normal(len(x)) > 0
        change = 30 * x + rng.normal(-10, 5, 12)[subject] * action + rng.standard_normal(len(x))
        rows = pd.DataFrame({"subject": subject, "x": x, "action": action, "outcome_glucose_change": change})
        _, lower, upper = confounding.apparent_effect(rows, ["x"])
        hits.append(lower < -10 < upper)
    assert 0.9 <= np.mean(hits) <= 0.99
    assert confounding.apparent_effect(rows, [])[0] == pytest.approx(change[action].mean() - change[~action].mean())


def test_only_the_correction_question_comes_near_the_truth():
    truth, effects = confounding._effects(0)
    assert effects["hourly"]["Glucose"][0] > 0 > truth
    errors = {preset: abs(own["All that was logged"][0] - truth) for preset, own in effects.items()}
    assert errors["correction"] < min(errors["hourly"], 0.25 * abs(truth))


def test_over_many_trials_the_one_step_estimate_is_the_less_biased():
    sparse, corrected = np.abs(intervals._weak_fits(0)[:2].mean(axis=1) - intervals.WEAK_SIZES)
    assert corrected.max() < 0.03 < sparse.max()


def test_visitors_who_ask_at_once_share_one_simulation():
    calls = []

    @shared
    def simulate(seed):
        calls.append(seed)
        threading.Event().wait(0.05)

    visitors = [threading.Thread(target=simulate, args=(k % 2,)) for k in range(6)]
    for visitor in visitors:
        visitor.start()
    for visitor in visitors:
        visitor.join()
    assert sorted(calls) == [0, 1]


def test_a_simulation_under_way_is_shared_however_many_others_finish_meanwhile():
    started, finish = threading.Semaphore(0), threading.Event()

    @shared
    def simulate(seed):
        if seed == 0:
            started.release()
            finish.wait(60)
        return object()

    with ThreadPoolExecutor(2) as visitors:
        first = visitors.submit(simulate, 0)
        started.acquire()
        for seed in range(1, 200):
            simulate(seed)
        second = visitors.submit(simulate, 0)
        repeated = started.acquire(timeout=0.2)
        finish.set()
    assert not repeated and first.result() is second.result()
