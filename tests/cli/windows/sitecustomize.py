"""On PYTHONPATH, this takes from each Python process what Windows lacks."""

# These choose their Unix halves as they load, and need what is removed below.
import asyncio  # noqa: F401
import multiprocessing.resource_tracker
import os
import signal
import subprocess  # noqa: F401
import sys
from types import SimpleNamespace

multiprocessing.resource_tracker.signal = SimpleNamespace(**vars(signal))

for name in ("fcntl", "grp", "pwd", "resource", "termios", "uvloop"):
    sys.modules[name] = None
for name in ("chown", "fchmod", "fchown", "fork", "geteuid", "getuid", "killpg", "setsid"):
    delattr(os, name)
for name in ("SIGHUP", "SIGSTOP", "SIGCONT", "SIGUSR1", "SIG_BLOCK", "pause", "pthread_sigmask"):
    delattr(signal, name)
