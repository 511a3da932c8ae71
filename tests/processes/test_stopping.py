"""A server that is told to stop ends its log with "stopped", whatever its calls were doing."""

import asyncio
import gc
import signal

import grpc

from tests.clusters import running_cluster
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.processes.serve import run_until_stopped


async def serve_one_call(turns_to_end):
    """Stops itself during a call, whose handler then needs so many turns of the loop to end."""

    async def handle(request, rpc):
        try:
            signal.raise_signal(signal.SIGTERM)
            await asyncio.Event().wait()
        finally:
            for _ in range(turns_to_end):
                await asyncio.sleep(0)

    server = grpc.aio.server()
    methods = {"Call": grpc.unary_unary_rpc_method_handler(handle)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    with grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
        call = channel.unary_unary("/test/Call").future(b"")
        try:
            await asyncio.Event().wait()
        finally:
            await server.stop(None)
            call.cancel()


def test_a_call_that_is_slow_to_end_leaves_no_traceback(capsys):
    try:
        for turns_to_end in range(20):
            run_until_stopped(serve_one_call(turns_to_end), tethered=False)
    finally:
        gc.unfreeze()
    assert "Traceback" not in capsys.readouterr().err


def test_members_that_are_stopped_together_all_say_so_last(tmp_path):
    with running_cluster(tmp_path, synthetic_set(3, days=1)) as local:
        members = local.cluster.members
    assert [local.log(name).split()[-1] for name in members] == ["stopped"] * len(members)
