"""docs/cluster.md with its commands as printed. Each party is a container, with no shared folder.

The addresses are those of a network that the test makes, and refits come sooner than in the guide.
"""

import io
import ipaddress
import json
import math
import os
import re
import secrets
import shutil
import subprocess
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.clusters import central_fit, eventually
from tests.deploy.engine import SECONDS, guide_block, unique_name
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import iso_time
from windmesh.data.site import Site
from windmesh.model.fitted import Model
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import START, synthetic_set

pytestmark = pytest.mark.docker

HOME = "/srv/windmesh"
CAPACITIES = {"north": 120, "east": 80, "south": 95, "west": 60, "hill": 70}
FIRST_MEMBERS = ("coordinator", "south", "dcc", "north", "east")
JOINED = START + 10 * DAY


class Host:
    """A machine with windmesh in /opt/windmesh, as the guide's first block leaves it."""

    def __init__(self, name, container):
        self.name = name
        self.container = container

    def run(self, script, code=0):
        result = self.container.exec_run(["sh", "-ec", script])
        assert code in (None, result.exit_code), result.output.decode()
        return result.output.decode()

    def follow(self, who, nth=0, name=None):
        return self.run(f"NAME={name or self.name}\n{guide_block(who, nth)}")

    def read(self, path):
        chunks, _ = self.container.get_archive(f"{HOME}/{path}")
        with tarfile.open(fileobj=io.BytesIO(b"".join(chunks))) as archive:
            return archive.extractfile(archive.next()).read()

    def write(self, path, data):
        packed, entry = io.BytesIO(), tarfile.TarInfo(path)
        entry.size = len(data)
        with tarfile.open(fileobj=packed, mode="w") as archive:
            archive.addfile(entry, io.BytesIO(data))
        self.container.put_archive(HOME, packed.getvalue())

    def send(self, path, other):
        data = self.read(path)
        assert b"PRIVATE KEY" not in data
        other.write(path, data)

    def start(self):
        """A session of its own stands for the terminal."""
        self.write("terminal.sh", guide_block("each owner, in a terminal").encode())
        self.run(f"NAME={self.name} setsid sh terminal.sh >>log.txt 2>&1 & echo $! >session")

    def drop_inbound(self):
        """A plant's firewall, in this container's own network namespace."""
        inside = ["nsenter", "--target", str(self.container.attrs["State"]["Pid"]), "--net"]
        probe = subprocess.check_output([*inside, "readlink", "/proc/self/ns/net"], text=True)
        assert probe == self.run("readlink /proc/self/ns/net")
        for rule in (
            "-A INPUT -i lo -j ACCEPT",
            "-A INPUT -p tcp -m conntrack --ctstate ESTABLISHED -j ACCEPT",
            "-A INPUT -p tcp -j DROP",
        ):
            for program in ("iptables", "ip6tables"):
                subprocess.run([*inside, program, *rule.split()], check=True)

    def certify(self, office):
        self.send(f"{self.name}.request", office)
        signed = office.follow("administrator, for each member", 1, self.name)
        office.send(f"{self.name}.pem", self)
        self.follow("each owner", 1)
        return signed

    def add_readings(self, exports):
        if self.name in exports:
            self.write("export.csv", exports[self.name])
            self.follow("each farm's owner")

    def join(self, office, exports):
        office.follow("administrator, for each member", 0, self.name)
        office.send(f"{self.name}.tar", self)
        requested = self.follow("each owner")
        assert requested.splitlines()[-1] == self.certify(office).splitlines()[-1]
        self.add_readings(exports)
        self.start()


@pytest.fixture
def network(engine):
    """Internal, so that nothing leaves it. It has IPv6 where the engine allows."""
    from docker.errors import APIError
    from docker.types import IPAMConfig, IPAMPool

    subnet = f"fd{secrets.token_hex(1)}:{secrets.token_hex(2)}:{secrets.token_hex(2)}::/64"
    ipam = IPAMConfig(pool_configs=[IPAMPool(subnet=subnet)])
    try:
        made = engine.networks.create(unique_name(), internal=True, enable_ipv6=True, ipam=ipam)
    except APIError:
        made = engine.networks.create(unique_name(), internal=True)
    yield made
    made.remove()


@pytest.fixture
def hosts(engine, image, network):
    with ExitStack() as stack:
        made = {}
        for name in ("office", *FIRST_MEMBERS, "west", "hill"):
            endpoint = engine.api.create_endpoint_config(aliases=[f"{name}.example.org"])
            container = engine.containers.create(
                image,
                entrypoint=["sleep", "infinity"],
                init=True,
                user="0",
                working_dir=HOME,
                network=network.name,
                networking_config={network.name: endpoint},
                dns=["127.0.0.1"],
                dns_search=["."],
            )
            stack.callback(container.remove, force=True)
            container.start()
            container.reload()
            assert container.attrs["Mounts"] == []
            made[name] = Host(name, container)
        yield made


def at_our_addresses(text, hosts):
    def ours(match):
        [endpoint] = (
            hosts[match[1] or match[2]].container.attrs["NetworkSettings"]["Networks"].values()
        )
        use_ipv6 = match[3].startswith("[") and endpoint["GlobalIPv6Address"]
        ip = ipaddress.ip_address(use_ipv6 or endpoint["IPAddress"])
        return match[0].replace(match[3], f"[{ip}]" if use_ipv6 else str(ip))

    text = re.sub(r'(?:\[(\w+)\]|name = "(\w+)")\naddress = "([\d.]+|\[.*\]):7400"', ours, text)
    assert not re.search(r"192\.0\.2\.|2001:db8", text)
    return text


def farms(*names):
    made = synthetic_set(farms=len(CAPACITIES), days=20)
    readings = {}
    for (name, capacity), site in zip(CAPACITIES.items(), made.sites, strict=True):
        series = made.readings[site.name]
        power = (series.power * capacity / site.capacity_mw).round(3)
        readings[name] = type(series)(series.times, power)
    return FarmSet(tuple(Site(name, CAPACITIES[name]) for name in names), readings)


def exported(end=None, shift=0, known=None):
    """Each farm's file: up to `end`, moved by `shift` seconds, with actuals before `known`."""
    files = {}
    for name, series in farms().readings.items():
        series = series.between(None, end)
        rows = zip((series.times + shift).tolist(), series.power.tolist(), strict=True)
        lines = [
            f"{iso_time(at)},{actual if at < (known or math.inf) else ''},{forecast}\n"
            for at, (actual, forecast) in rows
        ]
        files[name] = ("timestamp,actual_mw,forecast_mw\n" + "".join(lines)).encode()
    return files


def together(action, hosts):
    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(action, hosts))


def wait_until_up(office, words):
    eventually(lambda: words in office.run("windmesh status site/operator", None), SECONDS)


def fit(office, members):
    everyone = f"{members} of {members} up"
    wait_until_up(office, everyone)
    assert everyone in office.follow("administrator, once the servers run")
    return Model.from_json(office.read("model.json"))


def test_owners_on_separate_hosts_fit_renew_and_add_a_farm(hosts):
    office, north = hosts["office"], hosts["north"]
    owners = [hosts[name] for name in FIRST_MEMBERS]
    earlier, whole = exported(JOINED), exported()

    def keys():
        return [host.read(f"{host.name}/key.pem") for host in owners]

    office.write("cluster.toml", at_our_addresses(guide_block(None), hosts).encode())
    office.follow("administrator")
    together(lambda host: host.join(office, earlier), owners)
    three = farms("east", "north", "south")
    assert quantile_gap(fit(office, 5), central_fit(three, end=JOINED)) < 1e-6
    assert "Found no problems" in north.run("windmesh doctor north")
    first_keys, first_certificate = keys(), north.read("north/certificate.pem")

    north.follow("owner, to renew")
    north.certify(office)
    assert north.read("north/certificate.pem") != first_certificate
    eventually(lambda: "no warnings" in north.run("windmesh doctor north", None), SECONDS)

    adding = at_our_addresses(guide_block("administrator, to add a farm"), hosts)
    office.run(f"DATE={iso_time(JOINED)}\n{adding}")
    hosts["west"].join(office, whole)
    together(lambda host: host.add_readings(whole), owners)
    grown = fit(office, 6)
    assert (grown.samples, grown.farms) == (20 * 24, ("east", "north", "south", "west"))
    assert keys() == first_keys
    assert "Found no problems and no warnings" in north.run("windmesh doctor north")


@pytest.mark.skipif(
    os.geteuid() != 0 or not (shutil.which("iptables") and shutil.which("nsenter")),
    reason="the firewalls need root, iptables and nsenter",
)
def test_three_of_five_farms_drop_inbound_connections(hosts):
    office, closed = hosts["office"], ("south", "west", "hill")
    owners = [host for host in hosts.values() if host is not office]
    present = int(time.time()) // HOUR * HOUR
    shift = present - (START + 18 * DAY)  # the last two days are the coming ones

    def outlook_follows(known, farm):
        def until():
            said = office.run(f"windmesh outlook site/operator --node {farm} --json", None)
            return said.startswith("{") and json.JSONDecoder().raw_decode(said)[0]["actuals_until"]

        eventually(lambda: until() == iso_time(known), SECONDS)

    def add_actuals(known):
        files = exported(shift=shift, known=known)
        together(lambda host: host.add_readings(files), owners)

    for name in closed:
        hosts[name].drop_inbound()
    text = at_our_addresses(guide_block(None, 1), hosts).replace('every = "1m"', 'every = "2s"')
    office.write("cluster.toml", text.encode())
    office.follow("administrator")
    first = exported(shift=shift, known=present - 3 * HOUR)
    together(lambda host: host.join(office, first), owners)
    wait_until_up(office, "6 of 7 up")
    eventually(lambda: "serving on" in hosts["hill"].run("cat log.txt"), SECONDS)
    report = office.run("windmesh doctor site/operator", 1)
    assert re.search(r"hill .*: no answer in time\n.*give it `inbound = false`", report), report

    office.follow("administrator, when a farm's port is closed", name="hill")
    model = fit(office, 7)
    expected = central_fit(farms(*sorted(CAPACITIES)), end=present - 3 * HOUR - shift)
    assert quantile_gap(model, expected) < 1e-6
    members = json.loads(office.run("windmesh status site/operator --json"))["members"]
    assert [member["roster"] for member in members] == [1] * 7
    assert "no problems and no warnings" in office.run("windmesh doctor site/operator")
    assert "Found no problems" in hosts["south"].run("windmesh doctor south")
    assert hosts["south"].run("python -m windmesh_cli.health south") == "serving\n"

    outlook_follows(present - 3 * HOUR, "west")
    add_actuals(present - 2 * HOUR)
    outlook_follows(present - 2 * HOUR, "west")

    owners.remove(hosts["north"])
    hosts["north"].container.kill()
    wait_until_up(office, "6 of 7 up")
    add_actuals(present - HOUR)
    office.run("windmesh fit site/operator --without north --out model.json")
    assert Model.from_json(office.read("model.json")).samples == model.samples + 2
    for name in closed:
        outlook_follows(present - HOUR, name)
