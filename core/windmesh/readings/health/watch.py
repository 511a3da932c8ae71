"""A farm's assessment over time, as its files grow and its owner confirms periods."""

from windmesh.data.periods import Periods
from windmesh.readings.health.assessment import Assessment, assess
from windmesh.readings.reader import Readings


class Watch:
    """Assesses again only when the readings, the confirmations or the current period change."""

    def __init__(self, capacity_mw: float) -> None:
        self._capacity_mw = capacity_mw
        self._last_row: int | None = None
        self._grew_at: float | None = None
        self._latest: tuple[object, Assessment] | None = None

    def assess(self, readings: Readings, confirmed: Periods, now: float) -> Assessment:
        series = readings.series
        inputs = readings, confirmed.edges.tolist(), now // series.step_seconds
        if self._latest and self._latest[0] == inputs:
            return self._latest[1]
        # A farm that delivers days late is still growing, and its newest rows are still young.
        if len(times := series.between(None, int(now) + 1).times):
            if self._last_row is not None and times[-1] > self._last_row:
                self._grew_at = now
            self._last_row = int(times[-1])
        found = assess(readings, self._capacity_mw, now, confirmed=confirmed, grew_at=self._grew_at)
        self._latest = inputs, found
        return found
