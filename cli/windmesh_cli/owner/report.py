"""windmesh report"""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import MemberSettings, load_settings
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.ledger.comparison import compare
from windmesh.ledger.ledger import Ledger
from windmesh.planning.share import reserve_share
from windmesh.privacy.receipt import Receipt
from windmesh.privacy.record import MemoryRecord, PrivacyRecord
from windmesh.readings.combine.farm import read_readings
from windmesh_cli.options.simple import confidence_option, span_options
from windmesh_cli.owner import receipt_text, share_text
from windmesh_node.files import highest_capacity
from windmesh_node.store.database import OlderSchemaError
from windmesh_node.store.privacy_record import PRIVACY_FILE, SqlitePrivacyRecord
from windmesh_node.store.snapshot import copy_file
from windmesh_node.store.state import STATE_FILE, SqliteStore, open_state


@click.command()
@click.argument("folder", metavar="FARM_DIR", type=click.Path(path_type=Path))
@click.option("--released", is_flag=True, help="List every value that left the farm.")
@span_options(required=False)
@confidence_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="With --released, print CSV.")
@click.option("--plot", type=click.Path(path_type=Path), help="Draw to a .png, .svg or .pdf file.")
def command(
    folder: Path,
    released: bool,
    start: int | None,
    end: int | None,
    confidence: float,
    as_json: bool,
    as_csv: bool,
    plot: Path | None,
) -> None:
    """Give a farm's part of the fleet's reserve, or list every value that left the farm.

    Both are made from the farm's own folder, whether its server runs or not, and nothing is sent.
    They show the farm's own values, so read them before you pass them on.

    \b
    Examples:
      windmesh report site/farm-01 --from 2025-03-01 --to 2025-04-01 --plot march.png
      windmesh report site/farm-01 --released --csv > released.csv
    """
    if as_csv and (as_json or not released):
        raise InputError("--csv goes with --released, and without --json.")
    if plot and released:
        raise InputError("--plot draws the farm's share. Leave out --released.")
    if not Periods.between(start, end):
        raise InputError("--from must be earlier than --to.")
    farm = load_settings(folder)
    if farm.role is not Role.FARM:
        raise InputError(f"{folder} is the {farm.role}'s folder. Only a farm has a report.")
    step = farm.cluster.step_seconds
    with _state(farm) as (ledger, record):
        if released:
            receipt = Receipt(farm.name, farm.cluster, ledger, record)
            _print_receipt(farm, receipt, start, end, as_json, as_csv)
            return
        errors, files = record.read(step).values.error, partial(_readings, farm, record)
        periods = compare(farm.name, farm.cluster, ledger, errors, files, start, end)
    share = reserve_share(periods.own_mw, periods.total_mw, step, confidence)
    report = share_text.ShareReport(farm.name, farm.cluster, periods, share, confidence)
    if plot:
        from windmesh_cli.owner.share_plot import plot_share  # Matplotlib is slow to import

        plot_share(report, plot)
    click.echo(json.dumps(report.as_dict(), indent=2) if as_json else report.text())


def _print_receipt(
    farm: MemberSettings,
    receipt: Receipt,
    start: int | None,
    end: int | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    if as_json:
        click.echo(json.dumps(receipt_text.as_dict(farm, receipt, start, end), indent=2))
    elif as_csv:
        receipt_text.write_csv(receipt.lines(start, end), sys.stdout)
        for note in receipt_text.notes(receipt, Periods.between(start, end)):
            click.echo(note, err=True)
    else:
        sys.stdout.writelines(f"{line}\n" for line in receipt_text.text(farm, receipt, start, end))


@contextmanager
def _state(farm: MemberSettings) -> Iterator[tuple[Ledger, PrivacyRecord]]:
    """It changes nothing: the files of an earlier windmesh are upgraded in a copy."""
    folder, step = farm.state_folder, farm.cluster.step_seconds
    names = [name for name in (STATE_FILE, PRIVACY_FILE) if (folder / name).exists()]
    if not names:
        yield Ledger(step), MemoryRecord()
        return
    with ExitStack() as stack:
        record = SqlitePrivacyRecord(folder)
        try:
            ledger = SqliteStore(folder).load_ledger(step) if STATE_FILE in names else Ledger(step)
            record.read(step)
        except OlderSchemaError:
            copy = Path(stack.enter_context(TemporaryDirectory()))
            for name in names:
                copy_file(folder / name, copy / name)
            store, record = stack.enter_context(open_state(copy, True, farm.cluster))
            ledger = store.load_ledger(step)
        yield ledger, record


def _readings(farm: MemberSettings, record: PrivacyRecord) -> Series | None:
    capacity_mw, step = highest_capacity(farm, record), farm.cluster.step_seconds
    try:
        return read_readings(farm.sources, capacity_mw=capacity_mw, step_seconds=step).series
    except InputError as error:
        click.echo(f"Warning: its files can't fill the gaps in its record: {error}", err=True)
        return None
