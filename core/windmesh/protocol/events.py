"""What a host tells a state machine, and what the machine asks of the host in return."""

from dataclasses import dataclass
from typing import TypeAlias

from windmesh.cluster.fleet import Cluster
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.privacy.masks import Signer
from windmesh.protocol.jobs import FitRequest, ModelRecord
from windmesh.protocol.messages import Message
from windmesh.readings.health.summary import DataHealth


@dataclass(frozen=True)
class LinkUp:
    """The link to `peer` has opened."""

    peer: str


@dataclass(frozen=True)
class LinkDown:
    """The link to `peer` has closed. Messages that were on their way may be lost."""

    peer: str


@dataclass(frozen=True)
class Received:
    """A whole message has come from `peer`."""

    peer: str
    message: Message


@dataclass(frozen=True)
class Transferring:
    """Another part of a long message has crossed the link, in either direction."""

    peer: str


@dataclass(frozen=True)
class Tick:
    """The machine's `wake_at` has come."""


@dataclass(frozen=True)
class Submit:
    """Start a job. The host has seen that none is running."""

    fit_id: str
    requested_by: str
    request: FitRequest


@dataclass(frozen=True)
class Hold:
    """Put this model in service and keep it there. None releases the hold."""

    record: ModelRecord | None
    requested_by: str


@dataclass(frozen=True)
class Reconfigure:
    """A roster or a new certificate is in force. The host has closed the links that it had."""

    cluster: Cluster
    signer: Signer | None = None


@dataclass(frozen=True)
class FilesRead:
    """The farm's readings, or why there are none. The reason is sent to other members.

    The host sends it when asked, and whenever it sees that the files have changed.

    unpaired: the periods that have only one value, such as tomorrow's, with NaN for the other.
    runs, lead_seconds: all the forecast runs, and the `lead` by which the owner has chosen.
    warning: for status, of files that could be read all the same.
    """

    series: Series | None
    problem: str = ""
    unpaired: Series | None = None
    health: DataHealth | None = None
    runs: Runs | None = None
    lead_seconds: float | None = None
    warning: str = ""


@dataclass(frozen=True)
class Send:
    """Asks the host to send a message to `peer`. Nothing confirms that it arrives."""

    peer: str
    message: Message


@dataclass(frozen=True)
class ReadFiles:
    """Asks for FilesRead. Reading can take seconds, so the host does it on the side."""


Event: TypeAlias = (
    LinkUp | LinkDown | Received | Transferring | Tick | Submit | Hold | Reconfigure | FilesRead
)
Effect: TypeAlias = Send | ReadFiles
