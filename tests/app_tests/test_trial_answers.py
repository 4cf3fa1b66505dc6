"""What a trial's analysis says: reference values of real tables, computed apart from it, and made-up hard cases."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import mstp
from mstp_app.analysis import analyse_table
from mstp_app.cli import main
from mstp_app.exports.report import report_html
from mstp_app.saving.saved import open_analysis, to_bytes
from mstp_app.wording.answer import answer

QUICK = {"n_bootstrap": 0, "lower_is_better": False}


@pytest.fixture(scope="module")
def trials(shared_data) -> Path:
    return shared_data.parent / "trials"


@pytest.fixture(scope="module")
def fit(trials):
    def run(name, action, reward, flags, *more):
        roles = ["--column", f"action={action}", "--column", f"reward={reward}"]
        arguments = ["fit", str(trials / name), *roles, *flags.split(), *more, "--bootstrap", "0", "--json"]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


def limits(row):
    return [row["estimate"], row["lower"], row["upper"]]


def error(row):
    return (row["upper"] - row["lower"]) / 2 / 1.96


def raw(found):
    return {arm["arm"]: arm["raw"] for arm in found["arms"]}


def said(analysis):
    return answer(analysis, analysis.labels())


def test_aspirin_lowers_recurrent_strokes(fit):
    found = fit("ist.csv", "RXASP", "ISC14", "--lower-is-better --probability 0.5 --before AGE --one-row-each")
    assert raw(found) == pytest.approx({"Y": 0.0157, "N": 0.0249}, abs=5e-5)
    assert (found["best_arm"], found["evaluation"]["verdict"]) == ("Y", "supported")
    assert found["answer"]["sentence"].startswith("RXASP=Y did better than RXASP=N: the rate of ISC14 was 0.9")
    assert found["unadjusted"]["upper"] < 0 and found["effects"][0]["upper"] < 0
    katz = stats.contingency.relative_risk(153, 9720, 242, 9715)
    assert limits(found["risk_ratio"]) == pytest.approx([katz.relative_risk, *katz.confidence_interval()], abs=1e-3)


def test_alive_and_independent_leaves_out_the_unknown(fit):
    flags = "--good-outcome 3,4 --missing-outcome 0,9 --probability 0.5 --before AGE --one-row-each"
    assert raw(fit("ist.csv", "RXASP", "OCCODE", flags)) == pytest.approx({"Y": 0.3775, "N": 0.3650}, abs=5e-5)


def test_quitting_smoking_adds_weight(fit):
    before = "sex,race,age,education,smokeintensity,smokeyrs,exercise,active,wt71"
    found = fit("nhefs.dta", "qsmk", "wt82_71", f"--lower-is-better --not-randomised --before {before}")
    # The reference has other models for both the probabilities and the outcome: half a standard error is allowed.
    assert limits(found["effects"][0]) == pytest.approx([3.37, 2.45, 4.30], abs=0.24)
    assert found["unadjusted"]["estimate"] == pytest.approx(2.54, abs=0.005) and found["best_arm"] == "0"


def test_streptomycin_works(fit):
    flags = "--treated Streptomycin --higher-is-better --randomised --before gender,baseline_condition"
    found = fit("strep_tb.rda", "arm", "improved", flags)
    assert found["unadjusted"]["estimate"] == pytest.approx(0.364, abs=5e-4)
    assert limits(found["unadjusted"])[1:] == pytest.approx([0.19, 0.54], abs=0.01)
    assert (found["best_arm"], found["evaluation"]["verdict"]) == ("Streptomycin", "supported")


def test_an_incentive_works_even_in_the_worst_case_for_missing_outcomes(fit):
    found = fit("thornton_hiv.dta", "any", "got", "--higher-is-better --randomised --before age --one-row-each")
    assert found["unadjusted"]["estimate"] == pytest.approx(0.451, abs=5e-4)
    assert limits(found["missing_bounds"]["worst"]) == pytest.approx([0.39, 0.35, 0.43], abs=0.005)
    assert found["evaluation"]["verdict"] == "supported"


@pytest.fixture(scope="module")
def colon(trials):
    before = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg"]
    how = {"all_arms": True, "assigned": "by-chance", "event": "status", "horizon": 1826, "where": {"etype": 2}}
    return analyse_table(trials / "colon.csv", subject="id", action="rx", reward="time", before=before, **how, **QUICK)


def test_colon_has_three_restricted_means_and_one_best_arm(colon):
    arms = colon.trial.arms
    assert arms["raw"].to_dict() == pytest.approx({"Lev+5FU": 1450.5, "Obs": 1339.1, "Lev": 1322.9}, abs=0.05)
    assert list((arms["raw_upper"] - arms["raw"]) / 1.97) == pytest.approx([33.0, 33.5, 34.2], abs=0.2)
    assert (colon.trial.best_arm, colon.evaluation.tailoring) == ("Lev+5FU", "no_evidence")
    assert said(colon).sentence.startswith("Lev+5FU did better than Lev")
    assert colon.effects["estimate"].iloc[0] == pytest.approx(arms.at["Lev+5FU", "mean"] - arms.at["Lev", "mean"])


def test_a_saved_trial_gives_the_same_answer_and_its_report_has_the_curves(colon):
    reopened = open_analysis(("colon.mstp", to_bytes(colon, False)))
    assert vars(said(reopened)) == vars(said(colon))
    assert "People without the event" in report_html(reopened, reopened.labels())


def test_hormones_lengthen_the_time_without_recurrence(fit):
    flags = "--event status --horizon 1826 --higher-is-better --not-randomised --before age,meno,size,grade,nodes,pgr"
    found = fit("gbsg.csv", "hormon", "rfstime", flags)
    assert found["unadjusted"]["estimate"] == pytest.approx(149.4, abs=0.05)
    assert error(found["unadjusted"]) == pytest.approx(48.8, rel=0.02)
    assert found["effects"][0]["lower"] > 0 and found["best_arm"] == "1"


def test_the_high_dose_brings_skin_events_sooner(fit):
    flags = "--control Placebo --censored CNSR --horizon 180 --higher-is-better --randomised --before AGE,SEX"
    found = fit("adtte.csv", "TRTP", "AVAL", flags, "--treated", "Xanomeline High Dose")
    assert found["unadjusted"]["estimate"] == pytest.approx(-83.9, abs=0.05)
    assert error(found["unadjusted"]) == pytest.approx(9.8, rel=0.04)
    assert found["best_arm"] == "Placebo" and found["answer"]["figures"][2]["value"].startswith("+8")


def test_adhd_needs_a_rule_for_each_stage(fit):
    flags = "--probability 0.5 --higher-is-better"
    assert "differs between the stages" in str(fit("adhd_synthetic.csv", "a1,a2", "y", flags)["answer"]["warnings"])
    found = fit("adhd_synthetic.csv", "a1,a2", "y", flags, "--by-stage")
    assert {"o13 at stage 1", "o22 at stage 2"} <= {row["feature"] for row in found["coefficients"] if row["sparse"]}
    assert "when o22 at stage 2 is 1" in str(found["answer"])
    assert 2 * found["evaluation"]["gain"] == pytest.approx(0.65, abs=0.19)


def test_arm_1_of_actg_175_is_best_for_everyone(fit, trials):
    flags = "--all-arms --randomised --higher-is-better --before age,wtkg,karnof,str2,cd40,cd80"
    found = fit("actg175.csv", "arms", "cd420", flags)
    by_arm = pd.read_csv(trials / "actg175.csv", dtype={"arms": str}).groupby("arms")["cd420"]
    assert {arm["arm"]: arm["n"] for arm in found["arms"]} == by_arm.size().to_dict()
    assert raw(found) == pytest.approx(by_arm.mean().to_dict())
    assert all(arm["lower"] < arm["mean"] < arm["upper"] for arm in found["arms"]) and len(found["contrasts"]) == 6
    assert found["answer"]["sentence"].startswith("Arm 1 did best of 4 arms")
    assert (found["evaluation"]["verdict"], found["evaluation"]["tailoring"]) == ("supported", "no_evidence")


def test_a_two_stage_answer_is_short_and_tabulates_no_decision_by_a_later_measurement(fit):
    flags = "--treated MR --control CD --probability 0.5 --lower-is-better --one-row-each"
    found = fit("bmi_synthetic.csv", "A1,A2", "month12BMI", flags)
    top = found["answer"]
    assert len(f"{top['sentence']} {top['detail']}".split()) <= 35
    assert [figure["label"] for figure in top["figures"]] == ["CD at every stage", "Tailored rule", "Difference"]
    fixed, rule, difference = (float(figure["value"].replace("−", "-")) for figure in top["figures"])
    assert 33 < rule < fixed < 37 and difference == pytest.approx(rule - fixed, abs=0.011)
    assert found["card"]["tables"] and "month4BMI" not in str(found["card"]["tables"])


def test_an_unstated_direction_stands_in_the_verdicts_line(fit):
    found = fit("strep_tb.rda", "arm", "rad_num", "--randomised --before gender")
    assert found["answer"]["headline"].endswith("if a higher rad_num is better.")


def test_heartsteps_gives_its_published_effect(fit):
    flags = "--higher-is-better --before logstep_pre30min"
    found = fit("mimic_heartsteps_synthetic.csv", "intervention", "logstep_30min", flags)
    assert limits(found["effects"][0]) == pytest.approx([0.1574, 0.031, 0.284], abs=5e-4)


def made_up(outcome, n=450, arms="ABC", seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.normal(size=n), "size": rng.normal(size=n), "arm": np.resize(list(arms), n)})
    return table.assign(y=outcome(table, rng))


def analysed(table, **more):
    how = {"all_arms": True, "assigned": "by-chance", "before": ["age", "size"], **QUICK, **more}
    return analyse_table(table, subject="", action="arm", reward="y", **how)


def test_a_rule_over_three_arms_leads_the_answer_when_it_helps_in_the_outcomes_own_direction():
    table = made_up(lambda t, rng: 9 + t["age"] * t["arm"].map({"A": 1, "B": -1, "C": 0}) + rng.normal(size=len(t)))
    analysis = analysed(table, lower_is_better=True)
    rival, rule, difference = (float(figure.value.replace("−", "-")) for figure in said(analysis).figures)
    assert (analysis.evaluation.verdict, analysis.evaluation.tailoring) == ("supported", "helps")
    assert rule == pytest.approx(9 - np.sqrt(2 / np.pi), abs=0.2) and difference == pytest.approx(
        rule - rival, abs=0.02
    )
    assert list(analysis.trial.arm_rule.choose(pd.DataFrame({"age": [-2, 2], "size": 0}))) == ["A", "B"]


def test_the_luckiest_of_many_equal_arms_is_not_supported():
    table = made_up(lambda t, rng: rng.normal(size=len(t)), n=400, arms="ABCDEFGH")
    table["y"] = table.groupby("arm")["y"].transform(stats.zscore) + 0.36 * (table["arm"] == "D")
    assert stats.ttest_ind(*(own for _, own in table["y"].groupby(table["arm"] == "D"))).pvalue < 0.025
    analysis = analysed(table)
    assert analysis.evaluation.verdict == "inconclusive" and analysis.evaluation.lower < 0
    assert said(analysis).sentence.startswith("No arm was clearly best")


def test_a_feature_that_treatment_changed_is_pointed_out():
    table = made_up(lambda t, rng: (t["arm"] == "A") + rng.normal(size=len(t)), arms="AB")
    assert "rarely chance" in " ".join(said(analysed(table.assign(size=table["y"] + table["size"]))).warnings)


def test_an_arm_without_events_is_not_free_of_risk():
    table = made_up(lambda t, rng: 1 * ((t["arm"] == "A") & (t.index % 3 == 0)), n=80, arms="AB")
    arm = analysed(table, lower_is_better=True).trial.arms.loc["B"]
    wilson = stats.binomtest(0, 40).proportion_ci(method="wilson").high
    assert arm["raw_upper"] == pytest.approx(wilson) and arm["upper"] > 0.95 * wilson


def test_one_arms_frailest_people_leaving_is_no_benefit():
    table, rng = made_up(lambda t, rng: rng.exponential(np.exp(-t["age"])), n=1500, arms="AB"), np.random.default_rng(1)
    left = rng.exponential(np.where(table["arm"] == "A", 2 * np.exp(-1.5 * table["age"].clip(-1, 1)), 20))
    table = table.assign(y=np.minimum(table["y"], left), died=1 * (table["y"] <= left))
    analysis = analysed(table, event="died", horizon=1.5)
    assert analysis.evaluation.verdict != "supported" and not analysis.trial.beaten
    assert any("Follow-up ended sooner" in warning for warning in said(analysis).warnings)


def test_a_cost_needs_two_arms():
    with pytest.raises(mstp.InputError, match="Compare two arms"):
        analysed(made_up(lambda t, rng: rng.normal(size=len(t))), cost=0.1)
