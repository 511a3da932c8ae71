"""A whole fit with 20 ms of delay each way on every link: accelerated EM beside plain EM.

    python benchmarks/latency.py

Ten farms run as real processes. Each listens behind a proxy on loopback that delays every byte.
"""

import asyncio
import time
from contextlib import AsyncExitStack, closing, suppress

from clusters import stopped

from windmesh.cluster.address import Address
from windmesh.estimation.fitting import FitSettings
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.ports import free_ports

DELAY_SECONDS = 0.020


async def pipe(reader, writer):
    queue = asyncio.Queue()

    async def take():
        with suppress(OSError):
            while data := await reader.read(2**16):
                queue.put_nowait((time.monotonic() + DELAY_SECONDS, data))
        queue.put_nowait(None)

    taking = asyncio.create_task(take())
    with closing(writer):
        while item := await queue.get():
            await asyncio.sleep(item[0] - time.monotonic())
            writer.write(item[1])
    await taking


async def delay(advertised, port):
    async def connect(reader, writer):
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            behind_reader, behind_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(pipe(reader, behind_writer), pipe(behind_reader, writer))

    return await asyncio.start_server(connect, advertised.host, advertised.port)


async def fit_both(local):
    taken = {Address.parse(address).port for address in local.cluster.addresses.values()}
    ports = (port for port in free_ports() if port not in taken)
    async with AsyncExitStack() as proxies:
        for name, address in local.cluster.addresses.items():
            port, settings = next(ports), local.folder / name / "member.toml"
            settings.write_text(f'listen = "127.0.0.1:{port}"\n{settings.read_text()}')
            proxies.callback((await delay(Address.parse(address), port)).close)
            local.start(name)
        await local.ready()
        results = []
        for accelerate in (True, False):
            started = time.perf_counter()
            model = await local.client.fit(FitRequest(settings=FitSettings(accelerate=accelerate)))
            results.append((time.perf_counter() - started, model))
        return results


def main():
    with stopped(synthetic_set(days=30)) as local:
        (seconds, fast), (plain_seconds, plain) = asyncio.run(fit_both(local))
    print(
        f"whole fit with {1000 * DELAY_SECONDS:g} ms of delay: {fast.iterations} round trips in "
        f"{seconds:.1f} s, plain EM {plain.iterations} in {plain_seconds:.1f} s, "
        f"{fast.iterations / plain.iterations:.2f} x (target: at most 0.5); "
        f"largest difference {quantile_gap(fast, plain):.0e} of capacity"
    )


if __name__ == "__main__":
    main()
