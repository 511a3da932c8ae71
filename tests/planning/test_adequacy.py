import numpy as np
import pytest

from windmesh.planning.adequacy import score_lead


def test_the_fixed_reserve_is_the_least_that_runs_out_no_more_often():
    error = np.array([-50.0, -30, -20, 5, 10])
    score = score_lead(3600, np.array([44.0, 31, 10, 0, 0]), np.full(5, 10.0), error)
    assert (score.periods, score.up.ran_out, score.up.mean_excess_mw) == (5, 2, 8)
    assert (score.up.mean_held_mw, score.up.fixed_mw) == (17, 20)
    assert score.up.saving == pytest.approx(0.15)
    assert (score.down.ran_out, score.down.fixed_mw, score.down.saving) == (0, 10, 0)


def test_there_is_no_saving_against_a_reserve_that_was_never_needed():
    score = score_lead(3600, np.ones(2), np.ones(2), np.array([3.0, 4.0]))
    assert (score.up.saving, score.down.saving, score.down.ran_out) == (None, None, 2)
