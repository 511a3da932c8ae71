"""The failures that a drill goes through. Members go by the names of their services."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from windmesh.cluster.fleet import COORDINATOR, DCC


class ContainerFault(StrEnum):
    """What is done to the containers in a failure."""

    KILL = "kill"
    PAUSE = "pause"
    DISCONNECT = "disconnect"
    PARTITION = "partition"


@dataclass(frozen=True)
class Failure:
    """The victims stay down until the fit has ended, unless all are: those start again at once.

    before_fit: the fault comes first, and the fit must start in spite of it.
    """

    title: str
    fault: ContainerFault
    victims: tuple[str, ...]
    before_fit: bool = False


def failure_table(farms: Sequence[str]) -> list[Failure]:
    """`farms` has the most central first. That one is the root of a fit, and the worst to lose."""
    root, edge, everyone = farms[0], farms[-1], (*farms, DCC, COORDINATOR)
    half = (*farms[: len(farms) // 2], COORDINATOR)
    return [
        Failure("kill the DCC", ContainerFault.KILL, (DCC,)),
        Failure("kill the coordinator", ContainerFault.KILL, (COORDINATOR,)),
        Failure(f"kill {root}, the fit's root", ContainerFault.KILL, (root,)),
        Failure(
            f"kill all but {edge}", ContainerFault.KILL, tuple(m for m in everyone if m != edge)
        ),
        Failure(
            "start a fit with no coordinator", ContainerFault.KILL, (COORDINATOR,), before_fit=True
        ),
        Failure(f"start a fit with {root} down", ContainerFault.KILL, (root,), before_fit=True),
        Failure(f"freeze {root}", ContainerFault.PAUSE, (root,)),
        Failure(f"unplug {root}", ContainerFault.DISCONNECT, (root,)),
        Failure("split the network in two", ContainerFault.PARTITION, half),
        Failure("cut all power, and restore it", ContainerFault.KILL, everyone),
    ]


def each_member(farms: Sequence[str], faults: Sequence[ContainerFault]) -> list[Failure]:
    members = (*sorted(farms), DCC, COORDINATOR)
    return [
        Failure(f"{fault} {member}", fault, (member,)) for fault in faults for member in members
    ]
