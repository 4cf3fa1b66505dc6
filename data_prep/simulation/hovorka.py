"""The glucose-insulin model of Hovorka et al. (2004), stepped five minutes at a time for several people at once.

Gut, insulin and insulin action are linear, so a matrix exponential advances them exactly. The two glucose
compartments, which are stiff after a large bolus, take an implicit midpoint step.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from data_prep.log import ROW_MINUTES, Floats, Slots
from data_prep.records import MGDL_PER_MMOL

# The published names. Rates are per minute; VG, VI, F01 and EGP0 are per kg.
K12, KE = 0.066, 0.138
VG, VI, F01, EGP0 = 0.16, 0.12, 0.0097, 0.0161
SENSITIVITIES = np.array([51.2e-4, 8.2e-4, 520e-4])  # of transport, disposal and production
ACTIVATION_RATES = np.array([0.006, 0.06, 0.03])
ABSORBED_MMOL_PER_GRAM = 0.8 * 1000 / 180.16

D1, D2, S1, S2, PLASMA, X1, X2, X3, BASAL = range(9)
_HALF_STEP = ROW_MINUTES / 2


@dataclass(frozen=True)
class Physiology:
    """One value per person in each array.

    Attributes:
        weight: kg.
        sensitivity: Insulin sensitivity as a multiple of the published patient's.
        gut_minutes, insulin_minutes: Time to peak absorption; the published values are 40 and 55.
    """

    weight: Floats
    sensitivity: Floats
    gut_minutes: Floats
    insulin_minutes: Floats


def steady_basal(physiology: Physiology, glucose: Floats) -> Floats:
    """The basal rate in U/h that holds fasting glucose at the given mg/dL."""
    mmol = glucose / MGDL_PER_MMOL
    low, high = np.zeros_like(mmol), np.full_like(mmol, 1 / SENSITIVITIES[2])
    for _ in range(50):
        insulin = (low + high) / 2
        x1, x2, x3 = SENSITIVITIES[:, None] * insulin
        rising = _net_supply(mmol, x3) > mmol * x1 * x2 / (K12 + x2)
        low, high = np.where(rising, insulin, low), np.where(rising, high, insulin)
    return insulin / physiology.sensitivity * KE * VI * physiology.weight * 60 / 1000


class Hovorka:
    """People who start at rest at `glucose` (mg/dL), on the constant basal rate that holds them there."""

    def __init__(self, physiology: Physiology, glucose: Floats) -> None:
        from scipy.linalg import expm  # Imported late: it takes longer than all the rest of the package.

        self.basal = steady_basal(physiology, glucose)
        rates = _linear_rates(physiology)
        self._half_step = np.array([expm(person * _HALF_STEP) for person in rates])
        infusion = self.basal[:, None, None] * 1000 / 60
        at_rest = np.linalg.solve(rates[:, :BASAL, :BASAL], -rates[:, :BASAL, BASAL:] * infusion)
        self._linear = np.concatenate([at_rest, infusion], axis=1)
        self._gut_to_plasma = 1 / (physiology.gut_minutes * VG * physiology.weight)
        # Both glucose masses are kept divided by the volume VG, so that the first is plasma glucose in mmol/L.
        self._plasma = glucose / MGDL_PER_MMOL
        self._tissue = self._plasma * at_rest[:, X1, 0] / (K12 + at_rest[:, X2, 0])

    @property
    def glucose(self) -> Floats:
        """Plasma glucose in mg/dL."""
        return self._plasma * MGDL_PER_MMOL

    @property
    def state(self) -> Floats:
        """All that changes from step to step: one line for each person."""
        return np.concatenate([self._linear[..., 0], self._plasma[:, None], self._tissue[:, None]], axis=1)

    def resumed(self, people: Slots, state: Floats) -> Hovorka:
        """Copies of some of the people, each in a line of an earlier `state`."""
        new = copy(self)
        new.basal, new._half_step = self.basal[people], self._half_step[people]
        new._gut_to_plasma = self._gut_to_plasma[people]
        new._linear, new._plasma, new._tissue = state[:, :-2, None].copy(), state[:, -2], state[:, -1]
        return new

    def step(self, bolus: Floats, carbs: Floats, sensitivity: Floats | float = 1.0) -> Floats:
        """Give units and grams now, and return glucose in mg/dL five minutes later.

        `sensitivity` multiplies insulin's action during the step.
        """
        self._linear[:, S1, 0] += 1000 * bolus
        self._linear[:, D1, 0] += ABSORBED_MMOL_PER_GRAM * carbs
        midway = self._half_step @ self._linear
        self._linear = self._half_step @ midway
        x1, x2, x3 = midway[:, X1 : X3 + 1, 0].T * sensitivity

        supply = _net_supply(self._plasma, x3) + midway[:, D2, 0] * self._gut_to_plasma
        outflow = _HALF_STEP * x1
        retained = 1 / (1 + _HALF_STEP * K12 + _HALF_STEP * x2)
        returned = _HALF_STEP * K12 * retained
        plasma = (self._plasma + _HALF_STEP * supply + returned * self._tissue) / (1 + outflow * (1 - returned))
        tissue = (self._tissue + outflow * plasma) * retained
        self._plasma, self._tissue = 2 * plasma - self._plasma, 2 * tissue - self._tissue
        return self.glucose


def _net_supply(mmol: Floats, x3: Floats) -> Floats:
    """The liver's output less the brain's use and the kidneys' clearance, in mmol/L per minute."""
    liver = EGP0 / VG * np.maximum(1 - x3, 0.0)
    return liver - F01 / VG / 4.5 * np.minimum(mmol, 4.5) - 0.003 * np.maximum(mmol - 9, 0.0)


def _linear_rates(physiology: Physiology) -> Floats:
    """The matrices A of y' = A y, with the basal infusion as a constant last state: shape (people, 9, 9)."""
    gut, skin = 1 / physiology.gut_minutes, 1 / physiology.insulin_minutes
    rates = np.zeros((len(gut), 9, 9))
    rates[:, D1, D1], rates[:, D2, D1], rates[:, D2, D2] = -gut, gut, -gut
    rates[:, S1, BASAL], rates[:, S1, S1], rates[:, S2, S1], rates[:, S2, S2] = 1, -skin, skin, -skin
    rates[:, PLASMA, S2], rates[:, PLASMA, PLASMA] = skin / (VI * physiology.weight), -KE
    for action, rate, sensitivity in zip((X1, X2, X3), ACTIVATION_RATES, SENSITIVITIES, strict=True):
        rates[:, action, PLASMA], rates[:, action, action] = rate * sensitivity * physiology.sensitivity, -rate
    return rates
