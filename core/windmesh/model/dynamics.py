"""What an outlook needs beyond a model's own mixture. All is per unit of capacity.

How well the output can be foreseen depends on the *lead*: the hours since the last known error. So
a few leads are fitted apart, and those between them are interpolated. At each, the actual is

    centre + spread × z

The centre is the forecast, corrected by a linear regression. The spread is the likely size of what
remains, from a regression on its logarithm. With the inputs from `predictors`:

    centre = forecast + shift · `History.shifts`
    spread = error_scale × exp(spread · `History.spreads`)

z has a mean absolute value of about 1, and is not normal: its tails are heavy, and lean away from
zero and from full output. To learn that shape with the same EM as the model's own, the lead's
mixture is of a rescaled actual and the centre: (centre + UNIT × z, centre).

How z persists from one period to the next matters only for scenarios and provisional totals.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.model.mixture import Mixture
from windmesh.model.predictors import SHIFTS, SPREADS, Scales

# Small enough that a rescaled actual stays where EM takes it for wind.
UNIT = 0.02
# From this lead on, the errors seen are not used.
DAY_AHEAD_HOURS = 96.0
# With runs, a lead this long is judged by the recent errors of the first forecasts, and a shorter
# one by those of the last runs: each by the forecasts that are more like its own.
FIRST_ERRORS_HOURS = 12.0
# The errors' correlation is a blend of one that falls at once and ones that fall smoothly, or
# slowly, each with its time in hours.
KERNELS = ((0.5, False), (1.0, True), (3.0, True), (12.0, False), (72.0, False))

_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 0.5


@dataclass(frozen=True, eq=False)
class Lead:
    """What is fitted for the error `hours` after the last known one.

    shift: (SHIFTS,) the coefficients of the centre.
    spread: (SPREADS,) the coefficients of the spread's logarithm.
    mixture: of (centre + UNIT × z, centre), which gives z's shape at each level of output.
    """

    hours: float
    shift: Floats
    spread: Floats
    mixture: Mixture

    def __post_init__(self) -> None:
        if not 0 < self.hours <= DAY_AHEAD_HOURS:
            raise InputError(f"a lead must be above 0 and at most {DAY_AHEAD_HOURS:g} hours")
        for values, names in ((self.shift, SHIFTS), (self.spread, SPREADS)):
            if values.shape != (len(names),) or not (abs(values) < 1e6).all():
                raise InputError(f"a lead needs {len(SHIFTS)} shifts and {len(SPREADS)} spreads")
        self.mixture.check()
        _, a, f, aa, af, ff = self.mixture.columns()
        if not (max(abs(np.r_[a, f, aa, ff])) < 100 and min(np.r_[ff, aa - af**2 / ff]) > 1e-14):
            raise InputError("a lead's mixture must be per unit of capacity")


@dataclass(frozen=True, eq=False)
class Dynamics:
    """How a fleet's errors develop over time: a `Lead` for each fitted lead, and what they share.

    leads: in rising order, ending with the day-ahead one.
    error_scale, change_scale: the usual size of the error and of its hourly change, as in `Scales`.
    persistence: (KERNELS,) each kernel's share in the correlation of z over time.
    has_runs: each lead was fitted to the forecast runs that were out at that lead.
    """

    leads: tuple[Lead, ...]
    error_scale: float
    change_scale: float
    persistence: Floats
    has_runs: bool = False

    def __post_init__(self) -> None:
        hours = [lead.hours for lead in self.leads]
        if hours[-1:] != [DAY_AHEAD_HOURS] or any(a >= b for a, b in pairwise(hours)):
            raise InputError(f"the leads must rise to {DAY_AHEAD_HOURS:g} hours")
        if not all(1e-9 < scale < 1e3 for scale in self.scales):
            raise InputError("the scales of the error must be positive shares of capacity")
        shares = self.persistence
        if shares.shape != (len(KERNELS),) or not (shares.min() > 0 and shares.max() <= 1):
            raise InputError(f"the persistence must be {len(KERNELS)} positive shares")

    @property
    def scales(self) -> Scales:
        return Scales(self.error_scale, self.change_scale)

    def blend(self, lead_hours: Floats) -> Floats:
        """(periods, leads) the weight of each fitted lead in each period."""
        return interpolation(lead_hours, np.array([lead.hours for lead in self.leads]))

    def correlation(self, hours: Floats, known_hours: Floats) -> Floats:
        """(periods, periods) the correlation of z at `hours`, once it is known at `known_hours`."""

        def between(one: Floats, other: Floats) -> Floats:
            lags, places = np.unique(abs(one[:, None] - other), return_inverse=True)
            return (self.persistence @ kernels(lags))[places]

        across = between(known_hours, hours)
        covariance = between(hours, hours)
        covariance -= across.T @ np.linalg.solve(between(known_hours, known_hours), across)
        deviations = np.sqrt(covariance.diagonal())
        correlation: Floats = covariance / deviations / deviations[:, None]
        return correlation


def kernels(lag_hours: Floats) -> Floats:
    """(KERNELS, lags) Matérn correlations: of order 3/2 where smooth, and otherwise 1/2."""
    return np.array(
        [(1 + smooth * lag_hours / hours) * np.exp(-lag_hours / hours) for hours, smooth in KERNELS]
    )


def interpolation(hours: Floats, fitted_hours: Floats) -> Floats:
    """(hours, fitted) weights that are linear in the log of the lead, and flat beyond the ends."""
    place = np.interp(np.log(hours), np.log(fitted_hours), np.arange(len(fitted_hours)))
    weights: Floats = np.maximum(1 - abs(place[:, None] - np.arange(len(fitted_hours))), 0)
    return weights


def spread_from(log_relative: Floats, scales: Scales) -> Floats:
    """The spread per unit, from the regression's value, which is log(spread / scales.error)."""
    # The first bound only keeps the exponential finite.
    unbounded = scales.error * np.exp(np.minimum(log_relative, 30))
    spread: Floats = np.minimum(np.maximum(unbounded, _LEAST_SPREAD), _MOST_SPREAD)
    return spread
