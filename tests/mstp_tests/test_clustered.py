"""The clustered variance against textbook answers."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from mstp.clustered import cluster_sums, clustered_ratio, degrees_of_freedom, jackknife, ratio_variance


def test_six_equal_subjects_give_students_interval():
    values, cluster = np.random.default_rng(0).normal(size=60), np.arange(60) % 6
    reference = stats.ttest_1samp(values.reshape(10, 6).mean(axis=0), 0).confidence_interval()
    assert astuple(clustered_ratio(values, np.ones(60), cluster, 0.95)) == pytest.approx((values.mean(), *reference))


def test_the_jackknife_of_a_mean_is_its_sample_covariance_over_n():
    values = np.random.default_rng(0).normal(size=(9, 3))
    shifts = np.array([np.delete(values, row, axis=0).mean(axis=0) for row in range(9)]) - values.mean(axis=0)
    np.testing.assert_allclose(jackknife(shifts), np.cov(values.T) / 9)


def test_one_large_subject_leaves_few_degrees_of_freedom():
    assert degrees_of_freedom(np.array([[1.0, 100.0], *[[1.0, 1.0]] * 5])).tolist() == [5, 1]


def test_one_cluster_has_no_variance_and_none_has_no_estimate():
    one, cluster = np.ones(4), np.array([0, 0, 2, 2])
    assert ratio_variance(3 * one, np.array([1.0, 1, 0, 0]), cluster)[:2] == (3, np.inf)
    assert np.isnan(ratio_variance(one, 0 * one, cluster)[0])
    assert cluster_sums(np.ones((4, 2)), cluster).tolist() == [[2, 2], [0, 0], [2, 2]]
