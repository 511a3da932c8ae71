"""Farms of equal size with periods of a minute, whose files a thread keeps at the present."""

import re
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tests.clusters import make_cluster, served_outlook, start_all
from windmesh.base.atomic import replacing
from windmesh.data.series import iso_time
from windmesh.readings.synthetic import synthetic_set

CAPACITY = 100.0


class Running:
    """It has `history` periods behind it, and forecasts for `ahead` periods.

    stalled: the farms whose exports have stopped.
    """

    def __init__(self, folder, farms=4, step=60, history=200, ahead=40, **settings):
        made = synthetic_set(farms, days=(history + 1000) // 24)
        self.power = {
            site.name: (made.readings[site.name].power * CAPACITY / site.capacity_mw).round(3)
            for site in made.sites
        }
        sites = tuple(replace(site, capacity_mw=CAPACITY) for site in made.sites)
        readings = {farm: replace(s, power=self.power[farm]) for farm, s in made.readings.items()}
        self.local = make_cluster(
            folder, replace(made, sites=sites, readings=readings), components=2
        )
        self.step, self.ahead = step, ahead
        self.start = (int(time.time()) // step - history) * step
        self.stalled, self._writing = set(), threading.Lock()
        settings = {"step": f"{step}s", "outlook": f"{step * ahead // 2}s"} | settings
        lines = "".join(f'{key} = "{value}"\n' for key, value in settings.items())
        for path in self.local.folder.glob("**/cluster.toml"):
            text = re.sub(rf"(?m)^({'|'.join(settings)}) =.*", "", path.read_text())
            path.write_text(text.replace("version = 2\n", f"version = 2\n{lines}", 1))
        self.local = type(self.local)(self.local.folder)
        self.write()

    def write(self):
        with self._writing:
            known = (int(time.time()) - self.start) // self.step
            for farm in self.power.keys() - self.stalled:
                lines = [
                    f"{iso_time(self.start + row * self.step)},{mw if row < known else ''},{then}\n"
                    for row, (mw, then) in enumerate(
                        self.power[farm][: known + self.ahead].tolist()
                    )
                ]
                with replacing(self.local.folder / farm / "readings.csv") as file:
                    file.write(("timestamp,actual_mw,forecast_mw\n" + "".join(lines)).encode())

    @contextmanager
    def running(self):
        done = threading.Event()

        def export():
            while not done.wait(self.step - time.time() % self.step + 0.05):
                self.write()

        (thread := threading.Thread(target=export)).start()
        try:
            with self.local:
                start_all(self.local)
                self.outlook(lambda report: report.coming)
                yield self
        finally:
            done.set()
            thread.join()

    def outlook(self, condition=bool, seconds=120):
        return served_outlook(self.local, condition, seconds)

    def total(self, start):
        """The plain sum of one period's actuals and of its forecasts."""
        return np.sum([p[(start - self.start) // self.step] for p in self.power.values()], axis=0)
