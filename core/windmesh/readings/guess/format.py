"""A table's format: how to read its columns, as far as the table proves it or a setting says."""

from dataclasses import dataclass

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.guess.extract import Extract
from windmesh.readings.guess.points import Points
from windmesh.readings.guess.time_format import guess_issue, guess_times
from windmesh.readings.guess.units import guess_units
from windmesh.readings.numbers import decimal_marks
from windmesh.readings.source import Source
from windmesh.readings.times.intervals import TimeFormat


@dataclass(frozen=True)
class Format:
    """How to read an extract. Where a point is open, its field holds only a placeholder.

    issue: None if there is no issue time, or one that can't be placed and isn't needed.
    units: for each column of power, of the cells that state none. Empty if they must.
    """

    time: TimeFormat
    issue: TimeFormat | None
    units: dict[int, str]
    decimal: str
    points: Points


def guess(extract: Extract, source: Source, findings: Findings) -> Format:
    points = Points(extract.table.name)
    time = guess_times(extract, source, points, findings)
    issue = guess_issue(extract, source, time, points, findings)
    units = guess_units(extract, source, points, findings)
    decimal = source.decimal or _decimal(extract, units, points)
    _ask_about_actuals(extract, source, units, points)
    return Format(time, issue, units, decimal, points)


def _decimal(extract: Extract, units: dict[int, str], points: Points) -> str:
    columns = [cells.numbers for cells in extract.power.values()]
    in_mw = all(unit.startswith(("M", "G")) for unit in units.values())
    marks, place = decimal_marks(columns, extract.table.separator, in_mw=in_mw)
    # Beside commas as separators, or among typed numbers, a point never needs the setting.
    if marks == "," or (marks == "." and extract.table.separator not in (",", "")):
        return points.prove("decimal", marks)
    if place:
        cause = "a mark before three digits could be a decimal or a thousands mark"
        points.ask(cause, f"Set {setting('decimal', '.', ',')}.", place)
    return "."


def _ask_about_actuals(
    extract: Extract, source: Source, units: dict[int, str], points: Points
) -> None:
    """A header may show that the column is not the power that was measured in each interval."""
    header, series = extract.header, extract.layout.series
    if "actual" not in series:
        return
    column = series["actual"][0]
    said = set(vocabulary.words(header.names[column]))
    if units[column].endswith("h") and said & vocabulary.COUNTER and not source.recorded:
        points.ask("the header of `actual` sounds like that of a counter", COUNTER_OR_NOT)
    has_only_a_band = "forecast" not in series and any(
        map(vocabulary.is_forecast_band, header.names)
    )
    if has_only_a_band and is_plain_power(extract, source):
        points.ask("the power has a forecast's band beside it", ACTUAL_OR_FORECAST)


def is_plain_power(extract: Extract, source: Source) -> bool:
    """Whether `actual` is a column that neither its header nor a setting calls measured."""
    layout = extract.layout
    if "actual" not in layout.series or source.actual or "actual" in layout.summed:
        return False
    name = extract.header.names[layout.series["actual"][0]]
    return vocabulary.ACTUAL.isdisjoint(vocabulary.words(name))


COUNTER_OR_NOT = (
    f'Set {setting("recorded", "counter")}, or to "interval" if each row is one interval\'s.'
)
ACTUAL_OR_FORECAST = (
    f"If it is a forecast, set {setting('forecast')} to that column. If it was measured, set "
    f"{setting('actual')} to it."
)
