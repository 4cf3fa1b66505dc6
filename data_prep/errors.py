"""The one error that bad input raises."""


class DataError(ValueError):
    """A file or a setting cannot be used. The message names the place, the cause and what to do."""
