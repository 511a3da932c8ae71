"""A fit's progress on stderr: one live line on a terminal, and a line for each stage elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from windmesh.model.fitted import Model
from windmesh.protocol.jobs import FitRequest
from windmesh.status.member import FitStatus
from windmesh_proto.client import Client

_STAGES = {
    "waiting": "Waiting for the farms",
    "survey": "Finding the hours that all farms have",
    "sum": "Summing the masked readings",
    "filter": "Estimating the total with the consensus filter",
    "em": "Running EM by consensus",
    "finish": "Storing the model at every node",
}


@contextmanager
def activity() -> Iterator[Callable[[str, str], None]]:
    """Gives `show(stage, detail)`. The detail is shown only on a terminal."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    shown: set[str] = set()
    live = console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=not live) as progress:
        task = progress.add_task("")

        def show(stage: str, detail: str) -> None:
            progress.update(task, description=stage + detail)
            if not live and stage not in shown:
                shown.add(stage)
                console.print(stage)

        yield show


async def fit_with_progress(client: Client, request: FitRequest) -> Model:
    with activity() as show:

        def report(running: FitStatus, queued: bool) -> None:
            if queued:
                show(f"Queued behind fit {running.id}", "")
            elif running.stage in _STAGES:
                iteration = f", iteration {running.iteration}" if running.stage == "em" else ""
                leader = f" (led by {running.leader})" if running.leader else ""
                show(_STAGES[running.stage], iteration + leader)

        show("Looking for a live member", "")
        return await client.fit(request, report)
