"""TLS on real PostgreSQL and MariaDB servers, and what MariaDB does in its own way."""

import shutil
import ssl
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.clusters import eventually
from tests.readings.database.certificates import write_certificates
from tests.readings.database.mariadb import running_mariadb
from tests.readings.database.postgres import PASSWORD, running_postgres
from windmesh.base.durations import HOUR
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.database.query import Query
from windmesh.readings.errors import ReadingsError
from windmesh.settings.source import sources_from_settings

pytestmark = pytest.mark.slow

# The clocks went back on the last of these days.
TIMES = [1_729_123_200 + HOUR * n for n in range(11 * 24)]
IS_ENCRYPTED = {
    "postgres": "SELECT ssl::int FROM pg_stat_ssl WHERE pid = pg_backend_pid()",
    "mariadb": "SELECT variable_value <> '' FROM information_schema.session_status "
    "WHERE variable_name = 'SSL_CIPHER'",
}


@pytest.fixture(scope="module")
def postgres():
    with running_postgres(tls=True) as server:
        yield server


@pytest.fixture(scope="module")
def mariadb():
    with running_mariadb() as server:
        server.sql(
            "CREATE TABLE farm.r (id INT, time DATETIME, actual_mw DOUBLE, "
            "forecast_mw DECIMAL(6, 3), curtailed BIT(1), KEY (time, actual_mw))"
        )
        local = [datetime.fromtimestamp(t, ZoneInfo("Europe/Berlin")) for t in TIMES]
        rows = [(n, t.replace(tzinfo=None), 40 - n / 8, 9, n == 5) for n, t in enumerate(local)]
        server.sql("INSERT INTO farm.r VALUES (%s, %s, %s, %s, %s)", rows[::-1])
        yield server


@pytest.fixture
def sources(tmp_path):
    def sources(url, query, **settings):
        (tmp_path / "password").write_text(PASSWORD)
        table = {
            "url": url,
            "query": query,
            "password_file": "password",
            "stamp": "start",
        } | settings
        return sources_from_settings(table, tmp_path)

    return sources


def outcome(source):
    """The one value that the query gives, or the message that other members would get."""
    try:
        return Query(source).fetch(0).blocks[0][0]
    except ReadingsError as error:
        return error.public


@pytest.mark.parametrize("kind", IS_ENCRYPTED)
@pytest.mark.parametrize(
    ("host", "options", "expected"),
    [
        ("127.0.0.1", "", "1"),
        ("127.0.0.1", "sslmode=disable", "0"),
        ("127.0.0.1", "sslmode=require", "1"),
        ("127.0.0.1", "sslmode=require&sslrootcert=authority.crt", "not trusted"),
        ("127.0.0.1", "sslmode=verify-ca&sslrootcert=right.crt", "1"),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=right.crt", "not trusted"),
        ("127.0.0.1", "sslrootcert=right.crt", "not trusted"),
        ("localhost", "sslmode=verify-full&sslrootcert=right.crt", "1"),
        ("localhost", "sslmode=verify-full&sslrootcert=authority.crt", "not trusted"),
        ("localhost", "sslmode=verify-full&sslrootcert=system", "not trusted"),
        ("localhost", "sslmode=verify-full", "Add sslrootcert=FILE"),
        # 127.1 reaches the same server, and is not a spelling that counts as loopback.
        ("127.1", "", "not trusted"),
        ("127.1", "sslmode=require", "1"),
        ("127.1", "sslmode=require&sslrootcert=absent", "`sslrootcert` names can't be"),
        ("127.1", "sslmode=require&sslrootcert=system", "not trusted"),
        ("localhost", "sslmode=verify-full&sslrootcert=absent", "`sslrootcert` names can't be"),
        ("localhost", "sslmode=require&sslcert=absent", "`sslcert` names can't be"),
        ("localhost", "sslmode=require&sslcert=right.crt", "can't be used"),
        ("localhost", "sslmode=on", "Use one of"),
    ],
)
def test_sslmode(request, sources, tmp_path, monkeypatch, kind, host, options, expected):
    server = request.getfixturevalue(kind)
    monkeypatch.setenv("HOME", str(tmp_path))
    write_certificates(tmp_path, "stranger")
    shutil.copy(server.authority, tmp_path / "right.crt")
    url = f"{server.url.replace('127.0.0.1', host)}?{options}"
    found = outcome(*sources(url, IS_ENCRYPTED[kind]))
    assert found == expected if expected.isdigit() else expected in found, found


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("sslmode=require&ssl_ca=authority.crt", "not trusted"),
        ("sslmode=require&ssl_ca=right.crt", "1"),
        ("ssl_ca=right.crt", "not trusted"),
        ("ssl_ca=right.crt&ssl_check_hostname=false", "1"),
        ("ssl_ca=right.crt&ssl_verify_cert=True", "1"),
        ("ssl_ca=right.crt&ssl_verify_identity=true&ssl_verify_cert=true", "not trusted"),
        ("ssl-mode=REQUIRED", "1"),
        ("ssl-mode=DISABLED", "0"),
        ("ssl-mode=VERIFY_CA&ssl-ca=authority.crt", "not trusted"),
        ("ssl_capath=.", "as `sslmode`"),
    ],
)
def test_mysqls_own_spellings_keep_their_meaning(mariadb, sources, tmp_path, options, expected):
    write_certificates(tmp_path, "stranger")
    shutil.copy(mariadb.authority, tmp_path / "right.crt")
    found = outcome(*sources(f"{mariadb.url}?{options}", IS_ENCRYPTED["mariadb"]))
    assert found == expected if expected.isdigit() else expected in found, found


@pytest.mark.parametrize("kind", IS_ENCRYPTED)
def test_system_means_the_authorities_that_this_host_trusts(request, sources, monkeypatch, kind):
    server = request.getfixturevalue(kind)
    if kind == "postgres":  # its driver would see the variable, but not the host's usual file
        paths = ssl.get_default_verify_paths()._replace(cafile=str(server.authority))
        monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: paths)
    else:
        monkeypatch.setenv("SSL_CERT_FILE", str(server.authority))
    url = f"{server.url.replace('127.0.0.1', 'localhost')}?sslrootcert=system"
    assert outcome(*sources(url, IS_ENCRYPTED[kind])) == "1"


def test_a_server_may_ask_for_the_farms_certificate(postgres, sources):
    files = postgres.authority.parent
    url, key = f"{postgres.url}?sslmode=require", shutil.copy(files / "server.key", files / "own")
    with postgres.first_rule("hostssl all all all scram-sha-256 clientcert=verify-ca"):
        assert "does not allow" in outcome(*sources(url, "SELECT 7"))
        assert (
            outcome(*sources(f"{url}&sslcert={files}/server.crt&sslkey={key}", "SELECT 7")) == "7"
        )


@pytest.mark.parametrize("kind", IS_ENCRYPTED)
def test_a_forgotten_password_is_named(request, tmp_path, kind):
    table = {"url": request.getfixturevalue(kind).url, "query": "SELECT 1"}
    assert "asks for a password" in outcome(*sources_from_settings(table, tmp_path))


def test_prefer_falls_back_where_the_server_admits_only_plain_connections(postgres, sources):
    query = IS_ENCRYPTED["postgres"]
    with postgres.first_rule("hostssl all all all reject"):
        assert outcome(*sources(f"{postgres.url}?sslmode=prefer", query)) == "0"
        assert "does not allow" in outcome(*sources(f"{postgres.url}?sslmode=require", query))


def test_a_socket_of_mariadb_needs_no_certificate(mariadb, sources):
    mariadb.sql(f"GRANT ALL ON farm.* TO scada@localhost IDENTIFIED BY '{PASSWORD}'")
    url = f"mysql://scada@/farm?unix_socket={mariadb.socket}"
    assert outcome(*sources(url, "SELECT 7")) == "7"


def test_the_environment_counts_unless_the_url_says_otherwise(postgres, sources, monkeypatch):
    query = IS_ENCRYPTED["postgres"]
    monkeypatch.setenv("PGSSLMODE", "verify-full")
    monkeypatch.setenv("PGSSLROOTCERT", str(postgres.authority))
    assert "not trusted" in outcome(*sources(postgres.url, query))
    assert outcome(*sources(postgres.url.replace("127.0.0.1", "localhost"), query)) == "1"
    assert outcome(*sources(f"{postgres.url}?sslmode=disable", query)) == "0"


def test_a_mariadb_without_tls_is_refused_if_tls_is_required(sources):
    with running_mariadb(tls=False) as server:
        assert outcome(*sources(server.url, IS_ENCRYPTED["mariadb"])) == "0"
        elsewhere = server.url.replace("127.0.0.1", "127.1")
        for url in (f"{server.url}?sslmode=require", f"{server.url}?ssl-mode=REQUIRED", elsewhere):
            assert "offers no TLS" in outcome(*sources(url, "SELECT 1"))


@pytest.mark.parametrize(
    "condition", ["", "WHERE time >= :since", "WHERE id % 1 = 0 AND length('%:a') = 3"]
)
def test_every_poll_keeps_the_autumn_hours_in_order_and_reads_a_bit(mariadb, sources, condition):
    query = f"SELECT time, actual_mw, forecast_mw, curtailed FROM r {condition} ORDER BY id"
    given, cache = sources(mariadb.url, query, timezone="Europe/Berlin"), ReadingsCache()
    for forecast in (10, 11):
        mariadb.sql(f"UPDATE farm.r SET forecast_mw = {forecast} WHERE id = {len(TIMES) - 1}")
        cache.poll(given)
        readings = read_readings(given, capacity_mw=50, cache=cache)
        assert readings.series.times.tolist() == TIMES[:5] + TIMES[6:]
        assert readings.series.actual.tolist() == [40 - n / 8 for n in range(len(TIMES)) if n != 5]
        assert readings.series.forecast[-1] == forecast
        assert any("every row is fetched" in w for w in readings.warnings) != (":since" in query)


def test_mariadb_stops_a_query_at_the_deadline(mariadb, sources):
    query = "SELECT sum(a.id * b.id * c.id * d.id * e.id) FROM r a, r b, r c, r d, r e"
    assert "within 1s" in outcome(*sources(mariadb.url, query, timeout="1s"))
    running = "SELECT id FROM information_schema.processlist WHERE user = 'scada'"
    eventually(lambda: not mariadb.sql(running))


def test_mariadb_only_reads(mariadb, sources):
    mariadb.sql("CREATE SEQUENCE farm.counter")
    assert "tried to write" in outcome(*sources(mariadb.url, "SELECT nextval(counter)"))
