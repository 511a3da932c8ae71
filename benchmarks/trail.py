"""The size of a year's audit trail of 15-minute outlooks, and the time to get one of them back.

    python -m benchmarks.trail [DAYS]

The farms are synthetic. Each period brings a new model, a new track record and three changes of
the totals: an error, a forecast at the far end, and either a farm's remark or, once an hour, a
round that changes every coming forecast. The models are real refits to consecutive windows, used
in turn, so each differs from the last as a cluster's would. It exits with 1 if a target is missed.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.base.troubles import Code, Trouble
from windmesh.planning.adequacy import score_lead
from windmesh.planning.basis import NodeNotes, OutlookBasis, OwnSystem
from windmesh.planning.report import OutlookRequest
from windmesh.planning.totals import RecentTotals, Totals, TotalsVersion
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.member import TRAIL_SECONDS
from windmesh_node.outlook.trail import past_outlook, reserves_sum
from windmesh_node.outlook.trail_store import TRAIL_FILE, Entry, TrailStore

STEP, REACH = 900, 36 * HOUR
BACK, AHEAD, TRAINING = 72 * HOUR // STEP + 1, REACH // STEP + 1, 30 * DAY // STEP
CHANGES, MODELS, ASKED = 3, 6, 40
MOST_MB, MOST_SECONDS = 500, 1.0


def entries(days: int) -> Iterator[Entry]:
    farms, random = synthetic_set(days=days + 33), np.random.default_rng(0)
    hourly, capacity = farms.total(), farms.capacity_mw
    times = np.arange(hourly.times[0], hourly.times[-1], STEP)
    actual, first = (
        np.interp(times, hourly.times, power) * random.normal(1, 0.005, len(times))
        for power in hourly.power.T
    )
    models = [
        windmesh.fit(actual[rows], first[rows], capacity, times=times[rows])
        for rows in (slice(k, k + TRAINING) for k in range(MODELS))
    ]
    summed = times + random.integers(20, 60, len(times))
    latest, issued = first.copy(), summed - REACH
    late = Trouble.of(Code.ACTUALS_AWAITED, farms="farm-03 and farm-07")

    def cut(mw: np.ndarray, when: np.ndarray, start: int, end: int) -> Totals:
        rows, ones = slice(start, end), np.ones(end - start)
        return Totals(times[rows], mw[rows].round(6), ones * capacity, ones, when[rows].copy())

    error, first_issued, error_issued = actual - first, summed - REACH, summed + STEP
    for row in range(TRAINING, TRAINING + days * DAY // STEP):
        model = models[row % MODELS]
        origin = replace(model.provenance, fit_id=random.bytes(6).hex(), made_at=int(times[row]))
        model = replace(model, provenance=origin)
        scores = tuple(score_lead(lead, *random.normal(50, 20, (3, 9))) for lead in (HOUR, DAY))
        notes = NodeNotes("dcc", "0", REACH, scores)
        for change in range(CHANGES):
            now, start = int(times[row]) + 60 + 240 * change, row - BACK
            end, is_round = row + AHEAD - (change == 0), change == 2 and times[row] % HOUR == 0
            if is_round:
                coming = slice(row + 1, end)
                latest[coming] = first[coming] * random.normal(1, 0.02, end - row - 1)
                issued[coming] = now
            totals = RecentTotals(
                TotalsVersion(CHANGES * row + change, now),
                now,
                STEP,
                cut(first, first_issued, start, end),
                cut(error, error_issued, start, row),
                (),
                cut(latest, issued, start, end),
                remarks=(late,) * (change == 2 and not is_round),
            )
            yield Entry(now, 0.0, OutlookBasis(model, totals, notes, OwnSystem()))


def main(days: int) -> bool:
    daily, coming = CHANGES * DAY // STEP, entries(days)
    chosen = set(np.random.default_rng(1).choice(days * daily, ASKED, replace=False).tolist())
    request, served, seconds = OutlookRequest(), {}, []
    with TemporaryDirectory() as name:
        store = TrailStore(folder := Path(name))
        for day in range(days):
            batch = list(islice(coming, daily))
            for place, entry in enumerate(batch):
                if day * daily + place in chosen:
                    batch[place] = entry._replace(reserves_mw=reserves_sum(entry.basis))
                    served[entry.at] = entry.basis.report(request, entry.at, own=True)
            store.add(batch, TRAIL_SECONDS)
        yearly_mb = (folder / TRAIL_FILE).stat().st_size / 1e6 * 365 / days
        for moment, report in served.items():
            started = time.perf_counter()
            again = past_outlook(folder, "dcc", replace(request, at=moment), True, moment)
            seconds.append(time.perf_counter() - started)
            if replace(again, replayed=False, outcomes=()) != report:
                sys.exit(f"The outlook of {moment} came back changed.")
    print(
        f"{days * daily:,} outlooks in {days} days take {yearly_mb:.0f} MB a year "
        f"(target {MOST_MB} MB).\nOf {ASKED} chosen at random, each came back unchanged, in a "
        f"median of {np.median(seconds):.2f} s (worst {max(seconds):.2f} s; "
        f"target {MOST_SECONDS:g} s)."
    )
    return yearly_mb < MOST_MB and max(seconds) < MOST_SECONDS


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 365))
