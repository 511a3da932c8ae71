"""Listening to a simulated network."""

import dataclasses

import numpy as np


def record(network):
    """A list that gets (sender, receiver, message) for everything sent from now on."""
    log, carry = [], network.transit

    def transit(*sent):
        log.append(sent)
        return carry(*sent)

    network.transit = transit
    return log


def parts(value):
    """A message and everything in it, however deep."""
    yield value
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if isinstance(value, tuple):
        for item in value:
            yield from parts(item)


def holds(message, kind):
    return any(isinstance(part, kind) for part in parts(message))


def arrays(message):
    return [part for part in parts(message) if isinstance(part, np.ndarray)]


def when_sent(network, kind, action, count=1):
    """Do `action` just after the `count`th message that holds a `kind` is sent."""
    carry, seen = network.transit, []

    def transit(sender, receiver, message):
        if len(seen) < count and holds(message, kind):
            seen.append(message)
            if len(seen) == count:
                network.after(0, action)
        return carry(sender, receiver, message)

    network.transit = transit
    return seen
