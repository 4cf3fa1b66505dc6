import numpy as np
import pytest
from scipy.integrate import solve_ivp

from data_prep.simulation.hovorka import Hovorka, Physiology, steady_basal

PUBLISHED = Physiology(*np.array([[70.0], [1.0], [40.0], [55.0]]))
FASTING = np.array([120.0])


def response(bolus, carbs, physiology=PUBLISHED):
    """Glucose at 5, 10, … 600 minutes."""
    body = Hovorka(physiology, FASTING)
    return np.array(
        [body.step(np.array([bolus * (row == 0)]), np.array([carbs * (row == 0)]))[0] for row in range(120)]
    )


def slow_response(bolus, carbs, weight, sensitivity, t_g, t_i, basal):
    """The published equations under an adaptive solver, after days on the basal rate."""
    vg, vi, f01, egp0 = weight * np.array([0.16, 0.12, 0.0097, 0.0161])

    def rates(_, state):
        q1, q2, d1, d2, s1, s2, insulin, x1, x2, x3 = state
        g = q1 / vg
        uptake = f01 * min(1, g / 4.5) + 0.003 * vg * max(0, g - 9)
        return [
            egp0 * max(0, 1 - x3) + d2 / t_g + 0.066 * q2 - x1 * q1 - uptake,
            x1 * q1 - (0.066 + x2) * q2,
            -d1 / t_g,
            (d1 - d2) / t_g,
            basal * 1000 / 60 - s1 / t_i,
            (s1 - s2) / t_i,
            s2 / (t_i * vi) - 0.138 * insulin,
            0.006 * (51.2e-4 * sensitivity * insulin - x1),
            0.06 * (8.2e-4 * sensitivity * insulin - x2),
            0.03 * (520e-4 * sensitivity * insulin - x3),
        ]

    state = solve_ivp(rates, (0, 10_000), np.zeros(10), "LSODA", rtol=1e-8).y[:, -1]
    state[2] += 0.8 * carbs * 1000 / 180.16
    state[4] += 1000 * bolus
    return solve_ivp(rates, (0, 600), state, "LSODA", np.arange(5, 601, 5), rtol=1e-8).y[0] / vg * 18.016


def test_basal_holds_fasting_glucose():
    assert steady_basal(PUBLISHED, FASTING)[0] == pytest.approx(0.377, abs=0.0005)
    assert response(0, 0) == pytest.approx(120, abs=1e-6)


def test_a_meal_alone_peaks_at_303_after_148_minutes():
    glucose = response(0, 50)
    assert glucose.max() == pytest.approx(303, abs=1)
    assert 5 * (glucose.argmax() + 1) == pytest.approx(148, abs=5)


def test_one_unit_alone_reaches_64_after_197_minutes():
    glucose = response(1, 0)
    assert glucose.min() == pytest.approx(64, abs=1)
    assert 5 * (glucose.argmin() + 1) == pytest.approx(197, abs=5)


@pytest.mark.parametrize(("bolus", "carbs"), [(4, 60), (0, 90), (12, 120)])
def test_five_minute_steps_match_an_adaptive_solver(bolus, carbs):
    traits = [85.0, 0.5, 48.0, 50.0]
    physiology = Physiology(*np.array(traits)[:, None])
    expected = slow_response(bolus, carbs, *traits, basal=steady_basal(physiology, FASTING)[0])
    assert response(bolus, carbs, physiology) == pytest.approx(expected, abs=2)
