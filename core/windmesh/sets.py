"""A set: a folder with sites.csv and one file of readings for each farm."""

import csv
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from windmesh.errors import InputError
from windmesh.readings import Source, decode_text, read_readings
from windmesh.readings.source import EXTENSIONS
from windmesh.series import HOUR, Series, iso_time
from windmesh.site import Site


@dataclass(frozen=True)
class FarmSet:
    """Several farms' readings in one place, as in a demo or a study. A cluster never has this."""

    sites: tuple[Site, ...]
    readings: dict[str, Series]
    synthetic: bool = False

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


def _span(series: Series) -> str:
    return f"{iso_time(series.times[0])} to {iso_time(series.times[-1])}" if len(series) else "none"


def read_sites(path: Path) -> tuple[Site, ...]:
    rows = csv.DictReader(decode_text(path.read_bytes()).splitlines())
    return tuple(
        Site(
            r["farm"],
            float(r["capacity_mw"]),
            *(float(r[k]) if r[k] else None for k in ("lat", "lon")),
        )
        for r in rows
    )


def farm_file(folder: Path, name: str) -> Path:
    for extension in EXTENSIONS:
        if (path := folder / f"{name}{extension}").is_file():
            return path
    raise InputError(f"{folder} has no {name}.csv. Add that farm's readings.")


def read_set(folder: Path, step_seconds: int = HOUR) -> FarmSet:
    sites = read_sites(farm_file(folder, "sites"))
    readings = {
        site.name: read_readings(
            [Source(farm_file(folder, site.name))],
            capacity_mw=site.capacity_mw,
            step_seconds=step_seconds,
        ).series
        for site in sites
    }
    return FarmSet(sites, readings, synthetic=(folder / "SYNTHETIC").exists())


def write_set(farm_set: FarmSet, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "sites.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["farm", "capacity_mw", "lat", "lon"])
        writer.writerows((s.name, s.capacity_mw, s.lat, s.lon) for s in farm_set.sites)
    for site in farm_set.sites:
        write_series(farm_set.readings[site.name], folder / f"{site.name}.csv")
    if farm_set.synthetic:
        (folder / "SYNTHETIC").write_text("These readings are synthetic: no real farm made them.\n")


def write_series(series: Series, path: Path) -> None:
    """Write a farm's file in the plain form, with every digit, so that it reads back exactly."""
    times = np.datetime_as_string(series.times.astype("datetime64[s]"), timezone="UTC").tolist()
    rows = (f"{t},{a!r},{f!r}\n" for t, (a, f) in zip(times, series.power.tolist(), strict=True))
    path.write_text("timestamp,actual_mw,forecast_mw\n" + "".join(rows), encoding="utf-8")
