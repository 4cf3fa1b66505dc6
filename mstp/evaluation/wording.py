"""The one place that puts an evaluation into words. The sentences themselves are in `wording.toml`."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from mstp.clustered import Interval, half_width
from mstp.errors import InputError
from mstp.evaluation.result import Check, Comparison, Design, Evaluation, Knowledge, Remedy
from mstp.evaluation.verdict import tailoring

WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_ENOUGH_OVERLAP = Check("overlap", "", True, finding="passed")
# The kinds of check that older releases saved and that have since been merged.
_MERGED = {"folds": "positivity"}


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The vocabulary of one analysis. Each phrase is written as it stands in the middle of a sentence.

    Attributes:
        treatment: Such as "aspirin" or "a correction".
        comparator: Logged practice. By default "random assignment" with known probabilities, else "usual care".
        always, never: The two blanket rules.
        names: Plain names of features, of outcomes and of the "reward".
        units: For an outcome or the "reward", the factor by which its figures are multiplied, and their unit.
    """

    treatment: str = "treatment"
    comparator: str = ""
    always: str = "treating everyone"
    never: str = "treating no one"
    rule: str = "the rule"
    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, tuple[float, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class CheckRow:
    """A line in a table of checks. `status` is "Passed", "Unclear" or "Failed"."""

    title: str
    status: str
    message: str
    kind: str = ""


@dataclass(frozen=True)
class Explanation:
    """An evaluation in words. Nothing in it is escaped.

    Attributes:
        checks: The learned rule's overlap, the other checks, and the harms.
        overlap: For each comparison, why it cannot be estimated; empty if it can.
        sensitivity: Empty for randomised data.
    """

    headline: str
    reasons: tuple[str, ...]
    caveats: tuple[str, ...]
    remedies: tuple[Remedy, ...]
    tailoring: str
    checks: tuple[CheckRow, ...]
    overlap: dict[str, tuple[str, ...]]
    sensitivity: str


def explain(evaluation: Evaluation, terms: Terms | None = None) -> Explanation:
    """Word an evaluation in these terms. One that an older release saved keeps its stored sentences."""
    result, writer = evaluation, _Writer.of(evaluation, terms)
    if result.design is not None:
        result = worded(result, terms)
    overlap = [Check("overlap", "", False, problem) for problem in result.overlap.problems]
    checks = (*(overlap or [writer.check(_ENOUGH_OVERLAP)]), *result.checks, *result.harms)
    return Explanation(
        headline=result.headline,
        reasons=result.reasons,
        caveats=result.caveats,
        remedies=result.remedies,
        tailoring=result.tailoring_message,
        checks=tuple(map(writer.row, checks)),
        overlap={name: comparison.overlap.problems for name, comparison in result.comparisons.items()},
        sensitivity=writer.sensitivity(result),
    )


def worded(result: Evaluation, terms: Terms | None = None) -> Evaluation:
    """The evaluation with all its sentences made from its data."""
    writer, (finding, rivals) = _Writer.of(result, terms), tailoring(result)
    remedies = [writer.remedy(remedy, result.more_data) for remedy in result.remedies]
    caveats = tuple(writer.caveats(result))
    figures = () if result.verdict == "unreliable" else (writer.say(WORDS["caveats"]["gain"]), *writer.yes_no(result))
    return replace(
        result,
        headline=writer.headline(result),
        reasons=(*figures, *caveats),
        caveats=caveats,
        remedies=tuple({remedy.text: remedy for remedy in remedies}.values()),
        checks=tuple(map(writer.check, result.checks)),
        harms=tuple(map(writer.check, result.harms)),
        comparisons={name: worded_comparison(each, writer.terms) for name, each in result.comparisons.items()},
        tailoring_message=writer.say(
            WORDS["tailoring"][finding], rivals=" or ".join(writer.words[name] for name in rivals)
        ),
    )


def worded_comparison(comparison: Comparison, terms: Terms | None = None) -> Comparison:
    """A comparison with a sentence for each of its overlap's failures."""
    failures = tuple(map(_Writer(terms or Terms()).check, comparison.overlap.failures))
    overlap = replace(comparison.overlap, failures=failures, problems=tuple(check.message for check in failures))
    return replace(comparison, overlap=overlap)


def methods_paragraph(evaluation: Evaluation, terms: Terms | None = None) -> str:
    """The estimand, assumptions, estimator and interval of this analysis, as for a journal's methods section.

    Raises:
        InputError: An older release saved the evaluation, and did not record how it was made.
    """
    design = require_design(evaluation)
    writer, memory = _Writer.of(evaluation, terms), evaluation.comparisons["learned"].memory
    keys = ["estimand", design.policy, "data", "known" if evaluation.randomised else "estimated", "estimator"]
    keys += ["truncated"] * (memory is not None) + ["interval"]
    keys += ["lost"] * any(check.kind == "lost" and check.effect is not None for check in evaluation.checks)
    keys += ["sensitivity"] * (not evaluation.randomised)
    splits = f"averaged over {design.n_splits} random splits" if design.n_splits > 1 else "one split"
    words = WORDS["methods"]
    sentences = [writer.say(words[key], **asdict(design), splits=splits, decisions=_decisions(memory)) for key in keys]
    sentences += [writer.about(harm, words["margin"]) for harm in evaluation.harms if "margin" in harm.figures]
    if evaluation.verdict == "unreliable":
        return " ".join([*sentences, writer.say(words["withheld"])])
    return " ".join([*sentences, writer.say(words["result"]), *writer.yes_no(evaluation)])


def require_design(evaluation: Evaluation) -> Design:
    if evaluation.design is None:
        raise InputError("This analysis was saved by an older release, which kept too little for this. Run it again.")
    return evaluation.design


class _Writer:
    """Fills templates with the terms and with any further `words`."""

    def __init__(self, terms: Terms, **words: Any) -> None:
        self.terms, self.words = terms, vars(terms) | words

    @classmethod
    def of(cls, result: Evaluation, terms: Terms | None) -> _Writer:
        """With the defaults that this evaluation implies, and with its gain."""
        terms, usual = terms or Terms(), "random assignment" if result.randomised else "usual care"
        names = {
            "reward": "the average outcome per decision",
            **(result.knowledge or Knowledge()).labels,
            **terms.names,
        }
        terms = replace(terms, comparator=terms.comparator or usual, names=names)
        gain = cls(terms).interval(result.comparisons["learned"].gain)
        return cls(terms, gain=gain, reward=names["reward"], level=100 * result.level)

    def say(self, template: str, **values: Any) -> str:
        text = template.format(**self.words | values)
        return text[0].upper() + text[1:]

    def name(self, name: str) -> str:
        return self.terms.names.get(name, f'"{name}"')

    def interval(self, interval: Interval, outcome: str = "reward", form: str = "{0}{unit} ({1} to {2})") -> str:
        """An estimate and its limits, to as many decimals as give the interval's half-width two digits."""
        factor, unit = self.terms.units.get(outcome, (1.0, ""))
        sizes = (abs(factor * each) for each in (half_width(interval), interval.estimate))
        decimals = max(1 - math.floor(math.log10(next((size for size in sizes if 1e-9 < size < math.inf), 1.0))), 0)
        values = (factor * interval.estimate, *sorted((factor * interval.lower, factor * interval.upper)))
        return form.format(*(f"{value:+.{decimals}f}".replace("-", "−") for value in values), unit=f" {unit}".rstrip())

    def about(self, check: Check, template: str) -> str:
        """A sentence with a check's figures."""
        outcome = check.name if check.kind in ("effect", "harm") else "reward"
        (factor, unit), figures = self.terms.units.get(outcome, (1.0, "")), check.figures
        names = " and ".join(map(self.name, check.features)) or "the previous choice"
        values: dict[str, Any] = {**figures, "name": self.name(check.name)}
        values["features"] = "the combination of " * (len(check.features) > 1) + names
        values["decisions"] = _decisions(figures.get("memory"))
        if check.effect is not None:
            values["effect"] = self.interval(check.effect, outcome)
            values["limits"] = self.interval(check.effect, outcome, "{1} to {2}{unit}")
        if "margin" in figures:
            values["margin"] = f"{_rounded(factor * figures['margin'], 3):g}".replace("-", "−") + f" {unit}".rstrip()
        if "sign" in figures:
            size = f" of about {_rounded(abs(factor) * figures['size'], 2):g} {unit}".rstrip() * (figures["size"] > 0)
            values |= {"direction": "rise" if factor * figures["sign"] > 0 else "fall", "size": size}
        return self.say(template, **values)

    def check(self, check: Check) -> Check:
        if not check.finding:
            return check
        return replace(check, message=self.about(check, WORDS["checks"][check.kind][check.finding]))

    def row(self, check: Check) -> CheckRow:
        words = WORDS["checks"].get(_MERGED.get(check.kind, check.kind))
        title = self.say(words["title"], name=self.name(check.name)) if words else check.name
        return CheckRow(title, _status(check).capitalize(), check.message, check.kind)

    def remedy(self, remedy: Remedy, more_data: float | None) -> Remedy:
        if not remedy.kind:
            return remedy
        general = WORDS["remedies"].get(remedy.kind, WORDS["remedies"]["other"])
        template = WORDS["checks"].get(remedy.kind, {}).get("remedy", general)
        times, decisions = _rounded(more_data or 0, 2), _decisions(remedy.settings.get("memory"))
        return replace(remedy, text=self.say(template, times=times, decisions=decisions))

    def headline(self, result: Evaluation) -> str:
        for check in _obstacles(result):
            if not check.finding:
                return check.message
            if check not in result.harms or result.lower > 0:
                return self.about(check, WORDS["checks"][check.kind]["headline"][_status(check)])
        randomised = result.randomised and result.verdict in ("supported", "worse")
        return self.say(WORDS["headlines"][result.verdict + "_randomised" * randomised])

    def yes_no(self, result: Evaluation) -> Iterator[str]:
        found = result.comparisons.get("yes_no")
        if found is not None and found.overlap.ok and require_design(result).policy == "logistic":
            yield self.say(WORDS["caveats"]["yes_no"], yes_no=self.interval(found.gain))

    def caveats(self, result: Evaluation) -> Iterator[str]:
        """What limits the verdict, the weightiest first."""
        words = WORDS["caveats"]
        lost = [c for c in result.checks if c.finding in ("survives", "assumed") and result.verdict != "unreliable"]
        yield from (self.check(check).message for check in (*_obstacles(result), *lost))
        if result.borderline:
            yield self.say(words["borderline"])
        if (design := result.design) and design.n_subjects and design.unit != "subjects":
            yield self.say(words["one_subject" if design.n_subjects == 1 else "few_subjects"], count=design.n_subjects)
        if (memory := result.comparisons["learned"].memory) is not None:
            yield self.say(words["truncated"], decisions=_decisions(memory))
        if result.sensitivity is not None:
            yield self.say(words["observational"])
            if result.verdict == "supported" and math.isfinite(odds := result.sensitivity.erases_lower):
                yield self.say(WORDS["sensitivity"]["unclear"], odds=f"{odds:.2f}")

    def sensitivity(self, result: Evaluation) -> str:
        if result.sensitivity is None:
            return ""
        odds = result.sensitivity.erases_gain
        text = "more than 20" if math.isinf(odds) else f"{odds:.2f}"
        return self.say(WORDS["sensitivity"]["erased" if odds > 1 else "no_gain"], odds=text)


def _obstacles(result: Evaluation) -> list[Check]:
    """Failed checks, then unclear ones, then the harms if their figures can be trusted."""
    failed = [check for check in (*result.checks, *result.overlap.failures) if check.failed]
    harms = [] if failed else sorted((harm for harm in result.harms if not harm.passed), key=lambda harm: harm.unclear)
    return [*failed, *(check for check in result.checks if check.unclear), *harms]


def _status(check: Check) -> str:
    return "passed" if check.passed else "unclear" if check.unclear else "failed"


def _decisions(count: float | None) -> str:
    return "one decision" if count == 1 else f"{count or 0:g} decisions"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
