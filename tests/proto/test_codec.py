import dataclasses
import typing
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.protocol.recording import parts, record, when_sent
from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import Entries
from windmesh.ledger.ledger import Exclusion
from windmesh.ledger.spans import Spans
from windmesh.privacy.fleets import Service
from windmesh.privacy.offer import Permissions
from windmesh.privacy.record import Standing
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import PaperSettings
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.protocol.messages import Attempt, Down, FilterState, Message, Moving, Up
from windmesh.protocol.ports import MemoryStore
from windmesh.readings.synthetic import synthetic_set
from windmesh.scoring.evaluation import backtest
from windmesh.simulation.network import Network
from windmesh_proto import calls, frames
from windmesh_proto.codec import decode, encode, message_class
from windmesh_proto.frames import Frame, Framer, read_frame, write_frame
from windmesh_proto.pacing import MAX_WINDOW_BYTES
from windmesh_proto.v1 import control_pb2, jobs_pb2, mesh_pb2

PART_BYTES = MAX_WINDOW_BYTES // 2  # the most that one piece of a long message has

ATTEMPT = Attempt("fit", 1, 2)


@pytest.fixture(scope="module")
def samples():
    """One of each kind of message, from real fits."""
    farm_set = synthetic_set(4, days=3)
    network = Network(
        Cluster.of(farm_set.sites, outlook_seconds=3600, updates_seconds=60),
        farm_set.readings,
        permissions=Permissions(paper=True, dominant=True),
    )
    first_day = int(farm_set.total().times[24])
    log = record(network)
    when_sent(network, waves.Iterate, lambda: network.crash("farm-04"))
    model = network.start().fit(FitRequest(end=first_day))
    network.start().fit(FitRequest(without=("farm-01",), settings=FitSettings(prior_strength=9.0)))
    root = network.cluster.topology.by_centrality[0]
    network.crash(root)
    network.stores[root] = MemoryStore()
    network.start().fit(FitRequest(exclusion=Exclusion(0, 0, 3600)))
    network.fit(FitRequest(Method.PAPER, end=first_day, paper=PaperSettings(max_iterations=1)))
    network.hold(network.machines[DCC].gossip.record)
    kinds = {tuple(sorted({type(p).__name__ for p in parts(m)})): m for _, _, m in log}
    status = network.status(DCC)
    return [
        *(Frame(3, message) for message in kinds.values()),
        Frame(3, Moving(ATTEMPT)),
        Frame(3, Down(ATTEMPT, 1, waves.Fetch("farm-01", np.array([[3600, 0, 7]])))),
        Frame(3, Up(ATTEMPT, 1, network.machines[root].farm.ledger.excerpt())),
        *network.privacy[root].record.sendings(),
        Standing(1, True, 2, Periods.between(0, 9), (Service("a", 0, 9, 1.5),)),
        status,
        network.status(root),
        calls.ModelList((status.model,)),
        calls.FitUpdate(status.fit, status.fit.outcome),
        calls.EvaluateCall(3, FitSettings(borrowed=model.mixture.scaled(1 / model.capacity_mw))),
        backtest(farm_set.total(), farm_set.capacity_mw, 1, FitSettings()),
    ]


def test_every_kind_of_message_comes_back_as_it_was_sent(samples):
    for sample in samples:
        copy = decode(type(sample), encode(sample))
        for sent, received in zip(parts(sample), parts(copy), strict=True):
            if dataclasses.is_dataclass(sent) or isinstance(sent, tuple):
                assert type(received) is type(sent)
            else:
                assert np.array_equal(received, sent)
    seen = {type(part) for sample in samples for part in parts(sample)}
    assert seen >= {*typing.get_args(Message | waves.Request | waves.Reply)}


def test_no_field_of_the_schema_is_left_out_of_its_dataclass(samples):
    for kind in {type(p) for s in samples for p in parts(s) if dataclasses.is_dataclass(p)}:
        kind = Spans if kind is Entries else kind
        schema = message_class(kind).DESCRIPTOR.fields
        oneofs = {f: f.containing_oneof.name for f in schema if f.containing_oneof}
        names = {f.name if oneofs.get(f, "_").startswith("_") else oneofs[f] for f in schema}
        assert names == {field.name for field in dataclasses.fields(kind) if field.init}


def test_another_language_needs_to_set_only_the_id_and_the_method():
    request = jobs_pb2.FitRequest(method=jobs_pb2.METHOD_EXACT)
    data = control_pb2.FitCall(fit_id="a", request=request).SerializeToString()
    assert encode(decode(calls.FitCall, data)) == encode(calls.FitCall("a"))


@given(st.data())
def test_damaged_bytes_decode_or_are_refused_but_never_crash(samples, data):
    sample = data.draw(st.sampled_from(samples))
    original = encode(sample)
    bit = data.draw(st.sampled_from([1, 8, 128]))
    for place in range(min(len(original), 200)):
        damaged = bytearray(original)
        damaged[place] ^= bit
        try:
            assert type(decode(type(sample), bytes(damaged))) is type(sample)
        except PeerError as error:
            assert "malformed" in str(error)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ({}, "Frame.body is missing"),
        ({"accept": {}}, "Accept.attempt is missing"),
        ({"up": {"attempt": {}, "movement": {"largest": np.inf}}}, "not finite"),
        ({"filter_state": {"attempt": {}, "values": {"shape": [2], "data": bytes(8)}}}, "shape"),
        ({"short_iterate": {"moments": bytes(50)}}, "shape"),
        ({"short_iterate": {"moments": np.full(6, np.nan).tobytes()}}, "not finite"),
        ({"short_iterate": {"round": 2**32 - 1}}, "round"),
        ({"short_statistics": {"weight": np.inf}}, "not finite"),
        ({"short_statistics": {"log_likelihood": np.nan}}, "not finite"),
        ({"begin": {"job": {"id": "../x", "request": {"method": 1}}}}, "fit id"),
        ({"begin": {"job": {"id": "x", "request": {"method": 9}}}}, "unknown"),
    ],
)
def test_malformed_frames_are_refused(body, reason):
    with pytest.raises(PeerError, match=reason):
        read_frame(mesh_pb2.Frame(**body).SerializeToString())


def test_an_iterations_messages_travel_in_short_forms_and_come_back_whole(samples):
    kinds = set()
    for frame in (sample for sample in samples if isinstance(sample, Frame)):
        data = write_frame(frame.sequence, frame.body)
        assert encode(read_frame(data)) == encode(frame)
        kinds.add(mesh_pb2.Frame.FromString(data).WhichOneof("body"))
    assert kinds >= {"short_iterate", "short_statistics"}


def long_message():
    return Up(ATTEMPT, 1, waves.MaskedSum(1, np.arange(800_000).reshape(-1, 2)))


def test_a_long_message_travels_in_parts():
    sender, receiver = Framer(True), Framer(True)
    pieces = list(sender.pack(long_message()))
    *unfinished, whole = map(receiver.unpack, pieces)
    assert set(unfinished) == {None}
    assert max(map(len, pieces)) < 1.01 * PART_BYTES
    assert np.array_equal(whole.reply.watts, long_message().reply.watts)
    [short] = sender.pack(FilterState(ATTEMPT, 1, 0, np.ones(3)))
    assert receiver.unpack(short).round == 0


@pytest.mark.parametrize(("farms", "frames_sent"), [(300, range(1, 2)), (3000, range(2, 6))])
def test_a_list_of_many_farms_travels_compressed(farms, frames_sent):
    names = tuple(f"wind farm {number}" for number in range(farms))
    pieces = list(Framer(True).pack(message := Down(ATTEMPT, 1, waves.OfferKeys(names))))
    assert len(pieces) in frames_sent
    assert list(map(Framer(True).unpack, pieces))[-1] == message


@pytest.mark.parametrize(
    "data",
    [
        b"not zlib",
        zlib.compress(write_frame(0, Moving(ATTEMPT)))[:-3],
        zlib.compress(write_frame(0, Down(ATTEMPT, 1, waves.OfferKeys(("x" * 2**16,))))),
        zlib.compress(write_frame(0, frames.Deflated(zlib.compress(b"")))),
    ],
    ids=["damaged", "cut short", "too long", "nested"],
)
def test_a_compressed_message_is_checked(data):
    with pytest.raises(PeerError, match=r"damaged or too long|holds another"):
        Framer(True).unpack(write_frame(0, frames.Deflated(data)))


def test_parts_are_bounded_and_long_messages_are_only_for_farms(monkeypatch):
    pieces = list(Framer(True).pack(long_message()))
    with pytest.raises(PeerError, match="too long"):
        list(map(Framer(False).unpack, pieces))
    monkeypatch.setattr(frames, "MAX_MESSAGE_BYTES", 3 * PART_BYTES)
    with pytest.raises(PeerError, match="too long"):
        list(map(Framer(True).unpack, pieces))
