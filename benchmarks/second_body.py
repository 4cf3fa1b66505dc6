"""A second simulator of everyday life, which shares no code, body model or habit with the one in `data_prep`.

The body is a Bergman-type minimal model in the form of Kanderian et al. (2009), with parameters drawn from plausible
ranges. Some meals are slow, people check their glucose at random times and correct above a level of their own, and
a low raises the liver's output. All the people and instructions are stepped together.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

import data_prep

DAY, WAIT = 288, 120


def simulate(
    n_people: int, days: int, seed: int, boldness: float, above: np.ndarray, uneven: bool = False
) -> tuple[data_prep.Cohort, np.ndarray]:
    """A cohort's logs, and the truth: (instructions, people, [in range, below range, corrections]) added to a day.

    Args:
        boldness: Corrections are this multiple of a calculator's dose. 0 makes them inert.
        above: (instructions, 3) thresholds for falling, steady and rising glucose.
        uneven: As in real logs, highs last longer and corrections are sparse. People differ more in how often they
            correct, and the corrections of one person in five do nothing.
    """
    given = _draw(np.random.default_rng([seed, 77]), boldness, n_people, days, uneven)
    limits = np.pad(above, ((1, 0), (0, 0)), constant_values=np.inf).T[..., None].repeat(n_people, axis=2)
    readings, boluses, totals = _live(given, limits)
    times = np.datetime64("2024-03-04", "ns") + np.arange(days * DAY) * np.timedelta64(5, "m")

    def events(values: np.ndarray, name: str) -> pd.DataFrame:
        return pd.DataFrame({"time": times[values > 0], name: values[values > 0].astype(float)})

    people = [
        data_prep.Person(
            f"simulated-{lane:02d}",
            glucose=events(readings[:, lane], "value").assign(measured=True, mmol=False),
            boluses=events(boluses[:, lane], "dose").assign(minutes=0.0, automatic=False),
            meals=events(given["counted"][:, lane], "carbs"),
        )
        for lane in range(readings.shape[1])
    ]
    return data_prep.Cohort(tuple(people), simulated=True), (totals[1:] - totals[0]) * [5, 5, 1] / days


def _draw(rng: np.random.Generator, boldness: float, n: int, days: int, uneven: bool) -> dict[str, np.ndarray]:
    rows = days * DAY
    eaten, slow = np.zeros((2, rows, n))
    for hour, grams, share in ((7.5, 45, 0.85), (13, 60, 0.95), (19, 70, 1.0), (21.5, 20, 0.25)):
        at = DAY * np.arange(days)[:, None] + np.rint(12 * (hour + rng.uniform(-1, 1, (days, n)))).astype(int)
        eaten[at, np.arange(n)] = grams * rng.lognormal(0, 0.3, at.shape) * (rng.random(at.shape) < share)
        slow[at, np.arange(n)] = 0.6 * (rng.random(at.shape) < 0.3)
    counted = np.rint(eaten * rng.lognormal(-0.05, 0.25, eaten.shape))
    drift = rng.standard_normal((2, rows, n))
    for row in range(1, rows):
        drift[:, row] = np.c_[[0.993, 0.85]] * drift[:, row - 1] + np.c_[[0.118, 0.527]] * drift[:, row]
    awake = (np.arange(rows) % DAY > 6.5 * 12)[:, None]
    since, until = (np.full((rows, n), 1e6) for _ in range(2))
    for row in range(1, rows):
        since[row] = np.where(counted[row] > 0, 0, since[row - 1] + 5)
        until[-row - 1] = np.where(counted[-row] > 0, 5, until[-row] + 5)
    habit = rng.lognormal(-0.8, 0.9, n) if uneven else rng.lognormal(0, 0.5, n)
    series = {
        "fast": eaten * (1 - slow),
        "slow": eaten * slow,
        "counted": counted,
        "dosed": counted * (rng.random(eaten.shape) > 0.08),
        "sensitivity": np.exp((0.45 if uneven else 0.3) * drift[0]),
        "sensor": 1 + 0.05 * drift[1],
        "looks": rng.random((rows, n)) < np.where(awake, 0.04, 0.008) * habit,
        "rescues": rng.random((rows, n)) < np.where(awake, 0.3, 0.06),
        "away_from_meals": (since >= 120) & (since < 1440) & (until > 25),
        "noticed": rng.uniform(170, 215, n) + 25 * rng.standard_normal((rows, n)),
    }
    return {name: values.astype(np.float32) for name, values in series.items()} | {
        "factor": rng.uniform(30, 70, n),
        "absorption": rng.uniform(45, 70, n),
        "fasting": rng.uniform(130, 250 if uneven else 200, n),
        "share": (boldness or 1.0) * rng.uniform(0.7, 1.3, n),
        "acts": (boldness > 0) * (rng.random(n) >= 0.2 * uneven),
    }


def _live(given: dict[str, np.ndarray], limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """G' = −(g + X / 2) G − 60 X + production + meals, where X is insulin after three first-order delays."""
    shape, factor = limits.shape[1:], given["factor"]
    glucose = np.broadcast_to(given["fasting"], shape).copy()
    skin, plasma, action, on_board, stomach, gut, slow_stomach, slow_gut = np.zeros((8, *shape))
    since, rescued, recent = np.full(shape, 1e6), np.full(shape, 1e6), [glucose.copy()] * 7
    logged_readings, logged_boluses = np.zeros((2, *given["fast"].shape), dtype=np.float32)
    totals, absorbed, clearance = np.zeros((*shape, 3)), 1 - np.exp(-5 / given["absorption"]), 0.003
    for row in range(len(logged_readings) - 1):
        reading = np.clip(np.rint(glucose * given["sensor"][row]), 40, 400)
        recent = [*recent[1:], reading]
        trend = (reading - recent[0]) / 30
        limit = np.where(trend < -1, limits[0], np.where(trend > 1, limits[2], limits[1]))
        habit = (given["looks"][row] > 0) & (reading + 15 * trend > given["noticed"][row]) & (since >= 60)
        told = (given["away_from_meals"][row] > 0) & (since >= WAIT) & (reading > limit)
        corrects = (habit & (reading > 150)) | told
        correction = corrects * np.maximum(given["share"] * (reading - 120) / factor - on_board / 2, 0.3)
        meal = given["dosed"][row + 1] * 4.2 / factor
        bolus = meal + correction
        since, on_board = np.where(bolus > 0, 0, since + 5), 0.94 * on_board + bolus
        rescue = (glucose < 68) & (rescued >= 20) & (given["rescues"][row] > 0)
        rescued = np.where(rescue, 0, rescued + 5)

        skin += meal + correction * given["acts"]
        stomach += given["fast"][row + 1] + 15 * rescue
        slow_stomach += given["slow"][row + 1]
        plasma, skin = plasma * (1 - absorbed) + skin * absorbed, skin * (1 - absorbed)
        action += 0.15 * (plasma * absorbed - action)
        gut, stomach = 0.87 * gut + 0.13 * stomach, 0.87 * stomach
        slow_gut, slow_stomach = 0.955 * slow_gut + 0.045 * slow_stomach, 0.955 * slow_stomach
        uptake = action * given["sensitivity"][row] * factor / 110
        supply = 5.0 * (0.13 * gut + 0.045 * slow_gut) + 0.08 * np.maximum(65 - glucose, 0)
        supply += 5 * clearance * given["fasting"] - 60 * uptake
        glucose = (glucose + supply) / (1 + 5 * clearance + uptake / 2)

        logged_readings[row], logged_boluses[row + 1] = reading[0], bolus[0]
        totals += np.stack([(reading >= 70) & (reading <= 180), reading < 70, corrects], axis=-1)
    return logged_readings, logged_boluses, totals
