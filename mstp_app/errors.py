"""What bad input raises."""

from data_prep import DataError
from mstp import InputError


class AnalysisError(ValueError):
    """A saved analysis cannot be opened or written. The message names the file, the cause and what to do."""


USER_ERRORS = (AnalysisError, DataError, InputError)
"""Errors whose message is meant for the user as it stands."""
