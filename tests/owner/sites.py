"""Members' folders whose state is real, from sums that ran on the in-memory network."""

import json
import time
from dataclasses import replace

from click.testing import CliRunner

from tests.clusters import make_cluster
from tests.protocol.fleets import rows_of
from windmesh.protocol.jobs import FitRequest
from windmesh.simulation.network import Network
from windmesh_cli.main import cli
from windmesh_node.store.state import open_state


class Site:
    def __init__(self, folder, farm_set, **settings):
        local = make_cluster(folder, farm_set, components=1, **settings)
        self.folder, self.farms = local.folder, local.cluster.farms
        self.network = Network(local.cluster, farm_set.readings, now=time.time())
        for farm in self.farms:
            self.attach(farm, self.folder / farm)
        self.network.start()

    def attach(self, farm, folder):
        network = self.network
        with open_state(folder / "state", True) as (store, record):
            network.stores[farm] = store
            network.privacy[farm] = replace(network.privacy[farm], record=record)

    def fit_without(self, farm, start, end):
        """The farm lacks these periods for good, so their totals stay provisional."""
        series = self.network.readings[farm]
        self.network.readings[farm] = rows_of(
            series, (series.times < start) | (series.times >= end)
        )
        return self.fit(start=start, end=end, without=(farm,))

    def fit(self, **request):
        return self.network.fit(FitRequest(**request))


def run(*arguments, code=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def report(folder, *options):
    return json.loads(run("report", folder, "--json", *options).stdout)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
