"""The failures that windmesh explains. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class WindmeshError(Exception):
    """Something failed for a reason that the user can act on. The command exits with 1."""


class InputError(WindmeshError, ValueError):
    """A file, setting or argument is wrong. The command exits with 2."""


class StoreError(WindmeshError):
    """A member's durable state can't be read or written."""


class PeerError(WindmeshError):
    """Another member sent something that the protocol doesn't allow."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file or table before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
