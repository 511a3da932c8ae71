"""Plausible wind farms from a seed, for demos, tests and benchmarks.

The wind at a farm is the sum of what the forecast foresaw and what it missed. Each is a field,
correlated in time and space, plus a local part. Both pass through the farm's power curve, so
errors are largest at mid output and skewed near zero and capacity, as real ones are.
"""

import math
from datetime import UTC, datetime

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.series import Series
from windmesh.data.site import Site
from windmesh.readings.sets import FarmSet

START = int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())
_CENTRE = 42.5, -94.0  # latitude and longitude: Iowa, like the paper's farms
_KM_PER_DEGREE = 111.2
_SPACING_KM = 12.0
_WAVES = 8
_MEDIAN_WIND = 7.2  # m/s at hub height
_MISSED_WIND = 0.8  # m/s, which puts the error of the total near 8% of capacity
_IDLE_DRAW = 0.002  # share of capacity


def synthetic_set(farms: int = 10, days: int = 130, seed: int = 0) -> FarmSet:
    """Hourly readings from 1 January 2025. More days only add rows to those of fewer."""
    if farms < 1 or days < 1 or seed < 0:
        raise InputError("a synthetic set needs a farm or more, a day or more and a seed from 0 up")
    hours = 24 * days
    layout, *shared, local = np.random.default_rng(seed).spawn(5)
    foreseen = _Field(shared[0], hours, memory_hours=14, reach_km=250)
    missed = _Field(shared[1], hours, memory_hours=2.5, reach_km=90)
    # Some days are harder to forecast than others, which gives the errors heavy tails.
    difficulty = np.exp(0.3 * _persistent_noise(shared[2], hours, memory_hours=12))
    clock = np.arange(hours)
    cycles = 0.1 * np.cos(2 * np.pi * clock / 8766) + 0.05 * np.cos(2 * np.pi * (clock - 7) / 24)
    times = START + HOUR * clock.astype(np.int64)

    sites, readings = [], {}
    for number, (place, own) in enumerate(
        zip(_places(layout, farms), local.spawn(farms), strict=True), start=1
    ):
        site = _site(f"farm-{number:0{max(2, len(str(farms)))}}", place, own)
        exposure, half_power_wind = own.normal(0, 0.05), own.uniform(8.2, 9.0)
        slow, fast = own.spawn(2)
        weather = 0.96 * foreseen.at(place) + 0.28 * _persistent_noise(slow, hours, 6)
        # A Weibull distribution of shape 2 to 3 is close to the square of a shifted normal.
        expected = _MEDIAN_WIND * (1 + 0.2 * weather + (cycles + exposure) / 2).clip(0) ** 2
        surprise = 0.75 * missed.at(place) + 0.66 * _persistent_noise(fast, hours, 1.2)
        wind = expected + _MISSED_WIND * difficulty * surprise
        actual = _power_curve(wind, half_power_wind, softness=1.15)
        actual[actual == 0] = -_IDLE_DRAW
        # A forecaster hedges, which flattens the curve.
        forecast = _power_curve(expected, half_power_wind, softness=1.3)
        power = (site.capacity_mw * np.column_stack([actual, forecast])).round(3)
        sites.append(site)
        readings[site.name] = Series(times, power)
    return FarmSet(tuple(sites), readings, synthetic=True)


class _Field:
    """Gaussian noise of variance 1 over a plane: random waves whose amplitudes drift in time."""

    def __init__(
        self, generator: np.random.Generator, hours: int, memory_hours: float, reach_km: float
    ) -> None:
        self._wave_vectors = generator.normal(0, 1 / reach_km, (_WAVES, 2))
        self._amplitudes = np.array(
            [_persistent_noise(own, hours, memory_hours) for own in generator.spawn(2 * _WAVES)]
        )

    def at(self, place: Floats) -> Floats:
        phases = self._wave_vectors @ place
        loadings = np.concatenate([np.cos(phases), np.sin(phases)]) / math.sqrt(_WAVES)
        values: Floats = loadings @ self._amplitudes
        return values


def _persistent_noise(generator: np.random.Generator, hours: int, memory_hours: float) -> Floats:
    """A smooth Gaussian series of variance 1, correlated over about twice `memory_hours`."""
    age = np.arange(1, math.ceil(8 * memory_hours)) / memory_hours
    kernel = age * np.exp(-age)
    noise = generator.standard_normal(hours + len(kernel) - 1)
    smooth: Floats = np.convolve(noise, kernel / np.linalg.norm(kernel), mode="valid")
    return smooth


def _power_curve(wind: Floats, half_power_wind: float, softness: float) -> Floats:
    """A whole farm's output per unit: nothing in a calm, and 97% at most, after losses."""
    rise = 1 / (1 + np.exp((half_power_wind - wind) / softness))
    output: Floats = 0.97 * ((rise - 0.015) / 0.985).clip(0)
    return output


def _places(generator: np.random.Generator, farms: int) -> Floats:
    """(farms, 2) km east and north of the centre: a jittered grid, so that no two overlap."""
    side = math.ceil(math.sqrt(farms))
    cells = np.column_stack(np.divmod(np.arange(farms), side)) - (side - 1) / 2
    places: Floats = _SPACING_KM * (cells + generator.uniform(-0.35, 0.35, (farms, 2)))
    return places


def _site(name: str, place: Floats, generator: np.random.Generator) -> Site:
    east, north = (float(km) / _KM_PER_DEGREE for km in place)
    lat, lon = _CENTRE[0] + north, _CENTRE[1] + east / math.cos(math.radians(_CENTRE[0]))
    return Site(name, 5.0 * int(generator.integers(8, 31)), round(lat, 4), round(lon, 4))
