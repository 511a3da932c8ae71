"""A site with a real listener on loopback, and a real proxy."""

import asyncio
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

from tests.clusters import eventually
from windmesh.base.address import Address
from windmesh_cli.setup.joining.listener import Listener
from windmesh_cli.setup.ports import free_ports
from windmesh_cli.setup.provision import create_for_owners

CLUSTER = """\
version = 1
outlook = "36h"
deadline = "10min"
dcc = {address = "127.0.0.1:7401"}
coordinator = {address = "127.0.0.1:7402"}
farm = [
    {name = "north", address = "127.0.0.1:7403", capacity_mw = 120},
    {name = "east", address = "127.0.0.1:7404", capacity_mw = 80},
    {name = "Łeba $1", inbound = false, capacity_mw = 95},
]
"""


def make_site(folder, text=CLUSTER):
    folder.mkdir(exist_ok=True)
    (folder / "cluster.toml").write_text(text)
    create_for_owners(folder / "site", folder / "cluster.toml")
    return folder / "site"


@contextmanager
def listening(site, *names, seconds=3600):
    """Yields the listener, and each name's token."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        listener = Listener(site / "authority", Address(*server.getsockname()), seconds, print)
        tokens = {name: listener.invite(name) for name in names}
        with asyncio.Runner() as runner:
            loop = runner.get_loop()
            task = loop.create_task(listener.serve(server))
            thread = threading.Thread(target=loop.run_until_complete, args=[asyncio.wait([task])])
            thread.start()
            try:
                yield listener, tokens
            finally:
                loop.call_soon_threadsafe(task.cancel)
                thread.join()
            with suppress(asyncio.CancelledError):
                task.result()


@contextmanager
def tinyproxy(folder, *settings):
    """Yields its address, and a function that gives its log."""
    if not shutil.which("tinyproxy"):
        pytest.skip("tinyproxy is not installed")
    port, log = next(free_ports()), folder / "proxy.log"
    lines = ["Listen 127.0.0.1", f"Port {port}", f'LogFile "{log}"', "LogLevel Info", *settings]
    (folder / "proxy.conf").write_text("\n".join(lines) + "\n")
    with subprocess.Popen(["tinyproxy", "-d", "-c", folder / "proxy.conf"]) as process:
        try:
            eventually(lambda: log.exists() and "Accepting connections" in log.read_text())
            yield f"127.0.0.1:{port}", log.read_text
        finally:
            process.kill()
