"""One module for each format. To add a kind of table, describe it as a `Format` and list it here."""

from data_prep.readers.formats import azt1d, clarity, generic, glooko, hupa, iglu, libreview, nightscout, uom

# The first that detects a table reads it.
TABLE_FORMATS = tuple(
    module.FORMAT for module in (azt1d, hupa, uom, clarity, libreview, glooko, nightscout, iglu, generic)
)
