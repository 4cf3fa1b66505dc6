"""Reads a trial's table, in any of its shapes, or one that `mstp prepare` wrote, as one row for each decision."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd

from data_prep.cleaning.clock import EARLIEST, LATEST
from data_prep.cleaning.report import Report, merge_findings
from data_prep.errors import DataError
from data_prep.readers.options import CHOICES, ReadOptions
from data_prep.readers.parsing.sources import Sources
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.parsing.times import NO_TIME
from data_prep.records import Finding
from data_prep.trials.adjusters import assigned_group
from data_prep.trials.covariates import ADJUSTER_PREFIX, Covariates, choose_covariates
from data_prep.trials.decisions import Decisions, read_arms, read_decisions
from data_prep.trials.layout import lay_out
from data_prep.trials.opening import choose_rows
from data_prep.trials.outcome import check_censoring, check_horizon, is_binary, read_outcome
from data_prep.trials.prepared import Carried
from data_prep.trials.questions import OpenQuestions, direction_question, listing, question
from data_prep.trials.roles import ROLES
from data_prep.trials.shapes import Shape, arrange, check_endpoints, order_rows
from data_prep.trials.survey import TableSurvey, content_of
from data_prep.trials.table import TrialCells
from data_prep.trials.values import MOST_LOST


@dataclass(frozen=True, eq=False)
class EpisodeTable:
    """A ready episode table, and how it was read.

    Attributes:
        table: `subject`, `episode` (unique across subjects) and `stage` (both from 0), `time` if given, `action` (0/1),
            `reward`, the features, `probability` and `available` if given, then the outcomes. Episodes may differ in
            length. Without a subject column, each sequence is its own subject. With `all_arms` it has an `arm`, and
            `action` is 0 for the reference arm. With a `horizon`, `reward` is the time and `event` is 0 if censored.
        features: The feature columns. A category's are named `column=level`.
        outcomes: The secondary outcomes, named `outcome_*`; NaN where unknown.
        mapping: The file's column for each role.
        columns: All of the file's columns.
        roles: Every role that can be given a column.
        adjusters: The columns named `adjust_*`, which adjust the comparison and never enter a rule: the file's own, and
            any made of its blanks, dates and groups.
        sentence: How the table was read, in plain words.
        warnings: What a reader of the verdict has to know about the reading.
        categories: For each column of categories, each level's feature; empty for the reference level.
        lower_is_better: Whether the file's outcome was negated to make `reward`.
        outcome_name: What the file calls the outcome; with its good values, as in `status=well`, if they were named.
        arms: What the file calls treatment, and what it is compared with.
        lost: The decisions left out for want of a reward, after treatment and after control.
        final_outcome: Whether an episode has one outcome, which is the reward of its last stage; the others are 0.
        all_arms: Every arm, the reference first, if all are compared.
        horizon: For a censored time, the time up to which restricted means are taken.
        event_name, action_name: What the file calls its event and treatment columns.
        binary_outcome: Whether the file's outcome is 0 or 1.
        direction_stated: False if higher was taken as better only because nobody said.
        missing: The decisions left out for want of an outcome, by arm.
        known_from: The first stage, from 0, at which a feature was known, if that is not the first.
        n_rows, left_out: The file's rows, and how many of them each reason took out.
        baseline: The features' columns as the file has them, with their blanks, row for row with `table`.
        prepared: Whether the table says what was lost before it was written, as one from `prepared_table` does.
        n_automated: How many of its people use an automated pump, if it says.
    """

    table: pd.DataFrame
    features: tuple[str, ...]
    outcomes: tuple[str, ...]
    mapping: Mapping[str, str]
    findings: tuple[Finding, ...]
    file: str
    columns: tuple[str, ...]
    roles: tuple[str, ...] = ROLES
    adjusters: tuple[str, ...] = ()
    sentence: str = ""
    warnings: tuple[str, ...] = ()
    categories: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    lower_is_better: bool = False
    outcome_name: str = "reward"
    arms: tuple[str, str] = ("1", "0")
    lost: tuple[int, int] = (0, 0)
    final_outcome: bool = False
    _: KW_ONLY
    all_arms: tuple[str, ...] = ()
    horizon: float | None = None
    event_name: str = ""
    binary_outcome: bool = False
    direction_stated: bool = True
    missing: Mapping[str, int] = field(default_factory=dict)
    action_name: str = ""
    known_from: Mapping[str, int] = field(default_factory=dict)
    n_rows: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)
    baseline: pd.DataFrame | None = None
    prepared: bool = False
    n_automated: int = 0

    def require_direction(self) -> None:
        """Raise the question of whether a higher outcome is better, if nobody has said."""
        if not self.direction_stated:
            raise OpenQuestions([direction_question(self.file, self.outcome_name)])


def read_episode_table(
    source: Sources | pd.DataFrame | TableSurvey,
    mapping: Mapping[str, str] | None = None,
    *,
    episode_length: int | None = None,
    options: ReadOptions | None = None,
) -> EpisodeTable:
    """Read a trial's table. The features are `options.before`, or else every column that has no other use.

    Args:
        source: A path, a `(name, bytes)` upload or a DataFrame. Files with the same columns are read as one table.
        mapping: Column names by role, where the names do not say it. An empty name leaves a role unused.
            Stages that stand side by side are named with commas: `A1,A2`.
        episode_length: Cut sequences into episodes of this many decisions. By default a table's own episodes are
            kept; without any, sequences are cut into fours if one has more than 12 decisions.
        options: Answers to questions; its `columns` add to `mapping`.

    Raises:
        AmbiguityError: Something has to be chosen: a role, the arms, an endpoint, censoring, what was known when.
        DataError: The table cannot be used.
    """
    if episode_length is not None and episode_length < 1:
        raise DataError(f"episode_length must be 1 or more; got {episode_length}.")
    cells = choose_rows(content_of(source), options or ReadOptions())
    cells.options = replace(cells.options, columns={**(mapping or {}), **cells.options.columns})
    cells = lay_out(cells, one_sequence=episode_length is not None)
    times, decisions = _times(cells), _decisions(cells)
    shape = arrange(cells, order_rows(cells, decisions, times), decisions, episode_length)
    _check_one_decision(cells, shape)
    people, rows, group = _people(cells), shape.rows, ""
    if not cells.sources and len(set(people[rows])) == len(rows):
        group = assigned_group(cells, rows, decisions.action[rows])
    covariates = choose_covariates(cells, decisions, shape, people, group)
    _ask(cells, timing_checked=True)

    tidy = _tidy(cells, decisions, shape, covariates, times, people)
    result = _result(cells, decisions, shape, covariates, tidy)
    return _in_groups(result, group, cells.whole.columns[group].take(rows).to_pylist()) if group else result


def _decisions(cells: TrialCells) -> Decisions:
    """Read the arms and the outcome, or ask everything that can be asked while they are in doubt."""
    arms = read_arms(cells) if "action" in cells.mapping else None
    outcome = read_outcome(cells) if "reward" in cells.mapping else None
    if arms and outcome:
        check_endpoints(cells, arms.level)
        check_censoring(cells, outcome, arms.action)
        check_horizon(cells, outcome, arms.names(cells.options.all_arms))
    _ask(cells, timing_checked=False)
    assert arms and outcome
    return read_decisions(cells, arms, outcome)


def _is_direction_stated(cells: TrialCells) -> bool:
    """A reward is by definition something to raise."""
    return bool(cells.options.better or cells.options.good_outcome or squash(cells.name("reward")).startswith("reward"))


def _ask(cells: TrialCells, timing_checked: bool) -> None:
    """Raise the open questions, if there are any, together with those that a second round would bring."""
    if not cells.questions:
        return
    options, file, asked, further = cells.options, cells.report.file, {own.option for own in cells.questions}, []
    if not _is_direction_stated(cells) and "good_outcome" not in asked:
        further.append(direction_question(file, cells.name("reward") or "outcome"))
    if not (options.assigned or options.probability or "probability" in cells.mapping):
        further.append(question(file, "was treatment randomised?", "assigned", CHOICES["assigned"]))
    if not (timing_checked or options.before or options.features or options.ignore or cells.tidy):
        spare = [name for column in cells.spare for name in cells.in_file(column)]
        further.append(question(file, f"which of these came before treatment: {listing(spare, 40)}?", "before", spare))
    raise OpenQuestions(cells.questions, further)


def _check_one_decision(cells: TrialCells, shape: Shape) -> None:
    if cells.options.all_arms and not shape.single:
        raise DataError(
            f"{cells.place('action')}: all arms can be compared only where each person has one decision. Choose two "
            "with --treated and --control."
        )
    if "event" in cells.mapping and not (shape.single and (shape.outcome_row == shape.rows).all()):
        raise DataError(
            f"{cells.place('event')}: a censored time needs one row for each person. Choose those rows with --where. "
            "If each row is followed from its own start, as two eyes are, use --episode-length 1."
        )


def _result(
    cells: TrialCells, decisions: Decisions, shape: Shape, covariates: Covariates, tidy: pd.DataFrame
) -> EpisodeTable:
    options, report, arms, carried = cells.options, cells.report, decisions.arms, cells.carried or Carried()
    adjusters = tuple(name for name in covariates.values() if name.startswith(ADJUSTER_PREFIX))
    if not (features := tuple(name for name in covariates.values() if name not in adjusters)):
        raise DataError(f"{report.file}: no column can be a feature. Add what was known before each decision.")
    in_file = {role: name for role in cells.mapping if (name := cells.name(role))}
    roles = ", ".join(f"{role} = {quote(column)}" for role, column in in_file.items())
    report.note("column mapping", 1, "Columns were given their roles.", f"Read as {roles}.")
    lost = [int((decisions.unrewarded & (decisions.action == one)).sum()) + carried.lost[1 - one] for one in (1, 0)]
    all_arms = tuple(arm for arm in (*arms.control, *arms.treated) if options.all_arms and (tidy["arm"] == arm).any())
    missing = Counter(arms.levels[at] for at in arms.level[decisions.unrewarded])
    if unseen := [arm for arm in missing if options.all_arms and arm not in all_arms]:
        raise DataError(f"{cells.place('reward')}: nobody in arm {quote(unseen[0])} has an outcome. Use --where.")
    made = covariates.features
    return EpisodeTable(
        tidy,
        features,
        tuple(covariates.outcomes),
        {role: name for role, name in in_file.items() if role in ROLES},
        merge_findings(report.findings),
        report.file,
        tuple(cells.whole.columns),
        adjusters=adjusters,
        sentence=_read_back(cells, decisions, shape, covariates, tidy),
        warnings=(*carried.warnings, *_warnings(decisions, shape, covariates)),
        categories={column: own.levels for column, own in made.items() if own.levels},
        lower_is_better=options.better == "lower",
        outcome_name=carried.unstated or "=".join(filter(None, [in_file["reward"], decisions.outcome.good])),
        arms=arms.pooled,
        lost=(lost[0], lost[1]),
        final_outcome=shape.final,
        all_arms=all_arms,
        horizon=None if options.horizon is None else float(options.horizon),
        event_name=cells.name("event"),
        action_name=in_file["action"],
        binary_outcome=is_binary(decisions.outcome.values[shape.outcome_row[shape.outcome_row >= 0]]),
        direction_stated=bool(options.better) or (_is_direction_stated(cells) and not carried.unstated),
        missing={arm: missing[arm] for arm in all_arms} or dict(zip(arms.pooled, lost, strict=True)),
        known_from={
            name: stage - 1
            for column, own in made.items()
            for name in own.values
            if (stage := cells.known_from.get(column, 1)) > 1
        },
        n_rows=cells.n_rows,
        left_out=dict(+cells.left_out),
        baseline=pd.DataFrame(
            {
                column: pd.Series(own.original[shape.rows], dtype=own.original.dtype)
                for column, own in made.items()
                if own.original is not None and cells.in_file(column) and not column.startswith(ADJUSTER_PREFIX)
            }
        ),
        prepared=cells.carried is not None,
        n_automated=carried.n_automated,
    )


def _in_groups(result: EpisodeTable, column: str, groups: list[str]) -> EpisodeTable:
    """A cluster trial, whose subjects are the groups."""
    warning = f"Arms go by {quote(column)}, so its {len(set(groups)):,} groups are the independent units."
    return replace(result, table=result.table.assign(subject=groups), warnings=(warning, *result.warnings))


def _times(cells: TrialCells) -> np.ndarray | None:
    if "time" not in cells.mapping:
        return None
    # Where decisions are numbered the time only labels them, which is not worth a question.
    own = replace(cells, questions=[]) if "stage" in cells.mapping else cells
    times = own.stamps("time")[0]
    times = np.where((times >= EARLIEST) & (times < LATEST), times, NO_TIME)
    if np.isnat(times).all() or (own is not cells and own.questions):
        problem = f"Column {quote(cells.mapping.pop('time'))} does not hold dates that can be read in one way."
        cells.report.note("unreadable times", 1, problem, "Not used as the time.")
        return None
    cells.note_rows("unreadable times", np.isnat(times), "time", "Times cannot be read.", "Kept without a time.")
    return times.astype("datetime64[ns]")


def _people(cells: TrialCells) -> np.ndarray:
    """Who each row of the table is about."""
    if cells.one_row_each:
        return np.array([f"row {number}" for number in cells.table.rows], object)
    names, index = replace(cells, report=Report()).labels("subject" if "subject" in cells.mapping else "episode")
    return np.array([name or "all" for name in names], object)[index]


def _tidy(
    cells: TrialCells,
    decisions: Decisions,
    shape: Shape,
    covariates: Covariates,
    times: np.ndarray | None,
    people: np.ndarray,
) -> pd.DataFrame:
    row, has_outcome, design = shape.rows, shape.outcome_row >= 0, {}
    reward = np.where(has_outcome, decisions.outcome.values[shape.outcome_row], 0.0)
    if (probability := decisions.probability) is not None:
        design["probability"] = np.where((probability > 0) & (probability < 1), probability, 0.0)[row]
    available = (decisions.available[row] == 1) & ~shape.padding
    if "available" in cells.mapping or not available.all():
        design["available"] = available
    if cells.options.all_arms:
        design["arm"] = decisions.arms.names(each=True)[row]
    if decisions.outcome.event is not None:
        design["event"] = decisions.outcome.event[row].astype(int)
    return pd.DataFrame(
        {
            "subject": people[row],
            **{name: shape.episodes[name].to_numpy() for name in ("episode", "stage")},
            **({} if times is None else {"time": times[row]}),
            "action": decisions.action[row].astype(int) * ~shape.padding,
            "reward": 0.0 - reward if cells.options.better == "lower" else reward,
            **{name: values[row] for name, values in covariates.values().items()},
            **design,
            **{
                name: np.where(has_outcome, values[shape.outcome_row], np.nan)
                for name, values in covariates.outcomes.items()
            },
        }
    )


def _read_back(
    cells: TrialCells, decisions: Decisions, shape: Shape, covariates: Covariates, tidy: pd.DataFrame
) -> str:
    """How the table was understood, in plain words."""
    arms, options = decisions.arms, cells.options
    compared = f"Treated means {cells.name('action')} = {arms.pooled[0]}, compared with {arms.pooled[1]}"
    if options.all_arms:
        compared = f"Every arm in column {cells.name('action')} is compared: {listing(arms.levels)}"
    if other := len(np.unique(cells.file_row[arms.other & ~decisions.usable])):
        compared += f"; {other:,} rows with other values are left out"
    outcome = cells.name("reward") + shape.wording
    if decisions.outcome.good:
        outcome += f", counted as 1 where it is {decisions.outcome.good}"
    if "event" in tidy:
        counts = f"{tidy['event'].sum():,} events and {(1 - tidy['event']).sum():,} censored, by {cells.name('event')}"
        outcome += f", compared up to {options.horizon:g} ({counts})"
    direction = f"{options.better or 'higher'} is better"
    direction = direction if _is_direction_stated(cells) else f"it is assumed that {direction}"
    kept = " and ".join(f"{column} = {' or '.join(wanted)}" for column, wanted in options.where.items())
    parts = [
        _who(tidy, cells.name("subject")) + f", in the rows with {kept}" * bool(kept),
        compared,
        f"The outcome is {outcome}, and {direction}",
        f"Treatment was {decisions.assignment}",
        *_known(cells, covariates),
    ]
    if covariates.adjusters:
        parts.append(f"The comparison also allows for: {listing(covariates.adjusters)}")
    if left_out := [*filter(None, options.ignore), *covariates.left_out]:
        parts.append(f"Left out: {listing(left_out)}")
    spare = set(cells.spare) - covariates.features.keys()
    if passed_over := [column for column in options.before if column in spare]:
        parts.append(f"Not used as features (the quality report says why): {listing(passed_over)}")
    return ". ".join(parts) + "."


def _who(tidy: pd.DataFrame, column: str) -> str:
    people, episodes, stages = tidy["subject"].nunique(), tidy["episode"].nunique(), tidy["stage"].max() + 1
    who = f"{people:,} {'person' if people == 1 else 'people'}" + f" ({column})" * bool(column)
    if len(tidy) == people:
        return f"The table has {who}, with one decision each"
    if episodes == people:
        return f"The table has {who}, with up to {stages:,} decisions each"
    return f"The table has {len(tidy):,} decisions of {who}" + f", in episodes of up to {stages:,}" * int(stages > 1)


def _known(cells: TrialCells, covariates: Covariates) -> Iterator[str]:
    by_stage: dict[int, list[str]] = {}
    for column in covariates.features:
        if names := cells.in_file(column):
            by_stage.setdefault(cells.known_from.get(column, 1), []).append(" then ".join(names))
    for stage, columns in sorted(by_stage.items()):
        when = "beforehand" if stage == 1 else f"only from decision {stage} on"
        yield f"Taken as known {when}: {listing(columns)}"


def _warnings(decisions: Decisions, shape: Shape, covariates: Covariates) -> Iterator[str]:
    """What could make the result wrong, the gravest first."""
    lost = decisions.faults.total()
    every = lost + decisions.usable.sum()
    if lost > MOST_LOST * every:
        cause = decisions.faults.most_common(1)[0][0]
        why = f"{'mostly ' * (len(+decisions.faults) > 1)}because {cause[0].lower()}{cause[1:]}"
        yield f"{lost:,} of {every:,} rows ({lost / every:.0%}) could not be used, {why}"
    yield from (*decisions.outcome.warnings, *covariates.warnings, *shape.warnings)
    if changed := {column: own.warning for column, own in covariates.features.items() if own.warning}:
        first, *others = changed
        yield changed[first] + f" Some in {listing(others, 3)} were replaced too." * bool(others)
