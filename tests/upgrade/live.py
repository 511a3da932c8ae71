"""What the installed code reads and offers where there is an outlook."""

import asyncio
import json
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

import windmesh
from tests.clusters import eventually, start_all
from tests.outlooks import LiveFarms
from tests.upgrade import offered, stored
from tests.upgrade.offered import get, json_keys, run
from windmesh.cluster.member import load_settings
from windmesh.cluster.roster_file import read_acceptance
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.health.stored import load_confirmed
from windmesh_cli.setup.ports import free_ports
from windmesh_node.outlook.track_store import TrackStore
from windmesh_node.store.state import open_state

RELEASE = Path(__file__).parent / "release-41f62c5"
HOUR = 3600
ROUTES = ("/api/outlook", "/api/outlook?confidence=0.95&block=4h", "/api/openapi.json")


def entries(table):
    names = np.array(table.farms, object)
    return {
        "times": table.times,
        "watts": table.watts,
        "capacity_mw": table.capacity_mw,
        "revisions": table.revisions,
        "sets": [" ".join(names[row]) for row in table.sets(table.farms)],
    }


def book(held):
    return {"forecast": entries(held.forecast), "error": entries(held.error)}


def state(folder):
    settings = load_settings(folder)
    is_farm = settings.name in settings.cluster.farms
    with open_state(folder / "state", is_farm, settings.cluster) as (store, record):
        held = {
            "job": store.load_job(),
            "models": store.load_models(),
            "hold": store.load_hold(),
            "totals": store.load_totals(),
        }
        if is_farm:
            ledger, released = store.load_ledger(HOUR), record.read(HOUR)
            held |= {
                "ledger": book(ledger.book),
                "exclusions": ledger.exclusions,
                "released": book(released.values),
                "allowed": book(released.allowed),
                "ahead": released.ahead.edges,
            }
        return held


def roster(folder):
    settings = load_settings(folder)
    held = settings.roster
    return {
        "serial": held.serial,
        "digest": held.newest.digest,
        "accepted": sorted(held.accepted),
        "owner_accepted": read_acceptance(folder),
        "settle_seconds": settings.cluster.settle_seconds,
        "fingerprint": settings.cluster.fingerprint,
    }


def track_record(folder):
    """As of the last hour that it has an error for."""
    with closing(sqlite3.connect(RELEASE / "site/dcc/state/outlook.db")) as connection:
        [(last,)] = connection.execute("SELECT MAX(start) FROM stated WHERE error_mw IS NOT NULL")
    return TrackStore(folder).update([], {}, last + HOUR)


def outlook(path):
    """The reserves that a stored model gives."""
    times = np.arange(30) * HOUR + 1_735_689_600
    forecast = 150 + 100 * np.sin(np.arange(30) / 5)
    actual = np.where(np.arange(30) < 18, forecast + 20 * np.cos(np.arange(30)), np.nan)
    reserves = windmesh.load(path).outlook(times, forecast, actual).reserves(0.99)
    return {"up_mw": reserves.up_mw.round(3), "down_mw": reserves.down_mw.round(3)}


READERS = {
    "model.json": lambda path: {"model": windmesh.load(path), "outlook": outlook(path)},
    "site/farm-01/cluster.toml": stored.cluster,
    "site/farm-01/state": lambda path: state(path.parent),
    "site/dcc/state": lambda path: state(path.parent),
    "site/farm-01/state/roster.json": lambda path: roster(path.parents[1]),
    "site/farm-01/state/confirmed.json": lambda path: load_confirmed(path.parent).edges,
    "site/dcc/state/outlook.db": lambda path: track_record(path.parent),
}


def contents(folder, name):
    return stored.plain(READERS[name](folder / name))


@contextmanager
def live_cluster(folder):
    """Four farms that have an outlook, and the port on which the DCC serves HTTP."""
    farms = LiveFarms(folder, components=2)
    with farms.local as local:
        taken = {address.rpartition(":")[2] for address in local.cluster.addresses.values()}
        port = next(port for port in free_ports() if str(port) not in taken)
        local.start("dcc", "--http", str(port))
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(lambda: get(port, "/api/outlook")[0] == 200)
        yield farms, port


def answers(farms, port):
    """As `offered.answers`, with the outlook's routes, keys, metrics and columns."""
    found, operator = offered.answers(farms.local, port), farms.local.folder / "operator"
    documents = {"outlook": json.loads(run("outlook", operator, "--json", "--block", "4h"))}
    for route in ROUTES:
        status, headers, text = get(port, route)
        found["routes"][route] = {"status": status, "type": headers.get_content_type()}
        documents[route] = json.loads(text) if "outlook" in route else None
    for name, document in documents.items():
        keys = json_keys(document, f"{name} ")
        found["json"] |= {
            k: v for k, v in keys.items() if not k.endswith(("warnings[]", "flags[]"))
        }
    found["metrics"] |= {
        sample.name: {"type": family.type, "labels": sorted(sample.labels)}
        for family in text_string_to_metric_families(get(port, "/metrics")[2])
        for sample in family.samples
        if sample.name.startswith("windmesh_")
    }
    columns = run("outlook", operator, "--csv").splitlines()[0].split(",")
    return found | {"outlook_columns": columns}
