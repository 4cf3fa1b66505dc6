"""The answer as people meet it: its sentence, its figures and its charts agree with the data and with each other."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import data_prep
import mstp
from mstp_app.analysis import Dataset, FitSettings, Source, analyse, analyse_table, make_dataset
from mstp_app.exports import text
from mstp_app.exports.report import report_html
from mstp_app.figures import value as value_figures
from mstp_app.figures.answer import answer_charts
from mstp_app.instruction.wording import NO_LOGS
from mstp_app.pipeline import domain
from mstp_app.pipeline.advice import with_advice
from mstp_app.pipeline.labels import Units
from mstp_app.pipeline.variables import states, variables
from mstp_app.wording import checks, rule
from mstp_app.wording.answer import answer
from mstp_app.wording.numbers import span
from mstp_app.wording.rule_card import rule_card
from tests.app_tests.rules import reopened, weighted, with_verdict

MMOL = Units(mmol=True)


@pytest.fixture(scope="module")
def correction(everyday_analysis):
    return weighted(everyday_analysis, {"intercept": 0.1, "glucose": 1, "glucose_trend": 0.4})


@pytest.fixture(scope="module")
def trial_fit():
    return analyse(make_dataset(Source({}, data_prep.simulate_cohort(6, 21)), "hourly"), FitSettings(n_bootstrap=0))


@pytest.fixture(scope="module")
def trial(trial_fit):
    return weighted(trial_fit, {"glucose": 1, "insulin_on_board": -0.5})


@pytest.fixture(scope="module")
def pain():
    """A simulated trial with one stray laboratory value, and a year among the features."""
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame(
        {"arm": rng.integers(0, 2, n), "crp": rng.uniform(0, 9, n), "year": rng.integers(2015, 2021, n)}
    )
    table["pain"] = 6 - 2 * table["arm"] + rng.normal(size=n)
    table.loc[0, "crp"] = 900
    roles = {"subject": "", "action": "arm", "reward": "pain", "ignore": []}
    return analyse_table(table, **roles, probability=0.5, lower_is_better=True, cost=0.5, n_bootstrap=0)


def failing(analysis):
    check = mstp.Check("own", "A check of one's own", False, "It failed.")
    return replace(analysis, evaluation=mstp.reassess(analysis.evaluation, checks=(check,)))


def test_the_sentence_names_the_glucose_at_which_the_rule_turns(trial):
    labels, fitted = trial.labels(), trial.model.rule_
    sentence = rule.rule_sentence(fitted, labels)
    cut = float(re.search(r"glucose is above about (\d+) mg/dL", sentence)[1])
    below, above = fitted.probability(states(labels, {variables(labels)["glucose"]: [cut - 1, cut + 1]}))
    assert below < 0.5 < above and "insulin on board is lower" in sentence and len(sentence.split()) <= 30


def test_a_boundary_is_exact_despite_a_stray_value(pain):
    fitted = weighted(pain, {"intercept": 0.02, "crp": 1}).model.rule_
    cut = float(re.search(r"crp is above about ([\d.]+)\.$", rule.rule_sentence(fitted, pain.labels()))[1])
    below, above = fitted.probability({"crp": [cut - 0.006, cut + 0.006], "year": 2018})
    assert below < 0.5 < above


def test_years_are_told_apart(pain):
    assert [pain.labels().number("year", year) for year in (2016, 2019)] == ["2016", "2019"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rule_without_features_is_never_an_order_to_give_insulin(trial, correction, pain, sign):
    def sentence(analysis):
        return rule.rule_sentence(weighted(analysis, {"intercept": sign}).model.rule_, analysis.labels())

    for analysis in (trial, correction):
        assert "everyone" not in sentence(analysis) and f"{'more' if sign > 0 else 'less'} often" in sentence(analysis)
    assert f"giving everyone arm={int(sign > 0)}" in sentence(pain)


def test_a_threshold_is_an_instruction_only_when_supported(trial):
    said = {v: answer(with_verdict(trial, v), trial.labels()).sentence for v in ("supported", "inconclusive", "worse")}
    assert said.pop("supported").startswith("Give") and all(one.startswith("Tested:") for one in said.values())


def test_a_borderline_result_is_not_green(trial):
    tones = [answer(with_verdict(trial, "supported", borderline=edge), trial.labels()).tone for edge in (False, True)]
    assert tones == ["green", "amber"]


def test_the_verdict_on_screen_is_the_instructions_and_the_json_keeps_the_rules(correction):
    found = correction.instruction
    useless = replace(found, minutes_in_range=mstp.Interval(1, -9, 11))
    analysis = with_verdict(replace(correction, instruction=useless), "supported")
    document = text.as_json(analysis, analysis.labels())
    assert answer(analysis, analysis.labels()).verdict == document["instruction"]["verdict"] == "inconclusive"
    assert document["evaluation"]["verdict"] == "supported"
    assert text.as_text(analysis, analysis.labels()).startswith("Verdict: inconclusive.")


def test_a_table_about_corrections_says_why_it_has_no_forecast(correction):
    table = replace(correction, instruction=None)
    assert NO_LOGS in answer(table, table.labels()).footnote
    with pytest.raises(mstp.InputError, match="no days to replay"):
        analyse(Dataset(table.card, table.episodes), FitSettings(correct_above=220))


def test_a_tilts_table_counts_the_logged_corrections(correction):
    card = rule_card(with_verdict(correction, "supported"), correction.labels())
    rows = domain.moments(correction.episodes, correction.card)
    steady = rows[(rows["glucose_trend"].abs() < 1) & (rows["glucose"] <= 250)]
    cell = card.tables[0].cells.set_index("Glucose trend").loc["→ steady"].iloc[0]
    assert float(cell.split("%")[0]) == pytest.approx(100 * steady["action"].mean(), abs=0.5)
    assert [figure.label for figure in card.figures] == ["Time in range", "Time below range"]
    assert "4.5 hours" in card.period and "6 simulated people" in card.about


def test_the_answer_is_the_same_after_saving_without_the_episodes(everyday_analysis):
    documents = [text.as_json(one, one.labels(MMOL)) for one in (everyday_analysis, reopened(everyday_analysis, False))]
    for key in ("answer", "card", "instruction"):
        assert documents[0][key] == documents[1][key] and "mg/dL" not in json.dumps(documents[0][key])


def test_an_unreliable_verdict_has_no_figures_and_nothing_clear(trial_fit):
    assert rule.CLEAR in text.as_text(trial_fit, trial_fit.labels())
    doubted = failing(trial_fit)
    assert rule_card(doubted, doubted.labels()) is None and answer(doubted, doubted.labels()).figures == []
    for shown in (text.as_text(doubted, doubted.labels()), report_html(doubted).split("</head>")[1]):
        assert rule.CLEAR not in shown and rule.NO_GUIDE in shown


def test_an_unreliable_trial_names_no_winner(pain, monkeypatch):
    assert pain.effects["clear"].any() and "did better than" in answer(pain, pain.labels()).sentence
    failed = failing(pain).evaluation
    monkeypatch.setattr(mstp.Evaluator, "evaluate", lambda *_, **__: failed)
    doubted = analyse(Dataset(pain.card, pain.episodes), pain.settings)
    assert "better than" not in text.as_text(doubted, doubted.labels())
    assert not any(row["clear"] for row in text.as_json(doubted, doubted.labels())["effects"])


def test_no_internal_name_is_shown(correction):
    assert correction.card.adjusters and not correction.summary().index.str.startswith("adjust_").any()
    shown = text.as_text(correction, correction.labels())
    assert re.findall(r"\b[a-z]+_[a-z_]+", shown) == []


def test_what_to_do_next_fits_the_data(correction, trial):
    def first(analysis, verdict, card=None, **changes):
        evaluation = with_verdict(analysis, verdict, **{"remedies": (), **changes}).evaluation
        return [remedy.text for remedy in with_advice(evaluation, card or analysis.card, True).remedies][:1]

    assert "--preset correction" in first(trial, "unreliable", replace(trial.card, randomised=False))[0]
    assert first(correction, "unreliable", checks=()) == []
    no_effect = (mstp.Check("effect", "outcome_glucose_change", False, ""),)
    pumps = replace(correction.card, n_automated=5)
    assert "5 of the 6 people use an automated pump" in first(correction, "unreliable", pumps, checks=no_effect)[0]
    short = {"checks": (), "more_data": 3.0, "remedies": (mstp.Remedy("More.", kind="more_data"),)}
    (more,) = first(correction, "inconclusive", replace(correction.card, weeks=4.0), **short)
    assert "12 more people" in more and "8 more weeks from each" in more


def test_the_cards_figures_add_up_in_the_outcomes_own_direction(pain):
    (figure,) = rule_card(pain, pain.labels()).figures
    before, after = map(float, figure.value.split(" → "))
    change = float(figure.interval.split()[0].replace("−", "-"))
    rows = pain.episodes
    assert before == pytest.approx((0.5 * rows["action"] - rows["reward"]).mean(), abs=0.006)
    assert after == pytest.approx(4.5, abs=0.2) and after - before == pytest.approx(change)


def test_a_gain_is_drawn_as_it_is_written(pain):
    """Less pain is better, so the gain is a fall on the page and in every chart."""
    (figure,) = rule_card(pain, pain.labels()).figures
    written = float(figure.interval.split()[0].replace("−", "-"))
    drawn = value_figures.rules_compared(pain, pain.labels()).data[0].x[0]
    starred = value_figures.by_share(pain.evaluation, pain.labels()).data[-1].y[0]
    assert written < 0 and [drawn, starred] == pytest.approx([written] * 2, abs=0.005)


def test_each_coefficient_is_drawn_once_inside_its_interval(trial_fit):
    traces = answer_charts(trial_fit, trial_fit.labels())["coefficients"].data
    rows = np.concatenate([trace.y for trace in traces])
    assert sorted(rows) == list(range(len(rows)))
    assert min(min(*trace.error_x.array, *trace.error_x.arrayminus) for trace in traces) >= 0


def test_a_longer_last_stage_does_not_distort_the_gain_by_stage(correction):
    minutes = np.full(correction.card.n_stages, float(correction.card.settings.stage_minutes))
    minutes[-1] += correction.card.settings.follow_up_minutes
    steady = correction.evaluation.by_stage.assign(gain=minutes, lower=minutes, upper=minutes)
    drawn = value_figures.by_stage(replace(correction.evaluation, by_stage=steady), correction.labels()).data[0].y
    assert np.ptp(drawn) == pytest.approx(0) and drawn[0] == pytest.approx(minutes.mean())


def test_a_ready_table_about_boluses_keeps_its_own_terms(correction):
    def card(**changes):
        ready = replace(correction, card=replace(correction.card, episode_settings=None, **changes))
        return rule_card(with_verdict(ready, "supported"), ready.labels())

    assert "marks treatment as available" in card().about
    assert [figure.label for figure in card(outcome_name="Energy").figures][:2] == [
        "Mean Energy per decision",
        "Time in range",
    ]


def test_gains_are_not_counted_by_subject_where_each_has_one_episode(pain, trial):
    assert "mostly chance" in checks.consistency_sentence(pain.evaluation)
    assert " of the 6 people" in checks.consistency_sentence(trial.evaluation)


def test_a_failed_check_of_the_fitted_rule_stands_apart_from_those_behind_the_instruction(everyday_analysis):
    rise = mstp.Check("harm", "outcome_time_below_range", False, "It rises.")
    analysis = replace(everyday_analysis, evaluation=mstp.reassess(everyday_analysis.evaluation, harms=(rise,)))
    deciding, aside = checks.check_lists(analysis, analysis.labels()).values()
    assert answer(analysis, analysis.labels()).verdict == "supported"
    assert {row.status for row in deciding} == {"Passed"} and aside[-1].status == "Failed"
    assert len(checks.check_lists(replace(analysis, instruction=None), analysis.labels())) == 1


def test_the_report_gives_the_forecasts_method_and_no_internal_name(everyday_analysis):
    page = re.sub(r"<script.*?</script>", "", report_html(everyday_analysis), flags=re.DOTALL)
    assert f"from {everyday_analysis.instruction.n_corrections:,} corrections" in page
    assert "Recent mean glucose" in page and not re.search("adjust_|outcome_", page)


@pytest.mark.parametrize(
    ("limits", "digits", "shown"),
    [((-0.32, 122), 0, "−0.3 to 122"), ((0.004, 0.09), 2, "0.004 to 0.09"), ((0, 0.5), 0, "0 to 0.5")],
)
def test_a_limit_near_zero_shows_its_side(limits, digits, shown):
    assert span(mstp.Interval(0, *limits), digits) == shown
