"""A cluster in memory, watched by `status --check` and by Prometheus with the shipped rules."""

import json
import shutil
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import DCC, Cluster, peers
from windmesh.data.series import Series
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network
from windmesh.status.alarms import Onsets
from windmesh.status.outlook import outlook_warnings
from windmesh.status.overview import overview
from windmesh_node.web.metrics import status_metrics

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"
FARMS = synthetic_set(5, days=8)
NOW, REACH = START + 4 * DAY, 12 * HOUR


def promtool(*arguments):
    program = shutil.which("promtool") or shutil.which("promtool", path=Path(sys.executable).parent)
    if not program:
        pytest.skip("promtool is not installed: run `make promtool`")
    result = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


class ControlRoom:
    """It starts five minutes past an hour, with all files in."""

    def __init__(self, **settings):
        settings = {"components": 2, "outlook_seconds": REACH} | settings
        self.cluster = Cluster.of(FARMS.sites, **settings)
        self.network = Network(self.cluster, {}, now=NOW + 300)
        self.alarms = set()  # the codes that `status --check` has ever failed on
        self.warnings = set()  # and those ever on the DCC's outlook
        self.minute = 0
        self._onsets = defaultdict(Onsets)
        self._series = defaultdict(dict)
        self.export(*self.cluster.farms)

    @property
    def clock(self):
        return NOW + 300 + 60 * self.minute

    def export(self, *farms):
        """The actuals of the hours that have ended, and a day of forecasts."""
        for farm in farms:
            series = FARMS.readings[farm].between(None, self.clock + DAY)
            power = series.power.copy()
            power[series.times + HOUR > self.clock, 0] = np.nan
            self.network.readings[farm] = Series(series.times, power)

    def watch(self, minutes):
        """Let the cluster react for some seconds, look at it, and skip to `minutes` later."""
        network = self.network
        network.skew = dict.fromkeys(self.cluster.members, self.clock - network.now)
        network.run(8)
        survey = {name: self._status(name) for name in self.cluster.members}
        self.view = overview(self.cluster, survey)
        self.alarms |= {alarm["code"] for alarm in self.view["alarms"]}
        for name in (*self.cluster.farms, DCC):
            self._scrape(name, survey[name], range(self.minute, self.minute + minutes))
        self.minute += minutes
        return self

    def assert_alerts(self, folder, names):
        """These alerts, and no others, have fired at some time."""
        series = [
            {"series": name, "values": " ".join(values.get(m, "_") for m in range(self.minute))}
            for name, values in self._series.items()
        ]
        fired = f'count_over_time(ALERTS{{alertstate="firing"}}[{self.minute}m])'
        question = {
            "expr": f"group by (alertname) ({fired})",
            "eval_time": f"{self.minute - 1}m",
            "exp_samples": [{"labels": f'{{alertname="Windmesh{n}"}}', "value": 1} for n in names],
        }
        case = {"interval": "1m", "input_series": series, "promql_expr_test": [question]}
        (path := folder / "case.yml").write_text(
            json.dumps({"rule_files": [str(RULES)], "tests": [case]})
        )
        promtool("test", "rules", path)

    def _status(self, name):
        if not (machine := self.network.machines.get(name)):
            self._onsets.pop(name, None)
            return f"{name}: nothing listens there"
        status, record, totals = (
            self.network.status(name),
            machine.gossip.record,
            machine.gossip.totals,
        )
        if name == DCC and record and totals:  # the farms' would be the same, and cost time
            warnings = outlook_warnings(record.model, totals, (), REACH, self.clock)
            status = replace(status, warnings=warnings)
            self.warnings |= {warning.code for warning in status.warnings}
        return self._onsets[name].mark(self.cluster, status, self.clock)

    def _scrape(self, name, status, minutes):
        found = [("up", {}, not isinstance(status, str))]
        for family in (
            () if isinstance(status, str) else status_metrics(status, peers(self.cluster, name))
        ):
            found += [(sample.name, sample.labels, sample.value) for sample in family.samples]
        for metric, labels, value in found:
            pairs = {"job": "windmesh", "instance": name, **labels}.items()
            key = metric + "{" + ",".join(f'{label}="{text}"' for label, text in pairs) + "}"
            if value or metric != "windmesh_trouble" or key in self._series:
                self._series[key] |= dict.fromkeys(minutes, str(int(value)))
