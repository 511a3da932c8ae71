"""windmesh outlook"""

import asyncio
import json
import os
import time
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from windmesh import InputError, Model, load
from windmesh.base.durations import DAY, parse_duration
from windmesh.cluster.member import load_member, load_settings
from windmesh.cluster.system_settings import SystemSettings
from windmesh.data.detailed import DetailedSeries
from windmesh.data.series import Series, iso_time
from windmesh.planning.day import delivery_day
from windmesh.planning.delivery import for_delivery
from windmesh.planning.export import report_csv, report_json
from windmesh.planning.moment import parse_moment
from windmesh.planning.report import OutlookReport, OutlookRequest, report_outlook
from windmesh.planning.rest import Outage, RestOfSystem
from windmesh.readings import Source, examine, read_forecasts
from windmesh.readings.runs import relevant
from windmesh_cli.options.confidence import confidence_option
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output import tables
from windmesh_cli.output.outlook_text import print_outlook
from windmesh_cli.output.terminal import printable

MOST_SCENARIOS = 10_000
MOST_DAYS = 7


@dataclass(frozen=True)
class _SystemOptions:
    imbalance: Path | None
    outages: tuple[Outage, ...]
    floor_mw: float | None
    zone: str | None

    @property
    def given(self) -> bool:
        return bool(self.imbalance or self.outages) or self.floor_mw is not None

    def over(self, own: SystemSettings | None, reading: ReadingOptions) -> SystemSettings | None:
        """Each option takes the place of that setting in the member's file."""
        if not (own or self.imbalance or self.outages or self.floor_mw):
            return None
        own = own or SystemSettings(RestOfSystem())
        floor_mw = own.without_past.floor_mw if self.floor_mw is None else self.floor_mw
        return SystemSettings(
            RestOfSystem(None, self.outages or own.without_past.outages, floor_mw),
            reading.source(self.imbalance) if self.imbalance else own.imbalance,
            (self.zone or own.zone) if self.imbalance else own.zone,
        )


@click.command()
@click.argument("source", metavar="MEMBER_DIR|MODEL", type=click.Path(path_type=Path))
@click.argument("totals", metavar="[TOTALS]", required=False, type=click.Path(path_type=Path))
@confidence_option
@click.option(
    "--day", metavar="DATE", help="Only this delivery day: tomorrow, today or 2027-01-05."
)
@click.option(
    "--zone", metavar="ZONE", help="Of days, blocks and tables: Europe/Berlin.  [default: UTC]"
)
@click.option(
    "--at",
    metavar="TIME",
    help="As it was served then, with the errors that came: 2027-01-04T11:00, in --zone unless it "
    "has an offset. The folder's own node answers from its audit trail, or else the DCC.",
)
@click.option("--block", metavar="LENGTH", help="Give reserves in blocks from midnight: 4h.")
@click.option(
    "--imbalance",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also cover the rest of the system, from its past timestamp,imbalance_mw. A surplus is "
    "positive, and wind's error is left out.",
)
@click.option(
    "--outage",
    "outages",
    multiple=True,
    metavar="MW@CHANCE",
    help="Also cover a loss with this chance in each period: 400@0.002. Repeatable.",
)
@click.option(
    "--floor", type=float, metavar="MW", help="The least upward reserve: the largest single loss."
)
@click.option(
    "--scenarios",
    type=click.IntRange(1),
    metavar="N",
    help="Print N paths of the error, as CSV or in the JSON.",
)
@click.option(
    "--reduce",
    "reduce_to",
    type=click.IntRange(1),
    metavar="K",
    help="Keep the K scenarios that stand best for all, with their probabilities.",
)
@click.option("--seed", default=0, metavar="N", help="Of the scenarios.  [default: 0]")
@click.option("--node", metavar="NAME", help="Ask this node.  [default: a live one]")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw a chart: outlook.png.")
@reading_options
def command(
    source: Path,
    totals: Path | None,
    confidence: float,
    day: str | None,
    zone: str | None,
    at: str | None,
    block: str | None,
    imbalance: Path | None,
    outages: tuple[str, ...],
    floor: float | None,
    scenarios: int | None,
    reduce_to: int | None,
    seed: int,
    node: str | None,
    as_csv: bool,
    as_json: bool,
    plot: Path | None,
    reading: ReadingOptions,
) -> None:
    """Size reserves for the coming periods, from their forecasts and the latest errors.

    Given a member's folder, it asks the cluster. Given a model, it reads TOTALS, a file such as
    timestamp,actual_mw,forecast_mw: the last three days, then the coming periods with no actual.

    \b
    Examples:
      windmesh outlook site/operator --plot outlook.png
      windmesh outlook site/operator --day tomorrow --zone Europe/Berlin --block 4h
      windmesh outlook site/dcc --at "2027-01-04 12:00" --day tomorrow --zone Europe/Berlin
      windmesh outlook site/operator --imbalance past.csv --outage 400@0.002 --floor 400
      windmesh outlook model.json totals.csv --scenarios 1000 --reduce 10 > scenarios.csv
    """
    if as_csv and as_json:
        raise click.UsageError("choose one of --csv and --json.")
    if block and scenarios and not as_json:
        raise click.UsageError("blocks and scenarios are two tables: ask for one, or add --json.")
    if day == "":
        raise click.UsageError("--day is empty: give today, tomorrow or a date.")
    block_seconds = max(round(parse_duration(block)), 1) if block else 0
    request = OutlookRequest(
        confidence, block_seconds, zone or "", scenarios or 0, reduce_to or 0, seed, day or ""
    )
    if at is not None:
        if totals is not None or source.is_file():
            raise click.UsageError("--at needs a member's folder: only a node has an audit trail.")
        request = replace(request, at=parse_moment(at, request.zone))
    options = _SystemOptions(imbalance, tuple(map(Outage.parse, outages)), floor, zone)
    if totals is None:
        report = _of_cluster(source, reading, request, options, node)
    elif node or source.is_dir():
        raise click.UsageError("give a member's folder alone, or a model and a file of totals.")
    else:
        # The other options describe the columns of the totals.
        shared = {name: reading.settings[name] for name in ("timezone", "date_order")}
        system = options.over(None, ReadingOptions(shared))
        report = _of_file(load(source), reading.source(totals), request, system)
    if plot is not None:
        from windmesh_cli.output.plots import plot_outlook

        plot_outlook(report, plot)
    if as_json:
        click.echo(json.dumps(report_json(report), indent=2))
        return
    if as_csv or scenarios:
        click.echo(report_csv(report), nl=False)
        if report.replayed:
            served = f"{printable(report.served_by)} at {iso_time(report.served_at or 0)}"
            click.echo(f"Note: As served by {served}.", err=True)
        if report.rest:
            note = "Scenarios are of wind's error alone." if scenarios else report.rest.note
            click.echo(f"Note: {printable(note)}", err=True)
    else:
        print_outlook(report)
    tables.print_warnings(report.warnings)


def _of_cluster(
    folder: Path,
    reading: ReadingOptions,
    request: OutlookRequest,
    options: _SystemOptions,
    node: str | None,
) -> OutlookReport:
    from windmesh_proto.client import NotFoundError, UnreachableError

    if folder.is_file():
        raise InputError(f"a model needs the totals too: windmesh outlook {folder} totals.csv")
    if reading.source(folder) != Source(folder) and not options.imbalance:
        raise InputError(f"{folder} is a member's folder: leave out the options for reading a file")
    lack = None
    try:
        if not options.given and (report := _of_own_trail(folder, request, node)):
            return report
    except NotFoundError as error:
        lack = error
    try:
        report = _asked(folder, reading, request, options, node)
    except (NotFoundError, UnreachableError) as error:
        raise lack or error from None
    if lack:
        click.echo(f"Note: {printable(str(lack))}", err=True)
    return report


def _of_own_trail(folder: Path, request: OutlookRequest, node: str | None) -> OutlookReport | None:
    """From the file, with [system] as it then was. So a stopped node, or a copy, answers too."""
    if request.at is None:
        return None
    from windmesh_node.trail import past_outlook
    from windmesh_node.trail_store import TRAIL_FILE

    member = load_settings(folder)
    if node not in (None, member.name) or not os.access(member.state_folder / TRAIL_FILE, os.R_OK):
        return None
    return past_outlook(member.state_folder, member.name, request, True, time.time())


def _asked(
    folder: Path,
    reading: ReadingOptions,
    request: OutlookRequest,
    options: _SystemOptions,
    node: str | None,
) -> OutlookReport:
    from windmesh_proto.client import Client

    member = load_member(folder)
    system = options.over(member.system, reading)
    rest, warnings = system.read(member.cluster.step_seconds) if system else (None, ())
    report = asyncio.run(Client(member).outlook(replace(request, rest=rest), node))
    if report.replayed and rest:
        click.echo("Note: Only wind's part is from the audit trail. The rest is today's.", err=True)
    return replace(report, warnings=(*warnings, *report.warnings))


def _of_file(
    model: Model, source: Source, request: OutlookRequest, system: SystemSettings | None
) -> OutlookReport:
    request.check(model.provenance.step_seconds, MOST_SCENARIOS)
    totals, warnings = _read_totals(model, source)
    if system:
        rest, doubts = system.read(totals.step_seconds)
        request, warnings = replace(request, rest=rest), [*warnings, *doubts]
    known = np.flatnonzero(np.isfinite(totals.actual))
    first = known[-1] + 1 if len(known) else 0
    if first == len(totals):
        raise InputError(
            f"{source.path} has no forecast after its last actual, at {iso_time(totals.times[-1])}"
            ": add rows for the coming periods, with the actual left empty"
        )
    start = int(totals.times[first])
    end = start + MOST_DAYS * DAY
    if request.day:
        if delivery_day(request.day, request.zone, time.time()).end > end <= totals.times[-1]:
            raise InputError(
                f"the outlook stops after {MOST_DAYS} days, at {iso_time(end)}: for a later day "
                "use `windmesh reserve`"
            )
    elif totals.times[-1] >= end:
        warnings.append(
            f"The outlook stops after {MOST_DAYS} days, at {iso_time(end)}. "
            "For later periods use `windmesh reserve`."
        )
    totals = totals.between(None, end)
    accepted = model.accepts(totals.forecast)
    if len(refused := first + np.flatnonzero(~accepted[first:])):
        try:
            model.error_given(totals.forecast[refused[0]])
        except InputError as error:
            place = f"{source.path}, {iso_time(totals.times[refused[0]])}"
            raise InputError(f"{place}: {error}") from None
    report = for_delivery(report_outlook(model, totals[accepted], request))
    if report.missing and not request.day:
        warnings.append(
            f"Periods with no forecast get no reserve: {len(report.missing):,}, "
            f"from {iso_time(report.missing[0])}."
        )
    return replace(report, warnings=(*warnings, *report.warnings))


def _read_totals(model: Model, source: Source) -> tuple[DetailedSeries, list[str]]:
    """The periods that have a forecast, with NaN for an unknown actual."""
    capacity, step = model.capacity_mw, model.provenance.step_seconds
    forecasts = read_forecasts(source, capacity_mw=capacity, step_seconds=step)
    actual, warnings = np.full(len(forecasts.times), np.nan), forecasts.warnings
    readings = examine([source], capacity_mw=capacity, step_seconds=step)
    if len(paired := readings.series):
        _, here, there = np.intersect1d(forecasts.times, paired.times, return_indices=True)
        actual[here], warnings = paired.actual[there], readings.warnings
    power = np.column_stack([actual, forecasts.forecast])
    runs = forecasts.runs if forecasts.lead_seconds is None else None
    told = relevant(warnings, uses_runs=runs is not None)
    return DetailedSeries.from_runs(Series(forecasts.times, power, step), runs), told
