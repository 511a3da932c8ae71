import socket
import subprocess
import sys

import pytest

from tests.clusters import command, make_cluster
from windmesh.base.address import Address
from windmesh.base.errors import InputError
from windmesh.readings.synthetic import synthetic_set
from windmesh_node.web.listener import http_address


@pytest.mark.parametrize(
    ("text", "host"),
    [
        ("8080", "127.0.0.1"),
        (":8080", "127.0.0.1"),
        ("0.0.0.0:8080", "0.0.0.0"),
        ("[::1]:8080", "::1"),
    ],
)
def test_the_address_is_loopback_unless_it_names_a_host(text, host):
    assert http_address(text) == Address(host, 8080)


@pytest.mark.parametrize("text", ["", "0", "70000", "localhost", "http://localhost:8080", "::1"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="--http takes a port"):
        http_address(text)


def test_a_port_in_use_is_one_message(tmp_path):
    local = make_cluster(tmp_path, synthetic_set(3, 1))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = command("node", local.folder / "dcc", "--http", port)
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert f"127.0.0.1:{port}: the port is in use" in line


def test_a_node_imports_only_what_it_serves():
    script = """
import sys, windmesh_cli.administrator.node
assert not {"aiohttp", "prometheus_client"} & set(sys.modules)
import windmesh_node.web.app
assert not {"chartkick", "scipy", "matplotlib", "rich"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
