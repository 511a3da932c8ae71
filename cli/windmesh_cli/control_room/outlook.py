"""windmesh outlook"""

import asyncio
import json
from dataclasses import replace
from pathlib import Path
from typing import get_args

import click

from windmesh import InputError, load
from windmesh.base.durations import parse_duration
from windmesh.cluster.member import load_member
from windmesh.data.json_form import to_json
from windmesh.data.series import iso_time
from windmesh.planning.day import parse_moment
from windmesh.planning.export import report_csv
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.planning.rest import Outage
from windmesh.readings.source import Positive, Source
from windmesh.settings.system import SystemOverrides
from windmesh_cli.control_room.outlook_text import print_outlook
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.options.simple import confidence_option
from windmesh_cli.output import tables
from windmesh_cli.output.terminal import printable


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
    help="Also cover the rest of the system, from its past timestamp,imbalance_mw, which "
    "leaves out wind's error. Its values go to the DCC, and to a farm only with --node.",
)
@click.option(
    "--positive",
    type=click.Choice(get_args(Positive)),
    help="What a positive imbalance is.  [default: a surplus, only in a column imbalance_mw]",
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
    positive: Positive | None,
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
    If a cluster's outlook has run out, it prints no reserves and exits with 1.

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
    if positive and not imbalance:
        raise click.UsageError("--positive describes the file of --imbalance: give that too.")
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
    losses = tuple(map(Outage.parse, outages))
    past = _imbalance_source(imbalance, reading, has_totals=totals is not None)
    system = SystemOverrides(past, positive, zone, losses, floor)
    if totals is None:
        report = _of_cluster(source, reading, request, system, node)
    elif node or source.is_dir():
        raise click.UsageError("give a member's folder alone, or a model and a file of totals.")
    else:
        from windmesh.planning.totals_file import outlook_of_file

        model = load(source)
        rest, doubts = system.read(None, model.provenance.step_seconds)
        report = outlook_of_file(model, reading.source(totals), replace(request, rest=rest))
        report = replace(report, warnings=(*doubts, *report.warnings))
    if plot is not None:
        from windmesh_cli.control_room.outlook_plot import plot_outlook

        plot_outlook(report, plot)
    _print(report, as_json, as_csv=as_csv or bool(scenarios))


def _imbalance_source(
    path: Path | None, reading: ReadingOptions, has_totals: bool
) -> Source | None:
    if path is None:
        return None
    if has_totals:  # whose columns the other options describe
        shared = {name: reading.settings[name] for name in ("timezone", "date_order")}
        return ReadingOptions(shared).source(path)
    return reading.source(path)


def _print(report: OutlookReport, as_json: bool, as_csv: bool) -> None:
    if as_json:
        click.echo(json.dumps(to_json(report), indent=2))
        return
    if as_csv:
        click.echo(report_csv(report), nl=False)
        if report.replayed:
            served = f"{printable(report.served_by)} at {iso_time(report.served_at or 0)}"
            click.echo(f"Note: As served by {served}.", err=True)
        if report.rest:
            note = "Scenarios are of wind's error alone." if report.scenarios else report.rest.note
            click.echo(f"Note: {printable(note)}", err=True)
    else:
        print_outlook(report)
    tables.print_warnings(report.warnings)


def _of_cluster(
    folder: Path,
    reading: ReadingOptions,
    request: OutlookRequest,
    system: SystemOverrides,
    node: str | None,
) -> OutlookReport:
    from windmesh_proto.routes import NotFoundError, UnreachableError

    if folder.is_file():
        raise InputError(f"a model needs the totals too: windmesh outlook {folder} totals.csv")
    if reading.source(folder) != Source(folder) and not system.imbalance:
        raise InputError(f"{folder} is a member's folder: leave out the options for reading a file")
    lack = None
    if request.at is not None and not system.given:
        from windmesh_node.outlook.trail import own_past_outlook

        try:
            if report := own_past_outlook(folder, request, node):
                return report
        except NotFoundError as error:
            lack = error
    try:
        report = _asked(folder, request, system, node)
    except (NotFoundError, UnreachableError) as error:
        raise lack or error from None
    if lack:
        click.echo(f"Note: {printable(str(lack))}", err=True)
    return report


def _asked(
    folder: Path, request: OutlookRequest, system: SystemOverrides, node: str | None
) -> OutlookReport:
    from windmesh_proto.client import Client

    member = load_member(folder)
    rest, warnings = system.read(member.system, member.cluster.step_seconds)
    report = asyncio.run(Client(member).outlook(replace(request, rest=rest), node))
    report.check_is_current()
    if report.replayed and rest:
        click.echo("Note: Only wind's part is from the audit trail. The rest is today's.", err=True)
    return replace(report, warnings=(*warnings, *report.warnings))
