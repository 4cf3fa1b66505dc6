"""A trial's result in sentences and tables. What is returned can hold the user's own text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstp import Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.labels import significant
from mstp_app.trials.prepare import is_by_stage
from mstp_app.trials.result import Trial, interval_of
from mstp_app.wording.effects_wording import arm_name, outcome_measure, p_text
from mstp_app.wording.numbers import Figure, decimals, fixed, level_text, scaled, span

RULE = "The rule"


@dataclass(frozen=True, eq=False)
class Section:
    """A titled table with the sentences that go above it. The page, the report and the command all show these."""

    title: str
    sentences: list[str]
    table: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class TrialWords:
    """The words for one trial. `verdict` and `tailoring` are those of its evaluation."""

    trial: Trial
    card: DataCard
    verdict: str
    tailoring: str

    def sentence(self) -> str:
        """Which arm did better and by how much."""
        trial, card, count = self.trial, self.card, len(self.trial.arms)
        best, other, lead = self._lead()
        size = self.shown(scaled(lead, -1 if card.lower_is_better else 1))
        way = (("higher", "lower"), ("longer", "shorter"))[card.horizon is not None][card.lower_is_better]
        by = f"{fixed(size.estimate, self._digits)}{' points' * card.binary_outcome} {way}"
        limits, measure = f"({level_text(trial.level)} {span(size, self._digits)})", outcome_measure(card)
        rates = " against ".join(self.amount(trial.arms.at[arm, "mean"]) for arm in (best, other))
        best, other = self.name(best), self.name(other)
        facts = f"{measure} was {by} with {best} than with {other} {limits}"
        brief = f"{measure} was {f'{rates}, ' * card.binary_outcome}{by} {limits}"
        if card.binary_outcome:
            facts = f"{measure} was {rates.replace(' against', f' with {best} and')} with {other}, {by} {limits}"
        unbeaten = [arm for arm in trial.arms.index[1:] if arm not in trial.beaten]
        if self.verdict == "unreliable":
            said = f"{facts}, but the arms may not be comparable"
        elif not trial.beaten:
            said = f"{'neither arm was clearly better' if count == 2 else 'no arm was clearly best'}: {facts}"
        elif count > 2 and not unbeaten:
            said = f"{best} did best of {count} arms, ahead of {other}: {brief}"
        else:
            said = f"{best} {'did' if card.randomised else 'appeared to do'} better than {other}: {brief}"
            rest = self.name(unbeaten[0]) if len(unbeaten) == 1 else f"{len(unbeaten)} others"
            said += f"; its lead over {rest} is unclear" * bool(unbeaten)
        return self._opened(f"{'at a single decision, ' * (card.n_stages > 1)}{said}.")

    def tailoring_sentence(self) -> str:
        """Whether a rule beats giving the best arm to everyone."""
        everyone = f"giving everyone {self.name(self.trial.best_arm)}{' at every stage' * (self.card.n_stages > 1)}"
        if self.verdict == "unreliable":
            return "These data cannot say whether tailoring helps."
        if self.tailoring == "helps":
            rules, key = self.trial.rules, "always" if self.trial.best_arm == self.trial.first else "never"
            best = rules[key].estimate if key in rules else self.trial.arms["mean"].iloc[0]
            by = f", by {self.amount(abs(rules['learned'].estimate - best), True).lstrip('+')}" if rules else ""
            return f"Tailoring did better than {everyone}{by}."
        return f"There is no evidence that tailoring beats {everyone}."

    def figures(self) -> list[Figure]:
        """The two compared arms and their difference."""
        best, other, lead = self._lead()
        means = [(self.name(arm), interval_of(self.trial.arms.loc[arm], "mean")) for arm in (best, other)]
        difference = self.amount(lead.estimate, signed=True)
        return [
            *(Figure(self._opened(name), self.amount(own.estimate), self._span(own, True)) for name, own in means),
            Figure("Difference", difference, self._span(lead)),
        ]

    def warnings(self) -> list[str]:
        """What belongs beside the verdict, the gravest first."""
        trial, said = self.trial, []
        if trial.disagree:
            said.append(
                f"The plain difference between the arms is {self.amount(trial.unadjusted.estimate, True)}, but the "
                f"adjusted one is {self.amount(trial.effect.estimate, True)}. Randomised arms seldom differ so much by "
                "chance. Check that every feature was known before treatment, and name those with --before."
            )
        if trial.bounds and trial.beaten and any(own.estimate * trial.effect.estimate <= 0 for own in trial.bounds):
            said.append("The missing outcomes could, at worst, reverse the difference between the arms.")
        if self._differing() and not is_by_stage(self.card):
            said.append("The effect of treatment differs between the stages. Try a rule for each stage (--by-stage).")
        return said

    def values(self) -> dict[str, Interval]:
        """The rows of the value plot, by label: each arm, and then the rules."""
        trial, once = self.trial, " at one decision" * (self.card.n_stages > 1)
        rows = {f"{self.name(arm)}{once}": interval_of(row, "mean") for arm, row in trial.arms.iterrows()}
        names = {"always": f"{self.name(trial.first)} throughout", "never": f"{self.name(trial.second)} throughout"}
        for key in (*names, "learned") if self.verdict != "unreliable" else ():
            if key in trial.rules:
                rows[names.get(key, RULE)] = trial.rules[key]
        return {self._opened(name): self.shown(own, level=True) for name, own in rows.items()}

    def axis(self) -> str:
        better = f"{'lower' if self.card.lower_is_better else 'higher'} is better"
        return self._opened(f"{outcome_measure(self.card)} ({'%; ' * self.card.binary_outcome}{better})")

    def effect_sections(self) -> list[Section]:
        """What goes with the effect: the contrasts and the rule over several arms, and the test of the stages."""
        return [*self._several_arms(), *self._stages()]

    def data_sections(self) -> list[Section]:
        """What lets an analyst see whether the table was read rightly."""
        return [self._left_out(), self._baseline(), self._outcomes(), *self._bounds()]

    def name(self, arm: str) -> str:
        return arm_name(self.card, arm)

    def shown(self, interval: Interval, level: bool = False) -> Interval:
        """Rates are shown in percent. A `level`, unlike a difference, stays between 0 and 100."""
        if not self.card.binary_outcome:
            return interval
        limits = 100 * np.array([interval.estimate, interval.lower, interval.upper])
        return Interval(*(limits.clip(0, 100) if level else limits).tolist())

    def amount(self, value: float, signed: bool = False) -> str:
        """A mean, or a `signed` difference, with as many decimals as the main difference has."""
        unit = (" points" if signed else "%") * self.card.binary_outcome
        return fixed(self.shown(Interval(value, value, value), not signed).estimate, self._digits, signed) + unit

    @property
    def _digits(self) -> int:
        return decimals(self.shown(self.trial.effect))

    def _span(self, interval: Interval, level: bool = False) -> str:
        return span(self.shown(interval, level), self._digits)

    def _with_span(self, interval: Interval, signed: bool = True) -> str:
        return f"{self.amount(interval.estimate, signed)} ({self._span(interval, not signed)})"

    def _opened(self, text: str) -> str:
        """With a capital, unless it begins with a name from the file."""
        own = (*self.trial.arms.index, f"{self.card.action_name}=")
        return text if text.startswith(own) and not text.startswith(("arm ", "the ")) else text[0].upper() + text[1:]

    def _lead(self) -> tuple[str, str, Interval]:
        """The best arm, the one that it is compared with, and the difference."""
        trial = self.trial
        if trial.best_arm == trial.first:
            return trial.first, trial.second, trial.effect
        return trial.second, trial.first, scaled(trial.effect, -1)

    def _differing(self) -> list[str]:
        stages = self.trial.stages
        trusted = stages is not None and self.verdict != "unreliable"
        return list(stages.index[stages["p_holm"] < 1 - self.trial.level]) if trusted and stages is not None else []

    def _several_arms(self) -> Iterator[Section]:
        trial, rule = self.trial, self.trial.arm_rule
        if rule is None:
            return
        rows = [
            (f"{row['first']} minus {row['second']}", self._with_span(interval_of(row)), p_text(row["p_value"]))
            for _, row in trial.contrasts.iterrows()
        ]
        allowing = (
            f"The intervals and p-values allow for all {len(rows)} comparisons, and so for picking the best arm. "
            "The arm that looks best has often had some luck, so its true lead may be smaller than the estimate."
        )
        heading = f"Adjusted difference ({level_text(trial.level)})"
        yield Section("Every pair of arms", [allowing], pd.DataFrame(rows, columns=["Arms", heading, "p"]))
        if self.verdict == "unreliable":
            return
        slopes, shares = rule.advantages.drop(columns="intercept"), rule.shares
        favoured = {
            arm: ", ".join(f"{'higher' if slope > 0 else 'lower'} {name}" for name, slope in own.items() if slope)
            for arm, own in slopes.iterrows()
        }
        table = pd.DataFrame(
            [(arm, f"{shares[arm]:.0%}", favoured[arm] * (shares[arm] > 0)) for arm in trial.arms.index],
            columns=["Arm", "Given to", "Chosen for people with"],
        )
        lead = self._with_span(scaled(rule.leads[trial.best_arm], -1 if self.card.lower_is_better else 1))
        said = f"Among people whom it had not seen, the rule changed {outcome_measure(self.card)} by {lead}"
        said += f", against giving everyone {self.name(trial.best_arm)}."
        if max(shares.values()) == 1:
            said = "No feature clearly favours another arm, so the rule gives everyone the same one."
        sentences = [said, self.tailoring_sentence()]
        yield Section("A rule over all the arms", sentences, table if max(shares.values()) < 1 else None)

    def _stages(self) -> Iterator[Section]:
        if (stages := self.trial.stages) is None or stages.empty or self.verdict == "unreliable":
            return
        parts = ["its average" if name == "intercept" else f"how it depends on {name}" for name in self._differing()]
        found = (
            f"differs between the stages, in {' and in '.join(parts)}" if parts else "does not clearly differ by stage"
        )
        p = p_text(stages["p_holm"].min(), sentence=True)
        yield Section(
            "Do the stages differ?", [f"The effect of treatment {found} ({p}, allowing for {len(stages)} tests)."]
        )

    def _left_out(self) -> Section:
        card, total = self.card, sum(self.card.left_out.values())
        said = f"{total:,} of the file's {card.n_rows:,} rows were left out." if total else "No row was left out."
        table = pd.DataFrame({"Reason": list(card.left_out), "Rows": [f"{n:,}" for n in card.left_out.values()]})
        return Section("Who was left out", [said], table if total else None)

    def _baseline(self) -> Section:
        rows = []
        for (column, level), own in self.trial.baseline.groupby(["column", "level"], sort=False):
            cells = {
                row["arm"]: f"{row['count']:,.0f} ({row['mean']:.0%})"
                if level
                else f"{significant(row['mean'], max(3, len(f'{abs(row.iloc[3]):.0f}')))} ({significant(row['sd'])})"
                for _, row in own.iterrows()
            }
            apart = np.ptp(own["mean"]) / (np.sqrt((own["sd"] ** 2).mean()) or np.nan)
            label = f"{column}: {level}" if level else column
            rows.append([label, *(cells.get(arm, "") for arm in self.trial.arms.index), fixed(apart, 2)])
        said = (
            "Figures are means (standard deviations) or counts (percentages). The last column is the largest "
            "difference between two arms, in standard deviations. All of these must be known before treatment."
        )
        headings = [
            "Characteristic",
            *map(self._opened, map(self.name, self.trial.arms.index)),
            "Standardised difference",
        ]
        return Section("The arms before treatment", [said], pd.DataFrame(rows, columns=headings))

    def _outcomes(self) -> Section:
        trial, arms, level = self.trial, self.trial.arms, level_text(self.trial.level)
        counts = {"People" if self.card.n_episodes == arms["n"].sum() == self.card.n_subjects else "Decisions": "n"}
        counts |= {"Events": "events", "Outcome missing": "missing"}
        table = pd.DataFrame({"Arm": arms.index.to_series()})
        for heading, name in counts.items():
            if name in arms and arms[name].any():
                table[heading] = arms[name].map("{:,}".format)
        for heading, columns in (("Unadjusted", ("raw", "raw_")), ("Adjusted", ("mean", ""))):
            table[f"{heading} ({level})"] = [
                self._with_span(interval_of(row, *columns), False) for _, row in arms.iterrows()
            ]
        said = [
            self._opened(f"{outcome_measure(self.card)} in each arm."),
            self._opened(
                f"{self.name(trial.first)} minus {self.name(trial.second)} is {self._with_span(trial.unadjusted)} "
                f"unadjusted, and {self._with_span(trial.effect)} adjusted for the features."
            ),
        ]
        if ratio := trial.risk_ratio:
            said.append(f"The unadjusted risk ratio is {ratio.estimate:.2f} ({span(ratio, 2)}).")
        if self.card.horizon is not None:
            said.append("The unadjusted figure is the area under the Kaplan–Meier curve, in the time column's units.")
        return Section("Outcomes by arm", said, table.reset_index(drop=True))

    def _bounds(self) -> Iterator[Section]:
        if (bounds := self.trial.bounds) is None:
            return
        first, second = self.name(self.trial.first), self.name(self.trial.second)
        cases = {f"Worst for {first}": bounds[0], "Left out": self.trial.unadjusted, f"Best for {first}": bounds[1]}
        said = (
            f"In the worst case, everyone missing from {first} had the worst outcome that was seen, and everyone "
            f"missing from {second} the best. The best case is the reverse."
        )
        columns = {"Missing outcomes": list(cases), "Unadjusted difference": list(map(self._with_span, cases.values()))}
        yield Section("What the missing outcomes could change", [said], pd.DataFrame(columns))
