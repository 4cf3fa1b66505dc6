"""The kinds of scenario. Each draws its parameters afresh from the seed, so there is nothing to tune to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks.scenarios.scenario import OfState, Scenario, constant
from mstp.core.types import Floats

Kind = Callable[[Scenario, np.random.Generator], Scenario]


def weak_effects(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Many correlated features modify the effect, from strongly to hardly."""
    return replace(
        scenario, effect=_line(scenario.root, rng, rng.integers(10, 17), rng.uniform(1.0, 1.6), rng.uniform(0.7, 0.9))
    )


def delayed_costs(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Treatment helps now, and builds up a burden that costs later."""
    burden, cost, persistence = rng.integers(len(scenario.root)), rng.uniform(0.5, 1.0), scenario.persistence.copy()
    persistence[burden] = rng.uniform(0.5, 0.8)
    now, axis, lift = (
        _line(scenario.root, rng, 4, rng.uniform(1.0, 1.6)),
        np.eye(len(scenario.root))[burden],
        rng.uniform(0.6, 1),
    )
    return replace(
        scenario,
        persistence=persistence,
        push=rng.uniform(0.5, 1.0) * axis,
        untreated=lambda x: scenario.untreated(x * (1 - axis)) - cost * x[..., burden],
        effect=lambda x: lift + now(x * (1 - axis)),
    )


def wearing_off(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Each treatment lowers the feature that makes treatment work."""
    axis, others = (
        np.eye(len(scenario.root))[rng.integers(len(scenario.root))],
        _line(scenario.root, rng, 2, rng.uniform(0.6, 1.0)),
    )
    slope = rng.uniform(0.7, 1.1)
    return replace(
        scenario, push=-rng.uniform(0.3, 0.7) * axis, effect=lambda x: 0.5 + slope * x @ axis + others(x * (1 - axis))
    )


def curved(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Curved main effects with interactions, heavy tails, and logging that depends on the state."""
    a, b, c, d, e, f = rng.permutation(len(scenario.root))[:6]
    size, freedom, habit = (
        rng.uniform(0.5, 1.2, 5),
        rng.uniform(3, 5),
        _line(scenario.root, rng, 3, rng.uniform(0.5, 0.9)),
    )

    def untreated(x: Floats) -> Floats:
        curves = (np.sin(2 * x[..., a]), x[..., b] ** 2 / 2, x[..., c] * x[..., d], np.abs(x[..., e]))
        step = (x[..., f] > 0) * (x[..., a] > 0)
        return scenario.untreated(x) + np.stack([*curves, step], axis=-1) @ size

    return replace(
        scenario,
        untreated=untreated,
        effect=_line(scenario.root, rng, 4, rng.uniform(1.0, 1.6)),
        logging=lambda x: expit(habit(x)).clip(0.1, 0.9),
        noise=lambda mean, noise: mean + noise.standard_t(freedom, mean.shape),
    )


def rare_outcome(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The reward is -1 for an event that befalls about one stage in twelve."""
    risk, change = (
        _line(scenario.root, rng, 3, rng.uniform(0.4, 0.7)),
        _line(scenario.root, rng, 3, rng.uniform(1.2, 1.8)),
    )
    base = rng.uniform(-3.2, -2.6)

    def mean(x: Floats, sign: float) -> Floats:
        return -expit(base + risk(x) - sign * change(x) / 2)

    return replace(
        scenario,
        untreated=lambda x: mean(x, -1),
        effect=lambda x: mean(x, 1) - mean(x, -1),
        noise=lambda chance, noise: np.where(noise.random(chance.shape) < -chance, -1.0, 0.0),
    )


def rare_treatment(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Treatment is allowed at about half the stages, and given at about 8% of those."""
    gate, edge, habit = rng.integers(len(scenario.root)), rng.uniform(-0.5, 0.2), _line(scenario.root, rng, 2, 0.4)
    return replace(
        scenario,
        effect=_line(scenario.root, rng, 3, rng.uniform(1.5, 2.2)),
        allowed=lambda x: (x[..., gate] > edge).astype(float),
        logging=lambda x: expit(habit(x) - 2.6),
    )


def people_differ(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """A few dozen people, each with their own level, usual features and response."""
    effect = _line(scenario.root, rng, 4, rng.uniform(1.0, 1.6))
    return replace(scenario, effect=effect, n_subjects=int(rng.integers(15, 41)), response_spread=rng.uniform(0.3, 0.7))


def constant_effect(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The same effect for everyone, part of it a stage late, and the previous action among the features."""
    size, late = rng.choice([-1, 1]) * rng.uniform(0.4, 1.0), rng.uniform(-0.4, 0.4)
    others = np.arange(len(scenario.root)) < len(scenario.root) - 1
    return replace(
        scenario,
        untreated=lambda x: scenario.untreated(x * others) + late * size * x[..., -1],
        effect=constant(size),
        previous_action=True,
    )


def saturating_effect(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The effect is a smooth step in a linear score: nearly all or nothing."""
    score, size = _line(scenario.root, rng, 4, rng.uniform(1.0, 4.0)), rng.uniform(1.0, 1.6)
    return replace(scenario, effect=lambda x: size * np.tanh(score(x)))


def bent_effect(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Beside its linear part, the effect has a square, a kink and a product of the features that matter most."""
    line, size = _line(scenario.root, rng, 4, rng.uniform(1.0, 1.6)), rng.uniform(-0.6, 0.6, 3)
    a, b, c = np.argsort(-np.abs(line(np.eye(len(scenario.root))) - line(np.zeros(len(scenario.root)))))[:3]

    def effect(x: Floats) -> Floats:
        bends = (x[..., a] ** 2 - 1, 2 * np.abs(x[..., b]) - 1.6, x[..., b] * x[..., c])
        return line(x) + np.stack(bends, axis=-1) @ size

    return replace(scenario, effect=effect)


def twin_features(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The feature that modifies the effect most has a twin, correlated with it at 0.9 to 0.98."""
    slopes = _line(scenario.root, rng, 3, 1.0)(np.eye(len(scenario.root)) * 1e9) / 1e9
    order, root, likeness = np.argsort(-np.abs(slopes)), scenario.root.copy(), rng.uniform(0.9, 0.98)
    twin = likeness * root[order[0]] + np.sqrt(1 - likeness**2) * root[order[-1]]
    root[order[-1]], size, lift = twin / np.linalg.norm(twin), rng.uniform(1.0, 1.6), rng.uniform(-0.3, 0.3)
    return replace(scenario, root=root, effect=lambda x: size * (lift + x @ slopes))


def no_effect(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """A fair coin assigns a treatment that does nothing."""
    return scenario


def confounded(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """No effect. Those who are high on two features at once do worse, and are treated more."""
    first, second = rng.permutation(len(scenario.root))[:2]
    edge, harm, pull = rng.uniform(-0.2, 0.4), rng.uniform(1.5, 3.0), rng.uniform(2.0, 3.0)

    def both(x: Floats) -> Floats:
        return ((x[..., first] > edge) & (x[..., second] > edge)).astype(float)

    return replace(
        scenario,
        untreated=lambda x: scenario.untreated(x) - harm * both(x),
        logging=lambda x: expit(pull * both(x) - 1.2),
        known=False,
    )


def missing_by_action(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """No effect. The worst rewards after treatment are missing, with their episodes."""
    return replace(scenario, lost_share=rng.uniform(0.07, 0.2))


def determined(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """No effect. A feature gives the action away, and the reward changes steeply with it."""
    clue, edge, step = (
        rng.integers(len(scenario.root)),
        rng.uniform(-0.5, 0.5),
        rng.choice([-1, 1]) * rng.uniform(0.5, 1.5),
    )
    return replace(
        scenario,
        untreated=lambda x: scenario.untreated(x) + step * np.tanh(4 * (x[..., clue] - edge)),
        logging=lambda x: (x[..., clue] > edge).astype(float),
        known=False,
    )


def _line(
    root: Floats, rng: np.random.Generator, count: int | np.integer, spread: float, decay: float = 0.75
) -> OfState:
    """A linear function of `count` features, whose slopes decay, with standard deviation `spread`."""
    places, slopes = rng.permutation(len(root))[:count], np.zeros(len(root))
    slopes[places] = rng.choice([-1, 1], len(places)) * decay ** np.arange(len(places))
    slopes *= spread / np.linalg.norm(slopes @ root)
    intercept = spread * rng.uniform(-0.3, 0.3)
    return lambda x: intercept + x @ slopes


def _make(kind: Kind, seed: int, n_stages: int = 6, n_features: int = 20) -> Scenario:
    number = int.from_bytes(kind.__name__.encode()) % 2**32
    rng, places = np.random.default_rng([seed, number]), np.arange(n_features)
    shared = rng.uniform(0, 0.3)
    root = np.linalg.cholesky(shared + (1 - shared) * rng.uniform(0.2, 0.6) ** np.abs(places[:, None] - places))
    plain = Scenario(
        seed=int(rng.integers(2**32)),
        n_stages=n_stages,
        root=root,
        persistence=np.full(n_features, rng.uniform(0.3, 0.8)),
        untreated=_line(root, rng, rng.integers(3, 9), rng.uniform(0.7, 1.5), 0.8),
        effect=constant(0.0),
        push=np.zeros(n_features),
        logging=constant(0.5),
        allowed=constant(1.0),
    )
    return kind(plain, rng)


_EFFECTS = (
    weak_effects,
    delayed_costs,
    wearing_off,
    curved,
    rare_outcome,
    rare_treatment,
    people_differ,
    constant_effect,
)
_NULLS = (no_effect, confounded, missing_by_action, determined)
_STRAINS = (saturating_effect, bent_effect, twin_features)
EFFECTS, NULLS, STRAINS = (tuple(kind.__name__ for kind in kinds) for kinds in (_EFFECTS, _NULLS, _STRAINS))
FAMILIES: dict[str, Callable[..., Scenario]] = {
    kind.__name__: partial(_make, kind) for kind in (*_EFFECTS, *_NULLS, *_STRAINS)
}
"""By name: `FAMILIES[name](seed, n_stages=6, n_features=20)`."""
