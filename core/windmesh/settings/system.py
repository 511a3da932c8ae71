"""The [system] table of a member's file: what its reserves cover besides wind."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from windmesh.base.errors import InputError, located
from windmesh.base.setting import Form, Setting
from windmesh.planning.day import market_zone
from windmesh.planning.rest import Outage, PastImbalance, RestOfSystem
from windmesh.readings.source import Positive, Source
from windmesh.settings.source import sources_from_settings


def _source(value: object) -> Source:
    table = {"path": value} if isinstance(value, str) else value
    if not isinstance(table, dict) or not table.get("path"):
        raise InputError(
            'It must name a file: "past.csv", or { path = "past.csv", timezone = "CET" }.'
        )
    with located("it takes the settings of [[data]]"):
        return sources_from_settings(table, Path())[0]


_OUTAGES = Form(list[Any], lambda texts: tuple(Outage.parse(str(text)) for text in texts))


@dataclass(frozen=True, kw_only=True)
class SystemSettings:
    """The rest of the power system, as an operator describes it.

    imbalance: a file of its past imbalance.
    positive: what a positive value in it means. Only a column called imbalance_mw needs none.
    zone: whose time of day that imbalance follows. Empty for UTC.
    outages: losses that may happen in any period, each written as "MW@CHANCE".
    floor_mw: the least reserve to hold.
    """

    imbalance: Annotated[Source | None, Setting(form=Form(Any, _source))] = None
    positive: Positive | None = None
    zone: str = ""
    outages: Annotated[tuple[Outage, ...], Setting(form=_OUTAGES)] = ()
    floor_mw: float = 0.0

    def __post_init__(self) -> None:
        market_zone(self.zone)
        RestOfSystem(None, self.outages, self.floor_mw)  # checks their limits

    @property
    def without_past(self) -> RestOfSystem:
        """The outages and the floor, which need no file."""
        return RestOfSystem(None, self.outages, self.floor_mw)

    def read(self, step_seconds: int) -> tuple[RestOfSystem, tuple[str, ...]]:
        """The rest of the system with its past imbalance, and any warnings about that file."""
        if self.imbalance is None:
            return self.without_past, ()
        from windmesh.readings.imbalance import read_imbalance  # the reader is slow to import

        found = read_imbalance(self.imbalance, step_seconds, self.positive)
        past = PastImbalance.of(found.times, found.mw, self.zone, step_seconds)
        return replace(self.without_past, past=past), found.warnings


@dataclass(frozen=True)
class SystemOverrides:
    """What one request says of the rest of the system, in place of a member's `SystemSettings`.

    `positive` and `zone` describe the file of `imbalance`, so they count only together with it.
    """

    imbalance: Source | None
    positive: Positive | None
    zone: str | None
    outages: tuple[Outage, ...]
    floor_mw: float | None

    @property
    def given(self) -> bool:
        return bool(self.imbalance or self.outages) or self.floor_mw is not None

    def read(
        self, own: SystemSettings | None, step_seconds: int
    ) -> tuple[RestOfSystem | None, tuple[str, ...]]:
        """As `SystemSettings.read`, or None where the reserves are for wind alone."""
        if not (own or self.imbalance or self.outages or self.floor_mw):
            return None, ()
        system = own or SystemSettings()
        if self.imbalance:
            zone = self.zone or system.zone
            system = replace(system, imbalance=self.imbalance, positive=self.positive, zone=zone)
        if self.outages:
            system = replace(system, outages=self.outages)
        if self.floor_mw is not None:
            system = replace(system, floor_mw=self.floor_mw)
        return system.read(step_seconds)
