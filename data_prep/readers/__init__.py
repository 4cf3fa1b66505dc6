"""Reads diabetes logs and ready episode tables from files, folders, zips and uploads."""

from data_prep.readers.loading import FORMAT_NAMES, load
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.budget import Budget
from data_prep.trials.episode_table import EpisodeTable, is_episode_table, read_episode_table

__all__ = ["FORMAT_NAMES", "Budget", "EpisodeTable", "ReadOptions", "is_episode_table", "load", "read_episode_table"]
