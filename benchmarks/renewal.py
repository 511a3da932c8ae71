"""How long a new hour of actuals takes to reach the outlook at every node, on ten farms.

    python -m benchmarks.renewal

Each trial adds an hour to every farm's file, starts a fit, and stops the clock when all eleven
nodes have served the outlook that rests on that hour and on the new model. The farms have 30 days.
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

TRIALS = 7


async def renew(farms: LiveFarms, known: int) -> tuple[float, float]:
    """The seconds until the fit has ended, and until every node has served its outlook."""
    client = farms.local.client

    async def served(node: str) -> None:
        while True:
            try:
                report = await client.outlook(node=node)
                if (report.actuals_until, report.fit_id) == (farms.times[known], fit_id):
                    return
            except WindmeshError:
                pass
            await asyncio.sleep(0.02)

    farms.write(known)
    started = time.perf_counter()
    fit_id = (await client.fit(FitRequest())).provenance.fit_id
    fitted = time.perf_counter() - started
    async with asyncio.timeout(120):
        await asyncio.gather(*map(served, (DCC, *farms.local.cluster.farms)))
    return fitted, time.perf_counter() - started


def main() -> None:
    with TemporaryDirectory() as folder:
        farms = LiveFarms(Path(folder), farms=10, days=30)
        first = farms.present - TRIALS
        farms.write(first)
        with farms.local as local:
            local.start_all()
            asyncio.run(local.ready())
            _, *trials = (asyncio.run(renew(farms, k)) for k in range(first, farms.present + 1))
    fits, totals = zip(*trials, strict=True)
    print(f"Median of {TRIALS} trials: the refit takes {statistics.median(fits):.2f} s.")
    print(
        f"Every node has served the new outlook after {statistics.median(totals):.2f} s "
        f"(worst {max(totals):.2f} s; target 2 s)."
    )


if __name__ == "__main__":
    main()
