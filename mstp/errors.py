"""What the package raises."""


class InputError(ValueError):
    """Data or a setting cannot be used. The message names the place, the cause and what to do."""


class Cancelled(Exception):
    """A progress callback returned False, so the work stopped."""
