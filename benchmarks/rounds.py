"""What forecast runs cost: hourly runs of 48 hours in 15-minute steps, at four synthetic farms.

    python benchmarks/rounds.py

Two clusters on the in-memory network, one with a month and one with a year of rounds stored, each
sum a day of new rounds in turns. One farm of each keeps its ledger and record in real files. The
stored rounds are written straight into the stores, since summing them would take an hour.
"""

import logging
import time
import tracemalloc
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import Book, Entries, Quantity, Table
from windmesh.ledger.ledger import Excerpt, Ledger
from windmesh.privacy.record import Sending
from windmesh.protocol import gossip
from windmesh.protocol.messages import Heartbeat
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network
from windmesh_node.store.state import open_state
from windmesh_proto.frames import write_frame

STEP, REACH, DAYS, HOURS = 900, 48 * HOUR, 365, 48
NOW = START + (DAYS + 2) * DAY
FARMS = synthetic_set(4, DAYS + 8)
TIMES = np.arange(START, START + (DAYS + 7) * DAY, STEP)


def power_of(farm: str) -> np.ndarray:
    series = FARMS.readings[farm]
    return np.column_stack([np.interp(TIMES, series.times, mw) for mw in series.power.T]).round(3)


def runs_of(power: np.ndarray, start: int, end: int) -> Runs:
    """Each run is a little nearer the actual than the one before, with noise of its own."""
    issued = np.arange(start, end + 1, HOUR)
    times = issued[:, None] + np.arange(0, REACH + HOUR, STEP)
    actual, first = power[(times - START) // STEP].transpose(2, 0, 1)
    gain = 0.5 * (1 - (times - issued[:, None]) / REACH)
    noise = np.random.default_rng(0).normal(0, 2, (DAYS * 30, times.shape[1]))[
        (issued - START) // HOUR
    ]
    forecast = (first + gain * (actual - first) + noise).clip(0).round(3)
    return Runs(issued.repeat(times.shape[1]), times.ravel(), forecast.ravel())


class Site:
    def __init__(self, days: int, stack: ExitStack) -> None:
        settings = {"step_seconds": STEP, "outlook_seconds": REACH, "updates_seconds": HOUR}
        cluster = Cluster.of(FARMS.sites, components=2, window_seconds=DAY, **settings)
        self.network = network = Network(cluster, {}, now=NOW)
        self.power = {farm: power_of(farm) for farm in cluster.farms}
        self.folder, self.sent = Path(stack.enter_context(TemporaryDirectory())), 0
        store, record = stack.enter_context(open_state(self.folder, True, cluster))
        network.stores[cluster.farms[0]] = store
        network.privacy[cluster.farms[0]] = replace(
            network.privacy[cluster.farms[0]], record=record
        )
        self.store_history(NOW - days * DAY)
        network.transit = self.transit

    def store_history(self, start: int) -> None:
        """As if every period and round since `start` had been summed."""
        network, farms = self.network, self.network.cluster.farms
        rows = slice((start - START) // STEP, (NOW - START) // STEP)

        def entries(times: np.ndarray, mw: np.ndarray, at: int) -> Entries:
            watts, revision = np.rint(mw * 1e6).astype(np.int64), (at - START) // HOUR
            return Entries.of(STEP, times, farms, True, watts, FARMS.capacity_mw, revision, 0, at)

        def firsts(power: np.ndarray) -> tuple[Table, ...]:
            actual, forecast = power[rows].T
            values = zip(Quantity, (forecast, actual - forecast), strict=True)
            return tuple(Table(q, entries(TIMES[rows], mw, start)) for q, mw in values)

        total = sum(self.power.values())
        runs, tables = runs_of(total, start, NOW - 3 * DAY), []
        for at in np.unique(runs.issued).tolist():
            run = runs[slice(*runs.issued.searchsorted([at, at + 1]))]
            tables.append(Table(Quantity.FORECAST, entries(run.times, run.forecast, at), at))
        for farm in farms:
            network.stores[farm].save_ledger(Excerpt((*firsts(total), *tables)))
            record = network.privacy[farm].record
            record.save_values(Sending(start, firsts(self.power[farm])))
            whole = entries(TIMES[rows], self.power[farm][rows, 1], tables[-1].round)
            table = Table(Quantity.FORECAST, whole, tables[-1].round)
            record.save_values(Sending(start, (table,), news=whole.without_values()))

    def transit(self, _: str, __: str, message: object) -> tuple[float]:
        self.sent += 0 if isinstance(message, Heartbeat) else len(write_frame(0, message))
        return (0.001,)

    def export(self, has_run: bool) -> tuple[float, int]:
        """The seconds and bytes that the farms take to sum it."""
        network, now = self.network, int(self.network.now)
        for farm, power in self.power.items():
            rows = slice((now - START - 3 * DAY) // STEP, (now - START + REACH + HOUR) // STEP)
            known = np.where(TIMES[rows, None] + STEP <= [now, np.inf], power[rows], np.nan)
            network.readings[farm] = Series(TIMES[rows], known, STEP)
            if has_run:
                network.runs[farm] = runs_of(power, now // HOUR * HOUR - 3 * DAY, now)
        started, before = time.perf_counter(), self.sent
        network.start().run(10)
        return time.perf_counter() - started, self.sent - before

    def hour(self) -> tuple[float, int]:
        """The cost of its round, which comes with no new period."""
        network, last = self.network, self.network.machines[FARMS.sites[0].name].farm.last_round
        for _ in range(HOUR // STEP):
            network.run(STEP - network.now % STEP)
            self.export(has_run=False)
        cost = self.export(has_run=True)
        assert network.machines[FARMS.sites[0].name].farm.last_round > last
        return cost

    def size(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.db"))


def fits() -> None:
    total, rows = sum(map(power_of, FARMS.readings)), slice(2 * 96, 32 * 96)
    runs = runs_of(total, START, START + 32 * DAY)

    def seconds(**options: object) -> float:
        started = time.perf_counter()
        windmesh.fit(*total[rows].T, FARMS.capacity_mw, times=TIMES[rows], **options)
        return time.perf_counter() - started

    plain, reissued = np.median([(seconds(), seconds(runs=runs)) for _ in range(7)], axis=0)
    print(
        f"a 30-day fit: {1000 * plain:.0f} ms, and {1000 * reissued:.0f} ms with runs: "
        f"{reissued / plain:.1f} x (target: at most 3)",
        flush=True,
    )


def refit_megabytes(days: int, window_days: int = 90, reach: int = 14 * DAY) -> float:
    """The peak of a refit's rows and dynamics, beside so many days of hourly rounds."""
    times, farms = np.arange(NOW - days * DAY, NOW + reach, HOUR), ("a", "b", "c")
    watts = np.random.default_rng(0).integers(0, 10**8, len(times))
    first = Entries.of(HOUR, times, farms, True, watts, 100.0, 1, 0, 1)
    errors = replace(first, watts=watts // 10).between(None, NOW)
    ledger = Ledger(HOUR, Excerpt(Book(first, errors).tables()))
    for at in range(NOW - days * DAY, NOW, HOUR):
        later = first.between(at, at + reach)
        later = replace(later, issued=np.full(len(later), at))
        ledger.add(Excerpt((Table(Quantity.FORECAST, later, at),)))
    tracemalloc.start()
    rows = ledger.rows(NOW - window_days * DAY, NOW, 100.0, reach)
    fit_dynamics(rows.times, rows.power, 100.0, HOUR, FitSettings(), runs=rows.runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    logging.disable()
    gossip.HEARTBEAT_SECONDS = DAY
    fits()
    sizes = (f"{refit_megabytes(days):.0f} MB with {days} days" for days in (120, 365, 730))
    print(f"a 90-day refit with a 14-day outlook: {', '.join(sizes)} of rounds", flush=True)
    with ExitStack() as stack:
        _, year = sites = Site(30, stack), Site(DAYS, stack)
        for site in sites:
            site.export(has_run=True)
            site.network.run(120)
        before = year.size()
        costs = np.array([[site.hour() for site in sites] for _ in range(HOURS)])
        growth = (year.size() - before) * DAYS * 24 / HOURS
    (short, few), (long, many) = (map(median, costs[:, site].T) for site in range(2))
    print(
        f"a round: {1000 * short:.0f} ms and {few:,.0f} bytes with a month stored, "
        f"{1000 * long:.0f} ms and {many:,.0f} bytes with a year: "
        f"{long / short:.2f} x and {many / few:.2f} x\n"
        f"a farm's ledger and record grow by {growth / 1e6:.0f} MB a year, going by {HOURS} hours "
        "(target: under 100)"
    )


if __name__ == "__main__":
    main()
