"""How often the check of clocks warns on real logs, as they are and with the glucose moved by some hours.

Run `python -m benchmarks.alignment FOLDER...`. Only people with 20 or more meals and boluses are counted.
"""

from __future__ import annotations

import sys

import numpy as np

from data_prep import Person, load
from data_prep.cleaning.events import NO_EVENTS, make_events
from data_prep.cleaning.plausibility import check_meal_timing
from data_prep.cleaning.report import Report

SHIFTS = (0, -1, 1, -2, 2, -3, 3, -5, 5, -8, 8)


def warns(person: Person, hours: int, with_meals: bool) -> bool:
    glucose, boluses, report = person.glucose, person.boluses, Report()
    readings = make_events(glucose["time"].to_numpy() + np.timedelta64(hours, "h"), glucose["value"])
    meals = make_events(person.meals["time"].to_numpy(), person.meals["carbs"]) if with_meals else NO_EVENTS
    doses = make_events(boluses["time"].to_numpy(), boluses["dose"], automatic=boluses["automatic"])
    check_meal_timing(readings, meals, doses, report)
    return bool(report.findings)


def main() -> None:
    people = [p for folder in sys.argv[1:] for p in load(folder).people if min(len(p.meals), len(p.boluses)) >= 20]
    print(f"Warnings among {len(people)} people\nhours moved  with meals  boluses only")
    for hours in SHIFTS:
        counts = (sum(warns(person, hours, with_meals) for person in people) for with_meals in (True, False))
        print(f"{hours:>11}" + "".join(f"{count:>13}" for count in counts))


if __name__ == "__main__":
    main()
