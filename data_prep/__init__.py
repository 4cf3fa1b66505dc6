"""Files to a tidy 5-minute log per person, and on to an episode table."""

from data_prep.episodes.autocorrelation import glucose_autocorrelation
from data_prep.episodes.catalogue import FEATURES
from data_prep.episodes.features import meal_curve
from data_prep.episodes.replay import day_states
from data_prep.episodes.reward import reward_curve
from data_prep.episodes.settings import PRESETS, EpisodeSettings
from data_prep.episodes.table import Episodes, make_episodes
from data_prep.errors import AmbiguityError, DataError
from data_prep.log import make_log
from data_prep.readers import EpisodeTable, ReadOptions, is_episode_table, load, read_episode_table
from data_prep.records import Cohort, Person
from data_prep.simulation.closed_loop import run_closed_loop
from data_prep.simulation.cohort import simulate_cohort
from data_prep.simulation.ohio_writer import write_ohio_xml

__all__ = [
    "FEATURES",
    "PRESETS",
    "AmbiguityError",
    "Cohort",
    "DataError",
    "EpisodeSettings",
    "EpisodeTable",
    "Episodes",
    "Person",
    "ReadOptions",
    "day_states",
    "glucose_autocorrelation",
    "is_episode_table",
    "load",
    "make_episodes",
    "make_log",
    "meal_curve",
    "read_episode_table",
    "reward_curve",
    "run_closed_loop",
    "simulate_cohort",
    "write_ohio_xml",
]
