"""How long a new hour of actuals takes to reach the outlook at every node, on ten farms.

    python -m benchmarks.renewal

Each trial adds an hour to every farm's file, and gives no command. The clock runs from the last
file being written until all eleven nodes have served the outlook that rests on that hour. Half of
the trials run while a fit does. The farms have 30 days.
"""

import asyncio
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.outlooks import LiveFarms
from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import DCC
from windmesh.protocol.jobs import FitRequest

TRIALS, PAUSE_SECONDS = 6, 2.3


async def renew(farms: LiveFarms, known: int) -> float:
    async def served(node: str) -> None:
        while True:
            try:
                if (await farms.local.client.outlook(node=node)).actuals_until == farms.times[
                    known
                ]:
                    return
            except WindmeshError:
                pass
            await asyncio.sleep(0.1)

    await asyncio.sleep(PAUSE_SECONDS)
    farms.write(known)
    started = time.perf_counter()
    async with asyncio.timeout(120):
        await served(DCC)
        await asyncio.gather(*map(served, farms.local.cluster.farms))
    return time.perf_counter() - started


async def measure(farms: LiveFarms, first: int) -> None:
    client = farms.local.client
    await farms.local.ready()
    await client.fit(FitRequest())
    alone = [await renew(farms, first + 1 + trial) for trial in range(TRIALS)]
    slow = asyncio.create_task(client.fit(FitRequest(pace_seconds=10)))
    beside = [await renew(farms, first + 1 + TRIALS + trial) for trial in range(TRIALS)]
    assert not slow.done()
    slow.cancel()
    for name, seconds in (("with no command given", alone), ("during a slow fit", beside)):
        print(
            f"a new hour at every node, {name}: median {statistics.median(seconds):.1f} s, "
            f"worst {max(seconds):.1f} s (target: under 5)"
        )


def main() -> None:
    with TemporaryDirectory() as folder:
        farms = LiveFarms(Path(folder), farms=10, days=30)
        farms.write(first := farms.present - 2 * TRIALS)
        with farms.local as local:
            local.start_all()
            asyncio.run(measure(farms, first))


if __name__ == "__main__":
    main()
