"""The error in each coming period, given the forecasts and the errors seen so far."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.model.distribution import Distribution, as_floats
from windmesh.model.dynamics import TYPICAL
from windmesh.model.fitted import Model
from windmesh.model.reserve import CONFIDENCE, Reserves, cover
from windmesh.model.timeline import in_order


class Outlook:
    """The periods after the last known actual. `Model.outlook` makes one.

    times: (periods,) their starts in UTC, as datetime64[s].
    lead_hours: (periods,) from the start of the last known period; infinite if there is none.
    forecast_mw: (periods,) their total forecasts.
    error: the distribution of actual - forecast in each.
    warnings: reasons not to trust it.
    """

    def __init__(self, model: Model, times: ArrayLike, forecast: ArrayLike, actual: ArrayLike):
        from scipy.special import ndtr, ndtri

        forecasts, actuals = as_floats(forecast, "the forecast"), as_floats(actual, "the actual")
        if forecasts.ndim != 1 or forecasts.shape != actuals.shape:
            raise InputError("forecast and actual must be two series with the same length")
        seconds, order = in_order(times, len(forecasts))
        forecasts, actuals = forecasts[order], actuals[order]
        known = np.flatnonzero(np.isfinite(actuals))
        first = known[-1] + 1 if len(known) else 0
        if first == len(seconds):
            raise InputError("no period follows the last actual: add the coming forecasts")
        self._model = model
        self.times: NDArray[np.datetime64] = seconds[first:].astype("datetime64[s]")
        self.forecast_mw: Floats = forecasts[first:]
        self.lead_hours: Floats = np.full(len(self.times), np.inf)
        self.warnings: tuple[str, ...] = tuple(model.warnings(self.forecast_mw))
        if model.dynamics is None:
            self.warnings += ("The model was fitted without times: the outlook is the prior's.",)
        self._persistence = (model.dynamics or TYPICAL).persistence[0]
        score = np.zeros(())
        if first and np.isfinite(forecasts[first - 1]):
            self.lead_hours = (seconds[first:] - seconds[first - 1]) / HOUR
            last = model.error_given(forecasts[first - 1])
            score = ndtri(last.cdf(actuals[first - 1] - forecasts[first - 1]).clip(0.001, 0.999))
        kept = self._persistence**self.lead_hours
        scores = ndtri((np.arange(40) + 0.5) / 40)[:, None] * np.sqrt(1 - kept**2) + kept * score
        means = model.error_given(self.forecast_mw).ppf(ndtr(scores)).T + self.forecast_mw[:, None]
        self.error = Distribution(
            np.full(means.shape, 1 / 40),
            means,
            np.full(40, 0.01 * model.capacity_mw),
            model.limits_mw,
            model.band_mw,
            self.forecast_mw,
        )

    def quantiles(self, levels: ArrayLike) -> Floats:
        """The error at each level, in MW: (periods, levels)."""
        return self.error.quantiles(levels)

    def reserves(self, confidence: float = CONFIDENCE) -> Reserves:
        """The reserves for each period, as `size_reserves` gives them."""
        return cover(self._model, self.error, self.forecast_mw, confidence, self.warnings)

    def scenarios(
        self, count: int, random_state: int | np.random.Generator | None = None
    ) -> Floats:
        """Equally likely paths of the error, in MW: (count, periods)."""
        from scipy.special import ndtr

        scores = np.random.default_rng(random_state).standard_normal((count, len(self.times)))
        kept = self._persistence ** (np.diff(self.times.astype(np.int64)) / HOUR)
        for period, share in enumerate(kept, 1):
            scores[:, period] *= np.sqrt(1 - share**2)
            scores[:, period] += share * scores[:, period - 1]
        return self.error.ppf(ndtr(scores))
