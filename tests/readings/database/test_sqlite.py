"""SQLite in WAL mode in a read-only folder, and forecast runs from a database."""

import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.database.query import Query
from windmesh.readings.errors import ReadingsError
from windmesh.settings.source import sources_from_settings

START, NOBODY = 1_717_200_000, 65534
WRITER = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute("UPDATE r SET actual_mw = 7")
print(flush=True)
input()
"""


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory(suffix=" 5%?#") as folder:
        Path(folder).chmod(0o755)
        with closing(sqlite3.connect(Path(folder, "scada.db"))) as database, database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("CREATE TABLE r (time, actual_mw, forecast_mw)")
            rows = [(iso_time(START + n * HOUR), n, 2) for n in range(4)]
            database.executemany("INSERT INTO r VALUES (?, ?, ?)", rows)
        yield Path(folder, "scada.db")


def actuals(path):
    table = {"url": "sqlite:///scada.db", "query": "SELECT * FROM r"}
    return read_readings(
        sources_from_settings(table | {"stamp": "start"}, path.parent), capacity_mw=50
    ).series.actual


@contextmanager
def read_only(path):
    """No mode keeps root out, so root reads as nobody, who may be unable to import anything."""
    user = os.geteuid()
    path.parent.chmod(0o555)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        path.parent.chmod(0o755)


def test_a_wal_file_is_read_with_and_without_its_writer(path):
    expected = actuals(path).tolist()
    with read_only(path):
        assert actuals(path).tolist() == expected == [0, 1, 2, 3]
    line, pipe = [sys.executable, "-c", WRITER, path], subprocess.PIPE
    with subprocess.Popen(line, stdin=pipe, stdout=pipe) as writer:
        writer.stdout.readline()
        with read_only(path):
            assert actuals(path).tolist() == [7] * 4
        writer.kill()
    path.with_name("scada.db-shm").unlink()
    with read_only(path), pytest.raises(ReadingsError, match="no -shm file"):
        actuals(path)


def test_a_file_that_is_written_while_it_is_read_without_locks_is_refused(path, monkeypatch):
    collect = Query._collect

    def disturbed(*arguments):
        os.utime(path, (0, 0))
        return collect(*arguments)

    actuals(path)
    os.chown(path, os.geteuid() or NOBODY, -1)
    monkeypatch.setattr(Query, "_collect", disturbed)
    with read_only(path), pytest.raises(ReadingsError, match="changed while it was read"):
        actuals(path)


def test_a_polled_period_waits_for_its_last_interval(tmp_path):
    table = {"url": "sqlite:///q.db", "query": "SELECT * FROM q WHERE timestamp >= :since"}
    sources, cache, found = sources_from_settings(table, tmp_path), ReadingsCache(), []
    for quarter in range(12):
        with closing(sqlite3.connect(tmp_path / "q.db")) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS q (timestamp, actual_mw, forecast_mw)")
            row = iso_time(20_000 * DAY + 900 * quarter), quarter**2 % 7, 5
            database.execute("INSERT INTO q VALUES (?, ?, ?)", row)
        cache.poll(sources)
        if quarter >= 3:
            found.append(read_readings(sources, capacity_mw=50, cache=cache).series.actual.tolist())
    assert found == [[1.75]] * 4 + [[1.75, 1.75]] * 4 + [[1.75, 1.75, 2.25]]


def test_polls_gather_the_same_runs_as_one_read(path):
    def issue(days):
        rows = [
            (iso_time(START + day * DAY), iso_time(START + day * DAY + lead * HOUR), day + lead / 8)
            for day in days
            for lead in range(1, 73)
        ]
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS runs (issued, time, forecast_mw)")
            database.executemany("INSERT INTO runs VALUES (?, ?, ?)", rows)

    def sources(column):
        query = f"SELECT * FROM runs WHERE {column} >= :since"
        tables = [{"url": "sqlite:///scada.db", "query": query, "stamp": "start"}] * 2
        tables[1] = tables[1] | {"query": "SELECT time, actual_mw FROM r"}
        return sources_from_settings(tables, path.parent)

    cache = ReadingsCache()
    for days in (range(10), [10], [11, 12]):
        issue(days)
        cache.poll(sources("time"))
        polled = read_readings(sources("time"), capacity_mw=50, cache=cache).runs
    whole = read_readings(sources("time"), capacity_mw=50).runs
    assert len(polled) == 13 * 72
    assert all((vars(polled)[name] == column).all() for name, column in vars(whole).items())
    with pytest.raises(ReadingsError, match="the time that a row is for"):
        read_readings(sources("issued"), capacity_mw=50)


@pytest.mark.parametrize(
    ("column", "no_limit", "limit"),
    [("Limit (MW)", 30, 9), ("Limit (MW)", None, 9), ("Curtailment limit active", 0, 1)],
)
def test_a_limit_that_outlasts_the_lookback_is_still_a_limit(tmp_path, column, no_limit, limit):
    query = "SELECT * FROM q WHERE timestamp >= :since"
    table = {"url": "sqlite:///q.db", "query": query, "curtailed": column}
    sources, cache = sources_from_settings(table, tmp_path), ReadingsCache()
    for days, in_force in [(range(10), no_limit), *(([day], limit) for day in range(10, 17))]:
        hours = [24 * day + hour for day in days for hour in range(24)]
        with closing(sqlite3.connect(tmp_path / "q.db")) as database, database:
            columns = f'timestamp, actual_mw, forecast_mw, "{column}"'
            database.execute(f"CREATE TABLE IF NOT EXISTS q ({columns})")
            rows = [(iso_time(START + n * HOUR), 2 + n % 7, 20, in_force) for n in hours]
            database.executemany("INSERT INTO q VALUES (?, ?, ?, ?)", rows)
        cache.poll(sources)
        series = read_readings(sources, capacity_mw=50, cache=cache).series
        assert (len(series), series.times[-1]) == (240, START + 239 * HOUR)
