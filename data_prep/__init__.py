"""Files to a tidy 5-minute log per person, and on to an episode table."""

from data_prep.episodes.autocorrelation import glucose_autocorrelation
from data_prep.episodes.catalogue import (
    ADJUSTERS,
    FEATURES,
    TREND_ARROWS,
    clock_features,
    clock_hours,
    trend_arrow,
    trend_class,
)
from data_prep.episodes.eligibility import LOW_GLUCOSE, duration_text
from data_prep.episodes.features import meal_curve
from data_prep.episodes.follow_up import FollowUp, follow_moments
from data_prep.episodes.highs import Highs, find_highs
from data_prep.episodes.replay import day_states, describe_moments, explain_ineligible, ineligible
from data_prep.episodes.reward import reward_curve
from data_prep.episodes.settings import PRESETS, QUESTIONS, EpisodeSettings, nearest_preset
from data_prep.episodes.table import Episodes, make_episodes, stage_weights
from data_prep.errors import AmbiguityError, DataError, Question
from data_prep.log import make_log
from data_prep.metrics import select
from data_prep.readers.loading import FORMAT_NAMES, load
from data_prep.readers.options import CHOICES, ReadOptions
from data_prep.readers.parsing.budget import Budget
from data_prep.readers.parsing.limits import LimitError
from data_prep.records import HIGHEST_MMOL, MGDL_PER_MMOL, Cohort, FileSummary, Finding, Person
from data_prep.simulation.cohort import run_closed_loop, simulate_cohort
from data_prep.simulation.everyday import EverydaySimulation
from data_prep.simulation.ohio_writer import write_ohio_xml
from data_prep.trials.episode_table import EpisodeTable, read_episode_table
from data_prep.trials.opening import is_episode_table
from data_prep.trials.prepared import prepared_table
from data_prep.trials.questions import OpenQuestions
from data_prep.trials.survey import TableSurvey, survey_table

__all__ = [
    "ADJUSTERS",
    "CHOICES",
    "FEATURES",
    "FORMAT_NAMES",
    "HIGHEST_MMOL",
    "LOW_GLUCOSE",
    "MGDL_PER_MMOL",
    "PRESETS",
    "QUESTIONS",
    "TREND_ARROWS",
    "AmbiguityError",
    "Budget",
    "Cohort",
    "DataError",
    "EpisodeSettings",
    "EpisodeTable",
    "Episodes",
    "EverydaySimulation",
    "FileSummary",
    "Finding",
    "FollowUp",
    "Highs",
    "LimitError",
    "OpenQuestions",
    "Person",
    "Question",
    "ReadOptions",
    "TableSurvey",
    "clock_features",
    "clock_hours",
    "day_states",
    "describe_moments",
    "duration_text",
    "explain_ineligible",
    "find_highs",
    "follow_moments",
    "glucose_autocorrelation",
    "ineligible",
    "is_episode_table",
    "load",
    "make_episodes",
    "make_log",
    "meal_curve",
    "nearest_preset",
    "prepared_table",
    "read_episode_table",
    "reward_curve",
    "run_closed_loop",
    "select",
    "simulate_cohort",
    "stage_weights",
    "survey_table",
    "trend_arrow",
    "trend_class",
    "write_ohio_xml",
]
