"""Two hosts on this machine, joined by a line of a chosen speed, delay and loss. Linux, as root.

Each host is a network namespace with no name and no way out, which ends with its last process.
The line is a relay between their TUN devices, since not every kernel has netem.
"""

import ctypes
import fcntl
import os
import random
import select
import shutil
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

CLONE_NEWNET, TUNSETIFF, IFF_TUN_NO_PI = 0x40000000, 0x400454CA, 0x1001
NEAR, FAR = "192.0.2.1", "192.0.2.2"


@dataclass
class Line:
    """Each direction has the rate, the loss and the buffer, and half the round trip.

    The buffer is as large as a radio modem's: 8 s at 256 kbit/s. The fields may change in use.
    """

    kbit_per_second: float = 100_000
    round_trip_seconds: float = 0.0
    loss: float = 0.0
    buffer_bytes: int = 256_000
    carried_bytes: int = 0


class Host:
    """A namespace belongs to a thread, and passes to the processes that the thread starts."""

    def __init__(self, address, other):
        self._thread = ThreadPoolExecutor(1)
        self.device = self.call(self._create, address, other)

    def call(self, function, *arguments, **options):
        return self._thread.submit(function, *arguments, **options).result()

    def close(self):
        os.close(self.device)
        self._thread.shutdown()

    @staticmethod
    def _create(address, other):
        if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "can't make a network namespace")
        device = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", b"line", IFF_TUN_NO_PI))
        for command in (
            "link set lo up",
            f"address add {address}/32 dev line",
            "link set line up",
            f"route add {other} dev line congctl cubic",  # Linux's default, which fills buffers
        ):
            subprocess.run(["ip", *command.split()], check=True)
        return device


def unavailable():
    """Why this machine can't make the hosts, or None."""
    if sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("ip"):
        return "network namespaces need Linux, root and iproute2"
    try:
        Host(NEAR, FAR).close()
    except (OSError, subprocess.CalledProcessError) as error:
        return f"no network namespace with a TUN device: {error}"
    return None


@contextmanager
def joined_hosts(line):
    """The hosts at NEAR and FAR."""
    near, far, stop = Host(NEAR, FAR), Host(FAR, NEAR), threading.Event()
    relays = [
        threading.Thread(target=_relay, args=(line, a.device, b.device, random.Random(seed), stop))
        for seed, (a, b) in enumerate([(near, far), (far, near)])
    ]
    for relay in relays:
        relay.start()
    try:
        yield near, far
    finally:
        stop.set()
        for relay in relays:
            relay.join()
        near.close()
        far.close()


def _relay(line, source, sink, chance, stop):
    travelling, free_at = deque(), 0.0
    while not stop.is_set():
        wait = travelling[0][0] - time.monotonic() if travelling else 0.1
        if select.select([source], [], [], min(max(wait, 0), 0.1))[0]:
            packet, now = os.read(source, 2**16), time.monotonic()
            rate = line.kbit_per_second * 125
            if (free_at - now) * rate < line.buffer_bytes:
                free_at = max(free_at, now) + len(packet) / rate
                if chance.random() >= line.loss:
                    travelling.append((free_at + line.round_trip_seconds / 2, packet))
        while travelling and travelling[0][0] <= time.monotonic():
            line.carried_bytes += os.write(sink, travelling.popleft()[1])
