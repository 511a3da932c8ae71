"""What the installed code reads from stored files, as plain data."""

import dataclasses
from collections.abc import Mapping
from enum import Enum
from pathlib import Path

import numpy as np

import windmesh
from windmesh.cluster.file import read_cluster
from windmesh.cluster.member import load_settings
from windmesh.estimation.prior_file import read_prior
from windmesh.ledger.entries import Entries
from windmesh_node.store.state import open_state

RELEASE = Path(__file__).parent / "release"
FARMS = ("farm-01", "farm-02", "farm-03", "farm-04")


def history(store, record):
    """The totals and the released periods of each set of farms, keyed by the farms' names."""
    totals, book = {}, store.load_ledger(3600).book
    for farms in (FARMS, FARMS[:3]):
        forecast, error = (e[e.same_sets(Entries.of(3600, e.times, farms))] for e in book)
        totals[" ".join(farms)] = {
            "times": error.times,
            "power": np.column_stack([forecast.watts + error.watts, forecast.watts]) / 1e6,
            "step_seconds": error.step_seconds,
        }
    released = {" ".join(r.farms): r.periods.edges for r in record.read(3600).forgotten}
    return {"totals": totals, "released": released}


def state(member_folder):
    is_farm = member_folder.name in FARMS
    with open_state(member_folder / "state", is_farm) as (store, record):
        held = {"job": store.load_job(), "models": store.load_models()}
        return held | (history(store, record) if is_farm else {})


def member(folder):
    settings = load_settings(folder)
    return {key: getattr(settings, key) for key in ("name", "listen", "allow_paper", "sources")}


def cluster(path):
    read = read_cluster(path)
    graph = {"links": read.topology.links, "key_farms": read.topology.key_farms}
    return plain(read) | {"topology": graph}


READERS = {
    "model.json": windmesh.load,
    "prior.json": read_prior,
    "site/farm-01/cluster.toml": cluster,
    "edited/cluster.toml": cluster,
    "site/farm-01/member.toml": lambda path: member(path.parent),
    "site/dcc/member.toml": lambda path: member(path.parent),
    "edited/member.toml": lambda path: member(path.parent),
    "site/farm-01/state": lambda path: state(path.parent),
    "site/dcc/state": lambda path: state(path.parent),
}


def contents(folder, name):
    return plain(READERS[name](folder / name))


def plain(value):
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Enum):
        return value.name
    return value.name if isinstance(value, Path) else value


def losses(then, now, path=""):
    """Where `now` lacks or has changed something of `then`. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}[{index}]")
    elif then != now:
        yield f"{path} was {then!r}, and is {now!r}"
