"""Made-up files in each format's layout, all from one simulated glucose curve, and ways to compare what is read."""

import csv
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd

from data_prep import ReadOptions, load

# It crosses a midnight, and every day could also be a month.
TIMES = pd.date_range("2024-03-04 22:00", periods=48, freq="5min")
GLUCOSE = [int(140 + 60 * np.sin(step / 5) + 3 * (step * step % 5)) for step in range(len(TIMES))]
BOLUS_AT, MEAL_AT = 6, 9


def as_csv(rows, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def upload(content, name="made-up.csv"):
    """An upload of bytes, text or rows. Times are written as ISO."""
    content = as_csv(content) if isinstance(content, list) else content
    return name, content.encode() if isinstance(content, str) else content


def as_json(records, name):
    return upload(json.dumps(records), name)


def as_zip(members, name="made-up.zip"):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members:
            archive.writestr(member, content)
    return name, data.getvalue()


def as_workbook(**sheets):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return "made-up.xlsx", data.getvalue()


def read(content, **options):
    return load(upload(content), ReadOptions(**options))


def found(result, kind):
    return [finding for finding in result.findings if finding.kind == kind]


def counted(result, kind):
    return sum(finding.count for finding in found(result, kind))


def assert_same_person(actual, expected):
    for name in ("glucose", "boluses", "basal", "meals"):
        pd.testing.assert_frame_equal(getattr(actual, name), getattr(expected, name))
    for name in ("signals", "spans"):
        assert getattr(actual, name).keys() == getattr(expected, name).keys()
        for key, frame in getattr(expected, name).items():
            pd.testing.assert_frame_equal(getattr(actual, name)[key], frame)


def steps():
    """Each time and reading, with a bolus of 2.5 U and a meal of 40 g once each and otherwise None."""
    for step, (time, glucose) in enumerate(zip(TIMES, GLUCOSE, strict=True)):
        yield time, glucose, 2.5 if step == BOLUS_AT else None, 40 if step == MEAL_AT else None


def series(values, times=TIMES, name="glucose"):
    return [["time", name], *map(list, zip(times, values, strict=False))]


def generic():
    return [["Time", "Glucose (mg/dL)", "Bolus", "Carbs"], *map(list, steps())]


def iglu():
    return [["id", "time", "gl"], *(["Zoë", time, glucose] for time, glucose, *_ in steps())]


def azt1d():
    header = "EventDateTime DeviceMode BolusType Basal CorrectionDelivered TotalBolusInsulinDelivered FoodDelivered"
    rows = ([t, None, dose and "Standard", 0.8, None, dose, None, carbs, g] for t, g, dose, carbs in steps())
    return [[*header.split(), "CarbSize", "CGM"], *rows]


def hupa():
    header = "time glucose calories heart_rate steps basal_rate bolus_volume_delivered carb_input"
    return [
        header.split(),
        *([t, g, 5.5, 70.5, 12, 0.05, dose or 0, (carbs or 0) / 10] for t, g, dose, carbs in steps()),
    ]


def uom():
    return [["bg_ts", "value"], *([time, round(glucose / 18, 1)] for time, glucose, *_ in steps())]


def glooko():
    return [["Timestamp", "CGM Glucose Value (mg/dl)", "Serial Number"], *([t, g, "X1"] for t, g, *_ in steps())]


CLARITY = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,Source Device ID,"
    "Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),Duration (hh:mm:ss),"
    "Glucose Rate of Change (mg/dL/min),Transmitter Time (Long Integer),Transmitter ID"
)
LIBREVIEW = (
    "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mg/dL,Scan Glucose mg/dL,"
    "Non-numeric Rapid-Acting Insulin,Rapid-Acting Insulin (units),Non-numeric Food,Carbohydrates (grams),"
    "Carbohydrates (servings),Non-numeric Long-Acting Insulin,Long-Acting Insulin Value (units),Notes,"
    "Strip Glucose mg/dL,Ketone mmol/L,Meal Insulin (units),Correction Insulin (units),User Change Insulin (units)"
)


def _by_position(header, rows):
    names = header.split(",")
    return [names, *([row.get(position) for position in range(len(names))] for row in rows)]


def clarity(header=CLARITY, sensor="EGV", fast="Fast-Acting", slow="Long-Acting"):
    rows = [{2: "FirstName", 4: "Made-up"}, {2: "Alert", 3: "High", 7: 250}]
    rows += [{1: time, 2: sensor, 7: glucose} for time, glucose, *_ in steps()]
    rows += [{1: TIMES[BOLUS_AT], 2: "Insulin", 3: fast, 8: 2.5}, {1: TIMES[1], 2: "Insulin", 3: slow, 8: 20}]
    rows += [{1: TIMES[MEAL_AT], 2: "Carbs", 9: 40}, {1: TIMES[2] + pd.Timedelta("1min"), 2: "Calibration", 7: 99}]
    return _by_position(header, [{0: index, **row} for index, row in enumerate(rows, 1)])


def libreview(header=LIBREVIEW):
    rows = [{2: time, 3: 0, 4: glucose} for time, glucose, *_ in steps()]
    rows += [{2: TIMES[2] + pd.Timedelta("1min"), 3: 1, 5: 99}, {2: TIMES[1], 3: 4, 12: 20}]
    rows += [{2: TIMES[BOLUS_AT], 3: 4, 7: 2.5}, {2: TIMES[MEAL_AT], 3: 5, 10: 4}]
    return _by_position(header, [{0: "FreeStyle Libre 3", 1: "X1", **row} for row in rows])


TABLES = {
    "Table": generic,
    "iglu": iglu,
    "AZT1D": azt1d,
    "HUPA-UCM": hupa,
    "T1D-UOM": uom,
    "Glooko": glooko,
    "Dexcom Clarity": clarity,
    "LibreView": libreview,
}
