"""The rules of the world's time zones: the system's or the tzdata package's, whichever are newer.

Left to itself, Python takes the system's, so two hosts could read one file an hour apart.
"""

import functools
import re
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import tzdata


@dataclass(frozen=True)
class Rules:
    """Versions such as "2025b". The system's is empty if it has none, or doesn't say which."""

    system: str
    package: str
    folder: Path | None

    @property
    def from_system(self) -> bool:
        return (self.system[:4], len(self.system), self.system) > (
            self.package[:4],
            len(self.package),
            self.package,
        )

    def __str__(self) -> str:
        if self.from_system:
            return f"{self.system}, the system's (the tzdata package has {self.package})"
        system = f"has {self.system}" if self.system else "states no version"
        return f"{self.package}, the tzdata package's (the system {system})"


def zone_rules() -> Rules:
    for folder in map(Path, zoneinfo.TZPATH):
        for name in ("tzdata.zi", "+VERSION"):
            with suppress(OSError), (folder / name).open("rb") as file:
                if version := re.search(rb"\d{4}[a-z]+", file.readline(100)):
                    return Rules(version[0].decode(), tzdata.IANA_VERSION, folder)
    return Rules("", tzdata.IANA_VERSION, None)


def named_zone(name: str) -> zoneinfo.ZoneInfo | None:
    """An IANA zone in any letter case."""
    key = _keys().get(name.lower().replace(" ", "_"), name)
    return _load(key, zone_rules()) if re.fullmatch(r"[\w+-]+(/[\w+-]+)*", key) else None


@functools.cache
def _keys() -> dict[str, str]:
    keys = resources.files(tzdata).joinpath("zones").read_text(encoding="utf-8").split()
    return {key.lower(): key for key in keys}


@functools.lru_cache(maxsize=32)
def _load(key: str, rules: Rules) -> zoneinfo.ZoneInfo | None:
    places = [resources.files(tzdata) / "zoneinfo", *([rules.folder] if rules.folder else [])]
    for place in reversed(places) if rules.from_system else places:
        with suppress(OSError, ValueError), place.joinpath(key).open("rb") as file:
            return zoneinfo.ZoneInfo.from_file(file, key)
    return None
