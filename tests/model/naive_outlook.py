"""The outlook and the fit of its coefficients as docs/method.md gives them, one period at a time.

It shares no code with the product. Times are in hours, and power is per unit of capacity.
"""

from math import cos, exp, hypot, log, pi, sin, sqrt, tanh
from statistics import fmean

import numpy as np
from scipy.stats import norm

# The order of a stored model's coefficients.
SHIFTS = """error last_change change earlier_change small_change large_error day_mean recent_mean
    same_hour same_level growth error_by_level rise rise_by_level origin_slope origin_bend
    short_bend bend long_bend slope bias gain bias_0 bias_1 bias_2 bias_3 bias_4 bias_5
    sin_24 cos_24 sin_12 cos_12 sin_8 cos_8 high_sin high_cos"""
SPREADS = """change_3 change_12 change_70 error_24 error_72 error constant roughness shape
    forecast_shape level unrest long_unrest sin_24 cos_24"""


def shape(level):
    level = min(max(level, 0), 1)
    return sqrt(0.15**2 + (1 - 0.15**2) * 4 * level * (1 - level))


def nearness(level, knot):
    return max(1 - abs(level - knot / 5) * 5, 0)


def ordered(values, names):
    assert set(values) <= set(names.split())
    return np.array([values.get(name, 0.0) for name in names.split()])


class Past:
    """forecast, error: by hour. scale, change_scale: the fleet's usual error, and its change."""

    def __init__(self, forecast, error, step, scale, change_scale):
        self.forecast, self.error, self.step = forecast, error, step
        self.scale, self.change_scale = scale, change_scale
        self._forecasts, self._errors = (np.array(list(v.items())).T for v in (forecast, error))

    def error_at(self, time):
        return np.interp(time, *self._errors)

    def rises(self, time, *spans):
        nearby = [time + sign * span for sign in (-1, 1) for span in spans]
        return np.interp(nearby, *self._forecasts) - self.forecast[time]

    def last(self, hours, origin):
        return [time for time in self.error if origin - hours < time <= origin]

    def shape_at(self, time):
        return shape(self.forecast[time] + self.error[time] / 2)

    def change(self, time):
        return self.error[time] - self.error_at(time - 1)

    def shifts(self, target, origin):
        f, scale = self.forecast[target], self.scale
        size, (before, after) = scale * shape(f), self.rises(target, 1)
        x = {
            "short_bend": fmean(self.rises(target, 0.25, 0.5)),
            "bend": (before + after) / 2,
            "long_bend": fmean(self.rises(target, 1, 2, 3)),
            "slope": after - before,
            "bias": size,
            "gain": scale * (f - 0.35),
        }
        for knot in range(6):
            x[f"bias_{knot}"] = scale * nearness(f, knot)
        for wave in (sin, cos):
            x[f"high_{wave.__name__}"] = scale * max(f - 0.5, 0) * wave(2 * pi * target / 24)
            for hours in (24, 12, 8):
                x[f"{wave.__name__}_{hours}"] = size * wave(2 * pi * target / hours)
        return ordered(x if origin is None else x | self._recent_shifts(target, origin), SHIFTS)

    def _recent_shifts(self, target, origin):
        f, e, change = self.forecast[target], self.error[origin], self.change(origin)
        own, rise = self.shape_at(origin), f - self.forecast[origin]
        day, recent = (fmean(self.error[t] for t in self.last(h, origin)) for h in (24, 72))
        same_hour = target
        while same_hour > origin:
            same_hour -= 24
        same_level = 0
        for knot in range(6):
            near = {t: nearness(self.forecast[t], knot) * self.step for t in self.last(72, origin)}
            surplus = sum(weight * (self.error[t] - recent) for t, weight in near.items())
            same_level += nearness(f, knot) * surplus / (sum(near.values()) + 4)
        usual = self.change_scale * own
        return {
            "error": e,
            "last_change": e - self.error_at(origin - 0.25),
            "change": change,
            "earlier_change": self.error_at(origin - 1) - self.error_at(origin - 2),
            "small_change": usual * tanh(change / usual) - 0.6 * change,
            "large_error": e * (tanh(abs(e) / (3 * self.scale * own)) - 0.35),
            "day_mean": day - e,
            "recent_mean": recent - day,
            "same_hour": fmean(self.error_at(same_hour - 24 * n) for n in range(3)) - recent,
            "same_level": same_level,
            "growth": e * min(shape(f) / own - 1, 1),
            "error_by_level": e * (f - 0.35),
            "rise": rise,
            "rise_by_level": rise * (f - 0.35),
            "origin_slope": -self.rises(origin, 1)[0],
            "origin_bend": fmean(self.rises(origin, 1, 2, 3)),
        }

    def spreads(self, target, origin, centre):
        own = shape(centre)
        unrest, long_unrest = (sqrt(fmean(self.rises(target, *h) ** 2)) for h in ([1], [1, 2, 3]))
        u = {
            "constant": 1,
            "roughness": log(self.change_scale / self.scale / 0.4),
            "shape": log(own),
            "forecast_shape": log(shape(self.forecast[target]) / own),
            "level": min(max(centre, 0), 1) - 0.35,
            "unrest": log((unrest / own + 0.015) / 0.04),
            "long_unrest": log((long_unrest / own + 0.03) / 0.08),
            "sin_24": sin(2 * pi * target / 24),
            "cos_24": cos(2 * pi * target / 24),
        }
        if origin is None:
            return ordered(u, SPREADS)

        def size(values, usual_hours):
            hours = len(values) * self.step
            return log((sum(values) * self.step + usual_hours) / (hours + usual_hours))

        for hours, usual in ((3, 2), (12, 3), (70, 6)):
            times = [t for t in self.last(hours, origin) if t - 1 in self.error]
            changes = [abs(self.change(t)) / self.shape_at(t) / self.change_scale for t in times]
            u[f"change_{hours}"] = size(changes, usual)
        errors = {t: abs(e) / self.shape_at(t) / self.scale for t, e in self.error.items()}
        for hours, usual in ((24, 8), (72, 12)):
            u[f"error_{hours}"] = size([errors[t] for t in self.last(hours, origin)], usual)
        return ordered(u | {"error": log((errors[origin] + 1) / 2)}, SPREADS)


def chance_below(dynamics, past, target, output):
    """That the output at `target` is under `output`, away from the physical limits."""
    origin, leads = max(past.error), dynamics.leads
    lead = target - origin
    logs = [log(each.hours) for each in leads]
    blend = [np.interp(log(lead), logs, one) for one in np.eye(len(leads))]
    shift = sum(share * each.shift for share, each in zip(blend, leads, strict=True))
    gamma = sum(share * each.spread for share, each in zip(blend, leads, strict=True))
    centre = past.forecast[target] + shift @ past.shifts(target, origin)
    spread = past.scale * exp(gamma @ past.spreads(target, origin, centre))
    missing = 1 - len(past.last(6, origin)) * past.step / 6
    spread *= 1 + 0.2 * missing * (1 - blend[-1]) / max(lead, 1)

    level, chance = min(max(centre, 0), 1), 0
    rescaled = level + 0.02 * (output - centre) / spread
    for share, each in zip(blend, leads, strict=True):
        (a, f), ((aa, af), (_, ff)) = each.mixture.means.T, each.mixture.covariances.T
        weights = each.mixture.weights * norm.pdf(level, f, np.sqrt(ff))
        below = norm.cdf(rescaled, a + af / ff * (level - f), np.sqrt(aa - af**2 / ff))
        chance += share * weights @ below / weights.sum()
    return chance


def copula(persistence, coming, known):
    """The correlations of the coming periods' normal scores, given the last three known ones."""

    def correlation(lag):
        smooth = [(1 + lag / hours) * exp(-lag / hours) for hours in (1, 3)]
        return persistence @ [exp(-lag / 0.5), *smooth, exp(-lag / 12), exp(-lag / 72)]

    times = [*coming, *known[-3:]]
    precision = np.linalg.inv([[correlation(abs(one - other)) for one in times] for other in times])
    covariance = np.linalg.inv(precision[: len(coming), : len(coming)])
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def coefficients(past, lead, shift_prior, spread_prior):
    """β and γ of one lead, from hourly rows. `lead` is None for the day-ahead one."""
    pairs = [(t, lead and t - lead) for t in past.error if not lead or t - lead in past.error]
    x = np.array([past.shifts(*pair) for pair in pairs])
    y = np.array([past.error[target] for target, _ in pairs])
    rows = np.arange(len(y))

    def shift_from(kept, weights):
        """Least squares, in which the prior is one more row for each coefficient."""
        mean, deviation = shift_prior
        left = np.vstack([x[kept] * np.sqrt(weights[kept, None]), np.diag(1 / deviation)])
        return np.linalg.lstsq(left, np.r_[y[kept] * np.sqrt(weights[kept]), mean / deviation])[0]

    def spread_from(predicted, gamma):
        mean, deviation = spread_prior
        centres = [past.forecast[t] + p for (t, _), p in zip(pairs, predicted, strict=True)]
        u = np.array([past.spreads(*pair, c) for pair, c in zip(pairs, centres, strict=True)])
        for _ in range(4):
            slope, curvature = (mean - gamma) / deviation**2, np.diag(deviation**-2)
            for own, miss in zip(u, y - predicted, strict=True):
                size = min(hypot(miss, 1e-4) / (past.scale * exp(own @ gamma)), 8)
                slope += (size - 1) * own
                curvature += max(size, 1) * np.outer(own, own)
            gamma = gamma + np.linalg.solve(curvature, slope)
        return gamma, past.scale * np.exp(u @ gamma)

    predicted = x @ shift_prior.mean
    gamma, spreads = spread_from(predicted, spread_prior.mean)
    for _ in range(2):
        weights = 1 / (spreads * np.hypot(spreads, y - predicted))
        for quarter in range(4):
            own = (len(y) * quarter // 4 <= rows) & (rows < len(y) * (quarter + 1) // 4)
            predicted[own] = x[own] @ shift_from(~own, weights)
        gamma, spreads = spread_from(predicted, gamma)
    caution = ordered({"constant": log(1 + 0.25 / sqrt(len(past.error) / 24))}, SPREADS)
    return shift_from(rows, weights), gamma + caution
