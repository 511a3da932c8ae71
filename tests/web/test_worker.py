import asyncio
import threading

import pytest

from windmesh_node.web.worker import MAX_WAITING, BusyError, Worker


def test_a_full_queue_refuses_work_while_the_loop_runs_on():
    async def scenario():
        worker, gate = Worker(), threading.Event()
        waiting = [asyncio.create_task(worker.run(gate.wait, 60)) for _ in range(MAX_WAITING)]
        await asyncio.sleep(0)
        with pytest.raises(BusyError):
            await worker.run(abs, -1)
        gate.set()
        assert all(await asyncio.gather(*waiting))
        assert await worker.run(abs, -1) == 1
        worker.close()

    asyncio.run(scenario())
