"""What befalls the farms' files, disks and certificates in a fault schedule, between its jobs."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from tests.protocol import fleets
from windmesh.base.durations import HOUR
from windmesh.base.errors import StoreError
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series

HOURS = 8  # the hours of readings that arrive before each job
RUN_HOURS = 6


class Owners:
    """power, dropped: each farm's rows, and which of them its files lack.
    runs: for the farms whose files give issue times, the forecast by (issued, period).
    full: the farms whose disks are.
    """

    def __init__(self, story):
        self.story, self.random, self.network = story, story.random, story.network
        readings = story.farm_set.readings
        self.times = story.farm_set.total().times
        self.power = {farm: series.power.copy() for farm, series in readings.items()}
        self.dropped = {farm: np.zeros(len(self.times), bool) for farm in readings}
        self.stalled, self.full, self.backups, self.restored = {}, set(), {}, set()
        with_runs = [farm for farm in readings if self.random.random() < 0.7]
        self.runs = {farm: {} for farm in with_runs if story.settings["updates_seconds"]}
        for farm, runs in self.runs.items():
            for time, forecast in zip(self.times.tolist(), self.power[farm][:, 1], strict=True):
                runs[time - 5 * HOUR, time] = forecast
        self.issue(self.runs, int(self.times[2]))

    @property
    def rows(self):
        """Those that have passed."""
        return self.story.job * HOURS

    def some_farm(self):
        return self.random.choice(self.story.cluster.farms)

    def between_jobs(self):
        deeds = [self.change_rows, self.correct_rows, self.drop_rows, self.drop_rows]
        deeds += [self.keep_only_new_rows, self.back_fill, self.overwrite_forecasts]
        return deeds + self.troubles()

    def troubles(self):
        """Not before there is a ledger, or most stories would have no sum at all."""
        return [self.stall, self.fill_disk, self.expire, self.restore] * (self.story.job > 1)

    def during_a_job(self):
        deeds = [self.back_up, self.back_up, *self.troubles()]
        return deeds + [self.reissue, self.reissue_at_one, self.back_date] * bool(self.runs)

    def write_files(self):
        """Actuals up to the present, and forecasts beyond it."""
        for farm, power in self.power.items():
            power = power.copy()
            power[self.stalled.get(farm, self.rows) :, 0] = np.nan
            series = Series(self.times, power)
            self.network.readings[farm] = fleets.rows_of(series, ~self.dropped[farm])
            if runs := self.runs.get(farm):
                self.network.runs[farm] = Runs(*zip(*runs, strict=True), list(runs.values()))
            self.network.notice(farm)

    def mend(self):
        self.stalled.clear()
        self.full.clear()
        for farm, privacy in self.network.privacy.items():
            privacy.signer.expires_at = np.inf
            fleets.permit(self.network, farm, dominant=True)
        self.write_files()

    # Rows

    def some_rows(self):
        """A farm, and a few of the hours that have passed."""
        start = self.random.randrange(self.rows)
        return self.some_farm(), slice(start, start + self.random.randint(1, 5))

    def change_rows(self):
        farm, rows = self.some_rows()
        self.power[farm][rows] *= self.random.choice([[0.5, 1], [1, 0.5], [0.9, 0.8]])
        self.write_files()
        return farm

    def correct_rows(self):
        farm = self.change_rows()
        self.story.audit.allow(farm, fleets.correct(self.network, farm))

    def drop_rows(self):
        farm, rows = self.some_rows()
        self.dropped[farm][rows] = True

    def keep_only_new_rows(self):
        self.dropped[self.some_farm()][: self.rows - HOURS] = True

    def back_fill(self):
        for dropped in self.dropped.values():
            dropped[:] = False

    def overwrite_forecasts(self):
        self.power[self.some_farm()][self.rows - HOURS :, 1] *= 0.95

    # Runs

    def issue(self, farms, issued):
        """A farm without issue times overwrites its file. Some runs hardly move."""
        first = int(self.times.searchsorted(issued))
        hours = self.random.choice([2, RUN_HOURS])
        for farm in farms:
            # One vendor in five refreshes other hours than the rest.
            rows = slice(
                first, first + (hours if self.random.random() < 0.8 else RUN_HOURS + 2 - hours)
            )
            move = self.random.choice([0.01, *(self.random.uniform(2, 9) for _ in range(5))])
            forecast = self.power[farm][rows, 1] + move
            if self.random.random() < 0.2:  # it has all hours, and refreshes only the first two
                forecast[2:] -= move
            if farm in self.runs:
                keys = ((issued, time) for time in self.times[rows].tolist())
                self.runs[farm].update(zip(keys, forecast, strict=True))
            else:
                self.power[farm][rows, 1] = forecast

    def reissue(self):
        farms = [farm for farm in self.power if self.random.random() < 0.9]
        self.issue(farms, int(self.story.clock) - 200)
        self.write_files()

    def reissue_at_one(self):
        self.issue([self.some_farm()], int(self.story.clock) - 200)
        self.write_files()

    def back_date(self):
        self.issue(self.runs, int(self.story.clock) - self.random.randint(1, 7) * HOUR)
        self.write_files()

    # Troubles

    def stall(self):
        self.stalled[self.some_farm()] = self.rows - self.random.choice([HOURS, HOURS - 2])
        self.write_files()

    def fill_disk(self):
        self.full.add(self.some_farm())

    def check_room(self, farm):
        if farm in self.full:
            raise StoreError("the disk is full")

    def expire(self):
        self.network.privacy[self.some_farm()].signer.expires_at = 0

    def back_up(self):
        for farm, privacy in self.network.privacy.items():
            self.backups[farm] = [
                _state(part) for part in (privacy.record, self.network.stores[farm])
            ]

    def restore(self):
        """As `windmesh backup --restore`. Two such farms could both forget one sum."""
        farm, network = self.some_farm(), self.network
        if farm not in self.backups or self.restored - {farm}:
            return
        was_up, record = farm in network.machines, network.privacy[farm].record
        network.crash(farm)
        for part, state in zip((record, network.stores[farm]), self.backups[farm], strict=True):
            vars(part).update(deepcopy(state))
        type(record).save_standing(
            record, replace(record.read(HOUR).standing, restored=True), Periods()
        )
        self.restored.add(farm)
        self.story.stored.pop(farm, None)
        self.story.audit.forgive(farm)
        if was_up:
            network.start(farm)


def _state(part):
    return deepcopy({name: value for name, value in vars(part).items() if name.startswith("_")})
