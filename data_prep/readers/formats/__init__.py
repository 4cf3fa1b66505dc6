"""The readers of known exports, with their column names in `layouts`. To add one, describe it and list it here."""

from data_prep.readers.formats import (
    carelink,
    generic,
    glooko,
    jaeb,
    libreview,
    nightscout,
    tandem,
    tidepool,
    yourloops,
)
from data_prep.readers.formats.dexcom import CLARITY, STUDIO
from data_prep.readers.formats.logbooks import MYLIFE, MYSUGR, XDRIP
from data_prep.readers.formats.studies import AZT1D, DIATREND, HUPA, IGLU, SHANGHAI, SIMGLUCOSE, UOM

# The first that detects a table reads it, so a format comes before those that borrow some of its names.
TABLE_FORMATS = (
    *(tandem.FORMAT, AZT1D, HUPA, UOM, carelink.FORMAT, jaeb.FORMAT, STUDIO, CLARITY, libreview.FORMAT, glooko.FORMAT),
    *(yourloops.FORMAT, tidepool.FORMAT, DIATREND, nightscout.PROFILES, nightscout.FORMAT),
    *(MYSUGR, XDRIP, SHANGHAI, SIMGLUCOSE, MYLIFE, IGLU, generic.FORMAT),
)
