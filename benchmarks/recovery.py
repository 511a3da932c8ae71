"""How long a fit stands still when each of twelve real processes is killed or frozen.

    python benchmarks/recovery.py

Recovery runs from the signal until the command sees a third new iteration, since two could have
been under way. It includes those iterations' pace, and the command's own move to a live member.
"""

import asyncio
import signal
import time
from statistics import median

from clusters import running

from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set

PACE_SECONDS = 0.1


def recovery(local, victim, number):
    struck, seen, process = [], {}, local.processes[victim]

    def watch(fit, queued):
        if fit.stage != "em" or not fit.iteration:
            return
        if struck:
            seen.setdefault(fit.iteration, time.perf_counter())
        else:
            process.send_signal(number)
            struck.append(time.perf_counter())
            seen[fit.iteration] = None

    try:
        asyncio.run(local.client.fit(FitRequest(pace_seconds=PACE_SECONDS), watch))
    finally:
        process.send_signal(signal.SIGCONT)
    if number == signal.SIGKILL:
        local.stop(victim)
        local.start(victim)
    asyncio.run(local.ready())
    return list(seen.values())[3] - struck[0]


def main():
    with running(synthetic_set(days=365)) as local:
        for number in (signal.SIGKILL, signal.SIGSTOP):
            seconds = {name: recovery(local, name, number) for name in local.cluster.members}
            worst = max(seconds, key=seconds.get)
            print(
                f"recovery after {number.name}: median {median(seconds.values()):.1f} s, "
                f"longest {seconds[worst]:.1f} s ({worst})",
                flush=True,
            )


if __name__ == "__main__":
    main()
