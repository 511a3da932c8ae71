"""A set: a folder with sites.csv and one file of readings for each farm.

A farm's forecast runs may be in that file, with their issue times, or beside it in NAME.runs.csv.
"""

import math
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.data.site import Site
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.sites import read_sites, write_sites
from windmesh.readings.source import Source, files_named

_SYNTHETIC = "SYNTHETIC"
_NO_SETTINGS = (
    "The files of a set take no settings, so each must say it all: use the columns "
    "timestamp,actual_mw,forecast_mw and times such as 2024-03-01T14:00:00Z."
)


@dataclass(frozen=True)
class FarmSet:
    """Several farms' readings in one place, as in a demo or a study. A cluster never has this.

    finest_step_seconds: the shortest step that all their files could serve, or 0 if not known.
    """

    sites: tuple[Site, ...]
    readings: dict[str, Series]
    synthetic: bool = False
    warnings: tuple[str, ...] = ()
    runs: dict[str, Runs] = field(default_factory=dict)
    finest_step_seconds: int = 0

    @property
    def capacity_mw(self) -> float:
        return sum(site.capacity_mw for site in self.sites)

    def total(self) -> Series:
        """The plain sum over the periods that all farms have."""
        farms = [self.readings[site.name] for site in self.sites]
        shared = reduce(np.intersect1d, (farm.times for farm in farms))
        if not len(shared):
            spans = "; ".join(f"{s.name}: {_span(self.readings[s.name])}" for s in self.sites)
            raise InputError(
                f"The farms have no hours in common ({spans}). "
                "Give every farm readings for the same period."
            )
        power = np.sum([farm.power[np.searchsorted(farm.times, shared)] for farm in farms], axis=0)
        return Series(shared, power, farms[0].step_seconds)

    def total_runs(self) -> Runs | None:
        """Whenever any farm reissues a period, the plain sum of all farms' latest forecasts."""
        if not self.runs:
            return None
        rows = [np.column_stack([runs.issued, runs.times]) for runs in self.runs.values()]
        issued, times = np.unique(np.concatenate(rows), axis=0).T
        total = np.zeros(len(times))
        for name, series in self.readings.items():
            own = np.full(len(times), np.nan)
            if (runs := self.runs.get(name)) is None:
                found = np.isin(times, series.times)
                own[found] = series.forecast[series.times.searchsorted(times[found])]
            else:
                found, latest = runs.latest(times, issued)
                own[found] = runs.forecast[latest]
            total += own
        is_whole = ~np.isnan(total)
        return Runs(issued[is_whole], times[is_whole], total[is_whole])


def _span(series: Series) -> str:
    return f"{iso_time(series.times[0])} to {iso_time(series.times[-1])}" if len(series) else "none"


def farm_file(folder: Path, name: str) -> Path:
    """The file of that name in a set, with any supported extension and in any letter case."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. A set has sites.csv and a file for each farm.")
    found = files_named(folder, name)
    if not found:
        raise InputError(f"{folder} has no {name}.csv (or .tsv, .xlsx, .xls). Add that file.")
    if len(found) > 1:
        both = " and ".join(path.name for path in found)
        raise InputError(f"{folder} has {both}. Keep only the one that should be read.")
    return found[0]


def runs_files(folder: Path, name: str) -> list[Path]:
    return list(files_named(folder, f"{name}.runs"))


def read_set(folder: Path, step_seconds: int = HOUR) -> FarmSet:
    sites = read_sites(farm_file(folder, "sites"))
    readings, runs, warnings, finest = {}, {}, [], 1
    for site in sites:
        path = farm_file(folder, site.name)
        try:
            farm = read_readings(
                list(map(Source, [path, *runs_files(folder, site.name)])),
                capacity_mw=site.capacity_mw,
                step_seconds=step_seconds,
            )
        except ReadingsError as error:
            if "`" not in error.public:
                raise
            raise InputError(f"{error}\n{_NO_SETTINGS}") from None
        readings[site.name] = farm.series
        finest = math.lcm(finest, farm.report.finest_step_seconds)
        if farm.runs is not None:
            runs[site.name] = farm.runs
        warnings += [_of_file(warning, path.name) for warning in farm.warnings]
    return FarmSet(sites, readings, (folder / _SYNTHETIC).exists(), tuple(warnings), runs, finest)


def _of_file(warning: str, name: str) -> str:
    """It keeps its class, which tells whom it concerns."""
    return warning if warning.startswith(name) else type(warning)(f"{name}: {warning}")


def write_set(farm_set: FarmSet, folder: Path) -> None:
    for name in (site.name for site in farm_set.sites):
        if name.casefold() == "sites" or Path(name).name != name:
            raise InputError(f"A farm in a set can't be called {name!r}. Rename it.")
    folder.mkdir(parents=True, exist_ok=True)
    write_sites(farm_set.sites, folder / "sites.csv")
    for site in farm_set.sites:
        write_series(farm_set.readings[site.name], folder / f"{site.name}.csv")
    if farm_set.synthetic:
        (folder / _SYNTHETIC).write_text("These readings are synthetic: no real farm made them.\n")
    else:
        (folder / _SYNTHETIC).unlink(missing_ok=True)


def write_series(series: Series, path: Path) -> None:
    """Write a farm's file in the plain form, with every digit, so that it reads back exactly."""
    times = np.datetime_as_string(series.times.astype("datetime64[s]"), timezone="UTC").tolist()
    rows = (f"{t},{a!r},{f!r}\n" for t, (a, f) in zip(times, series.power.tolist(), strict=True))
    path.write_text("timestamp,actual_mw,forecast_mw\n" + "".join(rows), encoding="utf-8")
