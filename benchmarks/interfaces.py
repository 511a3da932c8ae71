"""What each feature costs through the command, HTTP, gRPC and the library, as one table.

    python -m benchmarks.interfaces [--release] [--samples 3] [FEATURE ...]

Ten synthetic farms run as real processes, with 40 days of history and an outlook of 48 hours. The
usual input has hours. The large one has periods of six minutes, so ten times the rows in every
file, total and answer. Each figure is the median CPU time of the caller and all members together,
which other work on the machine changes less than it changes the time on the clock. HTTP and gRPC
open a new connection for each call.

With --release, the last release runs the same calls on a cluster of its own, in turns with this
code, and a second table gives the median ratios to it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import argparse
import asyncio
import json
import resource
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count
from statistics import median
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil

import windmesh
from benchmarks.clusters import stopped
from benchmarks.release import release_environment
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series, iso_time
from windmesh.planning.report import OutlookRequest
from windmesh.planning.scenarios import Scenarios
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh.scoring.evaluation import backtest
from windmesh.scoring.rolling import rolling_backtest
from windmesh_cli.setup.ports import free_ports
from windmesh_proto.calls import EvaluateCall, RollingCall

INTERFACES = ("command", "HTTP", "gRPC", "library")
STEPS = (HOUR, HOUR // 10)
HISTORY_DAYS, TRAIN_DAYS, OUTLOOK = 40, 30, 48 * HOUR
ZONES = ("UTC", "Europe/Berlin", "Europe/Dublin", "America/Chicago", "Australia/Adelaide")
# The system counts another process's CPU time in hundredths of a second, so quick calls are
# repeated for this long.
SAMPLE_SECONDS = 0.25

Call = Callable[[], object]
# By feature and interface, a figure for each step.
Figures = dict[str, dict[str, list[float]]]


def farms_until_now(step: int):
    """The synthetic farms at this step, with the last two days still to come."""
    made, random = synthetic_set(days=HISTORY_DAYS + 3), np.random.default_rng(0)
    seconds = np.arange(0, HISTORY_DAYS * DAY + OUTLOOK, step)
    times = int(time.time()) // HOUR * HOUR - HISTORY_DAYS * DAY + seconds
    readings = {}
    for site in made.sites:
        hourly = made.readings[site.name]
        hours = hourly.times - hourly.times[0]
        power = np.column_stack([np.interp(seconds, hours, mw) for mw in hourly.power.T])
        power[:, 0] *= random.normal(1, 0.03, len(power))  # gusts, which hours don't show
        readings[site.name] = Series(times, power.clip(0, site.capacity_mw).round(3), step)
    return replace(made, readings=readings)


def write_until(series: Series, known: int, path) -> None:
    """Only the first `known` rows have their actual."""
    rows = (
        f"{iso_time(start)},{actual if row < known else ''},{forecast}\n"
        for row, (start, (actual, forecast)) in enumerate(
            zip(series.times.tolist(), series.power.tolist(), strict=True)
        )
    )
    path.write_text("timestamp,actual_mw,forecast_mw\n" + "".join(rows))


class Site:
    """A running cluster that has a model, and each way to ask it."""

    def __init__(self, local, farm_set):
        self.local, self.client, self.folder = local, local.client, local.folder
        self.capacity, self.total = farm_set.capacity_mw, farm_set.total()
        self.known = HISTORY_DAYS * DAY // self.total.step_seconds
        for farm, series in farm_set.readings.items():
            write_until(series, self.known, local.folder / farm / "readings.csv")
        taken = {int(address.rpartition(":")[2]) for address in local.cluster.addresses.values()}
        self.port = next(port for port in free_ports() if port not in taken)
        local.start("dcc", "--http", str(self.port))
        local.start_all()
        asyncio.run(local.ready())
        self.model = asyncio.run(local.client.fit(FitRequest()))
        assert self.model.samples == self.known
        self.model.save(local.folder / "model.json")
        write_until(self.total, self.known, local.folder / "totals.csv")
        self._members = [psutil.Process(process.pid) for process in local.processes.values()]
        self._settle()

    def _settle(self) -> None:
        """Wait until every node has made its first outlook, which no call should be charged for."""
        for node in (*self.local.cluster.farms, "dcc"):
            asyncio.run(self.client.outlook(OutlookRequest(), node))
        busy_seconds = 1.0
        while busy_seconds > 0.15:
            before = self.cpu_seconds()
            time.sleep(2)
            busy_seconds = self.cpu_seconds() - before

    def command(self, line: str) -> None:
        words = [sys.executable, "-P", "-m", "windmesh_cli", *line.split()]
        done = subprocess.run(words, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"windmesh {line} failed: {done.stderr}")

    def get(self, route: str) -> bytes:
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.port}{route}") as answer:
            return answer.read()

    def get_at_once(self, routes: list[str]) -> None:
        with ThreadPoolExecutor(len(routes)) as readers:
            list(readers.map(self.get, routes))

    def ask(self, **request) -> object:
        return asyncio.run(self.client.outlook(OutlookRequest(**request), "dcc"))

    def outlook(self) -> windmesh.Outlook:
        """The library's, from the last three days and the coming two."""
        rows = np.arange(self.known - 3 * DAY // self.total.step_seconds, len(self.total))
        actual, forecast = self.total.power[rows].T
        return self.model.outlook(
            self.total.times[rows], forecast, np.where(rows < self.known, actual, np.nan)
        )

    def cpu_seconds(self) -> float:
        """So far, of this process, the commands that it has run, and all members."""
        commands = resource.getrusage(resource.RUSAGE_CHILDREN)
        members = sum(sum(member.cpu_times()[:2]) for member in self._members)
        return time.process_time() + commands.ru_utime + commands.ru_stime + members


@contextmanager
def running_site(step: int) -> Iterator[Site]:
    farm_set = farms_until_now(step)
    with stopped(farm_set, step_seconds=step, outlook_seconds=float(OUTLOOK)) as local:
        yield Site(local, farm_set)


def features(site: Site) -> dict[str, tuple[Call | None, ...]]:
    """Each feature's call through each of INTERFACES, or None where that has no such call."""
    client, model, capacity = site.client, site.model, site.capacity
    past = site.total.between(None, int(site.total.times[site.known]))
    numbers = count(1)

    def confidence() -> float:
        """A new one each time, so that no node has the answer ready."""
        return round(0.99 - next(numbers) / 1e7, 7)

    def question() -> str:
        zone = ZONES[next(numbers) % len(ZONES)]
        return f"/api/outlook?confidence={confidence()}&zone={zone}&block=4h&day=tomorrow"

    return {
        "status": (
            lambda: site.command("status operator"),
            lambda: site.get("/api/status"),
            lambda: asyncio.run(client.survey()),
            None,
        ),
        "outlook, asked before": (
            lambda: site.command("outlook operator"),
            lambda: site.get("/api/outlook"),
            site.ask,
            None,
        ),
        "outlook, at a new confidence": (
            lambda: site.command(f"outlook operator --confidence {confidence()}"),
            lambda: site.get(f"/api/outlook?confidence={confidence()}"),
            lambda: site.ask(confidence=confidence()),
            lambda: site.outlook().reserves(confidence()),
        ),
        "100 readers with one question": (
            None,
            lambda: site.get_at_once([question()] * 100),
            None,
            None,
        ),
        "100 readers, each with its own": (
            None,
            lambda: site.get_at_once([question() for _ in range(100)]),
            None,
            None,
        ),
        "1,000 scenarios reduced to 10": (
            lambda: site.command(
                f"outlook operator --scenarios 1000 --reduce 10 --seed {next(numbers)}"
            ),
            lambda: site.get(f"/api/outlook?scenarios=1000&reduce=10&seed={next(numbers)}"),
            lambda: site.ask(scenarios=1000, reduce_to=10, seed=next(numbers)),
            lambda: Scenarios.draw(site.outlook(), 1000, next(numbers)).reduced(10),
        ),
        "get the model": (
            lambda: site.command("model operator --out fetched.json"),
            lambda: site.get("/api/model"),
            lambda: asyncio.run(client.model("dcc")),
            lambda: windmesh.load(site.folder / "model.json"),
        ),
        "quantiles for one forecast": (
            lambda: site.command("quantiles model.json --forecast 400"),
            lambda: site.get(f"/api/quantiles?forecast={400 * confidence()}"),
            None,
            lambda: model.error_given(400).quantiles(np.arange(0.1, 1, 0.1)),
        ),
        "reserves for every period of a file": (
            lambda: site.command("reserve model.json totals.csv --csv"),
            None,
            None,
            lambda: windmesh.size_reserves(model, site.total.forecast),
        ),
        "check a farm's file": (
            lambda: site.command("check farm-01/readings.csv"),
            None,
            None,
            None,
        ),
        "an owner's report": (lambda: site.command("report farm-01"), None, None, None),
        "fit": (
            lambda: site.command("fit operator"),
            None,
            lambda: asyncio.run(client.fit(FitRequest())),
            lambda: windmesh.fit(past.actual, past.forecast, capacity, times=past.times),
        ),
        "evaluate": (
            lambda: site.command("evaluate operator"),
            None,
            lambda: asyncio.run(client.evaluate(EvaluateCall(TRAIN_DAYS))),
            lambda: backtest(past, capacity, TRAIN_DAYS),
        ),
        "evaluate --rolling": (
            lambda: site.command("evaluate operator --rolling"),
            None,
            lambda: asyncio.run(client.evaluate_rolling(RollingCall(TRAIN_DAYS))),
            lambda: rolling_backtest(past, capacity, TRAIN_DAYS),
        ),
    }


def cost(site: Site, call: Call) -> float:
    """One sample of a call's CPU seconds."""
    before, started, calls = site.cpu_seconds(), time.perf_counter(), 0
    while not calls or time.perf_counter() - started < SAMPLE_SECONDS:
        call()
        calls += 1
    return (site.cpu_seconds() - before) / calls


def answer_for_samples(step: int) -> None:
    """As the release's process: read a feature and an interface, and print one sample."""
    with running_site(step) as site:
        calls = features(site)
        for feature, interface in map(json.loads, sys.stdin):
            print(cost(site, calls[feature][INTERFACES.index(interface)]), flush=True)


@contextmanager
def release_cost(step: int) -> Iterator[Callable[[str, str], float]]:
    """Gives a function that takes one sample of a feature and an interface from the release."""
    line = [sys.executable, "-m", __spec__.name, "--answer-at-step", str(step)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with release_environment() as settings, subprocess.Popen(line, env=settings, **pipes) as child:

        def ask(feature: str, interface: str) -> float:
            print(json.dumps([feature, interface]), file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield ask


def measure(chosen: list[str], samples: int, with_release: bool) -> tuple[Figures, Figures]:
    """The milliseconds, and their ratios to the release's."""
    milliseconds, ratios = (defaultdict(lambda: defaultdict(list)) for _ in range(2))
    for step in STEPS:
        with running_site(step) as site, ExitStack() as stack:
            release = stack.enter_context(release_cost(step)) if with_release else None
            for feature, calls in features(site).items():
                if chosen and not feature.startswith(tuple(chosen)):
                    continue
                for interface, call in zip(INTERFACES, calls, strict=True):
                    if not call:
                        continue
                    # The first pair may import and compile, and is left out.
                    _, *pairs = (
                        (cost(site, call), release and release(feature, interface))
                        for _ in range(samples + 1)
                    )
                    milliseconds[feature][interface].append(median(1000 * a for a, _ in pairs))
                    if release:
                        ratios[feature][interface].append(median(a / b for a, b in pairs))
    return milliseconds, ratios


def print_table(title: str, figures: Figures) -> None:
    """In Markdown, to two digits."""
    print(f"\n| {title} | {' | '.join(INTERFACES)} |\n| --- |{' ---: |' * len(INTERFACES)}")
    for feature, row in figures.items():
        cells = (
            " / ".join(f"{float(f'{figure:.2g}'):,g}" for figure in row.get(interface, ()))
            for interface in INTERFACES
        )
        print(f"| {feature} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("features", nargs="*", metavar="FEATURE", help="the start of a row's name")
    parser.add_argument("--release", action="store_true", help="compare with the last release")
    parser.add_argument("--samples", type=int, default=3, help="for each figure")
    parser.add_argument("--answer-at-step", type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.answer_at_step:
        answer_for_samples(given.answer_at_step)
        return
    milliseconds, ratios = measure(given.features, given.samples, given.release)
    print_table("ms of CPU, usual / ten times", milliseconds)
    if ratios:
        print_table("times the release's", ratios)


if __name__ == "__main__":
    main()
