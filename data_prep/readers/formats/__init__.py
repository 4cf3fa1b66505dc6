"""One module for each format, with its column names in `layouts`. To add one, describe it and list it here."""

from importlib import import_module

from data_prep.readers.formats import generic, nightscout
from data_prep.readers.log_table import Format


def _formats(modules: str) -> list[Format]:
    return [import_module(f"{__name__}.{name}").FORMAT for name in modules.split()]


# The first that detects a table reads it, so a format comes before those that borrow some of its names.
TABLE_FORMATS = (
    *_formats("tandem azt1d hupa uom carelink jaeb dexcom_studio clarity libreview glooko yourloops tidepool diatrend"),
    nightscout.PROFILE_FORMAT,
    *_formats("nightscout mysugr xdrip shanghai simglucose mylife iglu"),
    generic.FORMAT,
)
