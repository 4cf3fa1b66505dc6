"""Reads the date part of a time stamp, in each order that it could be meant."""

from __future__ import annotations

import re
import unicodedata
from datetime import date
from functools import lru_cache

import numpy as np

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
