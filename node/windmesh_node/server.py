"""A member that is serving. It takes up a roster or a new certificate while it runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import grpc

from windmesh.cluster.member import Member
from windmesh.estimation.fitting import read_settings
from windmesh.protocol.events import Reconfigure
from windmesh.status.member import MemberStatus
from windmesh_node.control import Control
from windmesh_node.files import FarmFiles
from windmesh_node.mesh.clock_watch import ClockWatch
from windmesh_node.mesh.links import Links
from windmesh_node.mesh.port import Port
from windmesh_node.mesh.rosters import Rosters
from windmesh_node.mesh.standby import Standby
from windmesh_node.mesh.stream import Traffic
from windmesh_node.mesh.switchboard import Switchboard
from windmesh_node.outlook.outlooks import LOOK_SECONDS, Outlooks
from windmesh_node.runner import Runner, clock_offset, now
from windmesh_node.trouble_watch import TroubleWatch

log = logging.getLogger(__name__)

IDLE_FILES_SECONDS = 600.0

FilesOf = Callable[[Member], FarmFiles]


class Server:
    """Read `member`, `links` and `control` at each use: each roster replaces them.

    files_of: at a farm, makes the reader of its files for a changed cluster.
    """

    def __init__(self, member: Member, runner: Runner, files_of: FilesOf | None = None) -> None:
        self.member, self.runner = member, runner
        self._files_of = files_of
        self._started_at = int(now())
        self._traffic = Traffic()
        self._dialling: set[asyncio.Task[None]] = set()
        self._rosters = Rosters(member, self._renew)
        self._port = Port(self._handlers)
        self.clock_watch = ClockWatch(lambda: self.member)
        self.standby = Standby(lambda: self.member, self._port)
        self._switchboard = Switchboard(lambda: self.member)
        self.outlooks = Outlooks(member, runner.machine.gossip, runner.clock)
        self.trouble_watch = TroubleWatch(self.outlooks, lambda: self.control.status())
        self._become(self._rosters.member)

    async def start(self) -> None:
        await self._port.open(self.member)
        self._dial()

    async def follow(self) -> None:
        """Keep up with rosters and certificates, for ever."""
        while True:
            await self._rosters.look(self.runner.machine.context.links)
            await self._port.follow(self.member)

    async def keep_track_record(self) -> None:
        """Note what each new outlook states, whether or not anyone asks for it."""
        while True:
            await self.outlooks.keep_record()
            await asyncio.sleep(LOOK_SECONDS)

    async def watch_files(self) -> None:
        """Without `outlook` nothing waits for them, but `status` compares the farms' data."""
        idle_since = now()
        while files := self.runner.files:
            await asyncio.sleep(files.look_seconds)
            if self.member.cluster.outlook_seconds or now() > idle_since + IDLE_FILES_SECONDS:
                idle_since = now()
                if await files.have_changed():
                    self.runner.read_files()

    async def stop(self) -> None:
        self.runner.stop()
        self._hang_up()
        await self._port.close()
        await self._rosters.close()
        await asyncio.gather(*self._dialling, return_exceptions=True)

    def _become(self, member: Member) -> None:
        """The state machine goes on, so it still knows who is down and since when."""
        runner, prior = self.runner, member.cluster.prior
        if self._files_of and member.cluster != self.member.cluster:
            runner.files = self._files_of(member)
        self.member = self.outlooks.member = member
        self.standby.member_changed()
        runner.machine.refits.read_prior = partial(read_settings, member.folder / (prior or ""))
        runner.handle(Reconfigure(member.cluster, member.identity))
        self.links = Links(member, runner, self._traffic)
        self.control = Control(member, runner, self._traffic, self._describe, self.outlooks)
        self._current = [self.links.handler(), self.control.handler(), self._rosters.handler()]

    def _renew(self, member: Member) -> None:
        self._hang_up()
        self._become(member)
        self._dial()

    def _dial(self) -> None:
        task = asyncio.create_task(self.links.dial())
        self._dialling.add(task)
        task.add_done_callback(self._dialling.discard)
        self.runner.read_files()

    def _hang_up(self) -> None:
        self.links.close()
        for task in self._dialling:
            task.cancel()

    def _handlers(self) -> list[grpc.GenericRpcHandler]:
        return [*self._current, self._switchboard.handler]

    def _describe(self, status: MemberStatus) -> MemberStatus:
        status = status.with_troubles([self.clock_watch.trouble, self._port.trouble])
        started_at = self._started_at + round(clock_offset())
        status = self._rosters.describe(replace(status, started_at=started_at))
        return self.trouble_watch.describe(status)


@asynccontextmanager
async def serving(
    member: Member, runner: Runner, files_of: FilesOf | None = None
) -> AsyncIterator[Server]:
    server = Server(member, runner, files_of)
    try:
        await server.start()
        tasks = [
            asyncio.create_task(server.follow(), name="following rosters"),
            asyncio.create_task(server.clock_watch.run(), name="watching the clock"),
            asyncio.create_task(server.trouble_watch.run(), name="watching for troubles"),
            asyncio.create_task(server.standby.run(), name="standing by for questions"),
            asyncio.create_task(server.keep_track_record(), name="keeping the track record"),
            asyncio.create_task(server.watch_files(), name="watching the files"),
        ]
        for task in tasks:
            task.add_done_callback(_log_failure)
        try:
            yield server
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
    finally:
        await server.stop()
        log.info("stopped")


def _log_failure(task: asyncio.Task[None]) -> None:
    if not task.cancelled() and (error := task.exception()):
        log.error(f"stopped {task.get_name()} after an internal error", exc_info=error)
