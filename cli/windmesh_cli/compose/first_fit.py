"""Waits for the compose cluster's first model, then says what to try."""

import asyncio
import time
from collections.abc import Mapping

from windmesh.cluster.fleet import COORDINATOR, Cluster, peers
from windmesh.cluster.member import Member
from windmesh.estimation.problem import FitSettings
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import FitRequest
from windmesh.status.member import MemberStatus
from windmesh_cli.compose.volumes import READINGS_STAMP, service_of
from windmesh_cli.output import tables
from windmesh_cli.output.progress import fit_with_progress
from windmesh_cli.output.terminal import aligned
from windmesh_proto.client import Client

SETTLE_SECONDS, POLL_SECONDS = 120.0, 0.5


def unsettled(cluster: Cluster, survey: Mapping[str, MemberStatus | str]) -> str:
    """What keeps the members from being up, linked and idle, with one model. Or nothing."""
    statuses = []
    for name, status in survey.items():
        if isinstance(status, str):
            return status
        if missing := sorted(set(peers(cluster, name)) - set(status.links)):
            return f"{name} has no link to {missing[0]}"
        if status.fit and not status.fit.outcome:
            return f"fit {status.fit.id} is still running at {name}"
        statuses.append(status)
    versions = {s.model.version if s.model else None for s in statuses if s.name != COORDINATOR}
    return "the nodes hold different models" if len(versions) > 1 else ""


async def settle(operator: Member, seconds: float = SETTLE_SECONDS) -> str:
    """Wait for the cluster to settle. Returns what it still lacks after that long, or nothing."""
    client, deadline = Client(operator), time.monotonic() + seconds
    while (lack := unsettled(operator.cluster, await client.survey())) and (
        time.monotonic() < deadline
    ):
        await asyncio.sleep(POLL_SECONDS)
    return lack


async def current_model(operator: Member) -> Model:
    """The model in service. The coordinator makes the first by itself; if that fails, we do."""
    client = Client(operator)
    copied_at = int((operator.folder / READINGS_STAMP).stat().st_mtime)
    if any(
        isinstance(status, MemberStatus)
        and status.model
        and (status.model.made_at or 0) >= copied_at
        for status in (await client.survey()).values()
    ):
        return await client.model()
    request = FitRequest(settings=FitSettings(components=operator.cluster.components))
    model = await fit_with_progress(client, request)
    await settle(operator, operator.cluster.failure_seconds)  # so that their logs come first
    return model


def next_steps(cluster: Cluster, model: Model, has_outlook: bool, port: int, farm_port: int) -> str:
    renamed = [[service_of(cluster, farm), f"runs {farm}"] for farm in cluster.farms]
    blocks = [_indented(renamed)] if [row[0] for row in renamed] != list(cluster.farms) else []
    operator = "docker compose run --rm operator"
    forecast = tables.round_forecasts(model, [0.4])[0]
    victim = service_of(cluster, cluster.farms[-1])
    pages = [
        [f"http://127.0.0.1:{port}", "the DCC's page"],
        [f"http://127.0.0.1:{farm_port}", "the same from a farm, for when the DCC is down"],
    ]
    commands = [
        [f"{operator} outlook --block 4h"],
        [f"{operator} status"],
        [f"{operator} quantiles --forecast {forecast:g}"],
        [f"docker compose kill dcc coordinator {victim}"],
        [f"{operator} outlook    # the reserves go on, and name the dead farm"],
        [f"{operator} fit    # the same model, without them"],
        [f"docker compose start dcc coordinator {victim}"],
    ]
    if not has_outlook:
        commands = [row for row in commands if not row[0].startswith(f"{operator} outlook")]
    blocks += [
        f"The cluster is running. Open\n{_indented(pages)}",
        f"Try this in another terminal (`docker-compose` with 1.29):\n{_indented(commands)}",
    ]
    return "\n\n".join(blocks)


def _indented(rows: list[list[str]]) -> str:
    return "\n".join(f"  {line}" for line in aligned(rows).splitlines())
