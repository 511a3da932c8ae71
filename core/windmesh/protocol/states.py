"""The states of a node, and the timers of every member. docs/architecture.md draws the states.

from        on                                                      to
IDLE        a job starts, here or by gossip                         WAITING
WAITING     a neighbour's invitation                                FOLLOWING
WAITING     the coordinator's Begin, or the STAND_IN timer (farms)  LEADING
FOLLOWING,  an invitation to a higher attempt                       FOLLOWING
LEADING     a lost branch, an Abort, ATTEMPT's timer, a higher job  WAITING
any         the job's outcome                                       IDLE
"""

from enum import Enum, auto


class NodeState(Enum):
    IDLE = auto()  # no job is pending
    WAITING = auto()  # a job is pending, and this node is in no attempt at it
    FOLLOWING = auto()  # it has a parent in an attempt's tree
    LEADING = auto()  # it is the root of an attempt's tree


class Timer(Enum):
    """A member has each at most once: setting one replaces its earlier setting."""

    START = auto()  # act on the stored job, once the host is ready
    HEARTBEAT = auto()  # tell all peers the highest job and model
    MODEL = auto()  # ask again for a newer model
    REFIT = auto()  # start a scheduled job
    JOB = auto()  # give up on a job that never ends
    STAND_IN = auto()  # lead, since nobody else has
    ATTEMPT = auto()  # give up on an attempt that makes no progress
    STEP = auto()  # at the root: send the next request, or stop waiting for the coordinator
    WORK = auto()  # work on a request, once it has been sent on to the children
    ROOT = auto()  # at the coordinator: choose a root again
