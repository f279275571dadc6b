import pytest

from gnssd.estimate.quality.tally import Tally
from tests.support.simulated import AFTERNOON


@pytest.mark.parametrize(("step_s", "missing"), [(30, 0), (90, 89)])
def test_a_rise_of_the_rate_is_no_gap(step_s, missing):
    slow = Tally(AFTERNOON - 300, AFTERNOON, interval_s=30, epochs=11)
    fast = Tally(AFTERNOON + step_s, AFTERNOON + 300, interval_s=1, epochs=301 - step_s)
    assert (slow + fast).missing_epochs == missing
