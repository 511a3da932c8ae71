"""docs/hosts.md with its commands as printed. Each party is a container, and none shares a folder.

Only the addresses differ from the guide's: they are those of a network that the test makes.
"""

import io
import ipaddress
import re
import secrets
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.clusters import central_fit, eventually
from tests.deploy.engine import SECONDS, guide_block, unique_name
from windmesh.base.durations import DAY
from windmesh.data.series import iso_time
from windmesh.data.site import Site
from windmesh.model.fitted import Model
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import FarmSet, write_series
from windmesh.readings.synthetic import START, synthetic_set

pytestmark = pytest.mark.docker

HOME = "/srv/windmesh"
CAPACITIES = {"north": 120, "east": 80, "south": 95, "west": 60}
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
        for name in ("office", *FIRST_MEMBERS, "west"):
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


def together(action, hosts):
    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(action, hosts))


def test_owners_on_separate_hosts_fit_renew_and_add_a_farm(hosts, tmp_path):
    office, north = hosts["office"], hosts["north"]
    owners = [hosts[name] for name in FIRST_MEMBERS]

    def certify(host):
        host.send(f"{host.name}.request", office)
        signed = office.follow("administrator, for each member", 1, host.name)
        office.send(f"{host.name}.pem", host)
        host.follow("each owner", 1)
        return signed

    def add_readings(host, end):
        if host.name in CAPACITIES:
            export = Path(tmp_path, host.name)
            write_series(farms().readings[host.name].between(None, end), export)
            host.write("export.csv", export.read_bytes())
            host.follow("each farm's owner")

    def join(host, end=JOINED):
        office.follow("administrator, for each member", 0, host.name)
        office.send(f"{host.name}.tar", host)
        requested = host.follow("each owner")
        assert requested.splitlines()[-1] == certify(host).splitlines()[-1]
        add_readings(host, end)
        host.start()

    def fit(members):
        everyone = f"{members} of {members} up"
        eventually(lambda: everyone in office.run("windmesh status site/operator", None), SECONDS)
        assert everyone in office.follow("administrator, once the servers run")
        return Model.from_json(office.read("model.json"))

    def keys():
        return [host.read(f"{host.name}/key.pem") for host in owners]

    office.write("cluster.toml", at_our_addresses(guide_block(None), hosts).encode())
    office.follow("administrator")
    together(join, owners)
    three = farms("east", "north", "south")
    assert quantile_gap(fit(5), central_fit(three, end=JOINED)) < 1e-6
    assert "Found no problems" in north.run("windmesh doctor north")
    first_keys, first_certificate = keys(), north.read("north/certificate.pem")

    north.follow("owner, to renew")
    certify(north)
    assert north.read("north/certificate.pem") != first_certificate
    eventually(lambda: "no warnings" in north.run("windmesh doctor north", None), SECONDS)

    adding = at_our_addresses(guide_block("administrator, to add a farm"), hosts)
    office.run(f"DATE={iso_time(JOINED)}\n{adding}")
    join(hosts["west"], end=None)
    together(lambda host: add_readings(host, end=None), owners)
    grown = fit(6)
    assert (grown.samples, grown.farms) == (20 * 24, tuple(sorted(CAPACITIES)))
    assert keys() == first_keys
    assert "Found no problems and no warnings" in north.run("windmesh doctor north")
