"""The failures that a drill goes through. Members go by the names of their services."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from windmesh.cluster.fleet import COORDINATOR, DCC


class Fault(StrEnum):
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
    fault: Fault
    victims: tuple[str, ...]
    before_fit: bool = False


def failure_table(farms: Sequence[str]) -> list[Failure]:
    """`farms` has the most central first. That one is the root of a fit, and the worst to lose."""
    root, edge, everyone = farms[0], farms[-1], (*farms, DCC, COORDINATOR)
    half = (*farms[: len(farms) // 2], COORDINATOR)
    return [
        Failure("kill the DCC", Fault.KILL, (DCC,)),
        Failure("kill the coordinator", Fault.KILL, (COORDINATOR,)),
        Failure(f"kill {root}, the fit's root", Fault.KILL, (root,)),
        Failure(f"kill all but {edge}", Fault.KILL, tuple(m for m in everyone if m != edge)),
        Failure("start a fit with no coordinator", Fault.KILL, (COORDINATOR,), before_fit=True),
        Failure(f"start a fit with {root} down", Fault.KILL, (root,), before_fit=True),
        Failure(f"freeze {root}", Fault.PAUSE, (root,)),
        Failure(f"unplug {root}", Fault.DISCONNECT, (root,)),
        Failure("split the network in two", Fault.PARTITION, half),
        Failure("cut all power, and restore it", Fault.KILL, everyone),
    ]


def each_member(farms: Sequence[str], faults: Sequence[Fault]) -> list[Failure]:
    members = (*sorted(farms), DCC, COORDINATOR)
    return [
        Failure(f"{fault} {member}", fault, (member,)) for fault in faults for member in members
    ]
