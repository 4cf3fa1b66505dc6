"""A trial's result in sentences and tables. What is returned can hold the user's own text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstp import Interval
from mstp_app.pipeline.data_card import DataCard
from mstp_app.pipeline.labels import arm_name, capital, outcome_measure
from mstp_app.trials.prepare import is_by_stage, sign
from mstp_app.trials.result import FIXED, Trial, interval_of
from mstp_app.wording.effects_wording import p_text
from mstp_app.wording.numbers import Figure, decimals, fixed, level_text, scaled, span

RULE = "Tailored rule"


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
        """Which arm did better and by how much. `figures` gives the interval."""
        trial, card, count = self.trial, self.card, len(self.trial.arms)
        best, other = map(self.name, self._compared())
        way = (("higher", "lower"), ("longer", "shorter"))[card.horizon is not None][card.lower_is_better]
        size = self.amount(abs(trial.effect.estimate), True).lstrip("+")
        fact = f"{outcome_measure(card)} was {size} {way}"
        unclear = "neither arm was clearly better" if count == 2 else "no arm was clearly best"
        unbeaten = [arm for arm in trial.arms.index[1:] if arm not in trial.beaten]
        did = "did" if card.randomised else "appeared to do"
        if self.verdict == "unreliable":
            said = f"{fact} with {best} than with {other}, but this comparison cannot be trusted"
        elif self.tailoring == "helps":  # Briefly, as the rule is then the answer.
            lead = f"{best} {did} better than {other} by {size}" if trial.beaten else unclear
            return self._opened(f"{lead} on average{', but tailoring helped' * (not trial.beaten)}.")
        elif not trial.beaten:
            said = f"{unclear}: {fact} with {best} than with {other}"
        elif count > 2 and not unbeaten:
            said = f"{best} {did} best of {count} arms: {fact} than with the next best, {other}"
        else:
            rest = self.name(unbeaten[0]) if len(unbeaten) == 1 else f"{len(unbeaten)} other arms"
            said = f"{best} {did} better than {other}: {fact}" + f". Its lead over {rest} is unclear" * bool(unbeaten)
        return self._opened(f"{'per decision, ' * (card.n_stages > 1)}{said}.")

    def tailoring_sentence(self) -> str:
        """Whether a rule beats giving one arm to everyone."""
        everyone = f"giving {'everyone ' * (self.card.n_stages == 1)}{self._rival()[0]}"
        if self.verdict == "unreliable":
            return "These data cannot say whether tailoring helps."
        if self.tailoring == "helps":
            return f"Tailoring beat {everyone}."
        return f"There is no evidence that tailoring beats {everyone}."

    def figures(self) -> list[Figure]:
        """Two means and their difference: the better arm's lead, or that of a rule over the best fixed choice."""
        trial, arms = self.trial, self._compared()
        means = [(self.name(arm), interval_of(trial.arms.loc[arm], "mean")) for arm in arms]
        difference = scaled(trial.effect, 1 if arms[0] == trial.first else -1)
        if self.tailoring == "helps" and trial.lead is not None:
            means, difference = [self._rival(), (RULE, trial.rules["learned"])], trial.lead
        return [
            *(Figure(self._opened(name), self.amount(own.estimate), self._span(own, True)) for name, own in means),
            Figure("Difference", self.amount(difference.estimate, signed=True), self._span(difference)),
        ]

    def warnings(self) -> list[str]:
        """What belongs beside the verdict, the gravest first."""
        trial, said = self.trial, []
        if trial.disagree:
            plain, adjusted = (self.amount(own.estimate, True) for own in (trial.unadjusted, trial.effect))
            said.append(
                f"Adjusting for the features moves the difference between the arms from {plain} to {adjusted}. In a "
                "randomised trial this is rarely chance. Check that every feature was known before treatment, and "
                "name those with --before."
            )
        if trial.bounds and trial.beaten and any(own.estimate * trial.effect.estimate <= 0 for own in trial.bounds):
            said.append("The missing outcomes could, at worst, reverse the difference between the arms.")
        if trial.uneven_censoring:
            said.append(
                "Follow-up ended sooner in one arm than in the other. The result allows for this, unless people left "
                "for reasons that are tied to the event and that no feature records."
            )
        if self._differing() and not is_by_stage(self.card):
            said.append("The effect of treatment differs between the stages. Try a rule for each stage (--by-stage).")
        return said

    def values(self) -> dict[str, Interval]:
        """The rows of the value plot, by label: each fixed choice, the best first, and then the rule."""
        rule = self.trial.rules.get("learned") if self.verdict != "unreliable" else None
        rows = [*self._fixed_choices(), *([(RULE, rule)] if rule else [])]
        return {self._opened(name): self.shown(own, level=True) for name, own in rows}

    def axis(self) -> str:
        better = f"{'lower' if self.card.lower_is_better else 'higher'} is better"
        return self._opened(f"{outcome_measure(self.card)} ({'%; ' * self.card.binary_outcome}{better})")

    def effect_sections(self) -> list[Section]:
        """What goes with the effect: the contrasts and the rule over several arms, and the test of the stages."""
        return [*self._several_arms(), *self._stages()]

    def data_sections(self) -> list[Section]:
        """What lets an analyst see whether the table was read rightly."""
        return [self._outcomes(), *self._bounds(), self._left_out(), self._baseline()]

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
        return text if text.startswith(own) and not text.startswith(("arm ", "the ")) else capital(text)

    def _heading(self, arm: str) -> str:
        return self._opened(self.name(arm))

    def _minus(self, first: str, second: str) -> str:
        return f"{self._heading(first)} minus {self.name(second)}"

    def _fixed_choices(self) -> list[tuple[str, Interval]]:
        """Each arm for everyone, the best first. Over several stages that is at all of them, if the data can tell."""
        trial, staged = self.trial, self.card.n_stages > 1
        arms = {key: arm for key, arm in zip(FIXED, self.card.arms, strict=True) if key in trial.rules}
        if arms and self.verdict != "unreliable":
            rows = [(f"{self.name(arm)}{' at every stage' * staged}", trial.rules[key]) for key, arm in arms.items()]
            return sorted(rows, key=lambda row: -sign(self.card) * row[1].estimate)
        once = " at one decision" * staged
        return [(f"{self.name(arm)}{once}", interval_of(row, "mean")) for arm, row in trial.arms.iterrows()]

    def _compared(self) -> list[str]:
        """The two arms that the answer is about, the better first."""
        return sorted((self.trial.first, self.trial.second), key=self.trial.best_arm.__ne__)

    def _rival(self) -> tuple[str, Interval]:
        return self._fixed_choices()[0]

    def _differing(self) -> list[str]:
        if (stages := self.trial.stages) is None or self.verdict == "unreliable":
            return []
        return list(stages.index[stages["p_holm"] < 1 - self.trial.level])

    def _several_arms(self) -> Iterator[Section]:
        trial, rule = self.trial, self.trial.arm_rule
        if rule is None:
            return
        rows = [
            (self._minus(row["first"], row["second"]), self._with_span(interval_of(row)), p_text(row["p_value"]))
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
        if max(rule.shares.values()) == 1:
            said = f"No feature clearly favours another arm, so the rule gives everyone {self._rival()[0]}."
            yield Section("A rule over all the arms", [said])
            return
        slopes, given = rule.advantages.drop(columns="intercept"), []
        for arm in filter(rule.shares.get, trial.arms.index):
            favoured = [f"{'higher' if own > 0 else 'lower'} {name}" for name, own in slopes.loc[arm].items() if own]
            given.append((self._heading(arm), f"{rule.shares[arm]:.0%}", ", ".join(favoured) or "everyone else"))
        lead = self._with_span(scaled(rule.leads[trial.best_arm], sign(self.card)))
        said = (
            f"The rule was tested on people who were not used to learn it. Compared with giving everyone "
            f"{self._rival()[0]}, it changed {outcome_measure(self.card)} by {lead}."
        )
        table = pd.DataFrame(given, columns=["Arm", "Given to", "Chosen for"])
        yield Section("A rule over all the arms", [said, self.tailoring_sentence()], table)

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
        rows, arms = [], self.trial.arms.index
        for (column, level), own in self.trial.baseline.groupby(["column", "level"], sort=False):
            spread = float(np.sqrt((own["sd"] ** 2).mean()))
            digits = decimals(Interval(0, -spread, spread))
            cells = {
                row["arm"]: f"{row['count']:,.0f} ({row['mean']:.0%})"
                if level
                else f"{fixed(row['mean'], digits)} ({fixed(row['sd'], digits)})"
                for _, row in own.iterrows()
            }
            apart = fixed(np.ptp(own["mean"]) / (spread or np.nan), 2)
            rows.append([f"{column}: {level}" if level else column, *(cells.get(arm, "") for arm in arms), apart])
        said = (
            "Figures are means (standard deviations) or counts (percentages). The last column is the largest "
            "difference between two arms, in standard deviations. Check that all of these were known before treatment."
        )
        headings = ["Characteristic", *map(self._heading, arms), "Standardised difference"]
        return Section("The arms before treatment", [said], pd.DataFrame(rows, columns=headings))

    def _outcomes(self) -> Section:
        trial, arms, level = self.trial, self.trial.arms, level_text(self.trial.level)
        counts = {"People" if self.card.n_episodes == arms["n"].sum() == self.card.n_subjects else "Decisions": "n"}
        counts |= {"Events": "events", "Censored early": "censored", "Outcome missing": "missing"}
        table = {"Arm": list(map(self._heading, arms.index))}
        for heading, name in counts.items():
            if name in arms and arms[name].any():
                table[heading] = list(map("{:,}".format, arms[name]))
        for heading, columns in (("Unadjusted", ("raw", "raw_")), ("Adjusted", ("mean", ""))):
            table[f"{heading} ({level})"] = [
                self._with_span(interval_of(row, *columns), False) for _, row in arms.iterrows()
            ]
        said = [
            f"The table gives {outcome_measure(self.card)} in each arm.",
            f"{self._minus(trial.first, trial.second)} is {self._with_span(trial.unadjusted)} unadjusted, and "
            f"{self._with_span(trial.effect)} adjusted for the features.",
            *["Only the second interval allows for comparing every pair of arms."] * (len(arms) > 2),
        ]
        if ratio := trial.risk_ratio:
            said.append(f"The unadjusted risk ratio is {ratio.estimate:.2f} ({span(ratio, 2)}).")
        if self.card.horizon is not None:
            said.append("The unadjusted mean is the area under the Kaplan–Meier curve, in the time column's units.")
        return Section("Outcomes by arm", said, pd.DataFrame(table))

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
