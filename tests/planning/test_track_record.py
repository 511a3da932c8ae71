import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

from windmesh.planning.track_record import runs_out_too_often


@pytest.mark.parametrize(("true_share", "least", "most"), [(0.01, 0, 0.05), (0.06, 0.8, 1)])
def test_the_warning_tells_a_short_reserve_from_bad_luck(true_share, least, most):
    """Months of errors with a correlation of 0.9 from one hour to the next."""
    noise = np.random.default_rng(0).standard_normal((1000, 800))
    errors = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)[:, -720:]
    counts = (errors < ndtri(true_share)).sum(axis=1).tolist()
    assert least <= np.mean([runs_out_too_often(count, 720, 3600) for count in counts]) <= most


def test_one_miss_is_no_evidence_and_finer_steps_add_none():
    assert not runs_out_too_often(1, 1, 3600)
    for step, rows in ((3600, 1), (900, 4)):
        assert not runs_out_too_often(23 * rows, 720 * rows, step)
        assert runs_out_too_often(24 * rows, 720 * rows, step)
