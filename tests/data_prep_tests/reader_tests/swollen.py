"""Small files that would take gigabytes if they were unpacked as they ask."""

import json
import struct
import zipfile
from io import BytesIO

from tests.data_prep_tests.reader_tests.samples import GLUCOSE, TIMES, as_workbook, as_zip, series

_ODS = "application/vnd.oasis.opendocument.spreadsheet"


def ods_cell(text, repeat=1):
    return (
        f'<table:table-cell table:number-columns-repeated="{repeat}" office:value-type="string">'
        f"<text:p>{text}</text:p></table:table-cell>"
    )


def ods_row(cells, repeat=1):
    return f'<table:table-row table:number-rows-repeated="{repeat}">{cells}</table:table-row>'


def ods_blank(repeat):
    return f'<table:table-cell table:style-name="ce1" table:number-columns-repeated="{repeat}"/>'


def ods(more_rows=""):
    """A good table of glucose, followed by more rows."""
    rows = "".join(ods_row("".join(map(ods_cell, row))) for row in series(GLUCOSE, TIMES)) + more_rows
    content = f'<office:document-content><office:body><office:spreadsheet><table:table table:name="a">{rows}'
    content += "</table:table></office:spreadsheet></office:body></office:document-content>"
    return as_zip([("mimetype", _ODS), ("META-INF/manifest.xml", "<manifest/>"), ("content.xml", content)], "a.ods")


def xlsx(more_rows=""):
    """A good table of glucose, followed by more rows."""
    book = zipfile.ZipFile(BytesIO(as_workbook(Data=series(GLUCOSE))[1]))
    end = b"</sheetData>"
    return as_zip(
        [(name, book.read(name).replace(end, more_rows.encode() + end)) for name in book.namelist()], "a.xlsx"
    )


def understated(method):
    """A zip whose member declares a hundred bytes and holds two million."""
    data = BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        archive.writestr("a.csv", bytes(2_000_000))
    return "a.zip", data.getvalue().replace(struct.pack("<I", 2_000_000), struct.pack("<I", 100))


def nested_zips():
    inner = as_zip([("a.csv", bytes(6_000_000))])[1]
    return as_zip([(f"{number}.zip", inner) for number in range(30)], "a.zip")


SWOLLEN = {
    "nested zips": nested_zips,
    "nested zips of one name": lambda: as_zip(
        [("./" * n + "b.zip", as_zip([("a.csv", bytes(6_000_000))])[1]) for n in range(6)], "a.zip"
    ),
    "far cell in .xlsx": lambda: xlsx('<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
    "far cell in .ods": lambda: ods(ods_row(ods_blank(1), 1_000_000) + ods_row(ods_blank(16_000) + ods_cell("x"))),
    "repeated rows": lambda: ods(ods_row(ods_cell("1", 1000), 1_000_000)),
    "repeated long text": lambda: ods(ods_row(ods_cell("x" * 30_000, 2), 500_000)),
    "countless tables": lambda: as_zip([("a.csv", "time,glucose\n2024-03-04 10:00,99\n" * 1000)], "a.zip"),
    "XML of empty elements": lambda: as_zip([("a.xml", "<patient>" + "<a/>" * 1_000_000)], "a.zip"),
    "JSON of empty lists": lambda: as_zip([("a.json", "[" + "[]," * 2_000_000 + "[]]")], "a.zip"),
    "JSON with a key a record": lambda: ("a.json", json.dumps([{f"k{n % 1900}": 1} for n in range(20_000)]).encode()),
    "wide header over blank lines": lambda: (
        "a.csv",
        (",".join(f"c{n}" for n in range(1900)) + "\n" * 50_000).encode(),
    ),
}
