"""Farms whose files end at the present, in a cluster that has an outlook."""

import time

import numpy as np

from tests.clusters import central_fit, make_cluster
from windmesh.base.atomic import replacing
from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time
from windmesh.model.reserve import quantile_gap
from windmesh.planning.track_record import Statement
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_node.track_store import TrackStore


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
        for farm in farms or self.local.cluster.farms:
            power = self.set.readings[farm].power[: self.present + ahead].copy()
            power[self.present - 3 :, 1] *= factor
            lines = [
                f"{iso_time(self.times[row])},{actual if row < known else ''},{forecast}\n"
                for row, (actual, forecast) in enumerate(power.tolist())
            ]
            with replacing(self.local.folder / farm / "readings.csv") as file:
                file.write(("timestamp,actual_mw,forecast_mw\n" + "".join(lines)).encode())

    def library_outlook(self, model, known, periods):
        """From the plain sum of the farms' first files."""
        rows = np.arange(known + periods)
        actual, forecast = self.total[rows].T
        times = self.times[rows].astype("datetime64[s]")
        return model.outlook(times, forecast, np.where(rows < known, actual, np.nan))


def state_no_reserve(farms, node, hours):
    """Give a node, before it starts, a past in which it stated no reserve an hour ahead."""
    starts = farms.times[farms.present - 3 - hours : farms.present - 3].tolist()
    stated = [Statement(start, HOUR, 0.0, 0.0) for start in starts]
    TrackStore(farms.local.folder / node / "state").update(stated, {}, time.time())


def gap_to_the_feed(model):
    """From the centralized fit to the demo's farms, whose files gain a row each hour."""
    assert 130 * 24 <= model.samples < 131 * 24
    farm_set = synthetic_set(days=131)
    return quantile_gap(model, central_fit(farm_set, end=START + model.samples * HOUR))
