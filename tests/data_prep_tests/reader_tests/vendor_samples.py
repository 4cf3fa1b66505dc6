"""Made-up exports in the vendors' layouts, and short ways to say what was read from them."""

import pandas as pd

from data_prep import load
from tests.data_prep_tests.reader_tests.samples import as_csv, upload

DAY = "2024-03-14"


def at(clock, days=0):
    return pd.Timestamp(f"{DAY} {clock}") + pd.Timedelta(days=days)


def one_person(*uploads):
    """The cohort and its only person, with every row of every table accounted for."""
    cohort = load(list(uploads))
    assert all(file.used_rows + file.left_out_rows == file.rows for file in cohort.files)
    assert not [finding for finding in cohort.findings if finding.kind == "unreadable file"]
    (person,) = cohort.people
    return cohort, person


def events(frame, *columns):
    """Each event as its time of day and its values, rounded, with None for NaN."""
    values = frame[list(columns or frame.columns[1:2])].round(3).astype(object)
    rows = values.where(values.notna(), None).values.tolist()
    return [(f"{time:%H:%M}", *row) for time, row in zip(frame["time"], rows, strict=True)]


def boluses(person):
    return events(person.boluses, "dose", "minutes", "automatic")


def table(header, rows):
    """Rows under a header, from dictionaries whose keys are the start of a column's name."""
    names = header.split("|")
    places = [{next(n for n in names if n.startswith(key)): value for key, value in row.items()} for row in rows]
    return [names, *([row.get(name) for name in names] for row in places)]


CARELINK = (
    "Index|Date|Time|New Device Time|BG Source|BG Reading (mg/dL)|Linked BG Meter ID|Basal Rate (U/h)|Temp Basal Amount"
    "|Temp Basal Type|Temp Basal Duration (h:mm:ss)|Bolus Type|Bolus Volume Selected (U)|Bolus Volume Delivered (U)"
    "|Bolus Duration (h:mm:ss)|Prime Type|Prime Volume Delivered (U)|Alert|Suspend|Rewind|BWZ Estimate (U)"
    "|BWZ Target High BG (mg/dL)|BWZ Target Low BG (mg/dL)|BWZ Carb Ratio (g/U)|BWZ Insulin Sensitivity (mg/dL/U)"
    "|BWZ Carb Input (grams)|BWZ BG Input (mg/dL)|BWZ Correction Estimate (U)|BWZ Food Estimate (U)"
    "|BWZ Active Insulin (U)|BWZ Status|Sensor Calibration BG (mg/dL)|Sensor Glucose (mg/dL)|ISIG Value|Event Marker"
    "|Bolus Number|Bolus Source|Sensor Exception"
)


def carelink(*sections, separator=";", rename=str, name="export.csv"):
    """A new-style export. Each section is the end of its marker row, and rows of a time and cells."""
    rows = [
        ["Last Name", "First Name", "Patient ID", "System ID", "Start Date", "End Date", "Firmware", "4.11.2"],
        ["Vale", "Robin", "", "", "14.03.2024 00:00:00", "24.03.2024 00:00:00", "Serial Number", "AA01"],
    ]
    for label, timed in sections:
        cells = [
            {"Index": index, "Date": f"{time:%Y/%m/%d}", "Time": f"{time:%H:%M:%S}", **row}
            for index, (time, row) in enumerate(sorted(timed, key=lambda pair: pair[0])[::-1])
        ]
        header, *body = table(CARELINK, cells)
        mark = "," if separator == ";" else "."
        body = [[f"{cell:.3f}".replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in body]
        rows += [[], ["-------", "MiniMed 780G", "Pump", "AA01", label], list(map(rename, header)), *body]
    return upload(as_csv(rows, separator), name)


def carelink_bolus(selected, delivered=None, kind="Normal", source="BOLUS_WIZARD", **more):
    cells = {"Bolus Type": kind, "Bolus Volume S": selected, "Bolus Volume D": delivered, "Bolus Source": source}
    return {**cells, **{key.replace("_", " "): value for key, value in more.items()}}
