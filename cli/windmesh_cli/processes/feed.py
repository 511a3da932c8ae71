"""Keeps a synthetic farm's file at the present, as a real farm's export job would.

The demo and compose put FEED_FILE in each farm's folder. The farm's node then rewrites its readings
each hour: actuals up to the last whole hour, and every six hours a forecast run for two days more.
"""

import asyncio
import json
import logging
import time
from pathlib import Path
from typing import Any

from windmesh.base.atomic import replacing
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import iso_time
from windmesh.readings.synthetic import synthetic_set

log = logging.getLogger(__name__)

FEED_FILE, FEED_VERSION = "synthetic-feed.json", 1
READINGS_FILE = "readings.csv"
OUTLOOK_SECONDS = 36.0 * HOUR
# What the demo and the compose cluster set, so that they show a late farm and new runs.
LIVE_SETTINGS: dict[str, Any] = {
    "outlook_seconds": OUTLOOK_SECONDS,
    "settle_seconds": 2.0 * DAY,
    "deadline_seconds": 600.0,
    "updates_seconds": HOUR,
}
HISTORY_HOURS, AHEAD_HOURS = 130 * 24, 48
RUN_HOURS, KEPT_RUN_HOURS = 6, 7 * 24  # older periods keep only the run that was out 36 h before
FORESIGHT = 0.5  # the share of the first forecast's error that a run at the last moment removes
LOOK_SECONDS = 2.0


def start_feeds(folder: Path, cluster: Cluster, now: float) -> None:
    """Move the history of a new synthetic cluster in `folder` so that it ends at the present."""
    start = (int(now) // HOUR - HISTORY_HOURS) * HOUR
    for farm in cluster.farms:
        with replacing(folder / farm / FEED_FILE) as file:
            file.write(json.dumps({"version": FEED_VERSION, "farm": farm, "start": start}).encode())
        write_readings(folder / farm, now)


def write_readings(folder: Path, now: float) -> None:
    """Rows that were written before stay as they were, since more days only add rows."""
    feed = json.loads((folder / FEED_FILE).read_bytes())
    if feed["version"] != FEED_VERSION:
        raise ValueError(f"its version is not {FEED_VERSION}")
    start, reach = feed["start"], int(OUTLOOK_SECONDS // HOUR)
    known = (int(now) - start) // HOUR
    hours = known // RUN_HOURS * RUN_HOURS + AHEAD_HOURS
    power = synthetic_set(days=hours // 24 + 1).readings[feed["farm"]].power[:hours]
    lines = ["timestamp,issued,actual_mw,forecast_mw\n"]
    for hour, (actual, first) in enumerate(power.tolist()):
        earliest = min(hour - reach, known) // RUN_HOURS * RUN_HOURS
        latest = min(hour, known) if hour > known - KEPT_RUN_HOURS else earliest
        for issued in range(earliest, latest + 1, RUN_HOURS):
            gain = FORESIGHT * max(1 - (hour - issued) / reach, 0)
            forecast = round(first + gain * (actual - first), 3) if gain else first
            times = iso_time(start + hour * HOUR), iso_time(start + issued * HOUR)
            lines.append(f"{','.join(times)},{actual if hour < known else ''},{forecast}\n")
    with replacing(folder / READINGS_FILE) as file:
        file.write("".join(lines).encode())


async def keep_feeding(folder: Path) -> None:
    """Run until cancelled, or until there is no FEED_FILE."""
    while (folder / FEED_FILE).exists():
        try:
            readings, now = folder / READINGS_FILE, time.time()
            if not readings.exists() or readings.stat().st_mtime // HOUR < now // HOUR:
                await asyncio.to_thread(write_readings, folder, now)
        except (OSError, ValueError, KeyError, TypeError) as error:
            log.warning(f"stopped extending the synthetic readings. Check {FEED_FILE}: {error!r}")
            return
        await asyncio.sleep(LOOK_SECONDS)
