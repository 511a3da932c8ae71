"""Reserves for the whole imbalance: wind's error, plus the rest of the system's, less outages.

The parts are taken as independent, so the whole's distribution is their convolution. It is worked
out on a lattice, since adding the parts' own reserves would buy far too much.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import Reserves
from windmesh.planning.rest import Outage, PastImbalance, RestOfSystem
from windmesh.planning.scenarios import Scenarios
from windmesh.planning.tails import ChancesOf, as_seen, with_tails

_POINTS = 16384
# Wind's cdf is interpolated between this many points, which leave out this much.
_WIND_POINTS, _WIND_TAIL = 1024, 1e-11


def whole_reserves(
    outlook: Outlook, rest: RestOfSystem, confidence: float, chances_of: ChancesOf = with_tails
) -> Reserves:
    """As `Outlook.reserves`, for the whole imbalance."""
    wind = outlook.reserves(confidence)
    if not (rest.past or rest.outages):
        up = np.maximum(wind.up_mw - wind.silent_up_mw, rest.floor_mw) + wind.silent_up_mw
        return replace(wind, up_mw=up, expected_unserved_mw=outlook.error.shortfall(-up))

    times = outlook.times.astype(np.int64)
    rest.check(outlook.step_seconds)
    if rest.past:
        others = [chances_of(mw, confidence) for mw in rest.past.at(times)]
    else:
        others = [as_seen(np.zeros(1), confidence)] * len(times)
    grid = np.linspace(*outlook.error.interval(1 - 2 * _WIND_TAIL), _WIND_POINTS)
    winds, cdfs = grid.T, outlook.error.cdf(grid).T
    lost = sum(outage.mw for outage in rest.outages)
    span = np.ptp(winds, axis=1).max() + max(np.ptp(values) for values, _ in others) + lost
    # Each part may spill over by a point or two, and the convolution must not wrap round.
    spacing = span / (_POINTS - len(rest.outages) - 8)
    outages = _outage_spectrum(rest.outages, spacing)
    offsets = spacing * np.arange(_POINTS)
    sizes, silent = [], np.broadcast_to(wind.silent_up_mw, len(times))
    for errors, cdf, (values, shares), silent_mw in zip(winds, cdfs, others, silent, strict=True):
        edges = errors[0] + offsets[: int(np.ptp(errors) / spacing) + 2] + spacing / 2
        own = np.diff(np.interp(edges, errors, cdf), prepend=0)
        spectrum = np.fft.rfft(own, _POINTS) * outages
        spectrum *= _spectrum((values - values[0]) / spacing, shares)
        points = errors[0] + values[0] - lost + offsets
        chances = np.fft.irfft(spectrum).clip(0)
        sizes.append(_sizes(points, chances, confidence, rest.floor_mw, silent_mw))
    up, down, shortfall, unserved = np.transpose(sizes)
    return replace(
        wind,
        up_mw=up,
        down_mw=down,
        expected_shortfall_mw=shortfall,
        expected_unserved_mw=unserved,
    )


def whole_paths(
    wind: Scenarios, rest: RestOfSystem, confidence: float, chances_of: ChancesOf = with_tails
) -> Scenarios:
    """Wind's paths with the other parts added, as `whole_reserves` takes them at `confidence`."""
    # A stream of its own, since wind's paths are drawn with seed 0.
    generator = np.random.default_rng([0, 1])
    whole = wind.error_mw.copy()
    if rest.past:
        ranks = _persistent_ranks(rest.past, wind.times, len(wind), generator)
        for period, mw in enumerate(rest.past.at(wind.times)):
            values, chances = chances_of(mw, confidence)
            drawn = chances.cumsum().searchsorted(ranks[:, period])
            whole[:, period] += values.take(drawn, mode="clip")
    for outage in rest.outages:
        whole -= outage.mw * (generator.random(whole.shape) < outage.chance)
    return replace(wind, error_mw=whole)


def _persistent_ranks(
    past: PastImbalance, times: Integers, count: int, generator: "np.random.Generator"
) -> Floats:
    """(count, periods) uniform from 0 to 1, with normal scores that persist as the past's did."""
    from scipy.special import ndtr

    kept = np.r_[0, past.persistence ** (np.diff(times) / past.step_seconds)]
    scores, columns = np.zeros(count), []
    for share in kept:
        scores = share * scores + np.sqrt(1 - share**2) * generator.standard_normal(count)
        columns.append(ndtr(scores))
    return np.column_stack(columns)


def _outage_spectrum(outages: Sequence[Outage], spacing: float) -> np.ndarray:
    """Of the power that the units still give, which is never negative."""
    spectrum = np.ones(_POINTS // 2 + 1, complex)
    for outage in outages:
        chances = np.array([outage.chance, 1 - outage.chance])
        spectrum *= _spectrum(np.array([0, outage.mw / spacing]), chances)
    return spectrum


def _spectrum(places: Floats, chances: Floats) -> np.ndarray:
    """A chance between two points is shared by them, so that the mean stays exact."""
    below, share = places.astype(int), places % 1
    lattice = np.bincount(np.r_[below, below + 1], np.r_[chances * (1 - share), chances * share])
    return np.fft.rfft(lattice, _POINTS)


def _sizes(
    points: Floats, chances: Floats, confidence: float, floor_mw: float, silent_mw: float
) -> list[float]:
    """The four sizes of `Reserves`, for one period."""
    risk, half = 1 - confidence, (points[1] - points[0]) / 2
    low = np.interp(risk, chances.cumsum(), points + half)
    high = np.interp(risk, chances[::-1].cumsum(), points[::-1] - half)
    up = max(floor_mw, -low) + silent_mw
    shortfall = chances @ (low - points).clip(0) / risk - low
    return [up, max(0, high), max(0, shortfall), chances @ (-up - points).clip(0)]
