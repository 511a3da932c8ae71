"""A member's folder, as its server reads it."""

import time

import pytest

from tests.certificates import expire_in
from tests.clusters import make_cluster
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.cluster.member import load_identity, load_settings
from windmesh.readings.synthetic import synthetic_set


def test_an_expired_certificate_is_refused_in_the_same_words_all_day(tmp_path, monkeypatch):
    """A server looks at the file every second, and logs each refusal that is worded anew."""
    folder = make_cluster(tmp_path, synthetic_set(3, days=1)).folder / "farm-01"
    next_midnight = (expire_in(folder, HOUR) // DAY + 1) * DAY

    def refusal(hour):
        monkeypatch.setattr(time, "time", lambda: next_midnight + hour * HOUR)
        with pytest.raises(InputError, match="The certificate expired") as raised:
            load_identity(load_settings(folder))
        return str(raised.value)

    assert refusal(1) == refusal(23) != refusal(25)
