"""A program that turns a Stata, SPSS, SAS, R or Parquet file on its standard input into tables of text.

The libraries are partly in C and believe the sizes that a file declares, so they run in a process of their own, with
limits. This file imports nothing from the package, to start fast.

Arguments: the format, and the bytes of memory that reading may take.
"""

from __future__ import annotations

import io
import marshal
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

# A table's name, its rows, and the value labels by column and code.
Found = Iterator[tuple[str, pd.DataFrame, dict[str, dict[Any, str]]]]


def as_text(values: pd.Series) -> pa.Array:
    """A column's cells as a CSV file would hold them."""
    text = values.astype(str)
    if values.dtype.kind == "f":  # A blank makes floats of whole numbers, which may be labels.
        text = text.str.removesuffix(".0")
    return pa.array(text.to_numpy(object), pa.large_string(), mask=values.isna().to_numpy())


def _readstat(kind: str, data: bytes) -> Found:
    """Declared missing codes come back blank."""
    import pyreadstat

    read, parts = getattr(pyreadstat, f"read_{kind}"), [data]
    if kind == "xport":  # The library reads one member of a transport file, so each gets the file's header.
        header, *members = re.split(rb"(?=HEADER RECORD\*{7}MEMB)", data)
        parts = [header + member for member in members]
        if len(data) % 80:
            raise ValueError("it is cut short")
    for part in parts:
        try:
            frame, about = read(io.BytesIO(part))
        except (UnicodeError, pyreadstat.ReadstatError):
            frame, about = read(io.BytesIO(part), encoding="WINDOWS-1252")  # Older files do not declare theirs.
        yield about.table_name or "", frame, about.variable_value_labels


def _r(data: bytes) -> Found:
    import rdata

    def labelled(values: Any, attributes: Any) -> pd.Series:
        column, codes = pd.Series(values), attributes.get("labels")
        column = column.mask(column.isin(attributes.get("na_values", ())))
        if "na_range" in attributes:
            column = column.mask(column.between(*attributes["na_range"]))
        named = hasattr(codes, "coords")  # The library drops the labels of codes that are text.
        labels = dict(zip(codes.values, codes.coords[codes.dims[0]].values, strict=True)) if named else {}
        return _labelled(column, _shown_labels(column, labels)).array

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(pd.Series(days), unit="D").array,
        "POSIXct": lambda seconds, _: pd.to_datetime(pd.Series(seconds), unit="s").array,
        "haven_labelled": labelled,
    }
    convert = rdata.conversion.SimpleConverter(classes, default_encoding="utf-8").convert
    parsed = rdata.parser.parse_data(data)
    entry, objects = parsed.object, {}
    if entry.info.type.name != "LIST":
        objects = convert(parsed)
    while entry.info.type.name == "LIST":  # A saved workspace may also hold functions and models, which do not convert.
        own, rest = entry.value
        classes_of = convert(own.attributes).get("class", ()) if own.info.type.name == "VEC" and own.attributes else ()
        if entry.tag and "data.frame" in classes_of:
            objects[convert(entry.tag)] = convert(replace(parsed, object=own))
        entry = rest
    for name, found in objects.items() if isinstance(objects, dict) else [("", objects)]:
        if isinstance(found, pd.DataFrame):
            yield str(name), found.reset_index(drop=True), {}


def _parquet(data: bytes) -> Found:
    import pyarrow.parquet

    frame = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False).to_pandas(use_threads=False)
    yield "", frame.reset_index([name for name in frame.index.names if name not in (None, *frame.columns)]), {}


def _shown_labels(values: pd.Series, labels: dict[Any, str]) -> dict[Any, str]:
    """The labels that stand in for their codes: all, if every value has its own.

    Otherwise the column is a measurement, and only a code far from its values is shown, as with 98 for "Refused".
    """
    own = {code: str(label).strip() for code, label in labels.items() if (values == code).any()}
    if len(set(own.values())) == values.nunique():
        return own
    rest = values[~values.isin(own)].dropna().drop_duplicates().sort_values()
    if not own or values.dtype.kind not in "iuf" or len(rest) < 2:
        return {}
    step = rest.diff().max()
    return {code: label for code, label in own.items() if code and not rest.min() - step <= code <= rest.max() + step}


def _labelled(values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    return values.map(labels).astype(object).fillna(as_text(values).to_pandas()) if labels else values


def _packed(frame: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> tuple[bytes, dict[str, dict[str, float]]]:
    """The table in Arrow's stream format, and the codes behind its labels."""
    cells, codes = [], {}
    for name, values in frame.items():
        if own := _shown_labels(values, labels.get(name, {})):
            codes[name] = {label: float(code) for code, label in own.items() if not isinstance(code, str)}
        cells.append(as_text(_labelled(values, own)))
    table, sink = pa.table(cells, [str(name) for name in frame.columns]), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.getvalue(), codes


def _limit(memory: int) -> None:
    with suppress(ImportError, OSError, ValueError):  # Only Linux has all of this.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would put people's data on disk.
        most = memory + resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[5])
        resource.setrlimit(resource.RLIMIT_DATA, (most, most))


def main() -> None:
    """Write each table's name, cells and codes; or the reason why the file cannot be opened."""
    warnings.simplefilter("ignore")
    kind, data = sys.argv[1], sys.stdin.buffer.read()
    others: dict[str, Callable[[bytes], Found]] = {"r": _r, "parquet": _parquet}
    _limit(int(sys.argv[2]))
    result: Any
    try:
        found = others.get(kind, partial(_readstat, kind))(data)
        result = [(name, *_packed(frame, labels)) for name, frame, labels in found if not frame.empty]
    except MemoryError:
        raise MemoryError from None  # Under this name, whichever library ran out.
    except Exception as error:  # Each library has errors of its own for a damaged file.
        result = " ".join(str(error).split())[:200] or type(error).__name__
    sys.stdout.buffer.write(marshal.dumps(result))


if __name__ == "__main__":
    main()
