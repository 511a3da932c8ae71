"""The two messages of an EM iteration, converted by hand at half the cost of the codec's walk.

They give the same bytes and refuse the same faults as the walk, which handles all else.
"""

from functools import lru_cache

from windmesh.em import Statistics
from windmesh.protocol.messages import Attempt, Down, Up
from windmesh.protocol.waves import Iterate
from windmesh_proto.codec import FLOAT, read_array, read_float
from windmesh_proto.v1 import mesh_pb2

_attempt = lru_cache(maxsize=1)(Attempt)


def write_iteration(sequence: int, message: object) -> bytes | None:
    """The serialised frame, or None for another kind of message."""
    frame = mesh_pb2.Frame()
    wave: mesh_pb2.Down | mesh_pb2.Up
    if type(message) is Down and type(request := message.request) is Iterate:
        wave = frame.down
        iterate = wave.iterate
        iterate.iteration = request.iteration
        floats, moments = iterate.moments, request.moments
    elif type(message) is Up and type(reply := message.reply) is Statistics:
        wave = frame.up
        statistics = wave.statistics
        statistics.weight, statistics.log_likelihood = reply.weight, reply.log_likelihood
        floats, moments = statistics.moments, reply.moments
    else:
        return None
    floats.shape.extend(moments.shape)
    floats.data = moments.astype(FLOAT, copy=False).tobytes()
    ours, theirs = message.attempt, wave.attempt
    theirs.fit_id, theirs.round, theirs.nonce = ours.fit_id, ours.round, ours.nonce
    frame.sequence, wave.step = sequence, message.step
    return frame.SerializeToString()


def read_iteration(frame: mesh_pb2.Frame) -> Down | Up | None:
    """The frame's body, or None for another kind of message."""
    if frame.HasField("down"):
        down = frame.down
        if down.HasField("iterate") and (attempt := _read_attempt(down.attempt)):
            iterate = down.iterate
            moments = read_array(FLOAT, iterate.moments)
            return Down(attempt, down.step, Iterate(iterate.iteration, moments))
    elif frame.HasField("up"):
        up = frame.up
        if up.HasField("statistics") and (attempt := _read_attempt(up.attempt)):
            total = up.statistics
            weight, moments = read_float(total.weight), read_array(FLOAT, total.moments)
            return Up(
                attempt, up.step, Statistics(weight, moments, read_float(total.log_likelihood))
            )
    return None


def _read_attempt(attempt: mesh_pb2.Attempt) -> Attempt | None:
    fit_id = attempt.fit_id
    return _attempt(fit_id, attempt.round, attempt.nonce) if fit_id else None
