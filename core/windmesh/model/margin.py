"""How much less is known where a total was scaled up for farms that it lacks. All is per unit."""

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.model.distribution import as_floats

# How far a missing farm is from the others, for each unit of its capacity: its error, in the
# fleet's mean absolute errors; and its forecast, as a share of its capacity.
ERROR_MISS, FORECAST_MISS = 1.6, 0.2


def margin(error_scale: float, coverage: Floats | float, forecast_coverage: Floats) -> Floats:
    """A mean absolute miss at half output, which adds to a spread in quadrature."""
    of_errors = ERROR_MISS * error_scale * (1 - coverage)
    total: Floats = np.hypot(of_errors, FORECAST_MISS * (1 - forecast_coverage))
    return total


def as_shares(values: ArrayLike | None, rows: int, name: str) -> Floats:
    """One for each row. A row that is not given counts as complete."""
    shares = np.ones(rows) if values is None else as_floats(values, name)
    if shares.shape not in ((), (rows,)):
        raise InputError(f"give one {name} for each of the {rows:,} rows, not {shares.shape}")
    shares = np.where(np.isnan(shares), 1.0, shares) * np.ones(rows)
    if len(wrong := shares[(shares <= 0) | (shares > 1 + 1e-9)]):
        raise InputError(
            f"{name} is a share of capacity, above 0 and at most 1, and can't be {wrong[0]:g}"
        )
    return shares.clip(max=1)
