"""A running farm's cache gives what a fresh read does, and parses only what has changed."""

from windmesh.readings.combine import gather
from windmesh.readings.combine.farm import examine
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.source import Source


def test_only_changed_files_are_parsed_again(write, monkeypatch):
    def day(number, mw):
        lines = [f"{number}/03/2024 0{hour}:00,{mw + hour},{hour * 90}" for hour in range(3)]
        return write(["time,actual_mw,forecast_mw", *lines], f"days/{number}.csv")

    parsed, read_table = [], gather.read_table
    monkeypatch.setattr(
        gather, "read_table", lambda t, *a: parsed.append(t.name) or read_table(t, *a)
    )
    paths = [day(number, 1) for number in (12, 13, 14)]
    sources, cache = [Source(paths[0].parent, timezone="UTC", date_order="dmy")], ReadingsCache()

    def reread():
        fresh = examine(sources, capacity_mw=100)
        parsed.clear()
        cached = examine(sources, capacity_mw=100, cache=cache)
        assert cached.series.times.tolist() == fresh.series.times.tolist()
        assert cached.series.power.tolist() == fresh.series.power.tolist()
        assert cached.warnings == fresh.warnings != ()
        return sorted(set(parsed))

    assert reread() == ["12.csv", "13.csv", "14.csv"]
    assert reread() == []
    day(14, 20)
    day(15, 1)
    paths[1].unlink()
    assert reread() == ["14.csv", "15.csv"]
