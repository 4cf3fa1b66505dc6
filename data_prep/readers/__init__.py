"""Reads diabetes logs from files, folders, zips and uploads."""

from data_prep.readers.loading import FORMAT_NAMES, load
from data_prep.readers.options import ReadOptions
from data_prep.readers.parsing.budget import Budget

__all__ = ["FORMAT_NAMES", "Budget", "ReadOptions", "load"]
