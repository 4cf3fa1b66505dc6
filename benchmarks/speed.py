"""Time the paper's benchmark job, the loss kernel, and how fitting scales.

    python benchmarks/speed.py [--skip-published]

The job is Scenario 2 with T = 5, n = 800, d = 50, tuning and 100 bootstrap draws. Each measurement runs in a fresh
process, so that its peak memory is its own. Imports and simulating the data are not timed.
"""

from __future__ import annotations

import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import click
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import mstp
from mstp.core.dantzig import decorrelate
from mstp.core.objective import QValues, ValueObjective
from mstp.core.stages import PolicyClass, Stages
from mstp.core.work import one_blas_thread
from mstp.published import quotients
from mstp.scenarios import simulate

AUTHORS_CPU_SECONDS = 4200


def timed(work: Callable[[], object], repeats: int = 1) -> tuple[float, float]:
    """Median CPU and wall seconds."""
    spans = []
    for _ in range(repeats):
        cpu, wall = time.process_time(), time.perf_counter()
        work()
        spans.append((time.process_time() - cpu, time.perf_counter() - wall))
    cpu, wall = np.median(spans, axis=0)
    return float(cpu), float(wall)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def fit(shape: tuple[int, int, int], repeats: int, parameters: dict[str, Any]) -> tuple[float, float, float]:
    data, model = simulate(2, *shape), mstp.PolicyLearner(standardize=False, **parameters)
    return *timed(lambda: model.fit(data), repeats), peak_megabytes()


def growth(shape: tuple[int, int, int], draws: int) -> tuple[float, float]:
    """CPU seconds, and the most memory that a fit allocates."""
    data, model = simulate(2, *shape), mstp.PolicyLearner(standardize=False, n_bootstrap=draws)
    seconds = timed(lambda: model.fit(data), 3)[0]
    tracemalloc.start()
    model.fit(data)
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6


class PlainObjective(ValueObjective):
    """The paper's formula in plain NumPy, one rule at a time."""

    def value(self, theta: np.ndarray) -> np.ndarray:
        return np.array([self._one(row) for row in theta])

    def _one(self, theta: np.ndarray) -> float:
        stages, (untreated, effect) = self.stages, self.q
        treat = expit(stages.x @ theta / self.policy.tau)
        weights = np.cumprod(np.where(stages.action, treat, 1 - treat) / stages.propensity, axis=0) + 1e-300
        weights /= weights.mean(axis=1, keepdims=True)
        before = np.vstack([np.ones(stages.n), weights[:-1]])
        residual = stages.reward - untreated - stages.action * effect
        return float(np.mean(weights * residual + before * (untreated + treat * effect)))


def plain_draw() -> float:
    """CPU seconds for one of the paper's bootstrap draws with the plain loss: two sweeps, a refit and the one-step."""
    data = simulate(2, 800, 5)
    stages = Stages.of(data, np.full((800, 5), 0.5))
    plain = PlainObjective(stages, PolicyClass("logistic", 0.2), QValues.zeros(stages))
    theta = np.r_[mstp.scenarios.OPTIMA[2, 5].theta, np.zeros(48)]

    def loss(values: np.ndarray, places: np.ndarray) -> float:
        moved = theta.copy()
        moved[places] = values
        return -plain.value(moved[None])[0]

    def draw() -> None:
        for j in [*range(51)] * 2:
            best = minimize(loss, [theta[j]], ([j],), method="BFGS").x[0]
            theta[j] = np.sign(best) * max(abs(best) - 0.1, 0)
            theta[:] /= np.linalg.norm(theta)
        support = np.flatnonzero(theta)
        ball = {"type": "ineq", "fun": lambda values: 1 - values @ values}
        minimize(loss, theta[support], (support,), method="trust-constr", constraints=ball)
        decorrelate(quotients.hessian(plain, theta), np.full(50, 8.0))

    warnings.simplefilter("ignore")
    decorrelate(np.ones((2, 2)), np.full(2, 0.5))  # Imports cvxpy.
    with one_blas_thread:
        return timed(draw)[0]


def kernel() -> tuple[float, float, float]:
    """Microseconds for a rule's value and gradient, for their two matrix products, and for the plain value alone."""
    data = simulate(2, 800, 5)
    stages, policy = Stages.of(data, np.full((800, 5), 0.5)), PolicyClass("logistic", 0.2)
    batched, plain = (kind(stages, policy, QValues.zeros(stages)) for kind in (ValueObjective, PlainObjective))
    theta = np.random.default_rng(0).normal(size=(12, stages.p)) / 7
    np.testing.assert_allclose(batched.value(theta), plain.value(theta))
    with one_blas_thread:
        ours, bare, slow = (
            timed(work, 200)[1] / len(theta) * 1e6
            for work in (
                lambda: batched.value_and_gradient(theta),
                lambda: theta @ stages.x.transpose(0, 2, 1) @ stages.x,
                lambda: plain.value(theta),
            )
        )
    return ours, bare, slow


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@click.command(help=__doc__)
@click.option("--skip-published", is_flag=True)
def main(skip_published: bool) -> None:
    job = (800, 5, 50)
    fits: list[tuple[str, tuple[int, int, int], int, dict[str, Any]]] = [
        ("The job, default", job, 7, {}),
        ("The job, default, 2 workers", job, 7, {"n_jobs": 2}),
        ("The job, default, no bootstrap", job, 15, {"n_bootstrap": 0}),
        ("The job, published", job, 0 if skip_published else 1, {"method": "published"}),
        ("n = 800, T = 5, d = 1,000, 100 draws", (800, 5, 1000), 1, {}),
    ]
    for name, shape, repeats, parameters in fits:
        if repeats:
            cpu, wall, memory = fresh(fit, shape, repeats, parameters)
            ratio = f", {AUTHORS_CPU_SECONDS / cpu:,.0f}× the authors'" * (shape == job and "no boot" not in name)
            print(f"{name}: {cpu:.3g} CPU s, {wall:.3g} s wall, {memory:,.0f} MB{ratio}", flush=True)
    print(f"Plain NumPy baseline: {100 * fresh(plain_draw):.0f} CPU s (100 times one timed draw, no tuning)")
    print("Kernel: {:.0f} µs a rule; its matrix products {:.0f} µs; plain value alone {:.0f} µs".format(*fresh(kernel)))
    for draws in (0, 20):
        base = fresh(growth, job, draws)
        for name, shape in (("n", (8000, 5, 50)), ("T", (800, 50, 50))):
            seconds, memory = np.divide(fresh(growth, shape, draws), base)
            print(f"Ten times {name}, {draws} draws: {seconds:.1f}× the time, {memory:.1f}× the memory", flush=True)
    command = [sys.executable, "-c", "from mstp_app.cli import main; main()", "--help"]
    print(f"mstp --help: {timed(lambda: subprocess.run(command, check=True, capture_output=True), 5)[1]:.2f} s")


if __name__ == "__main__":
    main()
