"""The signals that commands use, as far as this system has them. Windows lacks most."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

# Besides Ctrl-C: a request to end, and the loss of the terminal.
END_SIGNALS: tuple[signal.Signals, ...] = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
)


@contextmanager
def ctrl_c_held_back() -> Iterator[None]:
    """Processes that are started meanwhile never get Ctrl-C, since they inherit the mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
