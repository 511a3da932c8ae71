"""The two messages of an EM iteration, in flat forms that are cheaper to convert."""

from functools import lru_cache

from windmesh.base.arrays import Floats
from windmesh.estimation.em import FEATURES, Statistics
from windmesh.protocol.messages import Attempt, Down, Up
from windmesh.protocol.waves import Iterate
from windmesh_proto.codec import FLOAT, read_array, read_float
from windmesh_proto.v1 import mesh_pb2

_attempt = lru_cache(maxsize=1)(Attempt)


def write_short(sequence: int, message: object) -> bytes | None:
    """The serialised frame, or None for a message that has no short form."""
    frame = mesh_pb2.Frame()
    short: mesh_pb2.ShortIterate | mesh_pb2.ShortStatistics
    if type(message) is Down and type(request := message.request) is Iterate:
        short, moments = frame.short_iterate, request.moments
        short.iteration = request.iteration
    elif type(message) is Up and type(reply := message.reply) is Statistics:
        short, moments = frame.short_statistics, reply.moments
        short.weight, short.log_likelihood = reply.weight, reply.log_likelihood
    else:
        return None
    attempt = message.attempt
    short.fit_id, short.round, short.nonce = attempt.fit_id, attempt.round, attempt.nonce
    short.moments = moments.astype(FLOAT, copy=False).tobytes()
    frame.sequence, short.step = sequence, message.step
    data: bytes = frame.SerializeToString()
    return data


def read_short(frame: mesh_pb2.Frame) -> Down | Up | None:
    """The frame's body, or None if that is no short form. Raises ValueError."""
    match frame.WhichOneof("body"):
        case "short_iterate":
            down = frame.short_iterate
            request = Iterate(down.iteration, _moments(down.moments))
            return Down(_attempt(down.fit_id, down.round, down.nonce), down.step, request)
        case "short_statistics":
            up = frame.short_statistics
            weight, log_likelihood = read_float(up.weight), read_float(up.log_likelihood)
            reply = Statistics(weight, _moments(up.moments), log_likelihood)
            return Up(_attempt(up.fit_id, up.round, up.nonce), up.step, reply)
    return None


def _moments(data: bytes) -> Floats:
    moments: Floats = read_array(FLOAT, (len(data) // (FEATURES * FLOAT.itemsize), FEATURES), data)
    return moments
