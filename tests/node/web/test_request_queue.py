import asyncio
import threading
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import make_mocked_request

from windmesh.model.reserve import LEVELS
from windmesh.planning.report import OutlookPeriod, OutlookReport
from windmesh_node.web.api import Api
from windmesh_node.web.parameters import OutlookQuery, read_query
from windmesh_node.web.request_queue import MAX_HEAVY_WAITING, MAX_WAITING, BusyError, RequestQueue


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


def test_a_plain_outlook_is_answered_while_scenarios_fill_their_lane():
    gate, queue = threading.Event(), RequestQueue()

    def own_report(wanted):
        assert not wanted.scenarios or gate.wait(60)
        coming = OutlookPeriod(0, 50.0, 10.0, 10.0, 12.0, 0.1, (0.0,) * len(LEVELS))
        return OutlookReport(0.99, 100, 3600, LEVELS, None, (), (coming,))

    outlooks = SimpleNamespace(own_report=own_report)
    api = Api(SimpleNamespace(outlooks=outlooks), None, queue)
    [handler] = [route.handler for route in api.routes() if route.path == "/api/outlook"]

    def ask(query):
        request = make_mocked_request("GET", f"/api/outlook?{query}")
        return asyncio.create_task(handler(request, read_query(OutlookQuery, request)))

    async def scenario():
        heavy = [ask("scenarios=1000") for _ in range(MAX_HEAVY_WAITING)]
        try:
            assert (await asyncio.wait_for(ask(""), 20)).status == 200
            with pytest.raises(BusyError):
                await ask("scenarios=1")
        finally:
            gate.set()
        assert {answer.status for answer in await asyncio.gather(*heavy)} == {200}

    asyncio.run(scenario())
    queue.close()
