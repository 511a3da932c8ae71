"""What the whole cluster knows about a farm."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Site:
    """A farm's name, rated power and, if given, its position in degrees."""

    name: str
    capacity_mw: float
    lat: float | None = None
    lon: float | None = None
