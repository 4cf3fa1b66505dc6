"""Chooses the bolus columns of an unknown table: one of whole doses, or several that add up."""

from __future__ import annotations

import re
from itertools import combinations

import numpy as np

from data_prep.readers import evidence
from data_prep.readers.evidence import BOLUS
from data_prep.readers.formats.generic_choice import Choice
from data_prep.readers.parsing.text import quote, squash
from data_prep.readers.vocabulary import RAPID_BRAND

# Further columns of doses, which are added to `bolus`.
ADDED_DOSES = ("correction_bolus", "bolus_2", "bolus_3", "bolus_4")

_RANKS = ("total.*bolus|bolus.*total", "^(?!total).*bolus", f"rapid|(?<!break)fast|short|{RAPID_BRAND}", "insul", "")
_FEWEST_ROWS_OF_BASAL, _LARGEST_BASAL_DOSE = 12, 0.5


def choose_doses(choice: Choice) -> None:
    """Give `bolus` and the added doses their columns, or `total_insulin` the one that also holds basal."""
    if "total_insulin" in choice.mapping:
        return
    good, some = choice.candidates(BOLUS)
    good = [column for column in good if choice.numbers(column).any()] or good
    meal = [column for column in good if evidence.share_of_dose(column) == "meal"]
    extra = [column for column in good if evidence.share_of_dose(column) == "extra"]
    whole = [column for column in good if column not in meal + extra]
    if meal and extra and not any(_covers(choice, column, meal[0]) for column in whole):
        whole = []
    peers = whole or meal or extra
    # A column for each meal, brand or device: only one of them is filled at a time.
    alike = all(re.search(f"{RAPID_BRAND}|pen|pump", squash(column)) for column in whole)
    apart = not any(_overlap(choice, *pair) for pair in combinations(peers, 2))
    others = peers[1:] if alike and apart and "bolus" not in choice.settled else []
    choice.take("bolus", peers[:1] if others else peers, some, _RANKS)
    if "bolus" not in choice.mapping or choice.settled.intersection(ADDED_DOSES):
        return
    bolus = choice.mapping["bolus"]
    on_top = [column for column in extra if bolus in meal or not _covers(choice, bolus, column)]
    if added := [column for column in dict.fromkeys(on_top + others) if column != bolus]:
        choice.mapping.update(zip(ADDED_DOSES, added, strict=False))
        return
    unclear = [] if meal or "total" in squash(bolus) else extra
    if "bolus" not in choice.settled:
        unclear = unclear + [column for column in good if not _overlap(choice, bolus, column)]
    if unclear := [column for column in dict.fromkeys(unclear) if column != bolus and choice.numbers(column).any()]:
        doubt = f"the doses in {quote(unclear[0])} may or may not come on top of those in {quote(bolus)}."
        choice.ask("correction_bolus", doubt, unclear)
    elif not choice.settled & {"bolus", "total_insulin"} and _includes_basal(choice, bolus):
        choice.mapping["total_insulin"] = choice.mapping.pop("bolus")


def _overlap(choice: Choice, one: str, other: str) -> bool:
    return bool(np.any(choice.numbers(one) * choice.numbers(other)))


def _covers(choice: Choice, whole: str, share: str) -> bool:
    """Whether one column's doses are large enough to include the other's."""
    shares = choice.numbers(share)
    return bool(np.sum(choice.numbers(whole) < shares - 0.01) <= 0.1 * np.count_nonzero(shares))


def _includes_basal(choice: Choice, column: str) -> bool:
    """Whether a column that is only called insulin has a small dose on most rows."""
    if "basal" in choice.mapping or "bolus" in squash(column):
        return False
    doses = choice.numbers(column)
    given = doses[doses > 0]
    return len(given) >= max(_FEWEST_ROWS_OF_BASAL, len(doses) / 3) and bool(np.median(given) < _LARGEST_BASAL_DOSE)
