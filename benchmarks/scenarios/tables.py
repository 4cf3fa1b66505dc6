"""Simulated tables in which a blank, a date or a group sways both the treatment and the reward."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

CAUSES = ("blanks", "named groups", "coded groups", "groups over visits", "date", "assigned groups")


def simulate_table(cause: str, effect: float, seed: int, n: int = 2000) -> pd.DataFrame:
    """Treatment adds `effect` to every reward. Under "assigned groups" it is randomised, but by whole schools."""
    rng = np.random.default_rng([seed, CAUSES.index(cause), 11])
    visits = 4 if cause == "groups over visits" else 1
    person, n_groups = np.arange(n) // visits, int(rng.integers(25, 150) / visits**0.5 + 10)
    frame = pd.DataFrame({"id": person, "age": rng.integers(30, 90, n)[person], "weight": rng.normal(80, 12, n)})
    group = rng.integers(n_groups, size=n)[person]
    pull = rng.normal(size=n_groups)[group]
    if cause == "blanks":
        tested = rng.random(n) < rng.uniform(0.2, 0.8)
        frame["lactate"], pull = np.where(tested, rng.normal(2, 0.5, n).round(1), np.nan), 2 * (tested - tested.mean())
    elif cause == "date":
        day = rng.integers(1000, size=n)
        frame["admitted"], pull = (pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")).date, day / 300 - 1.67
    elif cause == "coded groups":
        frame["unit"] = 100 + group
    else:
        frame["school" if cause == "assigned groups" else "hospital"] = [f"Place {k}" for k in group]
    if visits > 1:
        frame["visit"] = np.arange(n) % visits
    pull, age, noise = rng.uniform(0.4, 0.9) * pull, (frame["age"] - 60) / 17, rng.normal(size=n)
    outlook = rng.choice([-1, 1]) * pull + 0.3 * age + noise
    # People also go by a score, which differs from group to group. At later visits it is how the last one went.
    frame["score"] = rng.uniform(-1, 1) * pull + rng.normal(size=n)
    if visits > 1:
        frame["score"] = np.where(frame["visit"] > 0, np.roll(outlook, 1), frame["score"])
    if cause == "assigned groups":
        frame["treatment"], frame["probability"] = rng.integers(2, size=n_groups)[group], 0.5
    else:
        log_odds = pull + 0.3 * age + rng.uniform(-0.8, 0.8) * frame["score"] + rng.uniform(-1, 0.5)
        frame["treatment"] = (rng.random(n) < expit(log_odds)).astype(int)
    frame["reward"] = outlook + effect * frame["treatment"]
    return frame
