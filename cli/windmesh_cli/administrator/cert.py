"""windmesh cert"""

import asyncio
from pathlib import Path

import click

from windmesh.base.errors import InputError, located
from windmesh.cluster.authority import CERTIFICATE_DAYS, Request, key_fingerprint
from windmesh.cluster.identity import Identity
from windmesh.data.series import iso_time
from windmesh_cli.setup import credentials

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_days = click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=CERTIFICATE_DAYS,
    show_default=True,
    help="How long a certificate is valid.",
)


@click.group()
def command() -> None:
    """Request, sign, install, renew and revoke members' certificates.

    Three of these do by files what `windmesh invite` and `windmesh join` do over the network.
    The key never leaves its owner's host, and requests and certificates are not secret.

    \b
    Example, where `site` is the folder that `windmesh init` made:
      owner:      windmesh cert request north
      authority:  windmesh cert sign site north request.pem --out north.pem
      owner:      windmesh cert install north north.pem
    """


@command.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
def request(folder: Path) -> None:
    """Write a signing request, and a key if there is none."""
    made = credentials.make_request(folder)
    click.echo(f"Send {folder / credentials.REQUEST_FILE} to whoever keeps the authority.")
    click.echo(f"Key fingerprint of {made.name}: {key_fingerprint(made.key)}")


@command.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.argument("name")
@click.argument("request_file", metavar="REQUEST", type=_FILE)
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to write the certificate.",
)
@_days
def sign(folder: Path, name: str, request_file: Path, out: Path, days: int) -> None:
    """Sign the request of the member NAME.

    DIR is the folder that `windmesh init` made. NAME must be in its cluster file, which decides
    the role. Before you send the certificate, compare the key's fingerprint with the owner's.
    """
    with located(request_file):
        parsed = Request.parse(request_file.read_bytes())
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to write the certificate in.")
    if out.exists() and not out.read_bytes().startswith(b"-----BEGIN CERTIFICATE-----"):
        raise InputError(f"{out} exists and is not a certificate. Choose another --out.")
    home = credentials.authority_home(folder)
    credentials.write_file(out, credentials.sign_request(home, name, parsed, days))
    click.echo(f"Wrote {out}, valid for {days} days. Send it to the owner of {name}.")
    click.echo(f"Key fingerprint of {name}: {key_fingerprint(parsed.key)}")


@command.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.argument("certificate", type=_FILE)
def install(folder: Path, certificate: Path) -> None:
    """Check a signed certificate and put it in place."""
    with located(f"{certificate} was not installed"):
        _report(credentials.install_certificate(folder, certificate.read_bytes()))
    click.echo("A server that is running takes it up by itself.", err=True)


@command.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@_days
def renew(folder: Path, days: int) -> None:
    """Renew every member whose key is in DIR.

    DIR is the folder that `windmesh init` made. No key changes, unless it was revoked.
    """
    authority = folder / credentials.AUTHORITY_FOLDER
    credentials.load_authority(authority)
    for member in credentials.folders_with_keys(folder):
        if credentials.replace_revoked_key(authority, member):
            click.echo(f"{member.name} has a new key in place of the revoked one.", err=True)
        _report(credentials.renew_certificate(authority, member, days))
    click.echo("Servers that are running take them up by themselves.", err=True)


@command.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.argument("name")
def revoke(folder: Path, name: str) -> None:
    """Revoke every certificate that the member NAME has been given so far.

    DIR is the folder that `windmesh init` made. The running cluster is told at once, in a roster
    that changes nothing else. Members end their links with NAME, and neither answer nor call it
    until it has a certificate for a new key.
    """
    # The other subcommands run on hosts that need no gRPC.
    from windmesh_cli.administrator.publish_text import publication_text
    from windmesh_cli.setup.publishing import Publisher

    publication = asyncio.run(Publisher(folder).revoke(name))
    click.echo(f"Roster {publication.roster.serial} revokes the certificates of {name}.")
    publication.survey.pop(name, None)
    click.echo(publication_text(publication, f"windmesh cert revoke {folder} {name}"))


def _report(identity: Identity) -> None:
    click.echo(f"{identity.name} ({identity.role}): valid until {iso_time(identity.expires_at)}")
