"""Simulated people: their bodies and their insulin doses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from data_prep.log import Floats
from data_prep.simulation.hovorka import Physiology

# Doses are set for the published 70 kg patient, then scaled to each person. One correction is safe at high glucose
# and two in a row often are not, which is what makes insulin on board matter.
GRAMS_PER_UNIT = 35.0
CORRECTION_UNITS = 1.2
FASTING_GLUCOSE = (190.0, 230.0)


@dataclass(frozen=True)
class People:
    """One value per person in each array.

    Attributes:
        fasting_glucose: Where the basal rate alone would hold glucose, in mg/dL.
        carb_ratio: Grams covered by one unit of a meal bolus.
        correction: Units in the trial's correction bolus.
    """

    subjects: tuple[str, ...]
    physiology: Physiology
    fasting_glucose: Floats
    carb_ratio: Floats
    correction: Floats


def draw_people(n_people: int, rng: Generator) -> People:
    """Adults whose basal rate and meal boluses fall somewhat short, so that corrections have work to do."""

    def spread(low: float, high: float) -> Floats:
        # One person from each slice of the range, so that even a small cohort covers it.
        return low + (high - low) * (rng.permutation(n_people) + rng.random(n_people)) / n_people

    physiology = Physiology(
        weight=spread(62, 88), sensitivity=spread(0.4, 0.55), gut_minutes=spread(38, 50), insulin_minutes=spread(48, 60)
    )
    need = physiology.weight / 70 / physiology.sensitivity
    return People(
        subjects=tuple(f"simulated-{number:02d}" for number in range(1, n_people + 1)),
        physiology=physiology,
        fasting_glucose=spread(*FASTING_GLUCOSE),
        carb_ratio=GRAMS_PER_UNIT * spread(0.92, 1.08) * physiology.sensitivity,
        correction=np.round(CORRECTION_UNITS * need * 20) / 20,  # Pumps dose in steps of 0.05 U.
    )
