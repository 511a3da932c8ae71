"""windmesh model"""

import asyncio
from pathlib import Path

import click

from windmesh.cluster.member import load_member
from windmesh.status.overview import describe_model
from windmesh_cli.output import tables
from windmesh_cli.output.terminal import aligned
from windmesh_proto.calls import HoldCall
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option(
    "--node", metavar="NAME", help="Ask this node.  [default: a live one with the newest]"
)
@click.option(
    "--fit", "fit_id", metavar="ID", default="", help="An earlier model, by its fit's id."
)
@click.option("--list", "listing", is_flag=True, help="List the models that are kept.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Save the model here.")
@click.option(
    "--hold", is_flag=True, help="Put it in service, and keep it there whatever is fitted."
)
@click.option("--release", is_flag=True, help="End a hold. The newest model goes into service.")
def command(
    folder: Path,
    node: str | None,
    fit_id: str,
    listing: bool,
    out: Path | None,
    hold: bool,
    release: bool,
) -> None:
    """Fetch a model from the cluster, or put an earlier one back in service.

    \b
    Examples:
      windmesh model site/operator --out model.json
      windmesh model site/operator --list
      windmesh model site/operator --fit 3f2a9c01b7de --hold
    """
    if listing and (fit_id or out):
        raise click.UsageError("--list takes neither --fit nor --out.")
    if (hold and (release or listing or out)) or (release and (fit_id or listing or out)):
        raise click.UsageError("--hold takes only --fit and --node, and --release only --node.")
    client = Client(load_member(folder))
    if hold or release:
        serving = asyncio.run(client.hold(HoldCall(fit_id, release), node)).model
        state = (
            f"held in service until `windmesh model {folder} --release`"
            if hold
            else "in service, and fits replace it as usual"
        )
        click.echo(
            f"The model of fit {serving.version.fit_id} is {state}." if serving else "Released."
        )
        return
    if listing:
        models = map(describe_model, asyncio.run(client.models(node)))
        headers = ["fit", "method", "made", "from", "to", "periods", "farms"]
        click.echo(aligned([headers, *(list(map(str, row.values())) for row in models)]))
        return
    model = asyncio.run(client.model(node, fit_id))
    if out:
        model.save(out)
        click.echo(f"Wrote the model of fit {model.provenance.fit_id} to {out}", err=True)
    else:
        tables.print_summary(model)
