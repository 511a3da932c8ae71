"""windmesh doctor"""

import asyncio
import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import click
import tzdata

from windmesh.base.errors import WindmeshError
from windmesh.base.wording import how_many
from windmesh.cluster.member import KEY_FILE, STATE_FOLDER, load_settings
from windmesh.cluster.roster_file import AUTHORITY_FILE
from windmesh_cli.administrator.doctor_checks import data_health, network
from windmesh_cli.administrator.doctor_checks.findings import Finding, Level
from windmesh_cli.administrator.doctor_checks.folder import Folder
from windmesh_cli.output.terminal import aligned


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path, readable=False))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(folder: Path, as_json: bool) -> None:
    """Find what is wrong with a member's set-up, and say how to fix it.

    It checks the settings, key, certificate, data and state in the folder, then the member's own
    server and each peer: reachability, version and cluster file. The member may be running or
    stopped, and nothing is changed. It exits with 1 if there is a problem, and 0 on warnings.

    The report may quote the farm's file, so read it before you pass it on.

    \b
    Example:
      windmesh doctor site/farm-01
    """
    if not _has_parts_of_a_member(folder):
        load_settings(folder)  # says what the folder is instead
    files = Folder(folder)
    rules = Finding(Level.OK, "zone rules", f"{tzdata.IANA_VERSION}, from the tzdata package")
    findings = [network.software(), rules, *files.examine()]
    if files.settings:
        findings += data_health.examine_imbalance(files.settings)
        findings += asyncio.run(network.examine(files.settings, files.identity))
    else:
        findings.append(Finding(Level.SKIPPED, "peers", "need sound cluster and member files"))

    if as_json:
        click.echo(json.dumps({"format": 1, "findings": list(map(asdict, findings))}, indent=2))
    else:
        click.echo(_text(findings))
    counts = Counter(finding.level for finding in findings)
    summary = " and ".join(
        how_many(counts[level], level) if counts[level] else f"no {level}s"
        for level in (Level.PROBLEM, Level.WARNING)
    )
    if counts[Level.PROBLEM]:
        raise WindmeshError(f"found {summary}.")
    click.echo(f"Found {summary}.", err=True)


def _has_parts_of_a_member(folder: Path) -> bool:
    try:
        names = {path.name for path in folder.iterdir()}
    except OSError:
        return False
    return len(names & {KEY_FILE, AUTHORITY_FILE, STATE_FOLDER}) > 1


def _text(findings: list[Finding]) -> str:
    rows = []
    for finding in findings:
        level = finding.level.upper() if finding.fix else finding.level
        rows.append([level, finding.subject, finding.text.removesuffix(".")])
        if finding.fix:
            rows.append(["", "", f"Fix: {finding.fix}"])
    return aligned(rows)
