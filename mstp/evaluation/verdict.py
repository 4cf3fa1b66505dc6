"""From the gain and its checks to one word, with its reasons."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mstp.evaluation.checks import Check, Knowledge
from mstp.evaluation.clustered import Interval, in_words, margin
from mstp.evaluation.result import Comparison
from mstp.evaluation.sensitivity import Sensitivity

# A limit nearer to zero than this share of the interval's half-width, about half a standard error, is at the edge.
EDGE = 0.25
OBSERVATIONAL = (
    "The treatments in these logs were chosen, not assigned by chance. The comparison adjusts for the recorded "
    "features only."
)
_HEADLINES = {
    ("supported", True): "The rule beats logged practice on episodes it had not seen.",
    ("supported", False): "The rule goes with better outcomes than logged practice, if nothing unrecorded explains it.",
    ("worse", True): "The rule does worse than logged practice on episodes it had not seen.",
    ("worse", False): "The rule goes with worse outcomes than logged practice.",
}
_NO_GAIN = "These data do not show that the rule beats logged practice."
_UNCHECKED = {
    "effect": "These data are too few to check the treatment's known effect, so they cannot vouch for the rule.",
    "memory": "The rule seems to gain at first, but these data cannot rule out late effects that undo it.",
    "history": "The difference may come from who was treated and when, rather than from the treatment.",
}
_HARMFUL = "The rule does better on the main outcome, but it also clearly raises {}."
_UNRELIABLE = "These data cannot say whether the rule is any good."
_BORDERLINE = "The result is borderline: a slightly different sample could well give another verdict."
_NO_FEATURE = "There is no evidence that tailoring helps: no feature clearly changes which action is better."
_RIVALS = {"always": "treating everyone", "never": "treating no one"}


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a verdict rests on. `hidden` is None for randomised data; `few_subjects` holds a caution or nothing."""

    learned: Comparison
    checks: tuple[Check, ...]
    knowledge: Knowledge
    level: float
    hidden: Sensitivity | None
    few_subjects: tuple[str, ...]

    @property
    def problems(self) -> list[str]:
        failed = (check.message for check in self.checks if not check.passed and not check.unclear)
        return [*self.learned.overlap.problems, *failed]

    @property
    def doubts(self) -> list[Check]:
        return [check for check in self.checks if check.unclear]

    @property
    def harms(self) -> dict[str, Interval]:
        """The harms that clearly rise."""
        return {name: rise for name in self.knowledge.harms if (rise := self.learned.outcomes[name]).lower > 0}

    @property
    def verdict(self) -> str:
        gain = self.learned.gain
        if self.problems:
            return "unreliable"
        if self.doubts:
            return "inconclusive"
        return "worse" if gain.upper < 0 else "supported" if gain.lower > 0 and not self.harms else "inconclusive"

    @property
    def borderline(self) -> bool:
        """Whether the verdict changes when every limit that is at the edge falls on one side or on the other."""
        gain = self.learned.gain
        if self.problems:
            return False
        # How far each condition of "supported" is met, in half-widths of its interval.
        leads = [
            _lead(gain, 1),
            *(-_lead(self.learned.outcomes[name], 1) for name in self.knowledge.harms),
            *(self._effect_lead(check) for check in self.checks if check.kind == "effect"),
        ]
        return abs(min(leads)) < EDGE or (not self.doubts and abs(_lead(gain, -1)) < EDGE)

    @property
    def headline(self) -> str:
        """The verdict in one sentence, with the conditions that it rests on."""
        verdict, memory = self.verdict, self.learned.memory
        if verdict == "unreliable":
            return _UNRELIABLE
        if self.doubts:
            return _UNCHECKED[self.doubts[0].kind]
        harmful = _HARMFUL.format(" and ".join(map(self.knowledge.label, self.harms)))
        inconclusive = harmful if self.learned.gain.lower > 0 else _NO_GAIN
        parts = [_HEADLINES.get((verdict, self.hidden is None), inconclusive).removesuffix(".")]
        if self.few_subjects and verdict == "supported":
            parts.append("for these subjects only")
        if memory is not None:
            opening = "assuming" if verdict == "inconclusive" else "provided"
            parts.append(f"{opening} that the features carry any effect beyond {memory} stage{'s' * (memory > 1)}")
        return f"{', '.join(parts)}."

    @property
    def reasons(self) -> tuple[str, ...]:
        if self.problems:
            return self.caveats
        gain = self.learned.gain
        place = "lies below" if gain.upper < 0 else "lies above" if gain.lower > 0 else "includes"
        return (
            f"Average reward per stage changes by {in_words(gain)}; its {100 * self.level:g}% interval {place} zero.",
            "Enough logged episodes follow the rule, and they began like the others.",
            *self.caveats,
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        """The reasons that do not merely repeat the figures, the weightiest first."""
        sentences = [*self.problems, *(check.message for check in self.doubts)]
        if not self.problems:
            sentences += [
                f"The rule clearly raises {self.knowledge.label(name)}: by {in_words(rise)}."
                for name, rise in self.harms.items()
            ]
        sentences += [*[_BORDERLINE] * self.borderline, *self.few_subjects]
        if (memory := self.learned.memory) is not None:
            latest = "action is" if memory == 1 else f"{memory} actions are"
            sentences.append(
                f"Only the last {latest} weighted in full. Earlier ones count through the features and one at a "
                "time, so a harm that takes a long run of treatments could be missed."
            )
        if self.hidden is not None:
            sentences.append(OBSERVATIONAL)
            if self.verdict == "supported" and math.isfinite(self.hidden.erases_lower):
                sentences.append(
                    f"An unrecorded factor that changes the odds of treatment {self.hidden.erases_lower:.2f}-fold "
                    "could bring the interval down to zero."
                )
        return tuple(sentences)

    def _effect_lead(self, check: Check) -> float:
        sign = next(known.sign for known in self.knowledge.effects if known.outcome == check.name)
        lead = -math.inf if check.effect is None else _lead(check.effect, sign)
        return lead if check.passed else min(lead, 0.0)


def tailoring(verdict: str, comparisons: dict[str, Comparison], tailored: bool) -> tuple[str, str]:
    """Whether the rule clearly beats both treating everyone and treating no one, and a sentence that says so.

    Args:
        tailored: Whether the rule treats different decisions differently at all.
    """
    if verdict == "unreliable":
        return "no_evidence", "These data cannot say whether tailoring the treatment helps."
    if not tailored:
        return "no_evidence", _NO_FEATURE
    seen = {words: comparisons[name].learned_lead for name, words in _RIVALS.items() if comparisons[name].overlap.ok}
    if better := [words for words, lead in seen.items() if lead.upper < 0]:
        why = f"{' or '.join(better)} does better than the rule"
    elif equal := [words for words, lead in seen.items() if not lead.lower > 0]:
        why = f"the rule does not clearly beat {' or '.join(equal)}"
    elif unseen := [words for words in _RIVALS.values() if words not in seen]:
        why = f"too few logged episodes come close to {' or '.join(unseen)} for a comparison"
    else:
        return "helps", "Tailoring helps: the rule clearly beats both treating everyone and treating no one."
    return "no_evidence", f"There is no evidence that tailoring helps: {why}."


def _lead(interval: Interval, sign: int) -> float:
    """By how many half-widths an interval clears zero on the side of `sign`; negative if it does not."""
    half = margin(interval)
    if half > 0:
        return sign * interval.estimate / half - 1
    return math.inf if sign * interval.estimate > 0 else -math.inf
