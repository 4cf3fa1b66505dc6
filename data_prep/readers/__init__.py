"""Reads diabetes logs and ready episode tables from files, folders, zips and uploads."""

from data_prep.readers.loading import load
from data_prep.readers.options import ReadOptions

__all__ = ["ReadOptions", "load"]
