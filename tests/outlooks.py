"""Farms whose files end at the present, in a cluster that has an outlook."""

import time

import numpy as np

from tests.clusters import central_fit, make_cluster
from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time
from windmesh.model.freshness import FreshHistory
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import quantile_gap
from windmesh.planning.track_record import StatedReserves
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_node.outlook.track_store import TrackStore


class LiveFarms:
    """Row `present` is the hour in which this was made. The actuals start three hours behind."""

    def __init__(self, folder, farms=4, days=6, **settings):
        self.set = synthetic_set(farms, days + 2)
        self.local = make_cluster(folder, self.set, outlook_seconds=36.0 * HOUR, **settings)
        self.present = 24 * days
        self.times = (int(time.time()) // HOUR - self.present + np.arange(24 * days + 48)) * HOUR
        self.total = self.set.total().power
        self.write(self.present - 3)

    def write(self, known, farms=None, ahead=48, factor=1.0):
        """Actuals for the first `known` rows. `factor` changes the coming forecasts."""
        drafts = []
        for farm in farms or self.local.cluster.farms:
            power = self.set.readings[farm].power[: self.present + ahead].copy()
            power[self.present - 3 :, 1] *= factor
            lines = [
                f"{iso_time(self.times[row])},{actual if row < known else ''},{forecast}\n"
                for row, (actual, forecast) in enumerate(power.tolist())
            ]
            drafts.append(draft := self.local.folder / farm / "readings.draft")
            draft.write_text("timestamp,actual_mw,forecast_mw\n" + "".join(lines))
        for draft in drafts:  # all at once, or a sum may start without the last farm
            draft.replace(draft.with_suffix(".csv"))

    def library_outlook(self, model, known, periods, overwritten=None):
        """From the plain sum of the farms' first files, of which one may since be overwritten."""
        rows = np.arange(known + periods)
        actual, forecast = self.total[rows].T
        times = self.times[rows].astype("datetime64[s]")
        actual = np.where(rows < known, actual, np.nan)
        if not overwritten:
            return model.outlook(times, forecast, actual)
        share = round(self.local.cluster.capacity_of([overwritten]) / self.set.capacity_mw, 2)
        return Outlook(model, times, forecast, actual, fresh_history=FreshHistory(share, HOUR))


def state_no_reserve(farms, node, hours):
    """Give a node, before it starts, a past in which it stated no reserve an hour ahead."""
    starts = farms.times[farms.present - 3 - hours : farms.present - 3].tolist()
    stated = [StatedReserves(start, HOUR, 0.0, 0.0) for start in starts]
    TrackStore(farms.local.folder / node / "state").update(stated, {}, time.time())


def gap_to_the_feed(model):
    """From the centralized fit to the demo's farms, whose files gain a row each hour."""
    assert 130 * 24 <= model.samples < 131 * 24
    farm_set = synthetic_set(days=131)
    return quantile_gap(model, central_fit(farm_set, end=START + model.samples * HOUR))
