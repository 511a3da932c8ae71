"""A MariaDB server of the test's own, on loopback and in a temporary folder."""

import getpass
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pymysql
import pytest

from tests.clusters import eventually
from tests.readings.database.certificates import write_certificates
from tests.readings.database.postgres import PASSWORD
from windmesh_cli.setup.ports import free_ports


class MariaDb:
    def __init__(self, folder):
        self.port, self.socket = next(free_ports()), folder / "socket"
        self.url = f"mariadb://scada@127.0.0.1:{self.port}/farm"
        self.authority = write_certificates(folder, "server")

    def sql(self, statement, rows=None):
        with pymysql.connect(unix_socket=str(self.socket), user="root", autocommit=True) as link:
            cursor = link.cursor()
            cursor.executemany(statement, rows) if rows else cursor.execute(statement)
            return cursor.fetchall()

    def answers(self):
        try:
            return self.sql("SELECT 1")
        except pymysql.OperationalError:
            return False


@contextmanager
def running_mariadb(tls=True):
    if not (program := shutil.which("mariadbd") or shutil.which("/usr/sbin/mariadbd")):
        pytest.skip("MariaDB is not installed: apt-get install mariadb-server")
    with tempfile.TemporaryDirectory() as name:
        server = MariaDb(folder := Path(name))
        options = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        options += ["--innodb-log-file-size=4M", "--skip-name-resolve"]
        install = ["--auth-root-authentication-method=normal", "--skip-test-db"]
        subprocess.run(["mariadb-install-db", *options, *install], check=True, capture_output=True)
        options += [f"--port={server.port}", "--bind-address=127.0.0.1"]
        options += [f"--socket={server.socket}", f"--log-error={folder}/log"]
        keys = [f"--ssl-cert={folder}/server.crt", f"--ssl-key={folder}/server.key"]
        with subprocess.Popen([program, *options, *(keys if tls else ["--skip-ssl"])]) as process:
            try:
                eventually(server.answers)
                server.sql("CREATE DATABASE farm")
                server.sql(f"GRANT ALL ON farm.* TO scada@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'")
                yield server
            finally:
                process.kill()
