import asyncio
import threading

import pytest

from windmesh_node.web.request_queue import MAX_WAITING, BusyError, RequestQueue


def test_a_full_queue_refuses_work_while_the_loop_runs_on():
    async def scenario():
        queue, gate = RequestQueue(), threading.Event()
        waiting = [asyncio.create_task(queue.run(gate.wait, 60)) for _ in range(MAX_WAITING)]
        await asyncio.sleep(0)
        with pytest.raises(BusyError):
            await queue.run(abs, -1)
        gate.set()
        assert all(await asyncio.gather(*waiting))
        assert await queue.run(abs, -1) == 1
        queue.close()

    asyncio.run(scenario())
