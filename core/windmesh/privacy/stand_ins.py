"""The noise that takes a missing farm's place in a total.

A total without one farm, taken from a meter of the whole fleet, is that farm's reading. So for each
missing farm Y, each farm in the sum adds to its own value

    rating(Y) / √(M − 2) × size × g(Y, quantity, t)

M is the number of farms in the period's fleet. The parts of any M − 2 farms make a whole stand-in,
so a member who takes its own part out still faces one. `size` is per unit: 0.20 for a forecast, and
for an error the farm's own root mean square, at least 0.07. g is a Gaussian process with unit
variance, which only this farm can compute.

Each detail closes a leak:

- g moves as slowly as the quantity does. White noise could be averaged away over a few periods.
- Below a step of an hour, half of g's variance is held for each clock hour. A smooth g would not
  hide the jumps of an hourly forecast.
- A repeated sum repeats g, since fresh draws would average out.
- Each missing farm has its own g, and the factor before g is part of its key. One draw under two
  factors could be solved for, and would cancel between two totals.
- The factor is rounded, and recorded for a month of periods at a time. Otherwise small changes to
  the roster would draw g anew.
"""

import hmac
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.periods import EARLIEST
from windmesh.ledger.entries import Entries, Quantity, to_watts
from windmesh.model.provisional import (
    ERROR_MEMORY_HOURS,
    FORECAST_MEMORY_HOURS,
    FORECAST_SIZE,
    LEAST_ERROR_SIZE,
)
from windmesh.privacy.fleets import Fleets

SECRET_BYTES = 32
MONTH = 30 * DAY
# The time in which g's correlation falls by e.
MEMORY_SECONDS = {
    Quantity.ERROR: ERROR_MEMORY_HOURS * HOUR,
    Quantity.FORECAST: FORECAST_MEMORY_HOURS * HOUR,
}

_ROUNDING_STEP = 1.25
_OUTGROWN = 1.5  # a farm that is rated this much higher can't wait for next month's factor
_MEMORIES = 6  # after which g has forgotten all but e⁻⁶ of a draw
_LONGEST_GAP = 4096  # in steps: across a shorter one it is cheaper to draw than to start again
_DRAWS_PER_BLOCK = 16  # of ChaCha20's 64 bytes

SizeKey = tuple[int, str, Quantity]


@dataclass(frozen=True)
class StandInSize:
    """The factor before g, for one missing farm and quantity in one month of periods.

    month: counted in spans of 30 days from 1970.
    farm: the missing one, Y.
    rating_mw: rating(Y) / √(M − 2), rounded up.
    per_unit: `size` in the formula above.
    """

    month: int
    farm: str
    quantity: Quantity
    rating_mw: float
    per_unit: float

    @property
    def key(self) -> SizeKey:
        return self.month, self.farm, self.quantity

    @property
    def factor_mw(self) -> float:
        return self.rating_mw * self.per_unit


class StandIns:
    """One farm's parts of the stand-ins in one batch.

    own_error: gives the root mean square of this farm's own errors, per unit.
    new_sizes: those that it has chosen here. They must be recorded before anything is sent.
    """

    def __init__(
        self,
        secret: bytes,
        sizes: Mapping[SizeKey, StandInSize],
        fleets: Fleets,
        own_error: Callable[[], float],
    ) -> None:
        self._secret, self._sizes, self._fleets = secret, sizes, fleets
        self._own_error = cache(own_error)
        self.new_sizes: list[StandInSize] = []

    def watts(self, quantity: Quantity, asked: Entries) -> Integers:
        """(n,) what this farm adds to its value in each period, for all the absent farms."""
        total_mw = np.zeros(len(asked))
        if not asked.absent.any():
            return to_watts(total_mw)
        absent = asked.absentees(asked.farms)
        fleet_sizes = asked.fleet_sizes()
        for place in np.flatnonzero(absent.any(axis=0)).tolist():
            farm, rows = asked.farms[place], np.flatnonzero(absent[:, place])
            factors = self._factors(farm, quantity, asked.times[rows], fleet_sizes[rows])
            for factor in np.unique(factors).tolist():
                same = rows[factors == factor]
                key = self._key(farm, quantity, asked.step_seconds, factor)
                periods = asked if len(same) == len(asked) else asked[same]
                total_mw[same] += factor * unit_process(key, quantity, periods)
        return to_watts(total_mw)

    def _factors(
        self, farm: str, quantity: Quantity, times: Integers, fleet_sizes: Integers
    ) -> Floats:
        """(n,) the factor before g in MW, for each of the periods in which `farm` is absent."""
        months, firsts, counts = np.unique(times // MONTH, return_index=True, return_counts=True)
        fewest = np.minimum.reduceat(fleet_sizes, firsts)
        sizes = (
            self._size(month, farm, quantity, fleet_size)
            for month, fleet_size in zip(months.tolist(), fewest.tolist(), strict=True)
        )
        return np.repeat([size.factor_mw for size in sizes], counts)

    def _size(self, month: int, farm: str, quantity: Quantity, fleet_size: int) -> StandInSize:
        """The month's recorded size, or a new one if there is none or the farm has outgrown it."""
        largest = self._fleets.largest_rating(farm, (month - 1) * MONTH, (month + 1) * MONTH)
        rating_mw = _rounded_up(largest) * math.sqrt(_rounded_up(1 / (fleet_size - 2)))
        size = self._sizes.get((month, farm, quantity))
        if size and rating_mw <= _OUTGROWN * size.rating_mw:
            return size
        if size:
            size = replace(size, rating_mw=rating_mw)
        else:
            size = StandInSize(month, farm, quantity, rating_mw, self._per_unit(quantity))
        self.new_sizes.append(size)
        return size

    def _per_unit(self, quantity: Quantity) -> float:
        if quantity is Quantity.FORECAST:
            return FORECAST_SIZE
        return LEAST_ERROR_SIZE * _rounded_up(max(self._own_error() / LEAST_ERROR_SIZE, 1))

    def _key(self, farm: str, quantity: Quantity, step_seconds: int, factor_mw: float) -> bytes:
        purpose = repr(("windmesh stand-in", farm, quantity.value, step_seconds, factor_mw))
        return hmac.digest(self._secret, purpose.encode(), "sha256")


def unit_process(key: bytes, quantity: Quantity, periods: Entries) -> Floats:
    """(n,) g in these periods. It is the same however they are split into batches."""
    times, step, memory = periods.times, periods.step_seconds, MEMORY_SECONDS[quantity]
    by_period = _fading_mean(key, 0, (times - EARLIEST) // step, memory / step)
    if step >= HOUR:
        return by_period
    by_hour = _fading_mean(key, 1, times // HOUR - EARLIEST // HOUR, memory / HOUR)
    return (by_period + by_hour) * math.sqrt(0.5)


def _fading_mean(key: bytes, stream: int, indices: Integers, memory: float) -> Floats:
    """At these ascending indices, a stream's draws smoothed so that e^(−lag / memory) remains."""
    weights = np.exp(-np.arange(math.ceil(_MEMORIES * memory) + 1) / memory)
    weights /= np.linalg.norm(weights)
    parts = []
    for near in np.split(indices, np.flatnonzero(np.diff(indices) > _LONGEST_GAP) + 1):
        first, last = int(near[0]), int(near[-1])
        draws = _normal_draws(key, stream, first, last - first + len(weights))
        parts.append(np.correlate(draws, weights, "valid")[near - first])
    return np.concatenate(parts)


def _normal_draws(key: bytes, stream: int, first: int, count: int) -> Floats:
    """Independent standard normals, from any place in one of the key's ChaCha20 streams."""
    from scipy.special import ndtri

    block, skipped = divmod(first, _DRAWS_PER_BLOCK)
    nonce = block.to_bytes(8, "little") + stream.to_bytes(8, "little")
    cipher = Cipher(algorithms.ChaCha20(key, nonce), None).encryptor()
    words = np.frombuffer(cipher.update(bytes(4 * (skipped + count))), "<u4")[skipped:]
    draws: Floats = ndtri((words + 0.5) / 2**32)
    return draws


@lru_cache(maxsize=1024)
def _rounded_up(number: float) -> float:
    """The next power of 1.25 that is not below the number."""
    return math.pow(_ROUNDING_STEP, math.ceil(math.log(number, _ROUNDING_STEP) - 1e-9))
