"""A member that dials through a real HTTP CONNECT proxy, on loopback."""

import asyncio
from dataclasses import replace

import pytest

from tests.cli.setup.invitations import tinyproxy
from tests.clusters import eventually, make_cluster
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.member import read_member_file
from windmesh_cli.setup.ports import free_ports
from windmesh_cli.setup.publishing import Publisher
from windmesh_coordinator.service import running_coordinator
from windmesh_proto.channels import proxy_to
from windmesh_proto.client import Client
from windmesh_proto.remote_clock import clock_lead


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_cluster(tmp_path_factory.mktemp("proxy"), synthetic_set(3, days=1)).folder


def ask(site, proxy, asker="farm-01"):
    """The coordinator's name and its clock's lead, as a member with this proxy finds them."""
    member = replace(load_member(site / asker), proxy=proxy)
    address = member.cluster.addresses["coordinator"]

    async def main():
        async with running_coordinator(load_member(site / "coordinator")):
            status = await Client(member).status("coordinator")
            return status.name, await clock_lead(address, 5, proxy_to(member, "coordinator"))

    return asyncio.run(main())


def test_only_the_member_file_decides_on_a_proxy(site, tmp_path, monkeypatch):
    with tinyproxy(tmp_path, "BasicAuth farm s3cret") as (proxy, log):
        url = f"http://farm:s%33cret@{proxy}"
        for variable in ("grpc_proxy", "https_proxy", "http_proxy"):
            monkeypatch.setenv(variable, url)
        for variable in ("no_grpc_proxy", "no_proxy"):
            monkeypatch.setenv(variable, "")
        ask(site, None)
        ask(site, url, asker="coordinator")  # its own server
        assert "CONNECT" not in log()

        for variable in ("no_grpc_proxy", "no_proxy"):
            monkeypatch.setenv(variable, "127.0.0.1")
        name, lead = ask(site, url)
        assert (name, abs(lead) < 60) == ("coordinator", True)
        eventually(lambda: log().count("CONNECT 127.0.0.1") == 3, 10)  # a call, two for the clock


def test_a_failure_names_the_proxy_and_never_its_password(site, tmp_path):
    with (
        tinyproxy(tmp_path, "BasicAuth farm s3cret") as (proxy, _),
        pytest.raises(WindmeshError, match=f"proxy {proxy}: the proxy did not connect") as refused,
    ):
        ask(site, f"http://farm:wr0ng@{proxy}")
    with pytest.raises(WindmeshError, match="the proxy can't be reached") as absent:
        ask(site, f"http://farm:wr0ng@127.0.0.1:{next(free_ports())}")
    with (site / "farm-02/member.toml").open("r+") as file:
        text = file.read()
        file.seek(0)
        file.write(f'proxy = "https://farm:wr0ng@{proxy}"\n{text}')
    with pytest.raises(InputError, match="http://HOST:PORT") as malformed:
        load_member(site / "farm-02")
    assert "wr0ng" not in f"{refused.value} {absent.value} {malformed.value}"


def test_a_roster_is_published_through_the_operators_proxy(tmp_path):
    site = make_cluster(tmp_path, synthetic_set(3, days=1)).folder

    async def publish():
        async with running_coordinator(load_member(site / "coordinator")):
            return await Publisher(site).publish()

    with tinyproxy(tmp_path) as (proxy, log):
        with (site / "operator/member.toml").open("a") as file:
            file.write(f'proxy = "http://{proxy}"\n')
        assert asyncio.run(publish()).holders == ["coordinator"]
        address = load_member(site / "operator").cluster.addresses["coordinator"]
        eventually(lambda: f"CONNECT {address}" in log(), 10)


@pytest.mark.parametrize(
    "line",
    [
        "proxy = http://farm:s3cret@proxy:3128",
        "proxy = “http://farm:s3cret@proxy:3128”",
        'proxy = "http://plant\\farm:s3cret@proxy:3128',
        "password = s3cret",
    ],
)
def test_a_line_that_is_not_toml_is_not_quoted_with_its_password(tmp_path, line):
    (tmp_path / "member.toml").write_text(f'version = 1\nname = "north"\n{line}\n', "utf-8")
    with pytest.raises(InputError, match=r"Not valid TOML.* line 3") as refused:
        read_member_file(tmp_path)
    assert "s3cret" not in str(refused.value)
