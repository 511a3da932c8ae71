"""How errors carry on from one period to the next."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError

# An outlook uses no actual that is this much older than the last known one.
RECENT_HOURS = 72


@dataclass(frozen=True, eq=False)
class Dynamics:
    """persistence: (1,) the correlation of errors an hour apart."""

    persistence: Floats

    def __post_init__(self) -> None:
        if self.persistence.shape != (1,) or not 0 <= self.persistence[0] < 1:
            raise InputError("the persistence must be one number from 0 to below 1")


TYPICAL = Dynamics(np.array([0.9]))
