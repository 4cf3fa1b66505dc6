"""The effect of treatment, against published values, a slow obvious version and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from mstp import Evaluator, InputError, PolicyLearner, Trajectories, effect, moderation, stage_differences

HEARTSTEPS = Path(__file__).resolve().parents[3] / "shared" / "trials" / "mimic_heartsteps_synthetic.csv"


def trial(seed=0, n=60, stages=5, d=3, gain=lambda x: 0.5 + x[..., 0]):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, stages, d))
    chance, allowed = expit(0.7 * x[..., 1]), rng.random((n, stages)) < 0.9
    treated = allowed & (rng.random((n, stages)) < chance)
    y = x[..., 1] ** 2 + treated * gain(x) + rng.normal(size=(n, stages))
    return Trajectories(x, treated, y, chance, available=allowed)


@pytest.mark.skipif(not HEARTSTEPS.exists(), reason="the trial tables are not in ../shared/trials")
def test_the_published_values_of_the_synthetic_heartsteps_trial():
    controls = ["logstep_pre30min", "logstep_30min_lag1", "is_at_home_or_work"]
    roles = ("userid", "decision_point", "intervention", "logstep_30min", controls, "rand_prob", "userid", "avail")
    data = Trajectories.from_frame(pd.read_csv(HEARTSTEPS), *roles)
    first = effect(data, controls=controls[:1]).iloc[0]
    assert first["estimate"] == pytest.approx(0.1574444, abs=1e-7) and round(first["se"], 4) == 0.0622
    assert (first["upper"] - first["estimate"]) / first["se"] == pytest.approx(stats.t.ppf(0.975, 34))
    # These two were published with treatment centred on 0.5, not on its probability, which moves the last digit.
    others = pd.concat([effect(data), effect(data, moderators=controls[2:])])
    assert others["estimate"].round(3).tolist() == [0.159, 0.109, 0.135]
    assert others["se"].tolist() == pytest.approx([0.0607, 0.0677, 0.1475], abs=2e-4)


@pytest.mark.parametrize("stages", [1, 3, 12])
def test_it_equals_the_textbook_formula(stages):
    data = trial(stages=stages)
    rows = data.available
    a, p, x, y, who = (
        data.actions[rows],
        data.propensity[rows],
        data.features[rows],
        data.rewards[rows],
        rows.nonzero()[0],
    )
    w = np.where(a, p.mean() / p, (1 - p.mean()) / (1 - p))
    design = np.column_stack([a - p.mean(), (a - p.mean()) * x[:, 0], np.ones(len(y)), x])
    bread = np.linalg.inv(design.T * w @ design)
    beta, meat = bread @ (design.T * w @ y), 0
    for own in (who == person for person in np.unique(who)):
        weighted = design[own].T * w[own]
        score = weighted @ np.linalg.solve(np.eye(own.sum()) - design[own] @ bread @ weighted, (y - design @ beta)[own])
        meat = meat + np.outer(score, score)
    found = effect(data, moderators="x1")
    assert list(found.index) == ["intercept", "x1"] and list(found) == ["estimate", "se", "lower", "upper", "p_value"]
    assert np.allclose(found["estimate"], beta[:2]) and np.allclose(found["se"] ** 2, np.diag(bread @ meat @ bread)[:2])


@pytest.mark.parametrize("controls", [None, ()], ids=["both models", "probabilities alone"])
def test_estimated_probabilities_remove_confounding(controls):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(4000, 1, 2))
    treated = rng.random((4000, 1)) < expit(x[..., 0] ** 2 / 2 + x[..., 1] / 2 - 1)
    y = np.abs(x[..., 0]) + x[..., 1] + treated * (1 + x[..., 1]) + rng.normal(size=(4000, 1))
    found = effect(Trajectories(x, treated, y, None), moderators=["x2"], controls=controls)
    assert y[treated].mean() - y[~treated].mean() > 1.7
    assert (np.abs(found["estimate"] - 1) < 3 * found["se"]).all() and (found["se"] < 0.2).all()


def test_one_outcome_at_the_end_judges_every_decision():
    rng = np.random.default_rng(2)
    treated = rng.random((2000, 2)) < 0.5
    final = np.column_stack([np.zeros(2000), treated @ [3, 1] + rng.normal(size=2000)])
    found = effect(Trajectories(rng.normal(size=(2000, 2, 1)), treated, final)).iloc[0]
    assert found["lower"] < 2 < found["upper"] and found["se"] < 0.1


def test_another_outcome_is_used_where_it_is_known():
    data = trial()
    known = np.arange(60) % 3 > 0
    both = data.replace(outcomes={"mood": np.where(known[:, None], 2 * data.rewards, np.nan)})
    assert np.allclose(
        effect(both, outcome="mood")[["estimate", "se"]], 2 * effect(data.subset(known))[["estimate", "se"]]
    )


@pytest.mark.parametrize(
    "arguments", [{"moderators": ["age"]}, {"controls": ["age"]}, {"outcome": "age"}, {"level": 95}]
)
def test_a_wrong_argument_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        effect(trial(), **arguments)


def test_a_moderator_that_one_subject_carries_gets_no_interval():
    data = trial()
    data.features[..., 2] = (np.arange(60) == 0)[:, None]
    assert effect(data, moderators=["x3"])["se"].isna().all() and effect(data)["se"].notna().all()
    assert "x3" not in set(moderation(data)["moderator"])


def test_moderation_agrees_with_effect_and_gives_a_category_by_its_levels():
    data = trial(n=200)
    site = np.arange(200)[:, None, None] % 3 == np.ones((1, 5, 1)) * [1, 2]
    data = data.replace(
        features=np.dstack([data.features, site]),
        feature_names=["x1", "x2", "adjust_x3", "site=b", "site=c"],
        rewards=data.rewards + 2 * data.actions * site[..., 1],
    )
    table = moderation(data, categories={"site": {"a": "", "b": "site=b", "c": "site=c"}})
    tests = table[table["term"] == "test"].set_index("moderator")
    assert (tests["p_holm"] < 0.05).to_dict() == {"x1": True, "x2": False, "site": True}
    assert np.allclose(tests.loc["x1", ["estimate", "se"]].astype(float), effect(data, moderators="x1").iloc[1, :2])
    levels = table[(table["moderator"] == "site") & (table["term"] == "at")].set_index("level")
    assert (np.abs(levels["estimate"] - pd.Series({"a": 0.5, "b": 0.5, "c": 2.5})) < 3 * levels["se"]).all()


def test_the_tests_of_moderators_are_corrected_for_their_number():
    table = moderation(trial(n=150, stages=1, d=4, gain=lambda x: x[..., 0] + x[..., 2] / 2))
    tests = table[table["term"] == "test"].sort_values("p_value")
    assert list(tests["moderator"][:1]) == ["x1"]
    assert list(tests["p_holm"][:2] / tests["p_value"][:2]) == pytest.approx([4, 3])


@pytest.mark.parametrize(
    ("gain", "differing"),
    [
        (lambda x: 0.5 + x[..., 0], []),
        (lambda x: x[..., 0] + [0, 0, 1], ["intercept"]),
        (lambda x: x[..., 2] * [1, 0, -1], ["x3"]),
    ],
)
@pytest.mark.parametrize("known", [True, False])
def test_what_differs_between_the_stages_is_named(gain, differing, known):
    data = trial(n=500, stages=3, gain=gain)
    found = stage_differences(data if known else data.replace(propensity=None))
    assert list(found.index[found["p_holm"] < 0.05]) == differing


def test_the_verdicts_probabilities_serve_the_effect_in_the_datas_own_order():
    known = trial(n=400, gain=lambda x: 1.0)
    data = known.replace(propensity=None)
    np.testing.assert_array_equal(Evaluator(PolicyLearner(), known).probabilities(), known.propensity * known.available)
    estimated = Evaluator(PolicyLearner(), data).probabilities()
    assert np.abs(estimated - known.propensity)[data.available].mean() < 0.05
    average = moderation(data, moderators=[], estimated=estimated).iloc[0]
    assert average["lower"] < 1 < average["upper"]
    for bad in (estimated.T, 0 * estimated):
        with pytest.raises(InputError, match="estimated must"):
            moderation(data, estimated=bad)
