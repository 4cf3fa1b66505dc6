"""Analyses with chosen coefficients or verdicts, so that a test does not hang on what one small cohort selects."""

from copy import copy
from dataclasses import replace

import numpy as np

from mstp_app.analysis import open_analysis
from mstp_app.saving.saved import to_bytes


def weighted(analysis, weights):
    rule = analysis.model.rule_
    theta = np.array([weights.get(name, 0.0) for name in ("intercept", *rule.feature_names)])
    model = copy(analysis.model)
    model.rule_ = replace(rule, theta=theta / np.linalg.norm(theta))
    return replace(analysis, model=model, counts=None)


def reopened(analysis, with_episodes):
    return open_analysis(("a.mstp", to_bytes(analysis, with_episodes)))


def with_verdict(analysis, verdict, **changes):
    return replace(analysis, evaluation=replace(analysis.evaluation, verdict=verdict, **changes))
