"""Keeps a synthetic farm's file at the present, as a real farm's export job would.

The demo and compose put FEED_FILE in each farm's folder. The farm's node then rewrites its readings
each hour: actuals up to the last whole hour, and forecasts for two days more.
"""

import asyncio
import json
import logging
import time
from pathlib import Path

from windmesh.base.atomic import replacing
from windmesh.base.durations import HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import iso_time
from windmesh.readings.synthetic import synthetic_set

log = logging.getLogger(__name__)

FEED_FILE, FEED_VERSION = "synthetic-feed.json", 1
READINGS_FILE = "readings.csv"
OUTLOOK_SECONDS = 36.0 * HOUR
HISTORY_HOURS, AHEAD_HOURS = 130 * 24, 48
LOOK_SECONDS = 10.0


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
    known = (int(now) - feed["start"]) // HOUR
    hours = known + AHEAD_HOURS
    power = synthetic_set(days=hours // 24 + 1).readings[feed["farm"]].power[:hours]
    rows = (
        f"{iso_time(feed['start'] + hour * HOUR)},{actual if hour < known else ''},{forecast}\n"
        for hour, (actual, forecast) in enumerate(power.tolist())
    )
    with replacing(folder / READINGS_FILE) as file:
        file.write(("timestamp,actual_mw,forecast_mw\n" + "".join(rows)).encode())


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
