"""A PostgreSQL server of the test's own, on loopback and in a temporary folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from tests.readings.database.certificates import write_certificates
from windmesh_cli.setup.ports import free_ports

PASSWORD = "s3cret/p@ss wörd€"


class Postgres:
    """With `tls`, it has a certificate for localhost from the authority in `self.authority`."""

    def __init__(self, programs, folder, tls):
        self._programs, self._data, self.log = programs, folder / "data", folder / "log"
        self.port, self.sockets = next(free_ports()), folder
        self.url = f"postgresql://scada@127.0.0.1:{self.port}/postgres"
        # It refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        (secret := folder / "password").write_text(PASSWORD)
        for path in (folder, secret) if self._user else ():
            shutil.chown(path, self._user)
        self._run(
            "initdb",
            "-U",
            "scada",
            "-A",
            "scram-sha-256",
            "--pwfile",
            secret,
            "-N",
            "-E",
            "UTF8",
            "--no-locale",
        )
        if tls:
            self.authority = write_certificates(self._data, "server", self._user)
            with (self._data / "postgresql.conf").open("a") as settings:
                settings.write("ssl = on\nssl_ca_file = 'authority.crt'\n")

    def _run(self, program, *arguments, check=True):
        line = [self._programs / program, "-D", self._data, *arguments]
        subprocess.run(
            line, user=self._user, cwd=self._data.parent, check=check, stdout=subprocess.DEVNULL
        )

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.sockets} -F"
        options += " -c log_statement=all -c log_connections=on -c timezone=Asia/Tokyo"
        self._run("pg_ctl", "start", "-w", "-l", self.log, "-o", options)

    @contextmanager
    def first_rule(self, line):
        """Puts a line at the top of pg_hba.conf for a while."""
        rules = self._data / "pg_hba.conf"
        usual = rules.read_text()
        rules.write_text(f"{line}\n{usual}")
        self._run("pg_ctl", "restart", "-w", "-l", self.log)
        try:
            yield
        finally:
            rules.write_text(usual)
            self._run("pg_ctl", "restart", "-w", "-l", self.log)

    def stop(self, check=True):
        self._run("pg_ctl", "stop", "-w", "-m", "fast", check=check)

    def sql(self, statement, **values):
        with psycopg.connect(self.url, password=PASSWORD, autocommit=True) as connection:
            cursor = connection.execute(statement, values or None)
            return [list(row) for row in cursor] if cursor.description else None

    def insert(self, table, series):
        columns = "time timestamptz, actual_mw float8, forecast_mw float8"
        self.sql(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
        self.sql(
            f"INSERT INTO {table} SELECT to_timestamp(t), nullif(a, 'NaN'), f FROM unnest("
            "%(t)s::bigint[], %(a)s::float8[], %(f)s::float8[]) AS r(t, a, f)",
            t=series.times.tolist(),
            a=series.actual.tolist(),
            f=series.forecast.tolist(),
        )


@contextmanager
def running_postgres(tls=False):
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        pytest.skip("PostgreSQL is not installed: apt-get install postgresql")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(found[0]).parent, Path(folder), tls)
        try:
            server.start()
            yield server
        finally:
            server.stop(check=False)
