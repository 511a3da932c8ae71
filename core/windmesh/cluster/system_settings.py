"""The [system] table of a member's file: what its reserves cover besides wind."""

from dataclasses import dataclass, replace
from pathlib import Path

from windmesh.base.errors import InputError
from windmesh.cluster.settings_file import Section, located
from windmesh.planning.day import market_zone
from windmesh.planning.rest import Outage, PastImbalance, RestOfSystem
from windmesh.readings import Source, sources_from_settings
from windmesh.readings.imbalance import read_imbalance

_KEYS = ("imbalance", "zone", "outages", "floor_mw")


@dataclass(frozen=True)
class SystemSettings:
    """without_past: the outages and the floor. zone: whose time of day the imbalance follows."""

    without_past: RestOfSystem
    imbalance: Source | None = None
    zone: str = ""

    def read(self, step_seconds: int) -> tuple[RestOfSystem, tuple[str, ...]]:
        """With the file's imbalance, and any warnings about the file."""
        if self.imbalance is None:
            return self.without_past, ()
        found = read_imbalance(self.imbalance, step_seconds)
        past = PastImbalance.of(found.times, found.mw, self.zone, step_seconds)
        return replace(self.without_past, past=past), found.warnings


def system_settings(member: Section, folder: Path) -> SystemSettings | None:
    if not (values := member.optional("system", dict)):
        return None
    with located("[system]"):
        table = Section(values, _KEYS)
        outages = tuple(Outage.parse(str(text)) for text in table.optional("outages", list) or [])
        rest = RestOfSystem(None, outages, table.optional("floor_mw", float) or 0.0)
        market_zone(zone := table.optional("zone", str) or "")
        return SystemSettings(rest, _source(table.unchecked("imbalance"), folder), zone)


def _source(value: object, folder: Path) -> Source | None:
    if value is None:
        return None
    table = {"path": value} if isinstance(value, str) else value
    if not isinstance(table, dict) or not table.get("path"):
        raise InputError(
            'imbalance must name a file: "past.csv", or { path = "past.csv", timezone = "CET" }.'
        )
    with located("imbalance, which takes the settings of [[data]]"):
        return sources_from_settings(table, folder)[0]
