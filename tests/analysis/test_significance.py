"""The tests of significance against scipy, and against series whose truth is known."""

import numpy as np
import pytest
from scipy import signal, stats

from gnssd.analysis.accuracy import ErrorSeries
from gnssd.analysis.comparison import effective_size, significance


def wandering(random, memory, shape):
    """First-order autoregression of unit variance."""
    noise = random.normal(size=(*shape[:-1], shape[-1] + 500))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 500:]


@pytest.mark.parametrize("memory", [0, 0.5, 0.95])
def test_the_effective_size_is_the_textbooks_for_an_autoregression(memory):
    values = wandering(np.random.default_rng(1), memory, (100_000,))
    assert effective_size(values) == pytest.approx(len(values) * (1 - memory) / (1 + memory), rel=0.15)


def test_independent_errors_get_the_usual_tests():
    errors, reference = np.abs(np.random.default_rng(2).normal(size=(2, 4000))) * [[1.03], [1]]
    test = significance(errors, reference)
    assert test.t == pytest.approx(stats.ttest_rel(errors, reference).statistic, rel=0.05)
    assert test.f_probability == pytest.approx(2 * stats.f.sf(test.f, 4000, 4000), abs=0.03)


def test_correlated_epochs_raise_no_false_alarms_and_a_real_difference_is_found():
    pairs = np.abs(wandering(np.random.default_rng(3), 0.97, (300, 2, 2880)))
    alike = [significance(*pair) for pair in pairs]
    assert np.mean([stats.ttest_rel(*pair).pvalue < 0.05 for pair in pairs]) > 0.5
    assert 0.01 < np.mean([test.t_probability < 0.05 for test in alike]) < 0.09
    assert 0.01 < np.mean([test.f_probability < 0.05 for test in alike]) < 0.09
    doubled = [significance(2 * errors, reference) for errors, reference in pairs[:20]]
    assert max(max(test.f_probability, test.t_probability) for test in doubled) < 0.05


def test_too_few_or_equal_errors_get_no_test():
    assert significance(np.array([1.0, 2]), np.array([2.0, 5])) is None
    assert significance(np.arange(9.0), np.arange(9.0)) is None


def test_daily_means_average_the_vectors_and_not_their_lengths():
    errors = ErrorSeries(np.array([0.0, 600, 86_400]), np.array([[3.0, 4, 1], [-3, -4, 1], [0, 0, 7]]))
    assert errors.daily_means().enu_m.tolist() == [[0, 0, 1], [0, 0, 7]]
    assert errors.daily_means().accuracy()["3d"].rms_m == 5
    assert errors.accuracy()["horizontal"].p95_m == 5
