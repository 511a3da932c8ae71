"""docs/cluster.md with its commands as printed. Each party is a container, with no shared folder.

The addresses are those of networks that the test makes. `hill` is in a plant's network, which has
no route to the others and can't look up their names: only the plant's proxy is in both.
"""

import io
import ipaddress
import json
import os
import re
import secrets
import shutil
import subprocess
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.clusters import central_fit, eventually
from tests.deploy.engine import SECONDS, unique_name
from tests.docs.pages import guide_block
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import iso_time
from windmesh.data.site import Site
from windmesh.model.fitted import Model
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import START, synthetic_set

pytestmark = [
    pytest.mark.docker,
    pytest.mark.skipif(not shutil.which("tinyproxy"), reason="tinyproxy is not installed"),
]

HOME = "/member"
CAPACITIES = {"north": 120, "east": 80, "south": 95, "west": 60, "hill": 70}
FIRST_FARMS = ("east", "hill", "north", "south")
PRESENT = int(time.time()) // HOUR * HOUR
SHIFT = PRESENT - (START + 17 * DAY)  # the last three of twenty days are the coming ones


class Host:
    """A machine with windmesh installed, and a user who is not root.

    typed: the commands that its user has run for the guide.
    """

    def __init__(self, name, container):
        self.name = name
        self.container = container
        self.typed = []

    def run(self, script, code=0):
        result = self.container.exec_run(["sh", "-ec", script])
        assert code in (None, result.exit_code), result.output.decode()
        return result.output.decode()

    def follow(self, block, **variables):
        """Its user answers yes."""
        self.typed += block.splitlines()
        variables = {"NAME": self.name} | variables
        settings = "".join(f"{key}={value}\n" for key, value in variables.items())
        return self.run(f"{settings}echo y | {{\n{block}\n}}")

    def leave_running(self, block, log):
        """As in a terminal of its own."""
        self.typed += block.splitlines()
        self.write(f"{log}.sh", block.encode())
        self.run(f": >{log}; setsid sh -e {log}.sh >>{log} 2>&1 &")

    def read(self, path):
        chunks, _ = self.container.get_archive(f"{HOME}/{path}")
        with tarfile.open(fileobj=io.BytesIO(b"".join(chunks))) as archive:
            return archive.extractfile(archive.next()).read()

    def write(self, path, data):
        packed, entry = io.BytesIO(), tarfile.TarInfo("arriving")
        entry.size, entry.mode, entry.uid = len(data), 0o755, 10001
        with tarfile.open(fileobj=packed, mode="w") as archive:
            archive.addfile(entry, io.BytesIO(data))
        self.container.put_archive(HOME, packed.getvalue())
        self.run(f"mv arriving {path}")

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

    def invite(self, block, count):
        """The tokens, by name."""
        self.leave_running(f"{block}echo ended", "invite")
        self.typed.pop()

        def tokens():
            log = self.run("cat invite")
            assert "Error" not in log, log
            found = dict(re.findall(r"(?m)^(\w+) (wm1\S+)$", log))
            return found if len(found) == count else time.sleep(0.5)

        return eventually(tokens, SECONDS)

    def join(self, token):
        who = "owner behind a proxy" if self.name == "hill" else "each owner"
        start = self.follow(guide_block(who), TOKEN=token).splitlines()[-1]
        if self.name in CAPACITIES:
            self.export(known=0)  # a new farm, which has only forecasts
            self.follow(guide_block("each farm's owner"))
            assert start.split() == ["windmesh", "node", self.name]
        self.leave_running(start, "log")

    def export(self, known):
        """The farm's file, with actuals before `known`."""
        series = farms().readings[self.name]
        rows = zip((series.times + SHIFT).tolist(), series.power.tolist(), strict=True)
        lines = [
            f"{iso_time(at)},{actual if at < known else ''},{forecast}\n"
            for at, (actual, forecast) in rows
        ]
        text = "timestamp,actual_mw,forecast_mw\n" + "".join(lines)
        self.write(f"{self.name}/export.csv", text.encode())


def internal_network(engine):
    """Nothing leaves it. It has IPv6 where the engine allows."""
    from docker.errors import APIError
    from docker.types import IPAMConfig, IPAMPool

    subnet = f"fd{secrets.token_hex(1)}:{secrets.token_hex(2)}:{secrets.token_hex(2)}::/64"
    ipam = IPAMConfig(pool_configs=[IPAMPool(subnet=subnet)])
    try:
        return engine.networks.create(unique_name(), internal=True, enable_ipv6=True, ipam=ipam)
    except APIError:
        return engine.networks.create(unique_name(), internal=True)


@pytest.fixture(scope="module")
def hosts(engine, image):
    """Every party's machine, once the guide's first four steps are done."""
    with ExitStack() as stack:
        wide, plant = internal_network(engine), internal_network(engine)
        for network in (wide, plant):
            stack.callback(network.remove)
        made = {}
        for name in ("office", "proxy", "dcc", "coordinator", *CAPACITIES):
            network = plant if name == "hill" else wide
            endpoint = engine.api.create_endpoint_config(aliases=[f"{name}.example.org"])
            container = engine.containers.create(
                image,
                entrypoint=["sleep", "infinity"],
                init=True,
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

        proxy, office = made["proxy"], made["office"]
        plant.connect(proxy.container, aliases=["proxy.plant.example"])
        proxy.write("tinyproxy", Path(shutil.which("tinyproxy")).read_bytes())
        proxy.write("proxy.conf", b"Port 3128\nConnectPort 7399\nConnectPort 7400\n")
        proxy.leave_running("./tinyproxy -d -c proxy.conf", "log")

        office.write("cluster.toml", at_our_addresses(guide_block(None), made).encode())
        tokens = office.invite(guide_block("administrator"), count=6)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda name: made[name].join(tokens[name]), tokens))
        wait_for(office, "cat invite", "All have joined.\nended")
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


def wait_for(host, script, words):
    eventually(lambda: words in host.run(script, None) or time.sleep(1), SECONDS)


def wait_for_actuals(office, farm, known):
    ask = f"windmesh outlook site/operator --node {farm} --json"
    wait_for(office, ask, f'"actuals_until": "{iso_time(known)}"')


def test_the_steps_end_with_a_whole_delivery_day(hosts):
    office, hill = hosts["office"], hosts["hill"]
    assert len(office.typed) == 2
    assert max(len(host.typed) for host in hosts.values()) == 3
    assert "chown" not in str([host.typed for host in hosts.values()])

    for ask in ("status", "outlook"):
        wait_for(office, f"windmesh {ask} site/operator", "waiting for data")
    get = (
        "import urllib.request as u; print(u.urlopen('http://127.0.0.1:8080/page/outlook').read())"
    )
    wait_for(hosts["dcc"], f'python -c "{get}"', "None has come so far from east, hill, north")

    for name in FIRST_FARMS:
        hosts[name].export(PRESENT - HOUR)
    wait_for_actuals(office, "hill", PRESENT - HOUR)
    wait_for_actuals(office, "dcc", PRESENT - HOUR)
    assert "6 of 6 up" in office.follow(guide_block("administrator, once the servers run"))
    day = office.run("windmesh outlook site/operator --day tomorrow --json 2>/dev/null")
    periods = json.loads(day)["periods"]
    assert [period["timestamp"][11:16] for period in periods] == [f"{h:02}:00" for h in range(24)]
    assert all(period["up_mw"] > 0 for period in periods)
    # The first model may have had a stand-in for the farm whose history came last.
    office.run("windmesh fit site/operator --out model.json")
    expected = central_fit(farms(*FIRST_FARMS), end=PRESENT - HOUR - SHIFT)
    assert quantile_gap(Model.from_json(office.read("model.json")), expected) < 1e-6

    assert "Found no problems and no warnings" in hill.run("windmesh doctor hill")
    # As for Docker, a server is unhealthy once three probes in a row have failed.
    assert "serving\n" in (hill.run("python -m windmesh_cli.health hill", None) for _ in range(3))
    assert "CONNECT office.example.org:7399" in hosts["proxy"].run("cat log")
    assert hill.run("getent hosts office.example.org", None) == ""


def test_the_farm_behind_the_proxy_renews_its_certificate(hosts):
    office, hill = hosts["office"], hosts["hill"]
    key, certificate = hill.read("hill/key.pem"), hill.read("hill/certificate.pem")
    tokens = office.invite("NAME=hill\n" + guide_block("administrator, to renew"), count=1)
    hill.follow(guide_block("each owner"), TOKEN=tokens["hill"])
    assert (hill.read("hill/key.pem"), hill.read("hill/certificate.pem") != certificate) == (key, 1)
    wait_for(hill, "cat log", "took up a new certificate")
    wait_for(hill, "windmesh doctor hill", "no problems and no warnings")
    wait_for(office, "cat invite", "ended")


@pytest.mark.skipif(
    os.geteuid() != 0 or not (shutil.which("iptables") and shutil.which("nsenter")),
    reason="the firewall needs root, iptables and nsenter",
)
def test_a_farm_is_added_whose_port_turns_out_to_be_closed(hosts):
    office, west = hosts["office"], hosts["west"]
    for name in FIRST_FARMS:
        hosts[name].export(PRESENT - HOUR)
    wait_for_actuals(office, "dcc", PRESENT - HOUR)
    west.drop_inbound()
    adding = at_our_addresses(guide_block("administrator, to add a farm"), hosts)
    west.join(office.invite(f"DATE={iso_time(PRESENT + 3 * DAY)}\n{adding}", count=1)["west"])
    wait_for(west, "cat log", "serving on")
    report = office.run("windmesh doctor site/operator", 1)
    assert re.search(r"west .*: no answer in time\n.*give it `inbound = false`", report), report

    office.follow(guide_block("administrator, when a farm's port is closed"), NAME="west")
    wait_for(office, "windmesh doctor site/operator", "no problems and no warnings")
    members = json.loads(office.run("windmesh status site/operator --json"))["members"]
    assert [member["roster"] for member in members] == [2] * 7

    hosts["north"].container.kill()
    wait_for(office, "windmesh status site/operator", "6 of 7 up")
    for name in ("east", "hill", "south"):
        hosts[name].export(PRESENT)
    office.run("windmesh fit site/operator --without north")
    for name in ("hill", "west"):
        wait_for_actuals(office, name, PRESENT)
