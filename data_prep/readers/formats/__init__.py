"""One module for each format, with its column names in `layouts`. To add one, describe it and list it here."""

from data_prep.readers.formats import (
    azt1d,
    carelink,
    clarity,
    dexcom_studio,
    diatrend,
    generic,
    glooko,
    hupa,
    iglu,
    jaeb,
    libreview,
    mylife,
    mysugr,
    nightscout,
    nightscout_profile,
    shanghai,
    simglucose,
    tandem,
    tidepool,
    uom,
    xdrip,
    yourloops,
)

# The first that detects a table reads it, so a format comes before those that borrow some of its names.
TABLE_FORMATS = tuple(
    module.FORMAT
    for module in (
        tandem,
        azt1d,
        hupa,
        uom,
        carelink,
        jaeb,
        dexcom_studio,
        clarity,
        libreview,
        glooko,
        yourloops,
        tidepool,
        diatrend,
        nightscout_profile,
        nightscout,
        mysugr,
        xdrip,
        shanghai,
        simglucose,
        mylife,
        iglu,
        generic,
    )
)
