"""member.toml: a member's own settings, which no other member reads."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from windmesh.base.address import ADDRESS, PROXY
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, located
from windmesh.base.setting import DURATION, Form, Setting
from windmesh.readings.source import Source
from windmesh.settings.schema import read_table
from windmesh.settings.source import sources_from_settings
from windmesh.settings.system import SystemSettings
from windmesh.settings.toml import parse_toml, settings_bytes

MEMBER_FILE = "member.toml"
MEMBER_VERSION = 1
TRAIL_SECONDS = 731.0 * DAY  # two years, of which one may be a leap year
_SHORTEST_TRAIL_SECONDS = 7 * DAY

_Mode = Literal["manual", "automatic"]
_IS_MANUAL = Form(
    _Mode,
    read=lambda mode: mode == "manual",
    write=lambda is_manual: "manual" if is_manual else "automatic",
)
_IS_AUTOMATIC = Form(
    _Mode,
    read=lambda mode: mode == "automatic",
    write=lambda is_automatic: "automatic" if is_automatic else "manual",
)
_SOURCES = Form(Any, lambda tables: sources_from_settings(tables, Path()) if tables else ())


@dataclass(frozen=True, kw_only=True)
class ServerSettings:
    """The settings that are of use to every member with a server."""

    name: Annotated[str, Setting("As in cluster.toml.")]
    fixed_listen: Annotated[
        str | None,
        Setting(
            "Where to listen. By default, at the port in cluster.toml and on all interfaces, or on "
            "loopback alone if its address is loopback or it has no inbound port.",
            key="listen",
            form=ADDRESS,
            example="0.0.0.0:7400",
        ),
    ] = None
    proxy: Annotated[
        str | None,
        Setting(
            "An HTTP CONNECT proxy for the links that this member dials.",
            form=PROXY,
            example="http://proxy.example.org:3128",
            secret=True,
        ),
    ] = None
    manual_rosters: Annotated[
        bool,
        Setting(
            'With "manual", each roster waits until you run `windmesh accept`.',
            key="rosters",
            form=_IS_MANUAL,
            example="automatic",
        ),
    ] = False
    trail_seconds: Annotated[
        float,
        Setting(
            "How long to keep the outlooks that it served.",
            key="trail",
            form=DURATION,
            example="731d",
        ),
    ] = TRAIL_SECONDS

    def __post_init__(self) -> None:
        # "24m" is minutes, and would erase the trail.
        if self.trail_seconds < _SHORTEST_TRAIL_SECONDS:
            raise InputError('trail must be at least 7 days. For two years, write "731d".')


@dataclass(frozen=True, kw_only=True)
class MemberFile(ServerSettings):
    """The whole file, which adds what a farm's owner allows, and the tables."""

    allow_paper: Annotated[
        bool, Setting("`--method paper` lets neighbours recover this farm's readings.")
    ] = False
    allow_dominant: Annotated[
        bool,
        Setting(
            "Take part even if the rest of the fleet is too small to hide this farm in the total.",
            example=True,
        ),
    ] = False
    automatic_corrections: Annotated[
        bool,
        Setting(
            'Changed values are summed again only after `windmesh correct`. "automatic" sums them '
            "unasked, and so shows the other farms every change.",
            key="corrections",
            form=_IS_AUTOMATIC,
            example="automatic",
        ),
    ] = False
    system: SystemSettings | None = None
    sources: Annotated[tuple[Source, ...], Setting(key="data", form=_SOURCES)] = ()


def read_member_file(folder: Path) -> MemberFile:
    """The folder's file. Its paths start at the folder."""

    def placed(source: Source) -> Source:
        return replace(source, path=folder / source.path)

    with located(folder / MEMBER_FILE):
        _, table = parse_toml(settings_bytes(folder / MEMBER_FILE), MEMBER_VERSION)
        file = read_table(MemberFile, table)
    system = None if file.system == SystemSettings() else file.system
    if system and system.imbalance:
        system = replace(system, imbalance=placed(system.imbalance))
    return replace(file, sources=tuple(map(placed, file.sources)), system=system)
