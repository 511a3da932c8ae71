"""The JSON of `windmesh status` and of /api/status. `overview` fills it in."""

from typing import Annotated, NotRequired, TypedDict

from windmesh.cluster.fleet import Role
from windmesh.data.json_form import IsoTime, documented, says

FORMAT = 1


class TroubleView(TypedDict):
    """Something that is wrong. Later versions may have more codes."""

    code: str
    cause: str
    remedy: str


class Alarm(TroubleView):
    """A trouble that a person must act on."""

    members: Annotated[list[str], says("Who has it. Empty if all nodes do.")]
    part_of: Annotated[
        str | None, says("The code of the alarm that causes this one, and whose words include it.")
    ]


class ModelView(TypedDict):
    """A model without its parameters."""

    fit_id: str
    method: str
    made_at: IsoTime | None
    start: Annotated[IsoTime | None, says("Of its training data.")]
    end: IsoTime | None
    samples: int
    farm_count: int


class FitView(TypedDict):
    """The latest fit."""

    id: str
    method: str
    requested_by: str
    scheduled: bool
    trial: Annotated[bool, says("Its model is not put in service.")]
    started_at: IsoTime
    state: Annotated[str, says("`running`, or how it ended.")]
    stage: str | None
    iteration: int
    message: str


class HoldView(TypedDict):
    """A model that is held in service."""

    fit_id: str
    requested_by: str
    since: IsoTime


class RosterView(TypedDict):
    """The newest roster that any member has."""

    serial: int
    awaited: Annotated[list[str], says("The owners whose acceptance it needs.")]


class MemberView(TypedDict):
    """One member. What it would have to say itself is null unless it answered."""

    name: str
    role: Annotated[str, documented(enum=[role for role in Role if role is not Role.OPERATOR])]
    key_farm: bool
    up: bool
    answered: NotRequired[Annotated[bool, says("Over HTTP: false if only peers say it is up.")]]
    links: list[str]
    model: ModelView | None
    roster: Annotated[int | None, says("The serial in force, or 0 for its own cluster file.")]
    data_until: Annotated[IsoTime | None, says("The end of a farm's usable data.")]
    held_back: Annotated[dict[str, int] | None, says("Periods that need its owner, by fault.")]
    left_out: Annotated[int | None, says("Periods that were removed as spikes.")]
    problems: Annotated[list[str], says("The words of `troubles`.")]
    troubles: list[TroubleView]
    software: str | None
    protocol: int | None
    behind: Annotated[bool | None, says("Another member runs a later version.")]
    started_at: IsoTime | None
    certificate_expires_at: IsoTime | None


class Status(TypedDict):
    """The whole cluster at a glance."""

    format: int
    cluster: str
    leader: Annotated[str | None, says("Who steps the running fit, or would lead the next.")]
    fit: FitView | None
    model: ModelView | None
    hold: HoldView | None
    last_failure: Annotated[str | None, says("Of a fit, unless one has succeeded since.")]
    roster: RosterView | None
    round_awaits: Annotated[list[str], says("The farms whose new runs the next sum waits for.")]
    finer_step_seconds: Annotated[int | None, says("A shorter step that every farm could serve.")]
    alarms: list[Alarm]
    members: list[MemberView]
    served_by: NotRequired[Annotated[str, says("Over HTTP: the node that answered.")]]
    served_at: NotRequired[IsoTime]
