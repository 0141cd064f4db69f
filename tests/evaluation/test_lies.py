import numpy as np
import pytest

import phyauth
from tests.sites import thermometers


@pytest.mark.parametrize("names", [["a", "b", "c"], ["a"]])
def test_a_ramp_is_stopped_near_the_margin_only_where_there_are_witnesses(names):
    evaluation = phyauth.evaluate(thermometers(np.random.default_rng(0), 800, names), security=0.05)
    lies = evaluation._summary()["lies"]
    assert {lie["sensor"] for lie in lies} == set(names)
    for lie in lies:
        ramp = lie["worst_error_accepted"]["ramp"]
        if len(names) > 1:
            assert 0 < ramp < lie["margin"] < lie["ramp_ends_at"]
        else:
            assert (lie["margin"], ramp) == (None, pytest.approx(lie["ramp_ends_at"], rel=0.1))
    assert ("not stopped" in str(evaluation)) == (len(names) == 1)
    assert not any("phyauth evaluate" in note for note in evaluation.notes)
