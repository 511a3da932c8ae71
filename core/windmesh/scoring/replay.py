"""The reserves that windmesh would have stated: a fit each week, and an outlook when one is due.

No fit and no outlook is given anything that came later: `DetailedSeries.as_of` sees to that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.estimation.fitting import fit_with
from windmesh.estimation.problem import FitSettings
from windmesh.model.distribution import quantiles_of_many
from windmesh.model.fitted import Model
from windmesh.model.predictors import RECENT_HOURS
from windmesh.planning.reporter import outlook_of

REFIT_SECONDS = 7 * DAY
# An outlook looks at the forecast's shape for some hours beyond each period.
_BEYOND_SECONDS = 6 * HOUR


@dataclass
class Replay:
    """One pass through a series of totals, from `start` on.

    fits: how many it has made. unfitted: the weeks that had too little data for one.
    """

    series: DetailedSeries
    capacity_mw: float
    start: int
    train_days: int
    settings: FitSettings
    confidence: float
    fits: int = 0
    unfitted: int = 0

    def state(self, questions: Sequence[tuple[Integers, Integers]]) -> list[Floats]:
        """What was said of some periods. A question is k rows of the series, and a moment for each.

        Its answer is (k, 3): the upward and downward reserve, and the forecast that they are
        against, in MW. It is NaN where there was no model, or no forecast was out yet.
        """
        rows, moments = map(np.concatenate, zip(*questions, strict=True))
        stated = np.full((len(rows), 3), np.nan)
        weeks = (moments - self.start) // REFIT_SECONDS
        for week in np.unique(weeks).tolist():
            if model := self._fit(self.start + week * REFIT_SECONDS):
                asked = weeks == week
                stated[asked] = self._state_with(model, rows[asked], moments[asked])
        return np.split(stated, np.cumsum([len(asked) for asked, _ in questions[:-1]], dtype=int))

    def _fit(self, now: int) -> Model | None:
        train = self.series.between(now - self.train_days * DAY, now)
        if len(train) * train.step_seconds < DAY / 2:
            self.unfitted += 1
            return None
        self.fits += 1
        given = train.times, train.as_of(now).runs, train.coverage
        return fit_with(train.power, self.capacity_mw, self.settings, *given)

    def _state_with(self, model: Model, rows: Integers, moments: Integers) -> Floats:
        stated, starts = np.full((len(rows), 3), np.nan), self.series.times[rows]
        answered, errors = [], []
        for now in np.unique(moments).tolist():
            asked = np.flatnonzero(moments == now)
            end = int(starts[asked].max()) + _BEYOND_SECONDS
            seen = self.series.between(now - RECENT_HOURS * HOUR, end).as_of(now)
            if (outlook := outlook_of(model, seen[model.accepts(seen.forecast)])) is None:
                continue
            times = outlook.times.astype(np.int64)
            places = times.searchsorted(starts[asked]).clip(max=len(times) - 1)
            found = times[places] == starts[asked]
            stated[asked[found], 2] = outlook.forecast_mw[places[found]]
            answered.append(asked[found])
            errors.append((outlook.error, places[found]))
        if errors:
            # Solving a week's quantiles at once costs little more than solving one outlook's.
            low, high = quantiles_of_many(errors, [1 - self.confidence, self.confidence]).T
            stated[np.concatenate(answered), :2] = np.column_stack([-low, high]).clip(min=0)
        return stated
