"""Checks of a farm's data health."""

import time
from collections.abc import Iterator

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.member import MemberSettings
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.readings import Readings
from windmesh.readings.health import assess
from windmesh.readings.health.confirmations import load_confirmed
from windmesh_cli.doctor.findings import Finding, Level, explained
from windmesh_cli.output.health_text import doubt_text, remedy
from windmesh_node.files import highest_capacity

SUBJECT = "data health"
STALE_SECONDS = 2 * DAY


def examine(farm: MemberSettings, readings: Readings) -> Iterator[Finding]:
    try:
        confirmed = load_confirmed(farm.state_folder)
    except InputError as error:
        yield explained(SUBJECT, error, "Restore it.")
        confirmed = Periods()
    now = time.time()
    found = assess(readings, highest_capacity(farm), now, confirmed=confirmed)
    for hold in found.holds:
        text = f"{hold.periods.describe()} held back: {hold.fault.cause}"
        yield Finding(Level.WARNING, SUBJECT, text, remedy(hold, farm.folder))
    for doubt in found.doubts:
        yield Finding(Level.WARNING, SUBJECT, doubt_text(doubt), remedy(doubt, farm.folder))
    if found.data_until is None:
        yield Finding(Level.PROBLEM, SUBJECT, "no period is usable", "Mend the files.")
        return
    text = f"usable until {iso_time(found.data_until)}"
    if (age := now - found.data_until) > STALE_SECONDS:
        text += f", {age // DAY:,.0f} days ago"
    if found.waiting:
        text += f"; the forecasts of {found.waiting.describe()} wait for their actuals"
    if age > STALE_SECONDS and (farm.cluster.refit_seconds or farm.cluster.outlook_seconds):
        yield Finding(Level.WARNING, SUBJECT, text, "See that the export still writes new rows.")
    else:
        yield Finding(Level.OK, SUBJECT, text)
