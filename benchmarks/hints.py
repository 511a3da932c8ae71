"""What the totals tell of a farm that is late for one hour, under `deadline`.

    python benchmarks/hints.py SET ...

A member sees the total error with the farm in the hours before and after, and without it in that
hour. It is given the best linear rule, fitted to the farm's own history, which it could not have.
The naive guess is that the farm's error is zero. Misses are root mean squares.
"""

import sys
from pathlib import Path

import numpy as np

from windmesh.readings.sets import read_set

AROUND = 3  # hours on each side


def misses(errors: np.ndarray, farm: int) -> tuple[float, float]:
    total, own = errors.sum(axis=1), errors[AROUND:-AROUND, farm]
    seen = np.lib.stride_tricks.sliding_window_view(total, 2 * AROUND + 1).copy()
    seen[:, AROUND] -= own
    guess = seen @ np.linalg.lstsq(seen, own)[0]
    return float(np.sqrt(np.mean((own - guess) ** 2))), float(np.sqrt(np.mean(own**2)))


def main(*folders: str) -> None:
    for folder in map(Path, folders):
        farm_set = read_set(folder)
        times, series = farm_set.total().times, farm_set.readings.values()
        rows = [farm.power[farm.times.searchsorted(times)] for farm in series]
        errors = np.column_stack([power[:, 0] - power[:, 1] for power in rows])
        shares = np.array(
            [
                np.divide(misses(errors, k), site.capacity_mw)
                for k, site in enumerate(farm_set.sites)
            ]
        )
        hinted, naive = np.median(shares, axis=0)
        best = (shares[:, 0] / shares[:, 1]).min()
        print(
            f"{folder.name}: the median farm's error is found to {hinted:.1%} of its capacity, "
            f"where a naive guess gives {naive:.1%}. The worst-hidden farm's is found to "
            f"{best:.0%} of the naive miss."
        )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
