import pytest
from scipy import stats

from harness.results.statistics import mean_interval, median_interval, paired_difference, ranks


def test_the_interval_is_students():
    values = [3.1, 2.7, 3.6, 2.2, 3.0]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    estimate = mean_interval(values)
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


def test_one_value_has_no_interval_and_so_no_sign():
    assert mean_interval([5]) == (5, None, 1)
    assert mean_interval([5]).sign == 0


def test_equal_values_have_an_interval_of_no_width():
    assert mean_interval([0.1] * 3) == (0.1, 0, 3)


def test_pairing_finds_a_small_steady_gain_among_large_swings():
    theirs = {0: 10, 1: 50, 2: 90, 3: 1000}
    gain = paired_difference({0: 11, 1: 51.1, 2: 90.9}, theirs)
    assert (gain.mean, gain.count, gain.sign) == (pytest.approx(1), 3, 1)
    assert paired_difference({9: 1}, theirs) is None


@pytest.mark.parametrize(("count", "place"), [(1, 1), (6, 1), (9, 2), (20, 6), (100, 40)])
def test_the_medians_interval_is_the_sign_tests(count, place):
    assert median_interval(range(1, count + 1)) == (place, (count + 1) / 2, count + 1 - place)


def test_equal_scores_share_their_places():
    assert ranks({"a": 1, "b": 5, "c": 5, "d": 9}) == {"a": 4, "b": 2.5, "c": 2.5, "d": 1}
