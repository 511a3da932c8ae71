"""Where series come from: farms' files read into UTC and MW, sets of farms, and synthetic ones.

docs/farm.md gives the rules.
"""

from windmesh.readings.errors import ReadingsError
from windmesh.readings.gather import ReadingsCache
from windmesh.readings.reader import Forecasts, Readings, examine, read_forecasts, read_readings
from windmesh.readings.source import Source, source_files, sources_from_settings
from windmesh.readings.text import decode_text

__all__ = [
    "Forecasts",
    "Readings",
    "ReadingsCache",
    "ReadingsError",
    "Source",
    "decode_text",
    "examine",
    "read_forecasts",
    "read_readings",
    "source_files",
    "sources_from_settings",
]
