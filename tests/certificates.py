"""New certificates for a member of a cluster that `init` made. A running server takes them up."""

import time

from windmesh.base.durations import DAY
from windmesh.cluster.authority import CERTIFICATE_DAYS
from windmesh.cluster.identity import parse_key
from windmesh.cluster.member import CERTIFICATE_FILE, KEY_FILE, load_settings
from windmesh_cli.setup.credentials import AUTHORITY_FOLDER, load_authority, write_file


def expire_in(folder, seconds):
    """Give the member in `folder` a certificate that ends so soon, and return that time."""
    member, expires_at = load_settings(folder), int(time.time() + seconds)
    certificate = load_authority(folder.parent / AUTHORITY_FOLDER).issue(
        member.name,
        member.role,
        parse_key((folder / KEY_FILE).read_bytes()).public_key(),
        expires_at=expires_at,
        generation=member.roster.revoked.get(member.name, 0),
    )
    write_file(folder / CERTIFICATE_FILE, certificate)
    return expires_at


def renew(folder):
    return expire_in(folder, CERTIFICATE_DAYS * DAY)
