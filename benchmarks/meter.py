"""What a member with a meter of the whole fleet learns of a farm that is stood in for.

    python -m benchmarks.meter SET ...

The member is the largest other farm. It has every provisional total and the exact one that healed
it, which is as good as the meter, and it takes its own values and its own part of the stand-in out.
It is given the best linear rule over 12 hours on each side, fitted to the missing farm's own
history, which it could not have. Its miss is given as a share of the miss from the exact totals
alone, for the median farm and the most exposed. The stand-ins are the product's.
"""

import hashlib
import sys
from pathlib import Path

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.ledger.entries import Entries, Quantity
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.stand_ins import MONTH, StandIns
from windmesh.readings.sets import FarmSet, read_set

AROUND_HOURS, MOST_HOURS, LEAST_SHARE = 12, 8760, 0.5
FORMS = {"1 h": (HOUR, False), "15 min, held": (900, False), "15 min, interpolated": (900, True)}


class Fleet:
    """values: (farms, quantities, periods) each farm's forecast and error in MW."""

    def __init__(self, farm_set: FarmSet, step: int = HOUR, interpolated: bool = False) -> None:
        self.cluster = Cluster.of(farm_set.sites, step_seconds=step)
        hours = farm_set.total().times[:MOST_HOURS]
        self.step, self.times = step, (hours[:, None] + np.arange(0, HOUR, step)).ravel()
        moments = self.times if interpolated else self.times - self.times % HOUR
        series = (farm_set.readings[farm] for farm in self.cluster.farms)
        actual, forecast = np.array(
            [[np.interp(moments, farm.times, mw) for mw in farm.power.T] for farm in series]
        ).swapaxes(0, 1)
        self.values = np.stack([forecast, actual - forecast], axis=1)
        self.ratings = np.array([site.capacity_mw for site in self.cluster.sites])

    def stand_in(self, missing: int, adding: list[int]) -> np.ndarray:
        """(quantities, periods) the parts of these farms. Each takes its size from a month."""
        farms, total = self.cluster.farms, np.zeros((2, len(self.times)))
        fleets, is_absent = (
            Fleets(self.cluster, Ledger(self.step)),
            np.arange(len(farms)) == missing,
        )
        asked = Entries.of(self.step, self.times, farms, ~is_absent, absent=is_absent)
        months = self.times // MONTH
        for month in np.unique(months):
            rows = np.flatnonzero(months == month)
            before = rows - min(len(rows), rows[0])
            for farm in adding:
                size = np.sqrt(np.mean(self.values[farm, 1, before] ** 2)) / self.ratings[farm]
                secret = hashlib.sha256(farms[farm].encode()).digest()
                stand_ins = StandIns(secret, {}, fleets, lambda size=size: size)
                total[:, rows] += [stand_ins.watts(q, asked[rows]) / 1e6 for q in Quantity]
        return total


def around(series: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(rows, series × offsets)"""
    return series[:, rows[:, None] + offsets].swapaxes(0, 1).reshape(len(rows), -1)


def misses(known: np.ndarray, secrets: np.ndarray) -> np.ndarray:
    """The root mean square miss of the best linear rule, for each column of `secrets`."""
    known, secrets = known - known.mean(axis=0), secrets - secrets.mean(axis=0)
    rule = np.linalg.lstsq(known.T @ known, known.T @ secrets, rcond=1e-12)[0]
    return np.sqrt(np.mean((secrets - known @ rule) ** 2, axis=0))


def shares(fleet: Fleet, farm: int) -> np.ndarray:
    """(2, 3) for a single late hour and a long outage: of the error, forecast and output."""
    count, per_hour = len(fleet.ratings), HOUR // fleet.step
    member = int(np.where(np.arange(count) == farm, 0, fleet.ratings).argmax())
    others = [other for other in range(count) if other not in (farm, member)]
    forecast, error = own = fleet.values[farm]
    veiled = own - fleet.stand_in(farm, others)  # the exact total less the provisional one
    exact = np.vstack([fleet.values.sum(axis=0), fleet.values[member]])

    reach = AROUND_HOURS * per_hour
    starts = np.arange(reach, len(fleet.times) - reach - per_hour, per_hour)
    hour = np.arange(per_hour)
    near = np.union1d(np.arange(-reach, reach + 1, per_hour), np.arange(-per_hour, 2 * per_hour))
    secrets = around(np.array([error, forecast, error + forecast]), starts, hour)
    without = around(exact, starts, near)
    baseline = misses(without, secrets)
    cases = (hour, np.arange(-reach, reach + per_hour))
    found = [misses(np.hstack([without, around(veiled, starts, o)]), secrets) for o in cases]
    return (found / baseline).reshape(2, 3, per_hour).min(axis=2)


def main(*folders: str) -> bool:
    least = 1.0
    print(f"{'':38}{'a single late hour':36}a long outage")
    print(f"{'':38}" + "error       forecast    output      " * 2)
    for folder in map(Path, folders):
        farm_set = read_set(folder)
        for name, form in FORMS.items():
            fleet = Fleet(farm_set, *form)
            found = np.array([shares(fleet, farm).ravel() for farm in range(len(fleet.ratings))])
            cells = zip(np.median(found, axis=0), found.min(axis=0), strict=True)
            row = "".join(f"{median:.2f} {worst:.2f}   " for median, worst in cells)
            print(f"{folder.name:16}{name:22}{row}", flush=True)
            least = min(least, found.min())
    print(f"The least share is {least:.2f} (target: at least {LEAST_SHARE}).")
    return least >= LEAST_SHARE


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
