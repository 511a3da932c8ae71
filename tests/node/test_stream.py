import asyncio

import numpy as np
import pytest

from windmesh.base.errors import PeerError
from windmesh.protocol.messages import Abort, Attempt, Halted, Up
from windmesh.protocol.waves import MaskedSum
from windmesh_node.mesh.stream import MAX_QUEUED, MessageStream, Traffic
from windmesh_proto.frames import Framer, Hello


class Wire:
    """A stream whose writes finish when the test says so."""

    def __init__(self):
        self.incoming, self.written, self.pending = asyncio.Queue(), [], None
        self.read = self.incoming.get
        self.delivered, self.peer = [], Framer(False)
        self.stream = MessageStream("farm", self, Framer(False), Traffic())
        self.listening = asyncio.create_task(self.stream.listen(self.delivered.append))

    async def write(self, data):
        assert not self.pending or self.pending.done(), "gRPC takes one write at a time"
        self.written.append(self.peer.unpack(data))
        self.pending = asyncio.Future()
        await self.pending

    def arrive(self, message):
        self.incoming.put_nowait(next(self.peer.pack(message)))


def play(scenario):
    async def main():
        wire = Wire()
        await turns()
        async with asyncio.timeout(30):
            await scenario(wire)

    asyncio.run(main())


async def turns():
    for _ in range(5):
        await asyncio.sleep(0)


def note(text):
    return Halted(text, blocked=False)


def test_a_write_starts_at_once_and_the_rest_follow_in_order():
    async def scenario(wire):
        for text in "abc":
            wire.stream.send(note(text))
        assert wire.written == [note("a")]
        for _ in "abc":
            wire.pending.set_result(None)
            await turns()
        wire.stream.send(note("d"))
        assert wire.written == [note(text) for text in "abcd"]

    play(scenario)


def test_a_failed_write_ends_the_stream_with_its_error():
    async def scenario(wire):
        wire.stream.send(note("a"))
        wire.stream.send(note("b"))
        wire.pending.set_exception(EOFError())
        with pytest.raises(EOFError):
            await wire.listening
        wire.stream.send(note("c"))
        assert wire.written == [note("a")]

    play(scenario)


def test_a_write_that_grpc_cancels_ends_the_stream_quietly():
    async def scenario(wire):
        wire.stream.send(note("a"))
        wire.pending.cancel()
        assert await wire.listening is None

    play(scenario)


def test_a_peer_that_reads_nothing_is_dropped():
    async def scenario(wire):
        for _ in range(MAX_QUEUED + 2):
            wire.stream.send(note("a"))
        await wire.listening
        wire.pending.set_result(None)
        await turns()
        assert len(wire.written) == 1

    play(scenario)


def test_nothing_is_delivered_after_closing():
    async def scenario(wire):
        wire.arrive(note("a"))
        await turns()
        wire.arrive(note("b"))
        wire.stream.close()
        await wire.listening
        await turns()
        assert wire.delivered == [note("a")]

    play(scenario)


def test_a_second_hello_is_refused():
    async def scenario(wire):
        wire.arrive(Hello(1, "", 0))
        with pytest.raises(PeerError, match="second Hello"):
            await wire.listening

    play(scenario)


def test_long_messages_cross_in_both_directions_at_once_and_keep_their_order():
    class End:
        def __init__(self, inbox, outbox):
            self.read, self.write, self.delivered = inbox.get, outbox.put, asyncio.Queue()
            self.stream = MessageStream("farm", self, Framer(True), Traffic())
            self.listening = asyncio.create_task(self.stream.listen(self.delivered.put_nowait))

    async def scenario(_):
        there, back = asyncio.Queue(), asyncio.Queue()
        ends = End(there, back), End(back, there)
        notes = [note("a" * 900_000), note("b"), note("c" * 5000)]
        for end in ends:
            for message in notes:
                end.stream.send(message)
        for end in ends:
            assert [await end.delivered.get() for _ in notes] == notes

    play(scenario)


@pytest.mark.parametrize("aborted", [1, 2])
def test_the_rest_of_a_message_is_left_out_when_its_own_attempt_is_given_up(aborted):
    async def scenario(wire):
        abort = Abort(Attempt("fit", aborted, 0), Attempt("fit", 2, 0))
        wire.stream.send(Up(Attempt("fit", 1, 0), 1, MaskedSum(1, np.ones((9000, 2), np.int64))))
        wire.stream.send(abort)
        wire.stream.send(note("a" * 9000))
        while note("a" * 9000) not in wire.written:
            if not wire.pending.done():
                wire.pending.set_result(None)
            if receipt := wire.peer.receipt():
                wire.incoming.put_nowait(receipt)
            await turns()
        arrived = [type(message) for message in wire.written if message]
        assert arrived == [Up, Abort, Halted][aborted == 1 :]

    play(scenario)


def test_a_long_message_waits_for_receipts():
    async def scenario(wire):
        async def parts_written():
            while not wire.pending.done():
                wire.pending.set_result(None)
                await turns()
            return len(wire.written)

        wire.stream.send(note("a" * 100_000))
        assert await parts_written() == 2
        wire.incoming.put_nowait(wire.peer.receipt())
        await turns()
        assert await parts_written() == 4

    play(scenario)
