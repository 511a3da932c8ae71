"""Certificates that expire while real processes hold links that were opened with them."""

import asyncio
import time

import pytest

from tests.certificates import expire_in, renew
from tests.clusters import central_fit, command, eventually, running_cluster
from windmesh.cluster.fleet import peers
from windmesh.data.series import iso_time
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh.status.overview import overview

pytestmark = [pytest.mark.slow, pytest.mark.prompt]

FARM_SET = synthetic_set(5, days=3)
# farm-03 accepts some of its links and dials the others. farm-05 dials all.
EXPIRING = ("farm-03", "farm-05")


def test_a_farm_is_down_from_its_certificates_end_until_it_is_renewed(tmp_path):
    with running_cluster(tmp_path, FARM_SET, outbound_only=["farm-05"], threshold_km=1e4) as local:
        cluster, operator = local.cluster, local.folder / "operator"

        def members():
            view = overview(cluster, asyncio.run(local.client.survey()))
            return {member["name"]: member for member in view["members"]}

        def is_linked(without=()):
            return all(
                set(member["links"]) == set(peers(cluster, name)) - set(without)
                for name, member in members().items()
                if name not in without
            )

        def holds(farm, end):
            return members()[farm]["certificate_expires_at"] == iso_time(end)

        ends = {farm: expire_in(local.folder / farm, 15) for farm in EXPIRING}
        eventually(lambda: all(holds(*entry) for entry in ends.items()) and is_linked())
        assert time.time() < min(ends.values())

        eventually(lambda: is_linked(without=EXPIRING))
        assert time.time() >= max(ends.values())
        for name, member in members().items():
            assert member["up"] == (name not in EXPIRING)
            if member["up"]:
                assert member["problems"] == []
        shown, found = command("status", operator).stdout, command("doctor", operator).stdout
        for farm, end in ends.items():
            for report in (shown, found):
                [line] = [
                    line for line in report.splitlines() if "expired" in line and farm in line
                ]
                assert f"its certificate expired, at {iso_time(end)}" in line
            log = local.log(farm)
            for peer in peers(cluster, farm):
                assert log.rfind(f"lost the link with {peer}") > log.rfind(f"linked with {peer}")

        for farm in EXPIRING:
            renew(local.folder / farm)
        eventually(is_linked, seconds=20)
        model = asyncio.run(local.client.fit(FitRequest()))
        assert quantile_gap(model, central_fit(FARM_SET)) < 1e-6
        assert not any(member["problems"] for member in members().values())
