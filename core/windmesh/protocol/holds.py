"""An operator's choice of the model in service, which outranks every fit until it is released.

Fits go on meanwhile, so a release puts a current model in service at once. And since a hold is
ordered apart from the models, refits on the far side of a partition can't displace it.
"""

from dataclasses import dataclass

from windmesh.base.errors import InputError
from windmesh.protocol.jobs import ModelRecord


@dataclass(frozen=True, order=True)
class HoldVersion:
    """A hold's place in the order of holds. Every member keeps the highest it hears of.

    order: milliseconds since 1970 when it was made, raised above that of any seen before.
    fit_id: of the model that is held. Empty for a release.
    """

    order: int
    fit_id: str
    requested_by: str

    def __post_init__(self) -> None:
        if not 0 <= self.order < 2**47:
            raise InputError("a hold's order is out of range")


@dataclass(frozen=True)
class ModelHold:
    """A hold, or with no `record` a release.

    It carries its model, which members may never have had or may since have forgotten.
    """

    version: HoldVersion
    record: ModelRecord | None

    def __post_init__(self) -> None:
        if self.version.fit_id != (self.record.version.fit_id if self.record else ""):
            raise InputError("a hold must carry the model that it names")
