"""A cluster's servers as child processes of this one, for the demo, tests and benchmarks."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import COORDINATOR, OPERATOR, peers
from windmesh.cluster.member import load_member
from windmesh_proto.client import Client

LOG_FILE = "log.txt"
START_SECONDS, START_SECONDS_EACH = 60.0, 3.0
STOP_SECONDS = 5.0


class LocalCluster:
    """Runs the members in a folder made by `init`. Leaving the `with` block stops them all.

    Each child also stops when its stdin closes, so none outlives this process, however it ends.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.operator = load_member(folder / OPERATOR)
        self.cluster = self.operator.cluster
        self.client = Client(self.operator)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.processes)

    def start(self, name: str, *options: str) -> None:
        role = "coordinator" if name == COORDINATOR else "node"
        folder = self.folder.absolute() / name
        command = [sys.executable, "-P", "-m", "windmesh_cli", role, "--tethered", str(folder)]
        with (folder / LOG_FILE).open("ab") as log:
            # Its own session: Ctrl-C is for us, and we stop the children in good order.
            self.processes[name] = subprocess.Popen(
                [*command, *options],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def start_all(self) -> None:
        for name in self.cluster.members:
            if name not in self.processes:
                self.start(name)

    def stop(self, *names: str) -> None:
        stopping = [self.processes.pop(name) for name in names]
        for process in stopping:
            process.terminate()
        deadline = time.monotonic() + STOP_SECONDS + len(stopping) / 10
        for process in stopping:
            try:
                process.communicate(timeout=max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def log(self, name: str) -> str:
        return (self.folder / name / LOG_FILE).read_text(errors="replace")

    async def ready(self, on_progress: Callable[[int], None] = lambda count: None) -> None:
        """Wait until each running member has its links to all the others that run."""
        deadline = time.monotonic() + START_SECONDS + START_SECONDS_EACH * len(self.processes)
        for count, name in enumerate(self.processes):
            on_progress(count)
            while not await self._is_linked(name):
                self._check_alive()
                if time.monotonic() > deadline:
                    raise WindmeshError(f"{name} did not link in time: {self._last_line(name)}")
                await asyncio.sleep(0.1)

    async def _is_linked(self, name: str) -> bool:
        try:
            links = (await self.client.status(name)).links
        except WindmeshError:
            return False
        return set(links) >= self.processes.keys() & set(peers(self.cluster, name))

    def _check_alive(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise WindmeshError(f"{name} stopped: {self._last_line(name)}")

    def _last_line(self, name: str) -> str:
        return self.log(name).strip().rpartition("\n")[2].removeprefix("Error: ")
