"""The reader against a real PostgreSQL, and against SQLite."""

import socket
import sqlite3
import time
import traceback
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from tests.readings.database.postgres import PASSWORD, running_postgres
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.series import Series, iso_time
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.database.query import Query
from windmesh.readings.errors import ReadingsError
from windmesh.settings.source import sources_from_settings
from windmesh_cli.main import cli

NOW = int(time.time()) // HOUR * HOUR
TIMES = NOW + HOUR * np.arange(-20 * 24, 24)
POWER = np.random.default_rng(0).uniform(0, 50, (len(TIMES), 2)).round(3)
POWER[TIMES >= NOW, 0] = np.nan
SERIES = Series(TIMES, POWER)


@pytest.fixture(scope="module")
def server():
    with running_postgres() as server:
        server.insert("fixed", SERIES)
        yield server


@pytest.fixture
def sources(server, tmp_path):
    def sources(query="SELECT * FROM fixed", password=PASSWORD, **settings):
        (tmp_path / "password").write_text(f"{password}\n")
        table = {
            "url": server.url,
            "query": query,
            "password_file": "password",
            "stamp": "start",
        } | settings
        return sources_from_settings(table, tmp_path)

    return sources


@pytest.fixture
def fetched(monkeypatch):
    """The number of rows in each result."""
    counts, fetch = [], Query.fetch

    def counted(*arguments):
        result = fetch(*arguments)
        counts.append(len(list(result.table("").rows())) - 1)
        return result

    monkeypatch.setattr(Query, "fetch", counted)
    return counts


def failure(sources):
    with pytest.raises(ReadingsError) as caught:
        read_readings(sources, capacity_mw=50)
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))
    return caught.value


@pytest.mark.parametrize(
    ("query", "settings"),
    [
        ("SELECT * FROM live WHERE time >= :since AND time < :until -- by :since;\n;", {}),
        ("SELECT * FROM live WHERE time >= :since::timestamptz AND '1:a%' <> ''", {}),
        ("SELECT * FROM live WHERE extract(epoch FROM time) >= :since_unix", {}),
        ("SELECT * FROM live WHERE extract(epoch FROM time) * 1000 >= :since_unix * 1000", {}),
        ("SELECT * FROM live WHERE time >= :since AND 7 % 4 = length('a%b') -- 5%", {}),
        ("SELECT * FROM live WHERE (ARRAY[3])[5 % 4] = length($$a%b$$) /* % */", {}),
        (
            "SELECT time AT TIME ZONE 'Etc/GMT+10' AS \"Time\", actual_mw::numeric, forecast_mw "
            "FROM live ORDER BY 1",
            {"timezone": "-10:00"},
        ),
    ],
)
def test_history_once_and_then_recent_rows(server, sources, fetched, query, settings):
    server.sql("DROP TABLE IF EXISTS live")
    server.insert("live", SERIES.between(None, NOW - 5 * DAY))
    live, cache = sources(query, **settings), ReadingsCache()
    first = cache.poll(live)
    assert cache.poll(live) == cache.poll(live)
    server.insert("live", SERIES.between(NOW - 5 * DAY, None))
    assert cache.poll(live) > first
    server.sql("UPDATE live SET actual_mw = 1.234 WHERE time = to_timestamp(%(t)s)", t=NOW - HOUR)
    cache.poll(live)

    readings = read_readings(live, capacity_mw=50, cache=cache)
    past = SERIES.between(None, NOW)
    assert readings.series.times.tolist() == past.times.tolist()
    assert readings.series.actual.tolist() == [*past.actual[:-1], 1.234]
    assert readings.unpaired.forecast.tolist() == SERIES.between(NOW, None).forecast.tolist()
    assert readings.warnings == ()
    assert fetched[0] == 15 * 24 and len(fetched) == 6 and fetched[-1] < 6 * 24


def test_times_are_bound_and_not_written_into_the_query(server, sources):
    read_readings(sources("SELECT * FROM fixed AS bound WHERE time >= :since"), capacity_mw=50)
    assert "AS bound WHERE time >= $1" in server.log.read_text()


@pytest.mark.parametrize("style", ["German", "SQL, DMY", "Postgres, DMY"])
@pytest.mark.parametrize("kind", ["timestamptz", "timestamp"])
def test_day_and_month_keep_their_places_in_any_date_style(server, sources, style, kind):
    query = (
        f"SELECT '2024-03-01'::{kind} + n * interval '1 hour' AS time, n % 7 AS actual_mw, "
        "n % 5 AS forecast_mw FROM generate_series(0, 499) n"
    )
    server.sql(f"ALTER ROLE scada SET DateStyle = '{style}'")
    try:
        series = read_readings(sources(query, timezone="Asia/Tokyo"), capacity_mw=50).series
    finally:
        server.sql("ALTER ROLE scada RESET DateStyle")
    assert series.times.tolist() == [1_709_218_800 + HOUR * n for n in range(500)]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("extract(epoch FROM time) / 3600 >= :since_unix", "leaves out some"),
        ("time >= :since AND :since_unix::int * 1000 > 0", "out of range"),
    ],
)
def test_check_tries_the_query_of_later_polls(server, write, condition, message):
    query = f"SELECT * FROM fixed WHERE {condition}"
    table = f'[[data]]\nurl = "{server.url}"\nquery = "{query}"\npassword_env = "PW"\n'
    line = ["check", str(write(table, "member.toml"))]
    assert message in CliRunner().invoke(cli, line, env={"PW": PASSWORD}).stderr


def test_no_password_is_sent_to_a_server_without_the_tls_asked_for(server, sources, monkeypatch):
    assert "offers no TLS" in failure(sources(url=f"{server.url}?sslmode=require")).public
    monkeypatch.setenv("PGSSLMODE", "require")
    assert "offers no TLS" in failure(sources()).public


def test_by_default_no_password_goes_to_another_host_without_tls(server, sources):
    # 127.1 reaches this server, and is not a spelling that counts as loopback.
    url = server.url.replace("127.0.0.1", "127.1")
    logins = server.log.read_text().count("connection authenticated")
    for same in (url, url.replace("postgresql", "postgresql+pg8000"), f"{server.url}?host=127.1"):
        assert "offers no TLS" in failure(sources(url=same)).public
    assert server.log.read_text().count("connection authenticated") == logins
    assert len(read_readings(sources(url=f"{url}?sslmode=disable"), capacity_mw=50).series)
    assert server.log.read_text().count("connection authenticated") > logins


def test_a_folder_of_sockets_is_a_host(server, sources):
    url = f"postgresql://scada@/postgres?host={server.sockets}&port={server.port}"
    assert len(read_readings(sources(url=url), capacity_mw=50).series) == 20 * 24


def test_a_database_that_declares_no_encoding_is_read(server, sources):
    server.sql("CREATE DATABASE old ENCODING 'SQL_ASCII' TEMPLATE template0")
    [source] = sources("SELECT 'Nord'", url=server.url.removesuffix("postgres") + "old")
    assert Query(source).fetch(0).blocks == [["Nord"]]


def test_it_only_reads(server, sources):
    server.sql("CREATE SEQUENCE counter")
    for query in (
        "DELETE FROM fixed",
        "SELECT 1; COMMIT",
        "WITH d AS (DELETE FROM fixed) SELECT 1",
    ):
        assert "one SELECT" in failure(sources(query)).public
    assert "tried to write" in failure(sources("SELECT *, nextval('counter') FROM fixed")).public
    assert server.sql("SELECT count(*), nextval('counter') FROM fixed") == [[len(TIMES), 1]]


def test_each_failure_is_named(server, sources):
    assert "refused the user or the password" in failure(sources(password="wrong")).public
    assert "within 0.5s" in failure(sources("SELECT pg_sleep(30)", timeout="0.5s")).public
    assert "returns no row" in failure(sources("SELECT * FROM fixed WHERE false")).public
    assert "unknown parameter :from" in failure(sources("SELECT :from")).public
    assert "`password_file`" in failure(sources(password_file="absent")).public
    assert "no database of that name" in failure(sources(url=f"{server.url}2")).public
    assert "no driver" in failure(sources(url="nosuch://127.0.0.1/x")).public
    assert "an option that its driver" in failure(sources(url=f"{server.url}?colour=red")).public
    assert "not a database's URL" in failure(sources(url="historian")).public


def test_the_servers_words_stay_with_the_owner_and_lose_the_password(sources, caplog):
    error = failure(sources(f"SELECT ('{PASSWORD} ' || actual_mw)::int FROM fixed"))
    reading = str(SERIES.actual[0])
    assert f"*** {reading}" in str(error) and reading not in error.public + caplog.text


def test_a_server_that_says_nothing_meets_the_deadline(sources):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"postgresql://scada@127.0.0.1:{silent.getsockname()[1]}/x"
        assert "did not answer" in failure(sources(url=url, timeout="0.3s")).public


def test_check_reads_a_database_with_a_password_from_the_environment(server, write):
    table = f'[[data]]\nurl = "{server.url}"\nquery = "SELECT * FROM fixed"\npassword_env = "PW"\n'
    line = ["check", str(write(table, "member.toml"))]
    assert "is not set" in CliRunner().invoke(cli, line).stderr
    shown = CliRunner().invoke(cli, line, env={"PW": PASSWORD}).stdout
    assert all(line in shown for line in table.splitlines())
    assert iso_time(TIMES[-1]) in shown and PASSWORD not in shown


@pytest.mark.parametrize(
    "table",
    [
        {"url": "postgresql://u:hunter2@h/d", "query": "SELECT 1"},
        {"url": "postgresql://u@h/d?password=hunter2", "query": "SELECT 1"},
        {"url": ["postgresql://u:hunter2@h/d"]},
        {"url": "postgresql://u@h/d", "password": "hunter2"},
        {"url": "postgresql://u@h/d"},
        {"path": "a.csv", "query": "SELECT 1"},
    ],
)
def test_wrong_settings_are_refused_without_the_password(table, tmp_path):
    with pytest.raises(InputError) as caught:
        sources_from_settings(table, tmp_path)
    assert "hunter2" not in str(caught.value)


def test_sqlite_with_a_turbine_that_stops_reporting(tmp_path):
    def insert(hours, turbines):
        rows = [(iso_time(t), name, 1 + t % 7, len(name)) for t in hours for name in turbines]
        with closing(sqlite3.connect(tmp_path / "scada.db")) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS r (time, unit, actual_mw, forecast_mw)")
            database.executemany("INSERT INTO r VALUES (?, ?, ?, ?)", rows)

    query = "SELECT * FROM r WHERE time >= :since"
    table = {"url": "sqlite:///scada.db", "query": query, "sum_over": "unit"}
    table["stamp"] = "start"
    sources, cache = sources_from_settings(table, tmp_path), ReadingsCache()
    assert "no such SQLite file" in failure(sources).public
    hours = TIMES.tolist()
    for part, turbines in ((hours[:100], ["A", "BB"]), (hours[100:300], "A"), (hours[300:], "A")):
        insert(part, turbines)
        cache.poll(sources)
        series = read_readings(sources, capacity_mw=50, cache=cache).series
        assert series.times.tolist() == hours[:100]
        assert series.actual.tolist() == [2 + 2 * (t % 7) for t in hours[:100]]
