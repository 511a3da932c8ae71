from textwrap import dedent

import pytest

from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import examine
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source


@pytest.fixture
def write(tmp_path):
    def write(content, name="farm.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    return write


@pytest.fixture
def read_path():
    def read_path(path, *, capacity=None, step=3600, **settings):
        return examine([Source(path, **settings)], capacity_mw=capacity, step_seconds=step)

    return read_path


@pytest.fixture
def read(write, read_path):
    return lambda content, **settings: read_path(write(content), **settings)


@pytest.fixture
def refusal(read):
    def refusal(content, **settings):
        with pytest.raises(ReadingsError) as caught:
            read(content, **settings)
        return caught.value

    return refusal


@pytest.fixture
def starts(read):
    """The UTC starts of the periods that rows with these time cells give, and their row numbers."""

    def starts(cells, header="time", **settings):
        rows = [f"{cell};{n};1" for n, cell in enumerate(cells)]
        series = read([f"{header};actual_mw;forecast_mw", *rows], **settings).series
        return {iso_time(t)[:16]: n for t, n in zip(series.times, series.actual, strict=True)}

    return starts
