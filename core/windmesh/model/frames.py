"""Results as pandas tables. pandas is optional, so it is imported only when one is asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.errors import WindmeshError

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(times: ArrayLike | None, columns: Mapping[str, Any]) -> "DataFrame":
    """times: datetime64 values or seconds since 1970, in UTC. Without them, rows are numbered."""
    try:
        import pandas
    except ImportError:
        raise WindmeshError("to_frame() needs pandas: pip install pandas") from None
    if times is None:
        return pandas.DataFrame(columns)
    moments = np.asarray(times).astype("datetime64[s]")
    return pandas.DataFrame(columns, pandas.DatetimeIndex(moments, tz="UTC", name="timestamp"))
