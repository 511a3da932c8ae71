"""Seeded damage to a sample of every format gives readings or a clear refusal."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.readings.fuzz import read_anything, samples

SAMPLES = samples()
PIECES = st.sampled_from(
    [b"", b"0", b"9" * 12, b"-", b"1e99", b'"', b"\n", b"<", b"{", b"[]", b";"]
)
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES | st.binary(max_size=3))


@pytest.mark.parametrize("number", range(len(SAMPLES)))
def test_each_sample_can_be_read(number, tmp_path):
    assert read_anything(SAMPLES[number], tmp_path).report.sums


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=4))
def test_damage_gives_readings_or_a_refusal(tmp_path, data, edits):
    for place, removed, added in edits:
        start = 2 + int(place * (len(data) - 2))
        data = data[:start] + added + data[start + removed :]
    readings = read_anything(data, tmp_path)
    assert readings is None or readings.report.rows > 0
