"""Cluster files and rosters for tests. Nothing dials their addresses."""

import tomli_w

from windmesh.cluster.authority import Authority
from windmesh.cluster.roster import next_roster

AUTHORITY = Authority.create()


def cluster_file(farms="abc", required=(), tables=None, **settings):
    """tables: more keys for some farms' tables, by name."""

    def address(name):
        return {"address": f"{name}.invalid:7400"}

    def farm(name):
        table = {"name": name, "capacity_mw": 100, "required": name in required}
        return table | address(name) | (tables or {}).get(name, {})

    servers = {name: address(name) for name in ("dcc", "coordinator")}
    return tomli_w.dumps({"version": 1, **settings, **servers, "farm": list(map(farm, farms))})


def roster(text=None, last=None, revoked=None, now=1.7e9):
    return next_roster(AUTHORITY, last, now, text=text, revoked=revoked)
