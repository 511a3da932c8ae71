"""The owner's side: turns a token into a member's folder, or into a new certificate for one."""

import json
from contextlib import suppress
from pathlib import Path

from windmesh.base.address import Proxy
from windmesh.base.errors import InputError, WindmeshError, located
from windmesh.cluster.authority import new_key, new_request
from windmesh.cluster.identity import Identity
from windmesh.cluster.member import CERTIFICATE_FILE, KEY_FILE, load_settings
from windmesh.cluster.roster_file import AUTHORITY_FILE, write_json
from windmesh.settings.member import MEMBER_FILE, read_member_file
from windmesh_cli.setup.credentials import install_certificate, write_file
from windmesh_cli.setup.joining.caller import Caller, CutOffError
from windmesh_cli.setup.joining.messages import Call, JoinAnswer, JoinOffer, Step
from windmesh_cli.setup.joining.token import Token, authority_fingerprint, secret_digest
from windmesh_cli.setup.member_folder import create_member
from windmesh_cli.setup.services import Host

JOINED_FILE = "joined.json"
_JOINED_VERSION = 1


class Joining:
    """One token's use in the folder `home`/NAME: call `offer`, `complete` and `confirm` in turn.

    The folder's key is kept if it has one. A folder that is already a member's gets only a new
    certificate, and dials through its own `proxy` unless another is given. That may be `home`.
    """

    def __init__(self, token: Token, home: Path, proxy: str | None) -> None:
        self.name = token.name
        is_its_own = (home / MEMBER_FILE).exists() and read_member_file(home).name == token.name
        self.folder = home if is_its_own else home / token.name
        self.member = load_settings(self.folder) if (self.folder / MEMBER_FILE).exists() else None
        self._token = token
        self._proxy_url = proxy or (self.member.proxy if self.member else None)
        self._caller = Caller(token, Proxy.parse(self._proxy_url) if self._proxy_url else None)
        if self.member and self.member.name != token.name:
            raise InputError(
                f"This token is for {token.name}, and {self.folder} is the folder of "
                f"{self.member.name}. Name another folder with --into."
            )
        if self.member:
            trusted = (self.folder / AUTHORITY_FILE).read_bytes()
            if authority_fingerprint(trusted) != token.authority:
                raise InputError(
                    f"This token is for another authority than {self.folder} trusts, and so for "
                    "another cluster. Check the token, or name another folder with --into."
                )
        key_file = self.folder / KEY_FILE
        self._had_key = key_file.exists()
        self._key_pem = key_file.read_bytes() if self._had_key else new_key()
        with located(key_file):
            self._request_pem = new_request(token.name, self._key_pem)

    @property
    def is_renewal(self) -> bool:
        return self.member is not None and (self.folder / CERTIFICATE_FILE).exists()

    @property
    def is_complete(self) -> bool:
        """Whether this token has done its work here. A pod runs `join` at every start."""
        return self.is_renewal and self._had_key and self._progress() is not None

    def offer(self) -> JoinOffer:
        """What the folder would be made from. This writes nothing, and leaves the token unused."""
        offer = self._call("offer").offer
        if not offer or not offer.handout.cluster.role_of(self._token.name):
            raise InputError(
                f"{self._token.name} is no longer in the cluster file. Ask the administrator."
            )
        return offer

    def complete(self, offer: JoinOffer) -> Identity:
        """Have the key signed, and write the folder."""
        certificate_pem = self._have_key_signed()
        if not self.member:
            host = Host.here(self.folder.parent)
            create_member(self.folder, offer.handout, host=host, proxy=self._proxy_url)
        identity = install_certificate(self.folder, certificate_pem)
        self._note_progress(confirmed=False)
        return identity

    def confirm(self) -> None:
        """Tell the listener, once, that it need not wait for this member."""
        if not self._progress():
            self._call("done")
            self._note_progress(confirmed=True)

    def _have_key_signed(self) -> bytes:
        """The key is stored first: after a cut, the token may already serve this key alone."""
        new_folders = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        key_file = self.folder / KEY_FILE
        if not self._had_key:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_file(key_file, self._key_pem, private=True)
        try:
            certificate_pem = self._call("certificate").certificate_pem
        except CutOffError:
            raise
        except WindmeshError:
            with suppress(OSError):
                if not self._had_key and key_file.read_bytes() == self._key_pem:
                    key_file.unlink()
                for path in new_folders:
                    path.rmdir()
            raise
        if not self._had_key:
            # A second join into this folder may have put its own key there, and then lost.
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_file(key_file, self._key_pem, private=True)
        return certificate_pem

    def _progress(self) -> bool | None:
        """None if this token has not been used here, or else whether the listener was told."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            noted = json.loads((self.folder / JOINED_FILE).read_bytes())
            if noted["token"] == secret_digest(self._token.secret):
                return bool(noted["confirmed"])
        return None

    def _note_progress(self, *, confirmed: bool) -> None:
        token = secret_digest(self._token.secret)
        values = {"version": _JOINED_VERSION, "token": token, "confirmed": confirmed}
        write_json(self.folder / JOINED_FILE, values)

    def _call(self, step: Step) -> JoinAnswer:
        return self._caller.call(Call(step, self._token.secret, self._request_pem))
