import pytest

from harness.results import claims
from harness.results.claims import Check, Claim

YES, NO = Check("yes", True, ""), Check("no", False, "")


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [([YES, YES], "reproduced"), ([YES, NO], "partly"), ([NO, NO], "not reproduced")],
)
def test_the_verdict_follows_from_the_checks(checks, verdict):
    assert Claim("a/b", "", "", checks).verdict == verdict


def test_a_claim_needs_a_check():
    with pytest.raises(ValueError, match="no check"):
        Claim("a/b", "", "", [])


def test_above_pairs_the_seeds_and_needs_the_whole_interval():
    assert claims.above("", [11, 21.1, 31], [10, 20, 30]).passed
    assert not claims.above("", [15, 19, 33], [10, 20, 30]).passed
    assert not claims.above("one seed has no interval", [15], [10]).passed


def test_noise_does_not_pass_for_holding_up():
    assert claims.not_below("", [9.9, 20, 29.9], [10, 20, 30], 1).passed
    assert not claims.not_below("", [5, 25, 30], [10, 20, 30], 1).passed


def test_near_and_close_compare_means_with_a_tolerance():
    assert [claims.near("", [9, 11], 12, slack).passed for slack in (1, 2)] == [False, True]
    assert [claims.close("", [9, 11], [12, 12], slack).passed for slack in (1, 2)] == [False, True]


def test_a_trend_needs_a_clear_change_and_no_clear_step_back():
    low, middle, high = [1, 1.1, 1], [2, 2, 2.1], [3.1, 3, 3]
    assert claims.rising("", [low, low, high]).passed
    assert claims.falling("", [high, middle, low]).passed
    assert not claims.rising("", [low, high, middle]).passed
    assert not claims.rising("", [low, low]).passed


def test_at_least_counts_and_names_the_exceptions():
    assert claims.at_least("", [YES, NO], 1).passed
    assert claims.at_least("", [YES, NO]).evidence == "holds in 1 of 2; not no ()"
    assert not claims.at_least("", [YES, NO]).passed
    assert not claims.at_least("", []).passed


def test_a_sample_is_shown_with_students_interval():
    assert claims.show([1, 2, 3], "+.2f") == "+2.00 ± 2.48"
    assert claims.line("", [5, 6], [[1, float("nan")], [3, 1]]).y == [2, None]
