"""What a column holds, judged by its name and its values.

A name is *clear* if it has a word for the quantity and otherwise only words that change nothing, such as a unit.
Any other word may make it something else (`insulin_effect`), so such a name is *doubtful* at best.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from data_prep.cleaning.events import SIGNALS
from data_prep.readers.columns import column_question
from data_prep.readers.parsing.cells import NO, YES
from data_prep.readers.parsing.numbers import parse_numbers, shown_decimal_mark
from data_prep.readers.parsing.sources import File
from data_prep.readers.parsing.table import Table, distinct, matching
from data_prep.readers.parsing.text import squash
from data_prep.readers.parsing.times import is_clock, parse_stamps
from data_prep.readers.vocabulary import (
    AUTOMATIC_BOLUS,
    CARB_WORD,
    GLUCOSE_UNIT,
    GLUCOSE_WORD,
    LOG_COLUMNS,
    LONG_ACTING_BRAND,
    NOT_SENSOR,
    RAPID_BRAND,
    SENSOR_WORD,
    TIME,
)
from data_prep.records import HIGHEST_MMOL, LOWEST_MGDL

_SAMPLE = 2000
_LONGEST_NAME = 70
_NEUTRAL = (
    "values?|val|amounts?|amt|quantity|qty|levels?|data|in|of|de|du|del|di|en|per|units?|unites|unidades|einheiten"
    "|wert|menge|valeur|valor|valore|waarde|nivel|taux|logged|recorded|reported|actual|current|[2-9]$"
    "|(?:[ug]|units?|per)min(?:ute)?$"
)
_DERIVED = (
    "target|goal|ziel|ratio$|factor|sensitiv|threshold|limit|setting|predict|forecast|future|previous|lag\\d|score"
    "|percent|mean|avg|average|median|std|daily|perday|24h|cumul|rolling|sum$|count$|flag|status|typ$|type|kind"
    "|time|date|zeit|duration|minutes|since|onboard|[^p].id$|number|index|source|method|error|prob|alert|alarm|note"
)
_DOSE = (
    "insulin[aei]?|ins|инсулин|胰岛素|dos(?:es?|is|age)|delivered|given|taken|injected|injections?|volume|size|pen|pump"
    "|i[ue]|[ue]"
)
_IN_BLOOD = f"blood|blut|level|{GLUCOSE_UNIT}|{SENSOR_WORD}"
OTHER_NUTRIENT = "calori|kcal|protein|fat(g|$)|fib(er|re)|sodium"
# An insulin beside a number. Arrow's regular expressions cannot look ahead.
_INSULIN = f"(insulin|bolus|{RAPID_BRAND}|{LONG_ACTING_BRAND})".replace("(?![a-z])", "")
DOSE_IN_TEXT = rf"\b{_INSULIN}[ae]?\b[^\d,;.]{{0,20}}\d|\d\s*(i?u|ie|units?)\b[^\d,;.]{{0,20}}{_INSULIN}"
DOSE_IN_TEXT += r"|(инсулин|インスリン|胰岛素)[^\d,;.]{0,20}\d|\b[ck]orre[ck]t[^\d,;.]{0,20}[\d.,]+\s*(i?u|ie|units?)\b"
_MEAL_PART = "meal(?:time)?|food|carbs?|prandial|breakfast|lunch|dinner|snack|normal|standard|immediate"
_EXTRA_PART = "[ck]orre[ck]t(?:ion|ur|ie)|corr|extended|square"


@lru_cache(maxsize=4096)
def _spaced(name: str) -> str:
    return " ".join(map(squash, re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


@dataclass(frozen=True)
class Quantity:
    """Patterns for squashed names, and a test of values.

    Attributes:
        hint: Some part of a name that suggests the quantity.
        short: Abbreviations, which only count as words of their own.
        words: Whole words for the quantity, and words that may stand beside them.
        never: Shows that a name which is not clear means something else.
        fits: Whether the values above zero could be the quantity.
    """

    hint: str
    short: str
    words: str
    never: str
    fits: Callable[[np.ndarray], bool]

    def suggested_by(self, name: str) -> bool:
        return bool(re.search(self.hint, squash(name)) or re.search(rf"\b({self.short})\b", _spaced(name)))

    def clear(self, name: str) -> bool:
        plain = squash(name)
        if len(plain) > _LONGEST_NAME or not (
            self.suggested_by(name) or re.match(f"({self.short})(val|mg|mm|lev|read|g$)", plain)
        ):
            return False
        return bool(re.fullmatch(f"(?:{self.words}|{self.short}|{_NEUTRAL})+", plain))

    def doubtful(self, name: str) -> bool:
        return self.suggested_by(name) and not re.search(f"{self.never}|{_DERIVED}", squash(name))


def _glucose_fits(values: np.ndarray) -> bool:
    return bool(np.mean(((values >= 2) & (values <= HIGHEST_MMOL)) | ((values >= LOWEST_MGDL) & (values <= 600))) > 0.7)


def _doses_fit(most: float) -> Callable[[np.ndarray], bool]:
    def fits(values: np.ndarray) -> bool:
        steps = np.diff(values)
        numbering = len(values) > 7 and (values % 1 == 0).all() and ((steps > 0).all() or (steps < 0).all())
        return bool(np.median(values) <= most and not numbering)

    return fits


GLUCOSE = Quantity(
    hint=f"{GLUCOSE_WORD}|{GLUCOSE_UNIT}|cgm|sugar",
    short="bgl?|sgv?|egv|glu?|cbg|bz|bs",
    words="gl[uiy][ck](?:os[eai]?|ose?e?|oosi|oz[ay]|a?emi[ae]|amie)?|blood|blut|zucker|sugar|глюкоз[аы]|血糖[值値]?"
    "|クルコース値?|cgm|sensor|historic(?:al)?|interstitial|continuous|dexcom|libre|estimated|readings?|measure(?:ment|d)"
    "|result|concentration|conc|realtime|mg|dl|100ml|mmoll?|мгдл|ммольл?",
    never="rate|trend|change|delta|diff|slope|[kc]eto|calib|input|glucide|glucagon|mgdlmin|bwz|wizard|unit$|isf|max|min$"
    "|cholest|lipid|lactat|creatin|a1c|range|variab|risk|direction|arrow|noise",
    fits=_glucose_fits,
)
BOLUS = Quantity(
    hint=f"bol(us|o)|insul|инсулин|胰岛素|^dos(e|is|age)|^[ck]orr|{RAPID_BRAND}",
    short="ins",
    words=f"bolus(?:es)?|bolo|total|rapid[aeo]?|fast|short|quick|acting|regular|{RAPID_BRAND}|{_DOSE}|{_MEAL_PART}|{_EXTRA_PART}",
    never=f"basal|long|slow|lent[ae]|{LONG_ACTING_BRAND}|auto|smb|iob|active|rate|select|request|program|suggest|estimat"
    "|recommend|prime|reservoir|remain|plasma|serum|resist|mgdl|mmol|uml|max|tdd|umin$|uh$|uhr$",
    fits=_doses_fit(40),
)
LONG = Quantity(
    hint=f"(long|slow|intermediate)(acting|ins)|ins(ulin[ae]?)?(long|slow|lent)|basal(inj|pen)|{LONG_ACTING_BRAND}",
    short="nph",
    words=f"long|slow|lent[ae]|intermediate|acting|basal|{LONG_ACTING_BRAND}|glargine|isophane|{_DOSE}",
    never="rate",
    fits=_doses_fit(200),
)
BASAL = Quantity(
    hint="basal",
    short="basal",
    words=f"basal|rate|scheduled|programmed|commanded|hours?|hr?|5min(?:utes?|s)?|{_DOSE}",
    never=f"total|temp|pattern|profile|max|heart|energy|calor|metabol|gsr|step|{GLUCOSE_WORD}",
    fits=_doses_fit(1000),  # Some files have lost the decimal point.
)
CARBS = Quantity(
    hint=f"{CARB_WORD}|^(meal|food)|碳水",
    short="cho|kh|be|ke",
    words="carb(?:o?h[yi]drat[eo]s?|ohidratos|oidrat(?:i|os)|s)?|kohlenhydrate|glucides|koolhydraten|k[ou]lhydrater"
    "|karbohydrater|hiilihydraatit|w.glowodany|sacharidy|углеводы|hidratos|carbono|碳水(?:化合物)?|dietary|meal|food|total|net|input|intake|eaten|consumed"
    "|estimated?|size|bwz|factor1|g|gr|gramm?(?:e?s|os)?|г|servings?|portions?|exchanges?",
    never="bolus|insul|dose|verhaltnis|cob|absor|cal|energy|protein|fat|fib|100g|carbon(?!o)|name|descr|deliver|weight|tag",
    fits=lambda values: bool(np.median(values) <= 250),
)

QUANTITIES = {"long_acting": LONG, "basal": BASAL, "glucose": GLUCOSE, "carbs": CARBS, "bolus": BOLUS}


def quantity_named(name: str) -> str | None:
    """The quantity that a type of row is clearly named after."""
    name = re.sub(r"(?i)^HK\w*Identifier|\b(meal|snack|correction) (?=bolus)", "", name)
    if re.search(NOT_SENSOR, squash(name)):
        return None
    if re.search(AUTOMATIC_BOLUS, squash(name)):
        return "bolus"
    signal = next((signal for signal in SIGNALS if LOG_COLUMNS[signal].rank(name) is not None), None)
    return next((role for role, quantity in QUANTITIES.items() if quantity.clear(name)), signal)


def quantity_of_table(file: File, table: Table) -> str | None:
    """The quantity that a table's sheet, caption or file is named after, as `ana_cgm.csv` is."""
    for name in (table.sheet, *table.title[-1:], file.stem):
        words = [name, *re.split(r"[ _.-]+", name)]
        if any(quantity.doubtful(name) for quantity in QUANTITIES.values()) or quantity_named(name):
            named = {quantity_named(word) for word in words} - {None}
        else:
            named = {quantity for word in words if (quantity := quantity_named(word)) in SIGNALS}
        # "basal_insulin" has a word for boluses too.
        named = next(({role} for role in ("long_acting", "basal") if role in named and named <= {role, "bolus"}), named)
        if len(named) == 1 and not re.search(NOT_SENSOR, squash(name)):
            return named.pop()
    return None


def nutrient_columns(table: Table) -> list[str]:
    """The columns that hold grams of sugar in food. Sugar is part of the carbohydrate, so it is never more."""
    sugars = [
        name for name in table.named("sugar|zucker|azucar|glucose") if not re.search(_IN_BLOOD, table.label(name))
    ]
    in_grams = [name for name in sugars if re.search("(sugars?|zucker|azucar|glucose)(g|grams?)$", table.label(name))]
    if not (sugars and table.named(OTHER_NUTRIENT)):
        return in_grams
    values = {name: parse_numbers(table.columns[name]).values for name in (*sugars, *table.named(CARB_WORD))}
    carbs = np.fmax.reduce([np.full(len(table), np.nan), *(values[name] for name in table.named(CARB_WORD))])
    food = np.any([table.filled(name) for name in table.named(OTHER_NUTRIENT)], axis=0)
    beyond = {name: np.sum((values[name] > carbs) | (values[name] > 0) & ~food) for name in sugars}
    return in_grams + [
        name for name in sugars if "glucose" not in squash(name) and 4 * beyond[name] < np.sum(values[name] > 0)
    ]


def share_of_dose(name: str) -> str:
    """Whether an insulin column is named as the `meal`'s share, as an `extra` one on top of it, or as the `whole`."""
    plain = squash(name).replace("mealtime", "")
    meal, extra = (bool(re.search(part, plain)) for part in (_MEAL_PART, _EXTRA_PART))
    return "whole" if meal == extra else "meal" if meal else "extra"


def amounts(table: Table, column: str, *, flags: bool = False) -> np.ndarray | None:
    """The column's first numbers above zero, or None if it holds words. With `flags`, yes and no are not words."""
    cells = table.sample(column, _SAMPLE)
    numbers = parse_numbers(cells)
    if numbers.unreadable.any() or np.nanmax(numbers.values, initial=0) >= 1000:
        numbers = parse_numbers(cells, shown_decimal_mark([cells]) or ",")
    answers = matching(cells, f"{YES}|{NO}") & flags if numbers.unreadable.any() else False
    # Zeros only fill the rows between events, and a column named as a quantity may hold many remarks.
    events = numbers.at(np.flatnonzero((numbers.unreadable | (numbers.values > 0)) & np.logical_not(answers)))
    return None if events.is_text(0.8) else events.values[~events.unreadable]


def wanders_like_glucose(table: Table, column: str) -> bool:
    """Whether the values are in a sensor's range, and move as glucose does: smoothly, up and down."""
    values = parse_numbers(table.sample(column)).values
    values = values[(values > 0) & (values < 1000)]
    if len(values) < max(12, 0.8 * len(table.sample(column))):
        return False
    low, high = np.quantile(values, [0.05, 0.95])
    steps = np.diff(values)
    in_range = (low >= LOWEST_MGDL and high <= 600) or (low >= 2 and high <= HIGHEST_MMOL)
    return bool(in_range and 0 < np.abs(steps).mean() < 0.15 * values.mean() and len(np.unique(steps.round(6))) > 2)


_OTHER_QUANTITY = "index|number|count|calori|kcal|temp|weight|heart|pulse|pressure|oxygen|spo2|stress|batter|deliver"
_OTHER_QUANTITY += "|humid|signal|noise|protein|speed|distance|altitude|^age$|^mets$|id$"


def _dates(table: Table, column: str) -> tuple[bool, bool]:
    """Whether the column holds dates, and whether they have a time of day."""
    sample = table.sample(column)
    if not len(sample):
        return False, False
    stamps = parse_stamps(sample)
    dated = max(np.mean(~np.isnat(times)) for times in stamps.readings.values()) > 0.5
    return dated, dated and bool(stamps.timed.any())


def holds_times(table: Table, column: str) -> bool:
    """Whether the column holds dates or times of day."""
    return _dates(table, column)[0] or is_clock(table.sample(column))


def _settle_tied_times(file: File, table: Table, mapping: dict[str, str]) -> None:
    """Of time stamps with equally good names, take the local one or the glucose's own. Otherwise ask."""
    named = [column for column in table.columns if TIME.rank(column) == TIME.rank(mapping["time"])]
    tied = [column for column in named if column == mapping["time"] or _dates(table, column)[1]]
    for pattern in (
        f"{GLUCOSE_WORD}|cgm|sensor",
        "local|display",
        "^(?!.*(internal|system|utc|creat|upload|modif|sync))",
    ):
        tied = [column for column in tied if re.search(pattern, squash(column))] or tied
    mapping["time"] = min(tied, key=lambda column: (table.columns[column].null_count, len(column)))
    if len(tied) > 1:
        first, *others = (next(iter(parse_stamps(table.columns[c][:300]).readings.values())) for c in tied)
        if any((np.abs(times - first) > np.timedelta64(5, "m")).any() for times in others):
            raise column_question(file.name, "time", "several columns hold times, and they differ.", tied)


def complete_time(file: File, table: Table, mapping: dict[str, str], *, ask_if_tied: bool = False) -> None:
    """Make `time` a column of full time stamps, or a column of times of day beside a `date`."""
    if "time" in mapping and _dates(table, mapping["time"])[1]:
        mapping.pop("date", None)
        if ask_if_tied:
            _settle_tied_times(file, table, mapping)
        return
    taken = {column for role, column in mapping.items() if role not in ("time", "date", "subject")}
    kinds = {column: _dates(table, column) for column in table.columns if column not in taken}
    stamps, days = ([column for column, kind in kinds.items() if kind == (True, timed)] for timed in (True, False))
    clocks = [column for column in kinds if is_clock(table.sample(column)) and ":" in str(table.sample(column)[0])]
    if mapping.get("time") in clocks and mapping.get("date") in stamps + days:
        return
    if clocks and (days or stamps):
        mapping.update(time=(TIME.best(clocks) or clocks)[0], date=(days or stamps)[0])
    elif len(best := TIME.best(stamps) or stamps) > 1:
        raise column_question(file.name, "time", "several columns hold times.", best)
    elif best:
        mapping["time"] = best[0]
        mapping.pop("date", None)
    elif clocks:
        mapping.setdefault("time", clocks[0])  # Reading it will say that the dates are missing.


def unnamed_glucose(file: File, table: Table, columns: Iterable[str]) -> list[str]:
    """The columns that behave like glucose, unless they or their file are named after something else."""
    if re.search(_OTHER_QUANTITY, squash(file.stem)):
        return []
    unnamed = (column for column in columns if not re.search(_OTHER_QUANTITY, squash(column)))
    return [column for column in unnamed if wanders_like_glucose(table, column)]


def complete_by_values(file: File, table: Table, mapping: dict[str, str]) -> None:
    """For a format that is known to hold glucose: complete the time, and find the glucose under any name."""
    complete_time(file, table, mapping)
    if "glucose" in mapping or "time" not in mapping:
        return
    likely = unnamed_glucose(file, table, (column for column in table.columns if column not in mapping.values()))
    if len(likely) > 1:
        raise column_question(file.name, "glucose", "no column is named as glucose, and several could be.", likely)
    if likely:
        mapping["glucose"] = likely[0]


def complete_subject(table: Table, mapping: dict[str, str]) -> None:
    """Take for the person a column of names beside glucose, or one that explains why times repeat."""
    if "subject" in mapping or not {"time", "glucose"} <= mapping.keys() or table.columns.keys() <= {*mapping.values()}:
        return
    rows = table.filled(mapping["glucose"])
    moments = pd.DataFrame(
        {role: distinct(table.columns[mapping[role]])[1][rows] for role in {"date", "time"} & {*mapping}}
    )
    repeats = moments.duplicated().sum()
    for column in table.columns:
        if column in mapping.values() or not table.filled(column).all():
            continue
        if squash(column) == "name" or repeats > 0.2 * len(moments):
            labels, index = distinct(table.columns[column])
            explained = moments.assign(label=index[rows]).duplicated().sum() <= 0.1 * repeats
            if len(labels) <= len(table) / 5 and (explained or squash(column) == "name"):
                mapping["subject"] = column
                return
