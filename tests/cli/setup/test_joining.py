"""`invite` and `join`, over real TLS on loopback."""

import asyncio
import socket
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from tests.cli.setup.invitations import CLUSTER, listening, make_site, tinyproxy
from tests.clusters import eventually
from windmesh.base.address import Address
from windmesh.base.errors import WindmeshError
from windmesh.cluster.consent import to_accept
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import load_member
from windmesh_cli.main import cli
from windmesh_cli.setup import credentials
from windmesh_cli.setup.joining import listener as listener_module
from windmesh_cli.setup.joining.caller import Caller, CutOffError
from windmesh_cli.setup.joining.listener import Listener
from windmesh_cli.setup.joining.messages import MAX_CALL_BYTES, Call, JoinAnswer, line_of
from windmesh_cli.setup.joining.owner import Joining
from windmesh_cli.setup.joining.token import Token
from windmesh_cli.setup.ports import free_ports
from windmesh_cli.setup.publishing import Publisher


@pytest.fixture
def site(tmp_path):
    return make_site(tmp_path / "office")


@pytest.fixture
def host(tmp_path):
    return tmp_path / "host"


@pytest.fixture
def join(run, host):
    def join(token, *options, code=0, into=host):
        return run("join", token, "--into", into, "--yes", *options, code=code)

    return join


@pytest.fixture
def invited(site):
    """East never joins, so the listener stays."""
    with listening(site, "north", "east") as (listener, tokens):
        yield listener, tokens["north"]


@pytest.mark.slow
def test_invite_prints_a_token_for_each_and_ends_when_all_have_joined(site, host, join, run):
    options = ["--listen", f"127.0.0.1:{next(free_ports())}"]
    line = [sys.executable, "-m", "windmesh_cli", "invite", site, *options]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as invite:
        try:
            tokens = dict(invite.stdout.readline().strip().rsplit(" ", 1) for _ in range(5))
            for name, token in tokens.items():
                assert invite.poll() is None
                join(token)
                assert load_member(host / name).name == name
            assert invite.wait(30) == 0
        finally:
            invite.kill()
    assert set(tokens) == {"north", "east", "Łeba $1", "dcc", "coordinator"}
    assert "Every member has a certificate" in run("invite", site, *options, code=2)


def test_join_shows_the_terms_asks_and_ends_with_the_start_command(invited, site, host, contents):
    listener, token = invited
    before = contents(site)
    declined = CliRunner().invoke(cli, ["join", str(token), "--into", str(host)], input="n\n")
    assert (declined.exit_code, host.exists(), contents(site)) == (1, False, before)

    agreed = CliRunner().invoke(cli, ["join", str(token), "--into", str(host)], input="y\n")
    asked = " ".join(agreed.output.split("Join as north?")[0].split())
    plain = parse_cluster(CLUSTER.replace('outlook = "36h"\ndeadline = "10min"\n', ""))
    with_outlook, with_deadline = to_accept(plain, parse_cluster(CLUSTER), time.time(), "north")
    assert with_outlook in asked and with_deadline in asked
    assert agreed.output.splitlines()[-1] == f"  windmesh node {host / 'north'}"
    assert (listener.awaited, agreed.stderr) == (["east"], "")

    member = load_member(host / "north")
    assert (member.cluster, member.allow_paper) == (parse_cluster(CLUSTER), False)
    assert (member.folder / "key.pem").stat().st_mode & 0o077 == 0
    assert member.folder.stat().st_mode & 0o077 == 0
    assert member.identity.key_pem not in contents(site).values()
    for data in (*contents(site).values(), *contents(host).values()):
        assert not any(s in data for s in (token.secret.hex().encode(), str(token).encode()))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda token: "north", "not a token"),
        (lambda token: str(token)[:-9], "cut short or mistyped"),
        (lambda token: str(token)[:20] + str(token)[20:].swapcase(), "cut short or mistyped"),
        (lambda token: str(token) + "é", "cut short or mistyped"),
        (lambda token: str(token).replace("wm1.", "wm2."), "later version"),
        (lambda token: replace(token, secret=bytes(16)), "token is not valid"),
        (lambda token: replace(token, authority=bytes(32)), "not the authority"),
        (lambda token: replace(token, name="east"), "is for north"),
        (lambda token: replace(token, name="../north"), "cut short or mistyped"),
    ],
)
def test_a_bad_token_leaves_nothing_behind(invited, site, host, join, contents, spoil, cause):
    before = contents(site)
    assert cause in join(spoil(invited[1]), code=2)
    assert (host.exists(), contents(site)) == (False, before)
    join(invited[1])


def test_a_token_that_e_mail_has_broken_into_lines_is_whole(invited):
    text = str(invited[1])
    assert Token.parse(f" {text[:70]}\r\n{text[70:]}\n") == invited[1]


def test_a_used_token_serves_nobody_else_and_changes_nothing(invited, host, join, contents):
    join(invited[1])
    before = contents(host)
    assert "has been used" in join(invited[1], into=host / "other", code=2)
    assert "already joined" in join(invited[1])
    assert contents(host) == before
    assert not (host / "other").exists()


def test_a_pod_starts_again_after_the_listener_has_gone(site, host, join):
    with listening(site, "north") as (_, tokens):
        join(tokens["north"])
    settings = {"WINDMESH_TOKEN": str(tokens["north"])}
    again = CliRunner().invoke(cli, ["join", "--yes", "--into", str(host)], env=settings)
    assert (again.exit_code, again.stderr) == (0, "")
    assert "stops once all its tokens are used" in join(tokens["north"], into=host / "b", code=1)


def test_the_listener_judges_expiry_itself(invited, host):
    listener, token = invited
    joining = Joining(token, host, None)
    offer = joining.offer()
    call = Call("certificate", token.secret, joining._request_pem)
    listener.expires_at = int(time.time()) - 1
    assert "expired" in asyncio.run(listener._answer(call, "127.0.0.1")).refusal
    with pytest.raises(WindmeshError):
        joining.complete(offer)
    assert not host.exists()


def test_invite_ends_when_its_tokens_expire(site, host, run, join):
    options = "--listen", f"127.0.0.1:{next(free_ports())}", "--valid-for", "1s"
    output = run("invite", site, "north", *options, code=1)
    assert "have expired. Not joined: north" in output
    assert "expired at" in join(output.split()[1], code=2)
    assert not host.exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nort --listen 127.0.0.1:{port}", "north"),
        ("authority --listen 127.0.0.1:{port}", "not a member"),
        ("--listen 0.0.0.0:{port}", "can't dial 0.0.0.0"),
        ("--listen 127.0.0.1:{port}", "give --listen another port"),
        ("--listen 127.0.0.1:{port} --valid-for 99d", "30 days at most"),
    ],
)
def test_invite_prints_no_token_that_could_not_work(site, run, arguments, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        output = run("invite", site, *arguments.format(port=taken.getsockname()[1]).split(), code=2)
    assert cause in output
    assert "wm1." not in output


@pytest.mark.parametrize("homes", [("a", "b"), ("a", "a")])
def test_of_two_joins_that_race_for_a_token_one_wins(invited, site, host, homes):
    joinings = [Joining(invited[1], host / home, None) for home in homes]
    offers = [joining.offer() for joining in joinings]
    with ThreadPoolExecutor(2) as pool:
        results = list(map(pool.submit, [j.complete for j in joinings], offers))
    [refusal] = [result.exception() for result in results if result.exception()]
    assert "has been used" in str(refusal)
    [folder] = host.glob("*/north")
    assert load_member(folder).name == "north"
    assert len(credentials.signed_keys(site / "authority")["north"]) == 1


@pytest.mark.parametrize("step", ["offer", "certificate", "done"])
def test_a_join_whose_answer_is_lost_can_be_repeated(invited, host, join, monkeypatch, step):
    listener, token = invited
    real = Listener._answer

    async def lose(self, call, caller):
        answer = await real(self, call, caller)
        if call.step == step:
            raise ConnectionError
        return answer

    with monkeypatch.context() as patch:
        patch.setattr(Listener, "_answer", lose)
        output = join(token, code=0 if step == "done" else 1)
    assert "again" in output
    if step != "offer":
        assert "has been used" in join(token, into=host / "other", code=2)
    join(token)
    assert load_member(host / "north").name == "north"
    assert listener.awaited == ["east"]


@contextmanager
def impostor(folder, identity, authority_pem):
    """A TLS server that claims this authority. Yields its address, and all that it was sent."""
    (folder / "pair.pem").write_bytes(identity.key_pem + identity.certificate_pem)
    context, heard = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(folder / "pair.pem")

    def serve():
        while True:
            with suppress(OSError), context.wrap_socket(server.accept()[0], server_side=True) as c:
                heard.append(c.recv(MAX_CALL_BYTES))
                c.sendall(line_of(JoinAnswer(authority_pem=authority_pem)))
            if stop.is_set():
                return

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.05)
        stop, thread = threading.Event(), threading.Thread(target=serve)
        thread.start()
        try:
            yield str(Address(*server.getsockname())), heard
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize("kind", ["its own", "a copy of ours", "ours and its own", "a member"])
def test_a_listener_that_is_not_the_authority_gets_no_secret(invited, site, host, join, kind):
    ours = credentials.load_authority(site / "authority")
    other = credentials.create_authority(site.parent / "other")
    signer, name, shown = {
        "its own": (other, "authority", other.certificate_pem),
        "a copy of ours": (other, "authority", ours.certificate_pem),
        "ours and its own": (other, "authority", ours.certificate_pem + other.certificate_pem),
        "a member": (ours, "east", ours.certificate_pem),
    }[kind]
    with impostor(site.parent, signer.identity(name, Role.FARM), shown) as (address, heard):
        assert "not the authority" in join(replace(invited[1], address=address), code=2)
    assert heard == [line_of(Call("authority"))]
    assert not host.exists()


def test_the_listener_bounds_sizes_and_guesses_and_goes_on(invited, join, monkeypatch):
    token = invited[1]
    caller = Caller(token, None)
    with pytest.raises(CutOffError):
        caller.call(Call("offer", token.secret, bytes(MAX_CALL_BYTES)))
    with pytest.raises(WindmeshError, match="not a signing request"):
        caller.call(Call("certificate", token.secret, b"text"))

    monkeypatch.setattr(listener_module, "WRONG_TOKEN_SECONDS", 0.05)
    started = time.monotonic()
    with ThreadPoolExecutor(8) as pool:
        guesses = [pool.submit(caller.call, Call("offer", bytes([n]) * 16)) for n in range(8)]
    assert all("not valid" in str(guess.exception()) for guess in guesses)
    assert time.monotonic() - started >= 8 * 0.045  # a least time, which load can't break

    place = Address.parse(token.address)
    with socket.create_connection((place.host, place.port)):  # and says nothing
        join(token)


def test_a_renewal_changes_only_the_certificate(site, host, join, contents, tmp_path):
    with listening(site, "north") as (_, tokens):
        join(tokens["north"])
    with (host / "north/member.toml").open("a") as file:
        file.write("# edited\n")
    before = contents(host)
    with listening(make_site(tmp_path / "elsewhere"), "north") as (_, tokens):
        assert "another authority" in join(tokens["north"], code=2)
    assert contents(host) == before
    with listening(site, "north") as (listener, tokens):
        elsewhere = CliRunner().invoke(cli, ["join", str(tokens["north"]), "--into", str(tmp_path)])
        assert (elsewhere.exit_code, "already has a certificate" in elsewhere.stderr) == (1, True)
        assert "takes it up by itself" in join(tokens["north"], into=host / "north")
        assert listener.awaited == []
    changed = {path.name for path, data in contents(host).items() if before[path] != data}
    assert changed == {"certificate.pem", "joined.json"}


def test_a_revoked_key_is_replaced_and_a_new_farm_gets_the_roster(site, host, join, monkeypatch):
    async def nobody_answers(*_):
        return None

    async def no_survey(_):
        return {}

    monkeypatch.setattr("windmesh_cli.setup.publishing._ask", nobody_answers)
    monkeypatch.setattr("windmesh_proto.client.Client.survey", no_survey)
    with listening(site, "north", "east") as (_, tokens):
        for token in tokens.values():
            join(token)
    west = '    {name = "west", address = "127.0.0.1:7405", capacity_mw = 60},\n]'
    make_site(site.parent, CLUSTER.replace("\n]", f"\n{west}"))
    asyncio.run(Publisher(site).publish())
    asyncio.run(Publisher(site).revoke("north"))
    lacking = credentials.members_without_certificate(site / "authority")
    assert ({"north", "west"} - set(lacking), "east" in lacking) == (set(), False)

    with listening(site, "north", "west") as (_, tokens):
        assert "must delete key.pem" in join(tokens["north"], code=2)
        (host / "north/key.pem").unlink()
        for token in tokens.values():
            join(token)
    west, north = load_member(host / "west"), load_member(host / "north")
    assert (west.roster.serial, west.roster.revoked, len(west.cluster.farms)) == (
        2,
        {"north": 1},
        4,
    )
    assert not west.identity.is_revoked(north.identity.certificate_pem)


def test_a_folder_that_was_sent_as_files_can_join_too(invited, site, join):
    assert "Every member learns" in " ".join(join(invited[1], into=site).split())
    assert load_member(site / "north").name == "north"


def test_join_dials_through_a_proxy_only_when_asked(invited, host, join, tmp_path, monkeypatch):
    token = invited[1]
    with tinyproxy(tmp_path, "BasicAuth farm s3cret") as (proxy, log):
        for variable in ("https_proxy", "HTTPS_PROXY", "all_proxy"):
            monkeypatch.setenv(variable, f"http://farm:s3cret@{proxy}")
        Joining(token, host, None).offer()
        assert "CONNECT" not in log()

        refused = join(token, "--proxy", f"http://farm:wr0ng@{proxy}", code=1)
        assert f"through the proxy {proxy}" in refused
        malformed = join(token, "--proxy", f"socks5://farm:wr0ng@{proxy}", code=2)
        assert "http://HOST:PORT" in malformed
        assert ("wr0ng" in refused + malformed, host.exists()) == (False, False)

        join(token, "--proxy", f"http://farm:s3cret@{proxy}")
        eventually(lambda: log().count(f"CONNECT {token.address}") == 5)
    assert load_member(host / "north").proxy == f"http://farm:s3cret@{proxy}"
