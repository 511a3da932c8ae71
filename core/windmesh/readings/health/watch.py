"""A farm's assessment over time, as its files grow and its owner confirms periods."""

from dataclasses import replace

from windmesh.data.periods import Periods
from windmesh.readings.health.assessment import Assessment, assess
from windmesh.readings.reader import Readings


class Watch:
    """Assesses again only when the readings, the confirmations or the current period change.

    reached: how far the farm has told others that its data goes, before this watch began.
    """

    def __init__(self, capacity_mw: float, reached: int | None = None) -> None:
        self._capacity_mw = capacity_mw
        self._reached = reached
        self._latest: tuple[object, Assessment] | None = None

    def assess(self, readings: Readings, confirmed: Periods, now: float) -> Assessment:
        inputs = readings, confirmed.edges.tolist(), now // readings.series.step_seconds
        if self._latest and self._latest[0] == inputs:
            return self._latest[1]
        found = assess(readings, self._capacity_mw, now, confirmed=confirmed)
        found = replace(found, reached=self._reached)
        self._reached = found.told_until
        self._latest = inputs, found
        return found
