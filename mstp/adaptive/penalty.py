"""Which features stay in the rule: a penalised fit to the shrunken effect."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky

from mstp.adaptive.effect import Effect
from mstp.core.lasso import refitted_lasso
from mstp.core.types import Floats

# A feature stays if its shrunken slope exceeds a standard error. But a slope under the first share of them all together
# changes too few decisions to be worth a place, and one over the second is a large part of the effect that was found.
NEGLIGIBLE, SUBSTANTIAL = 0.03, 0.2
MCP_GAMMA = 3.0
SCAD_GAMMA = 3.7

PENALTIES: dict[str, Callable[[Floats, float], Floats]] = {
    "adaptive_l1": lambda size, level: level**2 / (size + 1e-9),
    "mcp": lambda size, level: np.maximum(level + (level - size) / MCP_GAMMA, 0),
    "scad": lambda size, level: np.clip((SCAD_GAMMA * level - size) / (SCAD_GAMMA - 1), 0, level),
}
"""Each penalty's slope at a coefficient of some size (the local linear approximation), all in units of the level."""


def select(effect: Effect, penalty: str, sparsity: float, counts: Floats | None = None) -> Floats:
    """The effect as (B, p) sparse coefficients, for the data or for each row of bootstrap `counts`.

    A feature that is dropped hands its slope to those that are correlated with it.
    """
    slopes = effect.slopes(sparsity, counts)
    if not effect.modified(sparsity):
        return effect.line(0 * slopes, counts)
    root, sizes = cholesky(effect.gram), np.diag(effect.gram)
    whole = np.linalg.norm(effect.slopes(1.0))
    level = sizes * np.clip(effect.noise / sizes, NEGLIGIBLE * whole, SUBSTANTIAL * whole + 1e-100)
    for row in slopes:
        weights = level * PENALTIES[penalty](np.abs(row) * sizes / level, float(np.sqrt(sparsity)))
        row[:] = refitted_lasso(root, root @ row, np.maximum(weights, 1e-6 * level) / len(root))
    return effect.line(slopes, counts)
