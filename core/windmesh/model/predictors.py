"""What tells the coming error's centre and spread: recent errors and the forecast's shape.

All is per unit of capacity, and every span is in hours, so that any step works. A predictor for a
*target* period, seen from an *origin*, uses any forecast but no error later than the origin's.

These predict the centre (`SHIFTS`). The first group needs an origin, and is zero without one.

    error                        the origin's error
    last_change, change          its change over the last quarter hour, and the last hour
    earlier_change               its change over the hour before that
    small_change, large_error    let small changes and large errors count otherwise than the rest
    day_mean, recent_mean        the mean error of the last 24 and 72 hours
    same_hour, same_level        recent errors at the target's time of day, and its forecast level
    growth, error_by_level       the origin's error, adjusted to the target's forecast level
    rise, rise_by_level          how far the forecast rises from the origin to the target
    origin_slope, origin_bend    the forecast's shape at the origin

    short_bend, bend, long_bend  how far the forecast within ½, 1 and 3 hours lies above its own
    slope                        its rise from an hour before the target to an hour after
    bias, gain, bias_at_...      a standing error, by forecast level
    sin_..., cos_..., high_...   the time of day

These predict the logarithm of the spread (`SPREADS`), likewise in two groups:

    change_3h, _12h, _70h        the size of the error's hourly changes over those hours
    error_24h, _72h, error       the size of the errors over those hours, and of the origin's

    constant, roughness          the fleet's usual spread, and how fast its errors change
    shape, forecast_shape, level the level of output: errors are small near zero and full power
    unrest, long_unrest          how much the forecast moves within 1 and 3 hours
    sin_24h, cos_24h             the time of day
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.model.revisions import Revisions

# An outlook uses no actual that is this much older than the last known one.
RECENT_HOURS = 72
# The levels of forecast between which a bias is interpolated.
BIAS_LEVELS = np.linspace(0, 1, 6)

RECENT_SHIFTS = (
    *("error", "last_change", "change", "earlier_change", "small_change", "large_error"),
    *("day_mean", "recent_mean", "same_hour", "same_level", "growth", "error_by_level"),
    *("rise", "rise_by_level", "origin_slope", "origin_bend"),
)
SHIFTS = (
    *RECENT_SHIFTS,
    *("short_bend", "bend", "long_bend", "slope", "bias", "gain"),
    *(f"bias_at_{level:.0%}" for level in BIAS_LEVELS),
    *(f"{wave}_{hours}h" for hours in (24, 12, 8) for wave in ("sin", "cos")),
    *("high_sin_24h", "high_cos_24h"),
)
RECENT_SPREADS = ("change_3h", "change_12h", "change_70h", "error_24h", "error_72h", "error")
SPREADS = (
    *RECENT_SPREADS,
    *("constant", "roughness", "shape", "forecast_shape", "level", "unrest", "long_unrest"),
    *("sin_24h", "cos_24h"),
)

_END_SPREAD = 0.15
_USUAL_LEVEL = 0.35  # predictors are centred on what is usual, so that their priors are independent
USUAL_ROUGHNESS = 0.4
# A History's arrays that have a value for each row, in their last axis.
_BY_ROW = ("seconds", "forecast", "error", "_shape", "_nearness", "_bends", "_unrest", "_waves")


class Scales(NamedTuple):
    """A fleet's mean absolute error at half output, and that of the error's change in an hour."""

    error: float
    change: float


class Doubt(NamedTuple):
    """How far the errors may be from the truth, where they are estimated from provisional totals.

    error, change: (n,) the mean absolute miss of each, and of its change. Zero for an exact one.
    """

    error: Floats
    change: Floats


def spread_shape(level: Floats, end_spread: float = _END_SPREAD) -> Floats:
    """The error's spread at each level of output, over that at half."""
    level, end = level.clip(0, 1), end_spread**2
    variance: Floats = end + (1 - end) * 4 * level * (1 - level)
    return np.sqrt(variance)


class History:
    """Forecasts and errors, from which the predictors of any target and origin are computed.

    Its periods are in order of time, with any gaps. Targets and origins are indices into them.

    seconds: (n,) the periods' starts.
    forecast, error: (n,) per unit. The error is NaN where it is not known.
    known: the indices of the known errors. Only they can be origins.
    row_hours: what one row counts for: its length, and at most an hour.
    """

    def __init__(
        self,
        seconds: Integers,
        forecast: Floats,
        error: Floats,
        step_seconds: int,
        doubt: Doubt | None = None,
    ):
        self.seconds, self.forecast, self.error = seconds, forecast, error
        self.known = np.flatnonzero(np.isfinite(error))
        self.row_hours = min(step_seconds / HOUR, 1.0)
        self._step_seconds = step_seconds
        self._describe_forecast(lambda times: np.interp(times, seconds, forecast))
        if len(self.known):
            self._describe_errors(doubt)

    @classmethod
    def revised(cls, first: "History", revisions: Revisions) -> "History":
        """The same history, with each period's last total forecast in place of its first.

        As an origin, a period sees no run that came later.
        """
        seconds, step = first.seconds, first._step_seconds
        last = revisions.of_rows(np.arange(len(seconds)))
        history = cls(seconds, last, first.forecast + first.error - last, step)
        history._describe_forecast(lambda times: revisions.at(times, seconds + step))
        return history

    def seen_from(
        self, origins: Integers, targets: Integers, revisions: Revisions, as_of: int | None = None
    ) -> tuple["History", Integers]:
        """A copy with a further row for each target, and the indices of those rows.

        Each has the target's forecast as it stood when its origin ended, or else at the time
        `as_of`.
        """
        ends, seen, both = self.seconds[origins] + self._step_seconds, copy(self), copy(self)
        moments = ends if as_of is None else np.full_like(ends, as_of)
        seen.seconds, seen.forecast = self.seconds[targets], revisions.of_rows(targets, moments)
        seen.error = (self.forecast + self.error)[targets] - seen.forecast
        seen._describe_forecast(lambda times: revisions.at(times, moments))
        for name in _BY_ROW:
            setattr(both, name, np.concatenate([getattr(self, name), getattr(seen, name)], axis=-1))
        return both, len(self.seconds) + np.arange(len(targets))

    def typical_error(self, rows: Integers) -> float:
        """The mean absolute error of these rows, as at half output."""
        return float(np.mean(abs(self.error[rows]) / self._shape[rows]))

    def pairs(self, targets: Integers, lead_hours: float) -> tuple[Integers, Integers]:
        """Those of the targets that have a known error `lead_hours` before, and those origins."""
        wanted, slack = self.seconds[targets] - lead_hours * HOUR, self._step_seconds / 2
        places = np.searchsorted(self.seconds[self.known], wanted - slack, side="right")
        origins = self.known[np.minimum(places, len(self.known) - 1)]
        found = (abs(self.seconds[origins] - wanted) < slack) & (origins < targets)
        return targets[found], origins[found]

    def sizes(self, rows: Integers) -> tuple[Floats, Floats]:
        """For `Scales`: these known rows' errors, and such changes as are known, at half output."""
        at = np.searchsorted(self.known, rows)
        changes = (abs(self._change) / self._origin_shape)[at]
        return abs(self.error[rows]) / self._shape[rows], changes[self._has_change[at]]

    def known_share(self, origin: int, hours: float) -> float:
        """The share of the hours up to an origin whose errors are known."""
        rows = np.count_nonzero(self.seconds[origin] - self.seconds[self.known] < hours * HOUR)
        return min(float(rows) * self._step_seconds / (hours * HOUR), 1.0)

    def shifts(self, targets: Integers, origins: Integers | None, scales: Scales) -> Floats:
        """(targets, SHIFTS) the predictors of the error. Without origins the recent ones are 0."""
        forecast, size = self.forecast[targets], scales.error * self._shape[targets]
        waves, high = self._waves[:, targets], np.maximum(forecast - 0.5, 0)
        return np.vstack(
            [
                np.zeros((len(RECENT_SHIFTS), len(targets)))
                if origins is None
                else self._recent_shifts(targets, origins, scales),
                self._bends[:, targets],
                size,
                scales.error * (forecast - _USUAL_LEVEL),
                scales.error * self._nearness[:, targets],
                size * waves,
                # High output is curtailed more at night.
                scales.error * high * waves[:2],
            ]
        ).T

    def spreads(
        self, targets: Integers, origins: Integers | None, scales: Scales, centre: Floats
    ) -> Floats:
        """(targets, SPREADS) the predictors of the spread's log, given the shifted forecast."""
        shape, ones = spread_shape(centre), np.ones(len(targets))
        return np.vstack(
            [
                np.zeros((len(RECENT_SPREADS), len(targets)))
                if origins is None
                else self._recent_spreads(origins, scales),
                ones,
                ones * np.log(scales.change / scales.error / USUAL_ROUGHNESS),
                np.log(shape),
                np.log(self._shape[targets] / shape),
                centre.clip(0, 1) - _USUAL_LEVEL,
                np.log((self._unrest[0, targets] / shape + 0.015) / 0.04),
                np.log((self._unrest[1, targets] / shape + 0.03) / 0.08),
                self._waves[:2, targets],
            ]
        ).T

    def _describe_forecast(self, forecast_at: Callable[[Floats], Floats]) -> None:
        """Compute what depends on the forecast alone, as arrays with a value for each row."""

        def around(*hours: float) -> Floats:
            """How far the forecast is above each period's own, so long before it and after."""
            offsets = HOUR * np.array([*(-h for h in hours), *hours])[:, None]
            return forecast_at(self.seconds + offsets) - self.forecast

        self._shape = spread_shape(self.forecast)
        apart = abs(self.forecast - BIAS_LEVELS[:, None])
        self._nearness = np.maximum(1 - apart / BIAS_LEVELS[1], 0)
        near, hours = around(0.25, 0.5), around(1, 2, 3)
        hour = hours[::3]
        bends = [rises.mean(axis=0) for rises in (near, hour, hours)]
        self._bends = np.array([*bends, hour[1] - hour[0]])
        self._last_rise = -hour[0]
        self._unrest = np.sqrt([(hour**2).mean(axis=0), (hours**2).mean(axis=0)])
        angle = 2 * np.pi * (self.seconds % (24 * HOUR)) / (24 * HOUR)
        self._waves = np.array([wave(k * angle) for k in (1, 2, 3) for wave in (np.sin, np.cos)])

    def _describe_errors(self, doubt: Doubt | None) -> None:
        """Compute what depends on the errors, as arrays with a value for each known row."""
        seconds, error = self.seconds[self.known], self.error[self.known]
        self._known_errors = seconds.astype(float), error
        self._origin_shape = shape = spread_shape(self.forecast[self.known] + error / 2)
        quarter, one, two = (self._error_at(seconds - ago) for ago in (HOUR // 4, HOUR, 2 * HOUR))
        self._change = error - one
        self._changes = np.array([error - quarter, self._change, one - two])
        before = seconds[np.maximum(np.searchsorted(seconds, seconds - HOUR, side="right") - 1, 0)]
        self._has_change = (seconds - before >= HOUR) & (
            seconds - before < HOUR + self._step_seconds
        )

        def total(values: Floats, hours: float) -> Floats:
            """The sum over the hours up to each row, in which a row counts as `row_hours`."""
            first = np.searchsorted(seconds, seconds - hours * HOUR, side="right")
            running = np.zeros((*values.shape[:-1], len(seconds) + 1))
            values.cumsum(axis=-1, out=running[..., 1:])
            sums: Floats = (running[..., 1:] - running[..., first]) * self.row_hours
            return sums

        ones, near = np.ones(len(error)), self._nearness[:, self.known]
        self._means = [total(error, hours) / total(ones, hours) for hours in (24, RECENT_HOURS)]
        surplus = total(near * error, RECENT_HOURS) - self._means[1] * total(near, RECENT_HOURS)
        self._level_means = surplus / (total(near, RECENT_HOURS) + 4)
        self._size, change_size = abs(error), abs(self._change)
        if doubt:  # an estimate is smoother than the truth, which must not pass for a calm
            rows_in_an_hour = max(HOUR / self._step_seconds, 1)
            self._size = np.hypot(error, doubt.error[self.known])
            change_size = np.hypot(change_size, doubt.change[self.known] * rows_in_an_hour**0.5)
        # Each with the hours that a fleet's usual size is worth beside those seen.
        changes = np.array([change_size / shape, ones]) * self._has_change
        errors = np.array([self._size / shape, ones])
        self._change_sums = [(total(changes, h), usual) for h, usual in ((3, 2), (12, 3), (70, 6))]
        self._error_sums = [(total(errors, h), usual) for h, usual in ((24, 8), (RECENT_HOURS, 12))]

    def _error_at(self, seconds: Integers) -> Floats:
        errors: Floats = np.interp(seconds, *self._known_errors)
        return errors

    def _recent_shifts(self, targets: Integers, origins: Integers, scales: Scales) -> Floats:
        at = np.searchsorted(self.known, origins)
        error, shape, change = self.error[origins], self._origin_shape[at], self._change[at]
        level = self.forecast[targets] - _USUAL_LEVEL
        rise = self.forecast[targets] - self.forecast[origins]
        day_mean, recent_mean = (means[at] for means in self._means)
        day = 24 * HOUR
        latest = self.seconds[origins] - (self.seconds[origins] - self.seconds[targets]) % day
        same_hour = self._error_at(latest - day * np.arange(3)[:, None]).mean(axis=0)
        usual_change = scales.change * shape
        return np.array(
            [
                error,
                *self._changes[:, at],
                usual_change * np.tanh(change / usual_change) - 0.6 * change,
                error * (np.tanh(abs(error) / (3 * scales.error * shape)) - 0.35),
                day_mean - error,
                recent_mean - day_mean,
                same_hour - recent_mean,
                (self._level_means[:, at] * self._nearness[:, targets]).sum(axis=0),
                error * (self._shape[targets] / shape - 1).clip(-1, 1),
                error * level,
                rise,
                rise * level,
                self._last_rise[origins],
                self._bends[2, origins],
            ]
        )

    def _recent_spreads(self, origins: Integers, scales: Scales) -> Floats:
        at = np.searchsorted(self.known, origins)
        sizes = [
            (sums[0, at] / scale + usual) / (sums[1, at] + usual)
            for scale, spans in zip(scales, (self._error_sums, self._change_sums), strict=True)
            for sums, usual in spans
        ]
        latest = (self._size[at] / self._origin_shape[at] / scales.error + 1) / 2
        return np.log([*sizes[2:], *sizes[:2], latest])
