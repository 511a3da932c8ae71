"""What `join` and `invite` say to each other: one line of JSON each way on a connection."""

from typing import Literal

import msgspec

from windmesh_cli.setup.credentials import AUTHORITY_FOLDER
from windmesh_cli.setup.member_folder import Handout

# The name in the listener's certificate. No member may have it, so none can pose as the listener.
LISTENER_NAME = AUTHORITY_FOLDER
MAX_CALL_BYTES = 4096
MAX_ANSWER_BYTES = 16 * 2**20  # a cluster file and a roster of the largest size, and a prior
CALL_SECONDS = 30.0

Step = Literal["authority", "offer", "certificate", "done"]


class Call(msgspec.Struct, frozen=True):
    """An owner's message. All steps but the first need the token's secret and a signing request."""

    step: Step
    secret: bytes = b""
    request_pem: bytes = b""


class JoinOffer(msgspec.Struct, frozen=True):
    """What an owner is shown before it agrees.

    is_member: the name already has a certificate, so the token is likely meant for a renewal.
    """

    handout: Handout
    is_member: bool


class JoinAnswer(msgspec.Struct, frozen=True, omit_defaults=True):
    """The listener's message: a refusal in words for the owner, or what the step asked for."""

    refusal: str = ""
    authority_pem: bytes = b""
    offer: JoinOffer | None = None
    certificate_pem: bytes = b""


def line_of(message: Call | JoinAnswer) -> bytes:
    return msgspec.json.encode(message) + b"\n"
