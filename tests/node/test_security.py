"""One real farm server, and callers that it must refuse while it goes on serving."""

import asyncio
import itertools
import queue
import secrets
import time
from contextlib import contextmanager
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tests.clusters import command, eventually, make_cluster
from windmesh.base.errors import WindmeshError
from windmesh.cluster.authority import Authority
from windmesh.cluster.fleet import COORDINATOR, Role
from windmesh.cluster.identity import tls_name
from windmesh.cluster.member import load_member
from windmesh.ledger.entries import Book, Entries
from windmesh.privacy.contribution import Batch
from windmesh.privacy.masks import Masks
from windmesh.protocol import messages, waves
from windmesh.protocol.jobs import FitRequest, Job
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.credentials import load_authority
from windmesh_node.store.privacy_record import SqlitePrivacyRecord
from windmesh_proto import calls
from windmesh_proto.channels import MAX_FRAME_BYTES
from windmesh_proto.client import Client
from windmesh_proto.codec import encode
from windmesh_proto.frames import PROTOCOL, Hello, read_frame, write_frame

FARM_SET = synthetic_set(5, days=2)
Code = grpc.StatusCode

ROUNDS = itertools.count(1)


class Target:
    """The farm that runs, with the names of one neighbour and one farm that is not."""

    def __init__(self, local):
        self.local, self.cluster = local, local.cluster
        neighbours = self.cluster.topology.neighbours
        self.name = min(self.cluster.farms, key=lambda farm: len(neighbours(farm)))
        others = [farm for farm in self.cluster.farms if farm != self.name]
        self.neighbour = next(farm for farm in others if farm in neighbours(self.name))
        self.stranger = next(farm for farm in others if farm not in neighbours(self.name))
        self.authority = load_authority(local.folder / "authority")

    def identity(self, name):
        return load_member(self.local.folder / name).identity

    def channel(self, identity):
        pair = (identity.key_pem, identity.certificate_pem) if identity else ()
        credentials = grpc.ssl_channel_credentials(self.authority.certificate_pem, *pair)
        options = [("grpc.ssl_target_name_override", tls_name(self.name))]
        return grpc.secure_channel(self.cluster.addresses[self.name], credentials, options)

    def call(self, channel, method, request):
        return list(channel.unary_stream(f"/{calls.CONTROL}/{method}")(request, timeout=30))

    @contextmanager
    def link(self, name, fingerprint=None):
        with self.channel(self.identity(name)) as channel:
            link = RawLink(channel)
            expires_at = int(self.identity(name).expires_at)
            link.send(Hello(PROTOCOL, fingerprint or self.cluster.fingerprint, expires_at))
            yield link
            link.outgoing.put(None)

    def status(self):
        return asyncio.run(self.local.client.status(self.name))


class RawLink:
    def __init__(self, channel):
        self.outgoing, self.sequence, self.step = queue.Queue(), 0, 0
        method = channel.stream_stream(f"/{calls.MESH}/Link")
        self.incoming = method(iter(self.outgoing.get, None), timeout=30)

    def send(self, message):
        self.outgoing.put(data := write_frame(self.sequence, message))
        self.sequence += 1
        return data

    def expect(self, kind):
        bodies = (read_frame(data).body for data in self.incoming)
        return next(body for body in bodies if isinstance(body, kind))

    def refusal(self):
        with pytest.raises(grpc.RpcError) as error:
            list(self.incoming)
        return error.value.code(), error.value.details()

    def invite(self):
        job = Job(secrets.token_hex(4), int(time.time() * 1000), "operator", FitRequest())
        self.attempt = messages.Attempt(job.id, 1000, 0)
        self.send(messages.Invite(self.attempt, job, "someone"))

    def ask(self, request):
        self.step += 1
        self.send(messages.Down(self.attempt, self.step, request))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with make_cluster(tmp_path_factory.mktemp("security"), FARM_SET) as local:
        target = Target(local)
        local.start(target.name)
        asyncio.run(local.ready())
        yield target


@pytest.fixture
def target(running):
    yield running
    assert running.status().name == running.name, "the node no longer serves"
    assert "Traceback" not in running.local.log(running.name)


def test_health_and_reflection_are_standard(target):
    with target.channel(target.identity("operator")) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), 30)
        assert answer.status == health_pb2.HealthCheckResponse.SERVING
        schema = ProtoReflectionDescriptorDatabase(channel)
        assert {calls.CONTROL, calls.MESH} <= set(schema.get_services())
        assert schema.FindFileContainingSymbol(calls.CONTROL).service[0].method[0].name == "Fit"


@pytest.mark.parametrize("kind", ["none", "another authority", "expired"])
def test_tls_refuses_a_bad_certificate(target, kind):
    now = time.time()
    identity = {
        "none": None,
        "another authority": Authority.create().identity("operator", Role.OPERATOR),
        "expired": target.authority.identity(
            "operator", Role.OPERATOR, valid_from=now - 7200, expires_at=now - 3600
        ),
    }[kind]
    with target.channel(identity) as channel, pytest.raises(grpc.RpcError) as error:
        target.call(channel, "GetStatus", b"")
    assert error.value.code() is Code.UNAVAILABLE
    with target.channel(target.authority.identity("operator", Role.OPERATOR)) as channel:
        assert target.call(channel, "GetStatus", b"")


def test_plain_text_is_refused(target):
    address = target.cluster.addresses[target.name]
    with grpc.insecure_channel(address) as channel, pytest.raises(grpc.RpcError) as error:
        target.call(channel, "GetStatus", b"")
    assert error.value.code() is Code.UNAVAILABLE


@pytest.mark.parametrize(("name", "role"), [("left-farm", Role.FARM), (COORDINATOR, Role.FARM)])
def test_a_certificate_must_match_the_cluster_file(target, name, role):
    identity = target.authority.identity(name, role)
    with target.channel(identity) as channel, pytest.raises(grpc.RpcError) as error:
        target.call(channel, "GetStatus", b"")
    assert error.value.code() is Code.PERMISSION_DENIED


def test_a_server_cannot_answer_for_another_member(target):
    operator, address = target.local.operator, target.cluster.addresses[target.name]
    misled = replace(operator, cluster=replace(target.cluster, addresses={"dcc": address}))
    with pytest.raises(WindmeshError, match="another member's certificate answers"):
        asyncio.run(Client(misled).status("dcc"))


def test_a_neighbour_cannot_speak_as_the_coordinator(target):
    with target.link(target.neighbour) as link:
        link.send(messages.Begin(Job("claimed", 1, COORDINATOR, FitRequest())))
        assert link.refusal() == (
            Code.INVALID_ARGUMENT,
            f"{target.neighbour} may not send Begin to {target.name}",
        )


@pytest.mark.parametrize("who", ["stranger", "operator"])
def test_only_neighbours_may_link(target, who):
    with target.link(getattr(target, who, who)) as link:
        code, details = link.refusal()
    assert code is Code.PERMISSION_DENIED
    assert "not a neighbour" in details


def test_the_coordinator_may_not_send_consensus_messages(target):
    with target.link(COORDINATOR) as link:
        link.invite()
        assert "not a neighbour" in link.refusal()[1]


def test_a_farm_may_not_start_a_fit_while_the_coordinator_is_there(target):
    with target.link(COORDINATOR) as link, target.channel(target.identity("farm-05")) as channel:
        link.expect(messages.Heartbeat)
        with pytest.raises(grpc.RpcError) as error:
            target.call(channel, "Fit", encode(calls.FitCall("unwanted")))
    assert error.value.code() is Code.PERMISSION_DENIED


def test_another_cluster_file_is_refused_and_shows_in_status(target):
    with target.link(target.neighbour, fingerprint="other") as link:
        assert "different cluster files" in link.refusal()[1]
    assert "different cluster files" in " ".join(map(str, target.status().troubles))


@pytest.mark.parametrize("trick", ["swapped key", "claimed name"])
def test_a_relay_cannot_put_its_own_masking_key_in_anothers_place(target, trick):
    def offer(farm, signer):
        return Masks(farm, target.identity(signer), time.time()).key

    with target.link(target.neighbour) as link:
        link.attempt = messages.Attempt(messages.SUM, next(ROUNDS), 0)
        link.send(messages.Invite(link.attempt, None, "someone"))
        link.expect(messages.Accept)

        def offered():
            """A farm that has just refused a sum stays out for a moment."""
            link.ask(waves.Survey())
            [report] = link.expect(messages.Up).reply.farms
            return report.error

        times = eventually(offered).held.times(3600)
        asked = Entries.of(3600, times, target.cluster.farms, revision=1)
        link.ask(waves.OfferKeys(target.cluster.farms))
        keys = {farm: offer(farm, farm) for farm in target.cluster.farms}
        [keys[target.name]] = link.expect(messages.Up).reply.keys
        forged = offer(target.stranger, signer=target.neighbour)
        if trick == "swapped key":
            forged = replace(keys[target.stranger], public_key=forged.public_key)
        sent = tuple((keys | {target.stranger: forged}).values())
        link.ask(waves.Contribute(Batch(Book(asked, asked).tables()), target.cluster.farms, sent))
        assert isinstance(link.expect(messages.Up | messages.Abort), messages.Abort)
    assert f"refused the masking key of {target.stranger}" in target.local.log(target.name)
    assert not SqlitePrivacyRecord(target.local.folder / target.name / "state").read(3600).values


@pytest.mark.parametrize(
    ("moments", "reason"),
    [
        (np.zeros((19, 6)), "wrong shape"),
        (np.zeros((20, 5)), "its shape"),
        (np.full((20, 6), np.nan), "finite"),
    ],
)
def test_misshapen_and_nan_statistics_are_refused(target, moments, reason):
    with target.link(target.neighbour) as link:
        link.invite()
        link.expect(messages.Accept)
        link.ask(waves.Iterate(1, moments))
        code, details = link.refusal()
    assert code is Code.INVALID_ARGUMENT
    assert reason in details


def test_garbage_and_oversized_messages_are_refused(target):
    with target.link(target.neighbour) as link:
        link.outgoing.put(b"\xff" * 100)
        assert link.refusal()[0] is Code.INVALID_ARGUMENT
    with target.link(target.neighbour) as link:
        link.outgoing.put(bytes(MAX_FRAME_BYTES + 1))
        assert link.refusal()[0] is Code.RESOURCE_EXHAUSTED
    with target.channel(target.identity("operator")) as channel:
        with pytest.raises(grpc.RpcError) as error:
            target.call(channel, "Fit", b"\xff" * 100)
        assert error.value.code() is Code.INVALID_ARGUMENT


def test_a_replayed_frame_ends_the_link(target):
    with target.link(target.neighbour) as link:
        link.outgoing.put(link.send(messages.WantModel()))
        assert "replay" in link.refusal()[1]


def test_a_replayed_attempt_and_another_fits_request_get_no_answer(target):
    with target.link(target.neighbour) as link:
        job = Job("replayed", int(time.time() * 1000), "operator", FitRequest())
        link.attempt = messages.Attempt(job.id, 1000, 0)
        link.send(invite := messages.Invite(link.attempt, job, "someone"))
        link.expect(messages.Accept)
        link.send(messages.Down(replace(link.attempt, fit_id="other"), 1, waves.OfferKeys(())))
        link.send(messages.Abort(link.attempt, link.attempt))
        link.send(invite)
        link.ask(waves.RollCall())
        link.send(invite)
        answers = [link.expect(messages.Accept | messages.Up | messages.Abort) for _ in range(3)]
    assert [type(answer) for answer in answers] == 3 * [messages.Abort]


def test_a_second_process_on_the_folder_is_refused(target):
    result = command("node", target.local.folder / target.name)
    assert result.returncode == 1
    assert "another windmesh process is using" in result.stderr
