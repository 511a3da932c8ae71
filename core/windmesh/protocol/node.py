"""A farm or the DCC. It hands each event to the lane that it concerns: sums, or fits."""

from random import Random

from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import COORDINATOR, Cluster
from windmesh.privacy.contribution import FarmPrivacy
from windmesh.protocol import messages as m
from windmesh.protocol.events import FilesRead, Reconfigure
from windmesh.protocol.fits import Fits
from windmesh.protocol.lane import STARTUP_SECONDS, Lane
from windmesh.protocol.machine import Machine
from windmesh.protocol.ports import Store
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.summing.sums import Sums


class NodeMachine(Machine):
    """The state machine of a farm or the DCC.

    A farm is given `privacy`. The DCC is not, so its `farm` and `sums` are None.
    """

    def __init__(
        self,
        name: str,
        cluster: Cluster,
        store: Store,
        privacy: FarmPrivacy | None,
        now: float,
        random: Random,
    ) -> None:
        super().__init__(name, cluster, store, now, random)
        self._neighbours = cluster.topology.neighbours(name)
        self.farm = Farm(self.context, store, privacy) if privacy else None
        self.sums = Sums(self.context, self.gossip, self.farm) if self.farm else None
        self.fits = Fits(self.context, self.gossip, self.sums)
        self._lanes: list[Lane] = [self.fits, self.sums] if self.sums else [self.fits]

    def progress(self) -> tuple[str, str, int]:
        return self.fits.progress()

    def _job_changed(self) -> None:
        self.fits.job_changed()

    def _refit_delay(self) -> float | None:
        # Later than the coordinator, whose job resets this timer.
        return STARTUP_SECONDS + self.fits.turn() if self.farm else None

    def _reconfigure(self, event: Reconfigure) -> None:
        """What it knows of its peers stays. Attempts that were planned for the old file end."""
        self.context.cluster = event.cluster
        self._neighbours = event.cluster.topology.neighbours(self.context.name)
        if self.sums:
            self.sums.reconfigure(event.signer)
        self.fits.reconfigure()

    def _transferring(self, peer: str) -> None:
        for lane in self._lanes:
            lane.transferring(peer)

    def _clock_leapt(self) -> None:
        if self.sums:
            self.sums.inspect_again()

    def _files_read(self, event: FilesRead) -> None:
        if self.sums:
            self.sums.files_read(event)
            self.fits.files_read()

    def _link_changed(self, peer: str) -> None:
        self.fits.link_changed(peer)
        if self.sums and peer in self.context.cluster.farms:
            self.sums.link_changed(peer)

    def _receive(self, peer: str, message: m.TreeMessage | m.ControlMessage) -> None:
        context = self.context
        if isinstance(message, m.ControlMessage):
            if not (peer == COORDINATOR and self.farm and isinstance(message, m.Begin | m.Proceed)):
                raise PeerError(f"{peer} may not send {type(message).__name__} to {context.name}")
            self.fits.obey(message)
            return
        if peer not in self._neighbours:
            raise PeerError(f"{peer} is not a neighbour of {context.name}")
        lane = self.sums if message.attempt.fit_id == m.SUM else self.fits
        if not lane:
            raise PeerError("the DCC takes no part in sums")
        if not isinstance(message, m.Invite):
            lane.receive(peer, message)
        elif peer in context.cluster.farms:
            lane.invited(peer, message)
        else:
            raise PeerError("an invitation must come from a farm")
