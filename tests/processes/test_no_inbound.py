"""Asking real farms that nobody dials. tests/deploy/test_hosts.py has them behind firewalls."""

import asyncio
import json
import signal

import pytest

from tests.clusters import central_fit, command, eventually, running_cluster
from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import Member, load_member
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh.status.member import MemberStatus
from windmesh_cli import health
from windmesh_cli.setup.credentials import load_authority
from windmesh_proto import calls
from windmesh_proto.client import Client
from windmesh_proto.codec import encode
from windmesh_proto.routes import NotFoundError, Routes

pytestmark = pytest.mark.slow

FARM_SET = synthetic_set(4, days=3)
FARM, OTHER = "farm-03", "farm-04"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("no-inbound")
    with running_cluster(folder, FARM_SET, outbound_only=[FARM, OTHER]) as local:
        local.model = asyncio.run(local.client.fit(FitRequest()))
        yield local


def answers(local, name=FARM):
    return isinstance(asyncio.run(local.client.survey())[name], MemberStatus)


def test_its_model_is_fetched_listed_and_held_by_its_name(local):
    client, fit_id = local.client, local.model.provenance.fit_id
    assert quantile_gap(local.model, central_fit(FARM_SET)) < 1e-6
    eventually(lambda: asyncio.run(client.models(FARM)))
    assert asyncio.run(client.model(FARM)).to_json() == local.model.to_json()
    with pytest.raises(NotFoundError, match=f"{FARM} keeps no model of fit 'abc'"):
        asyncio.run(client.model(FARM, "abc"))
    asyncio.run(client.hold(calls.HoldCall(), FARM))
    assert eventually(lambda: asyncio.run(client.status(FARM)).hold).fit_id == fit_id
    asyncio.run(client.hold(calls.HoldCall(release=True), FARM))
    eventually(lambda: not asyncio.run(client.status(FARM)).hold.fit_id)


@pytest.mark.parametrize("name", ["operator", "farm-01", FARM])
def test_the_doctor_finds_nothing_wrong(local, name):
    result = command("doctor", local.folder / name)
    assert "Found no problems and no warnings" in result.stderr, result.stdout
    assert ("answers through a peer" in result.stdout) == (name != FARM)


def test_its_owner_sees_everyone_and_its_clock_is_read(local):
    assert not health.problem(local.folder / FARM)
    view = json.loads(command("status", local.folder / FARM, "--json").stdout)
    assert all(member["up"] and not member["problems"] for member in view["members"])
    assert abs(asyncio.run(local.client.clock_lead(FARM))) < local.cluster.failure_seconds


def test_a_peer_lends_nobody_its_rights(local):
    hold = calls.Question(FARM, f"/{calls.CONTROL}/Hold", encode(calls.HoldCall()))
    with pytest.raises(WindmeshError, match="can't be asked through another member"):
        asyncio.run(Routes(load_member(local.folder / "farm-01")).ask(hold, 30))
    left = load_authority(local.folder / "authority").identity("farm-09", Role.FARM)
    stranger = Member(
        folder=local.folder, name=left.name, role=left.role, cluster=local.cluster, identity=left
    )
    with pytest.raises(WindmeshError, match=r"farm-09 .* is not in its cluster file"):
        asyncio.run(Client(stranger).status(FARM))


def test_it_is_asked_past_a_frozen_peer_and_a_dead_one(local):
    frozen = local.processes["coordinator"]
    frozen.send_signal(signal.SIGSTOP)
    local.stop("farm-01")
    try:
        assert asyncio.run(local.client.status(FARM)).name == FARM
    finally:
        frozen.send_signal(signal.SIGCONT)
        local.start("farm-01")
        asyncio.run(local.ready())


def test_a_roster_opens_and_closes_its_port_and_a_revocation_ends_its_answers(local):
    path = local.folder / "cluster.toml"
    closed = path.read_text()
    for text in (closed.replace("inbound = false\n", "", 1), closed):
        path.write_text(text)
        assert command("publish", local.folder).returncode == 0
        local.client = Client(operator := load_member(local.folder / "operator"))
        local.cluster = operator.cluster
        assert (FARM in local.cluster.outbound_only) == (text == closed)
        asyncio.run(local.ready())
        assert asyncio.run(local.client.status(FARM)).fingerprint == local.cluster.fingerprint

    local.stop(OTHER)
    assert command("cert", "revoke", local.folder, FARM).returncode == 0
    eventually(lambda: not answers(local))
    report = command("doctor", local.folder / "operator").stdout
    assert f"{FARM}       with no inbound port: its certificate is revoked".split() in [
        line.split()[1:] for line in report.splitlines()
    ], report
    assert "it has not dialled in" in report and "Have its owner start it" in report
