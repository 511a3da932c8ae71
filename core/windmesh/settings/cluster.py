"""cluster.toml: the one file that all members share.

Version 2 is live by default: a setting of `LIVE` that it leaves out has that value. Version 1 has
the same settings, with all of those off, because its owners agreed to no more.
"""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from msgspec import Meta

from windmesh.base.address import ADDRESS
from windmesh.base.durations import DAY, HOUR, format_duration
from windmesh.base.errors import InputError
from windmesh.base.setting import DURATION, OFF, WHOLE_DURATION, Setting, or_off
from windmesh.data.site import Site
from windmesh.estimation.problem import MAX_COMPONENTS
from windmesh.settings.schema import read_table, read_values
from windmesh.settings.toml import parse_toml

CLUSTER_VERSION = 2
LIVE = {
    "outlook": "48h",
    "deadline": "10min",
    "settle_after": "2d",
    "refit_every": "1h",
    "window": "90d",
}
KEY_SHARE = 0.3
MAX_OUTLOOK = 14 * DAY
MAX_OUTLOOK_PERIODS = MAX_OUTLOOK // 300


@dataclass(frozen=True, kw_only=True)
class ClusterSettings:
    """The settings above the file's first table. A `Cluster` has them all as its own fields.

    The defaults here are version 1's, and `LIVE` replaces some of them in version 2. Durations are
    held in seconds, and None is "off".
    """

    name: Annotated[str, Setting("Shown in status and on the page.")] = "windmesh"
    synthetic: Annotated[bool, Setting("Whether to mark results as from made-up data.")] = False
    step_seconds: Annotated[
        int,
        Setting(
            "The length of a period. Readings are averaged to it.", key="step", form=WHOLE_DURATION
        ),
    ] = HOUR

    outlook_seconds: Annotated[
        float | None,
        Setting(
            "Sum forecasts this far ahead, and show the coming totals and reserves.",
            key="outlook",
            form=or_off(DURATION),
            agreed=True,
        ),
    ] = None
    deadline_seconds: Annotated[
        float | None,
        Setting(
            "Go on without late farms this long after a period ends.",
            key="deadline",
            form=or_off(DURATION),
            agreed=True,
        ),
    ] = None
    settle_seconds: Annotated[
        float | None,
        Setting(
            "Sum periods of this age without the farms that still lack them.",
            key="settle_after",
            form=or_off(DURATION),
            agreed=True,
        ),
    ] = None
    updates_seconds: Annotated[
        int | None,
        Setting(
            "Also sum newer forecast runs, at most this often. The default is off.",
            key="updates",
            form=or_off(WHOLE_DURATION),
            example="1h",
            agreed=True,
        ),
    ] = None

    refit_seconds: Annotated[
        float | None,
        Setting(
            "Refit this often, when there is new data.", key="refit_every", form=or_off(DURATION)
        ),
    ] = None
    window_seconds: Annotated[
        int | None,
        Setting(
            "How much of the latest data a fit uses.", key="window", form=or_off(WHOLE_DURATION)
        ),
    ] = None
    components: Annotated[
        int, Meta(ge=1, le=MAX_COMPONENTS), Setting("The size of the Gaussian mixture.")
    ] = 20
    prior: Annotated[
        str | None,
        Setting("A prior for refits: a file in each member's folder.", example="prior.json"),
    ] = None
    keep_models: Annotated[int, Meta(ge=1), Setting("How many models each node keeps.")] = 30

    failure_seconds: Annotated[
        float,
        Setting("A silent peer is dropped within this time.", key="failure_timeout", form=DURATION),
    ] = 4.0
    patience_seconds: Annotated[
        float,
        Setting("How long a fit waits for a farm that is down.", key="patience", form=DURATION),
    ] = 15.0

    threshold_km: Annotated[
        float | None,
        Setting(
            "Link farms this close. By default, the least that survives the loss of any farm.",
            example=40,
        ),
    ] = None
    links: Annotated[
        tuple[tuple[str, ...], ...] | None,
        Setting(
            "The farms that are linked, in place of threshold_km.",
            expected='pairs of names, such as [["a", "b"], ["b", "c"]]',
        ),
    ] = None
    key_share: Annotated[float, Setting("The share of farms linked to the DCC.")] = KEY_SHARE

    def __post_init__(self) -> None:
        step = self.step_seconds
        if step < 1 or DAY % step:
            raise InputError(f"The step must divide a day evenly, unlike {step} s.")
        if self.window_seconds is not None and self.window_seconds < step:
            raise InputError(f"The window must be at least one step, {step} s.")
        if self.prior is not None and not re.fullmatch(r"\w[\w. -]*\.json", self.prior):
            raise InputError('prior must be a file\'s name with no folder, such as "prior.json".')
        if self.outlook_seconds and not step <= self.outlook_seconds <= MAX_OUTLOOK:
            raise InputError("The outlook must be from one step to 14 days.")
        if not self.outlook_seconds and (self.deadline_seconds or self.updates_seconds):
            key = "deadline" if self.deadline_seconds else "updates"
            raise InputError(
                f"{key} concerns forecasts that are summed ahead of time. Also set outlook, such "
                f'as outlook = "48h", or take {key} out.'
            )


@dataclass(frozen=True, kw_only=True)
class ServerTable:
    """The [dcc] or the [coordinator] table: the address that the others dial."""

    address: Annotated[str, Setting(form=ADDRESS)]


@dataclass(frozen=True, kw_only=True)
class FarmTable(Site):
    """A [[farm]]: its site, and the address that the others dial."""

    address: Annotated[str | None, Setting(form=ADDRESS)] = None

    def __post_init__(self) -> None:
        if self.inbound and self.address is None:
            raise InputError("address is missing.")


@dataclass(frozen=True, kw_only=True)
class ClusterFile(ClusterSettings):
    """The whole file. `cluster.file` makes a Cluster of it, with its graph."""

    dcc: ServerTable
    coordinator: ServerTable
    farms: Annotated[
        tuple[FarmTable, ...], Setting(key="farm", expected="tables, each under a [[farm]] line")
    ] = ()


def parse_cluster_file(data: bytes) -> ClusterFile:
    version, table = parse_toml(data, CLUSTER_VERSION)
    if version == 1:
        return read_table(ClusterFile, table)
    implied = dict(LIVE)
    if str(table.get("outlook")).strip().lower() == OFF:
        del implied["deadline"]  # it needs an outlook, so it goes off with it
    return read_table(ClusterFile, implied | table)


def live_settings() -> dict[str, Any]:
    """Version 2's defaults, as fields of ClusterSettings."""
    return read_values(ClusterSettings, LIVE)


def check_outlook_size(new: ClusterSettings, before: ClusterSettings | None) -> None:
    """Refuse an outlook of too many periods, unless the cluster `before` already ran with it."""
    step, outlook = new.step_seconds, new.outlook_seconds or 0
    if before and (before.step_seconds, before.outlook_seconds) == (step, outlook):
        return
    if outlook // step > MAX_OUTLOOK_PERIODS:
        raise InputError(
            f"An outlook of {format_duration(outlook)} at a step of {format_duration(step)} has "
            f"{outlook // step:,.0f} periods, and the limit is {MAX_OUTLOOK_PERIODS:,}. Lengthen "
            f'step, or set outlook = "{format_duration(MAX_OUTLOOK_PERIODS * step)}" or less.'
        )
