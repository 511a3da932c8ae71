"""Checks of a member's data: a farm's readings, and the past imbalance that [system] names."""

import time
from collections.abc import Iterator

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.member import MemberSettings
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import Readings
from windmesh.readings.health.stored import load_confirmed
from windmesh.settings.member import MEMBER_FILE
from windmesh_cli.administrator.doctor_checks.findings import Finding, Level, explained
from windmesh_cli.owner.health_text import doubt_text, remedy
from windmesh_node.files import assess_once

SUBJECT = "data health"
STALE_SECONDS = 2 * DAY


def examine_readings(farm: MemberSettings, readings: Readings) -> Iterator[Finding]:
    try:
        confirmed = load_confirmed(farm.state_folder)
    except InputError as error:
        yield explained(SUBJECT, error, "Restore it.")
        confirmed = Periods()
    try:
        found = assess_once(farm, readings, confirmed)
    except InputError as error:
        yield explained(SUBJECT, error, "Restore it.")
        return
    for hold in found.holds:
        text = f"{hold.periods.describe()} held back: {hold.fault.cause}"
        yield Finding(Level.WARNING, SUBJECT, text, remedy(hold, farm.folder))
    for doubt in found.doubts:
        yield Finding(Level.WARNING, SUBJECT, doubt_text(doubt), remedy(doubt, farm.folder))
    if found.data_until is None:
        if len(readings.series):  # a new farm has only forecasts
            yield Finding(Level.PROBLEM, SUBJECT, "no period is usable", "Mend the files.")
        return
    text = f"usable until {iso_time(found.data_until)}"
    if (age := time.time() - found.data_until) > STALE_SECONDS:
        text += f", {age // DAY:,.0f} days ago"
    if found.waiting:
        text += f"; the forecasts of {found.waiting.describe()} wait for their actuals"
    if age > STALE_SECONDS and (farm.cluster.refit_seconds or farm.cluster.outlook_seconds):
        yield Finding(Level.WARNING, SUBJECT, text, "See that the export still writes new rows.")
    else:
        yield Finding(Level.OK, SUBJECT, text)


def examine_imbalance(member: MemberSettings) -> Iterator[Finding]:
    if not (member.system and member.system.imbalance):
        return
    subject = "imbalance"
    try:
        rest, warnings = member.system.read(member.cluster.step_seconds)
    except InputError as error:
        yield explained(subject, error, f"Mend the file, or correct [system] in {MEMBER_FILE}.")
        return
    yield Finding(Level.OK, subject, f"{rest.past.periods if rest.past else 0:,} past periods")
    for warning in warnings:
        yield explained(subject, warning, "Check the file.", Level.WARNING)
