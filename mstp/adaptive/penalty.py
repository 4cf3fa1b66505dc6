"""How hard each coefficient is pushed toward zero."""

from __future__ import annotations

import numpy as np

from mstp.adaptive.one_step import curvature_scale
from mstp.core.objective import Derivatives
from mstp.core.settings import Settings
from mstp.core.stages import Stages
from mstp.core.types import Floats

# A pilot coefficient of this size, on standardised features, halves its adaptive penalty.
HALVING_SIZE = 0.02
# The median noise understates that of the noisiest gradients.
MARGIN = 1.5
MCP_GAMMA = 3.0
SCAD_GAMMA = 3.7


def penalty_weights(stages: Stages, pilot: Floats, derivatives: Derivatives, settings: Settings) -> Floats:
    """L1 weights, light where the pilot estimate is large and 0 for the intercept.

    The level is tuned to the noise in the gradient, which a useless feature's gradient rarely passes. MCP and SCAD
    enter through their slopes at the pilot (the local linear approximation).
    """
    spread = stages.spread
    noise = np.median((np.linalg.norm(derivatives.influence, axis=0) / spread)[1:])
    level = noise * spread * threshold(stages) * (1.0 if settings.sparsity is None else settings.sparsity)
    if settings.penalty == "adaptive_l1":
        return adaptive_l1(level, pilot * spread)
    # The pilot in the gradient's units: the pull that the value exerts on a coefficient held at 0.
    pull = np.abs(pilot) * curvature_scale(pilot, derivatives) * np.diag(derivatives.information)
    level *= MARGIN
    level[0] = 0.0
    if settings.penalty == "mcp":
        return np.maximum(level - pull / MCP_GAMMA, 0)
    return np.clip((SCAD_GAMMA * level - pull) / (SCAD_GAMMA - 1), 0, level)


def threshold(stages: Stages) -> float:
    """About the largest of as many standard normal scores as there are features."""
    return float(np.sqrt(2 * np.log(max(stages.p - 1, 2))))


def adaptive_l1(level: Floats, pilot: Floats) -> Floats:
    weights = 2 * level * HALVING_SIZE / (np.abs(pilot) / np.linalg.norm(pilot) + HALVING_SIZE)
    weights[0] = 0.0
    return weights
