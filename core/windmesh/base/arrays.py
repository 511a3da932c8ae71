"""Names for the kinds of array in use."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Octets: TypeAlias = NDArray[np.uint8]
Integers: TypeAlias = NDArray[np.int64]
# In quotes, since importing numpy.random would slow every command.
Seed: TypeAlias = "int | np.random.Generator | None"
