"""What `node` and `coordinator` share: their log options, and running until told to stop."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import click
import uvloop

F = TypeVar("F", bound=Callable[..., Any])

WIND_UP_SECONDS = 1.0


def server_options(command: F) -> F:
    """Adds `log_level`, `log_json` and `tethered`."""
    options = [
        click.option(
            "--log-level",
            type=click.Choice(["debug", "info", "warning", "error"]),
            default="info",
            envvar="WINDMESH_LOG_LEVEL",
            show_default=True,
            show_envvar=True,
            help="How much to log on stderr.",
        ),
        click.option(
            "--log-json",
            is_flag=True,
            envvar="WINDMESH_LOG_JSON",
            show_envvar=True,
            help="Log one JSON object a line.",
        ),
        # For a parent that must leave no process behind, even if it is killed.
        click.option("--tethered", is_flag=True, hidden=True, help="Stop when stdin is closed."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def run_until_stopped(server: Coroutine[Any, Any, None], tethered: bool) -> None:
    """SIGTERM and SIGINT cancel `server`, which then closes in good order."""

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(server)

        def stop() -> None:
            if tethered:
                loop.remove_reader(sys.stdin.fileno())
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop)
        if tethered:
            loop.add_reader(sys.stdin.fileno(), stop)
        with suppress(asyncio.CancelledError):
            await task
        # gRPC's `stop` returns while the calls that it cancelled are still ending, and it prints
        # a traceback if the closing loop cancels one again.
        if ending := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(ending, timeout=WIND_UP_SECONDS)

    gc.freeze()  # the collector then skips all that was imported
    uvloop.run(main())
