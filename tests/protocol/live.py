"""A simulated cluster with an outlook, whose farms' files grow as its clock runs."""

from dataclasses import replace

import numpy as np

from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.planning.report import OutlookRequest
from windmesh.planning.served import served_outlook
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network

NOW = START + 4 * DAY
REACH = 12 * HOUR
FARM_SET = synthetic_set(6, days=8)
SITES = [replace(site, capacity_mw=100.0) for site in FARM_SET.sites]


class Live(Network):
    """It starts a minute after NOW. Each farm has 100 MW unless `sites` says otherwise.

    stalled: for the farms whose exports have stopped, when.
    """

    def __init__(self, sites=None, **settings):
        self.sites = sites or SITES
        self.settings = {"components": 2, "outlook_seconds": REACH} | settings
        super().__init__(self.text(), {}, now=NOW + 60, look_seconds=HOUR)
        self.times = FARM_SET.total().times
        self.power = {
            site.name: np.round(FARM_SET.readings[site.name].power * 100 / site.capacity_mw, 3)
            for site in FARM_SET.sites
        }
        self.stalled = {}
        self.write()

    def text(self):
        cluster = Cluster.of(self.sites, **self.settings)
        addresses = {name: f"{name}.invalid:7400" for name in cluster.members}
        return cluster_text(replace(cluster, addresses=addresses))

    def change(self, sites=None, **settings):
        """By a roster that every owner accepts."""
        self.sites, self.settings = sites or self.sites, self.settings | settings
        self.publish(self.text(), via=DCC)
        self.run(1)
        for name in list(self.keepers):
            self.accept(name)
        self.write()
        self.run(10)

    def write(self, *farms):
        """Actuals up to the present, and forecasts beyond it."""
        step = self.cluster.step_seconds
        times = np.arange(self.times[0], self.times[-1] + HOUR, step)
        for farm in farms or self.power:
            power = self.power[farm][(times - self.times[0]) // HOUR]
            power[times + step > self.stalled.get(farm, self.now), 0] = np.nan
            self.readings[farm] = Series(times, power, step)
            self.notice(farm)

    def until(self, hours, seconds=30):
        """Run to so long after NOW. The farms export 20 s after each period."""
        end, step = NOW + hours * HOUR + seconds, self.cluster.step_seconds
        while (export := (self.now - 20) // step * step + step + 20) <= end:
            self.run(export - self.now)
            self.write()
        self.run(end - self.now)
        return self

    def issue(self, farms, move_mw, issued=None, hours=REACH // HOUR):
        """A run at these farms, this far above their first forecasts."""
        issued = int(self.now) if issued is None else issued
        rows = np.flatnonzero(self.times >= issued)[:hours]
        for farm in farms:
            first = Runs(self.times - REACH - HOUR, self.times, self.power[farm][:, 1])
            old = self.runs.get(farm, first)
            self.runs[farm] = Runs(
                np.r_[old.issued, np.full(len(rows), issued)],
                np.r_[old.times, self.times[rows]],
                np.r_[old.forecast, self.power[farm][rows, 1] + move_mw],
            )
            self.notice(farm)

    def total(self, start, farms=None):
        """The true actual and first forecast of one hour."""
        row = (start - self.times[0]) // HOUR
        return sum(self.power[farm][row] for farm in farms or self.cluster.farms)

    def outlook(self, name=DCC, **request):
        gossip, reach = self.machines[name].gossip, self.cluster.outlook_seconds
        model, totals = gossip.record.model, gossip.totals
        return served_outlook(model, totals, OutlookRequest(**request), reach, self.now)

    def ledger(self, name="farm-01"):
        return self.machines[name].farm.ledger

    def codes(self, name):
        return [trouble.code for trouble in self.status(name).troubles]
