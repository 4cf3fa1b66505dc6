"""Text cells to times: ISO, national spellings, epoch times and spreadsheet serial numbers."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_prep.readers.options import CHOICES
from data_prep.readers.parsing.numbers import parse_numbers
from data_prep.readers.parsing.table import TEXT, distinct, raw_text

NO_TIME = np.datetime64("NaT", "s")
DAY_MINUTES, MS_PER_MINUTE = 24 * 60, 60_000

_SPLIT = r"^(?P<day>.*?)(?:(?:[\s\x{a0}T_,]+|\s*-\s*)(?P<clock>\d{1,2}(?:[:h]\d\d|\.\d\d(?:\.\d\d)?(?:$|\s)).*))?$"
_CLOCK = (
    r"^(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?[\s\x{a0}\x{202f}]*"
    r"(?:(?P<half>[ap])\.? ?m\.?)?\s*(?P<zone>[a-z]{0,5}\s*(?:[-+]\d\d?(?::?\d\d)?)?)\s*(?:[(\[].*)?$"
)
_SERIAL_1970 = 25_569


@dataclass(frozen=True, eq=False)
class Stamps:
    """Time stamps as they are written.

    Attributes:
        readings: The times under each date order, NaT where a cell cannot be read so. If the order does not matter,
            the only key is the empty string.
        timed: The cell has a time of day.
        utc: The cell is marked as UTC or is an epoch time.
        offset: The cell's offset from UTC in minutes, or NaN.
    """

    readings: dict[str, np.ndarray]
    timed: np.ndarray
    utc: np.ndarray
    offset: np.ndarray


def parse_stamps(cells: pa.Array) -> Stamps:
    """Read a column of time stamps."""
    if even := _evenly_written(cells):
        days, lengths, seconds = even
        words, index = distinct(days)
        index, time_of_day = np.repeat(index, lengths), seconds.astype("m8[s]")
        timed, utc, offset = np.ones(len(cells), bool), np.zeros(len(cells), bool), np.broadcast_to(np.nan, len(cells))
    elif is_counted_time(cells):
        # A spreadsheet may round epoch times to 1.70961E+12, which is only right to within hours.
        rounded = pc.all(pc.match_substring_regex(cells.drop_null()[:50], r"^\d[.,]\d{1,6}[eE]")).as_py()
        return _from_numbers(parse_numbers(pc.replace_substring(cells, ",", ".")).values * (np.nan if rounded else 1))
    else:
        days, clocks = _split(cells)
        words, index = distinct(clocks)
        seconds, utc, offset = (values[index] for values in _parse_clocks(words))
        time_of_day = np.where(np.isnan(seconds), np.timedelta64("NaT"), np.nan_to_num(seconds).astype("m8[s]"))
        timed = np.array(pc.not_equal(words, ""))[index]
        words, index = distinct(days)
    texts = words.to_pylist()
    orders = CHOICES["date_order"][: 1 if all(text[:4].isdigit() for text in texts if text) else None]
    dates = {order: np.array([parse_day(text, order) for text in texts], "M8[s]") for order in orders}
    if len({values.tobytes() for values in dates.values()}) == 1:
        dates = {"": dates["day-first"]}
    return Stamps({order: values.take(index) + time_of_day for order, values in dates.items()}, timed, utc, offset)


def _evenly_written(cells: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray] | None:
    """The fast path, for a column that is all like `31/01/2024 08:05`, with the seconds or without, in any order.

    Returns:
        The date of each run of cells on one day, the runs' lengths, and each cell's seconds since midnight.
    """
    first = cells[0].as_py() if len(cells) and not cells.null_count else ""
    if not re.fullmatch(r"[0-9./-]{10}[ T-][0-9:]{5}([0-9:]{3})?", first):
        return None
    offsets, letters = raw_text(cells)
    if (np.diff(offsets) != len(first)).any():
        return None
    rows = letters[offsets[0] : offsets[-1]].reshape(len(cells), -1)
    seconds = np.zeros(len(cells), np.int32)
    for at, most, unit in [(11, 23, 3600), (14, 59, 60), (17, 59, 1)][: (len(first) - 10) // 3]:
        tens, ones = rows[:, at] - ord("0"), rows[:, at + 1] - ord("0")  # Bytes below "0" wrap round to large numbers.
        number, mark = 10 * tens + ones, ord(first[10] if at == 11 else ":")
        if max(tens.max(), ones.max()) > 9 or number.max() > most or (rows[:, at - 1] != mark).any():
            return None
        seconds += np.int32(unit) * number
    if letters.max() > ord("~"):
        return None
    head, tail = rows[:, :8].view(np.int64)[:, 0], rows[:, 8:10].view(np.int16)[:, 0]
    starts = np.flatnonzero(np.r_[True, (head[1:] != head[:-1]) | (tail[1:] != tail[:-1])])
    return pa.array(rows[starts, :10].view("S10")[:, 0].tolist(), TEXT), np.diff(starts, append=len(cells)), seconds


def is_clock(cells: pa.Array) -> bool:
    """Whether most cells are a time of day with no date."""
    return pc.match_substring_regex(cells, _CLOCK, ignore_case=True).true_count > len(cells) / 2


def join_date_and_clock(days: pa.Array, clocks: pa.Array) -> pa.Array:
    """Full time stamps from a column of dates, which may be serial numbers, and one of times of day."""
    if is_counted_time(days):
        days = pa.array(parse_stamps(days).readings[""].astype("M8[D]")).cast(TEXT)
    days = pc.replace_substring_regex(days, r"[ T]0?0:00(:00)?$", "")
    return pc.binary_join_element_wise(days, clocks, pa.scalar(" ", TEXT))


def is_counted_time(cells: pa.Array) -> bool:
    """Whether most cells are epoch times or a spreadsheet's serial days."""
    sample = cells.drop_null()[:50]
    return pc.match_substring_regex(sample, r"^(\d+[.,]\d+([eE]\+?\d+)?|\d{5}|\d{9,})$").true_count > len(sample) / 2


def clock_minutes(cells: pa.Array) -> np.ndarray:
    """Durations written as h:mm or h:mm:ss, in minutes; NaN for anything else."""
    words, index = distinct(cells)
    parts = [re.fullmatch(r"(\d{1,4}):(\d\d)(?::(\d\d))?", word) for word in words.to_pylist()]
    return np.array([int(at[1]) * 60 + int(at[2]) + int(at[3] or 0) / 60 if at else np.nan for at in parts])[index]


def _split(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The date and the time of day, apart: each has far fewer different values than the whole."""
    if pc.all(pc.match_substring_regex(cells, r"^[\d./-]{10}[ T-]\d\d:\d\d")).as_py():
        raw = cells.cast(pa.large_binary())  # These characters are a byte each, and bytes are quicker to cut.
        return pc.binary_slice(raw, 0, 10).view(TEXT), pc.binary_slice(raw, 11, 2**31).view(TEXT)
    # "Mon Jan 15 08:00:00 GMT 2024" has its year last.
    cells = pc.replace_substring_regex(cells, r"^(\D+ \d\d?) (\d\d?:\d\d.*) (\d{4})$", r"\1 \3 \2")
    parts = pc.extract_regex(cells, _SPLIT)
    return pc.struct_field(parts, "day"), pc.struct_field(parts, "clock")


def _parse_clocks(words: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seconds since midnight (0 if blank, NaN if unreadable), whether marked as UTC, and the offset."""
    parts = pc.extract_regex(pc.utf8_lower(words), _CLOCK)
    hour, minute, second = (
        parse_numbers(pc.replace_substring(pc.struct_field(parts, name), ",", ".")).values
        for name in ("hour", "minute", "second")
    )
    half = np.array(pc.struct_field(parts, "half").fill_null("").to_pylist(), str)
    hour = np.where((half == "") | (hour > 12), hour, hour % 12 + 12 * (half == "p"))
    second = np.round(np.nan_to_num(second))
    seconds = 3600 * hour + 60 * minute + second
    seconds[(minute > 59) | (second > 60) | (seconds > 86_400)] = np.nan
    seconds[np.array(pc.equal(words, ""))] = 0
    zones, index = distinct(pc.struct_field(parts, "zone"))
    names = zones.to_pylist()
    utc = np.array([name.strip() in ("z", "utc", "gmt") for name in names], bool)
    return seconds, utc[index], np.array([_offset(name) for name in names])[index]


def _offset(zone: str) -> float:
    match = re.search(r"([-+])(\d\d??):?(\d\d)?$", zone)
    return (60 * int(match[2]) + int(match[3] or 0)) * (-1 if match[1] == "-" else 1) if match else np.nan


def _from_numbers(values: np.ndarray) -> Stamps:
    """Spreadsheet days (1954 to 2119), yyyymmddhhmmss, or epoch seconds to nanoseconds (1973 to 2286)."""
    times = np.full(len(values), NO_TIME)
    serial = (values > 20_000) & (values < 80_000)
    times[serial] = np.round((values[serial] - _SERIAL_1970) * 86_400).astype("M8[s]")
    utc = np.zeros(len(values), bool)
    for per_second in (1, 1e3, 1e6, 1e9):
        epoch = (values >= 1e8 * per_second) & (values < 1e10 * per_second)
        times[epoch] = np.round(values[epoch] / per_second).astype("M8[s]")
        utc |= epoch
    compact = (values > 1.9e13) & (values < 2.2e13)
    digits = pa.array(values[compact].astype(np.int64)).cast(pa.string())
    times[compact] = pc.strptime(digits, "%Y%m%d%H%M%S", "s", error_is_null=True).to_numpy(zero_copy_only=False)
    timed = ~serial | (values[serial] % 1 != 0).any()
    return Stamps({"": times}, timed, utc, np.full(len(values), np.nan))


NO_DAY = np.datetime64("NaT", "D")

# English, German, Spanish, French, Italian, Dutch, Portuguese and the Nordic languages.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|abr|avr",
    "may|mai|mag|mei|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ago|aou",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic|des",
)


@lru_cache(maxsize=4096)
def parse_day(text: str, order: str) -> np.datetime64:
    """The day that the text names if it is written in that order, which a month's name or a leading year overrides."""
    if re.match(r"\d\d?:", text):  # A time of day, such as 01:06:07.
        return NO_DAY
    plain = unicodedata.normalize("NFKD", text[:60].replace("年", "-").replace("月", "-")).encode("ascii", "ignore")
    numbers = re.findall(r"\d+", plain.decode())
    words = re.findall(r"[a-z]{3,}", plain.decode().lower())
    months = [month for word in words for month, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        # The last such word, since a weekday such as "martes" comes first.
        numbers, order = [numbers[0], str(months[-1]), numbers[1]], "day-first"
    if len(numbers) != 3:
        return NO_DAY
    places = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
    year, month, day = (numbers[place] for place in places["year-first" if len(numbers[0]) == 4 else order])
    if len(year) not in (2, 4):
        return NO_DAY
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return np.datetime64(date(century + int(year), int(month), int(day)), "D")
    except (ValueError, OverflowError):
        return NO_DAY


_NIGHT_STEP = np.timedelta64(2, "h")
# A few mistyped dates must not outvote, or be outvoted by, the rest.
_TYPOS = 0.02


def readable_orders(readings: dict[str, np.ndarray]) -> list[str]:
    """The orders under which nearly all the dates exist; none if the column mixes orders."""
    readable = {order: ~np.isnat(times) for order, times in readings.items()}
    dates = np.logical_or.reduce(list(readable.values())).sum()
    return [order for order, valid in readable.items() if dates - valid.sum() <= max(_TYPOS * dates, dates > 10)]


def likeliest_orders(readings: dict[str, np.ndarray], orders: list[str]) -> tuple[list[str], str]:
    """The orders that remain when the evidence is weighed, and the reason if only one does."""
    if len(orders) == 1:
        return orders, "some dates would be impossible otherwise"
    nights = {order: _nights_crossed(readings[order]) for order in orders}
    best = [order for order in orders if nights[order] == max(nights.values())]
    if len(best) == 1:
        return best, "only then do the readings run on from one day to the next"
    best = [order for order in best if order != "year-first"]
    if len(best) == 1 or readings[best[0]].tobytes() == readings[best[1]].tobytes():
        return best[:1], "the other usual order gives the same dates"
    return best, ""


def _nights_crossed(times: np.ndarray) -> int:
    times = np.sort(times[~np.isnat(times)])
    return int(((np.diff(times.astype("M8[D]")) > np.timedelta64(0)) & (np.diff(times) <= _NIGHT_STEP)).sum())
