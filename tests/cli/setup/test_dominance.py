"""A farm that the others can't hide: who sets `allow_dominant`, and who is told."""

import time
from dataclasses import replace

from tests.cli.setup.invitations import CLUSTER, listening, make_site
from windmesh.cluster.balance import dominance_warnings
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.member import load_settings
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.administrator.doctor_checks.findings import Level
from windmesh_cli.administrator.doctor_checks.folder import Folder

WAIT = "All sums wait for it"


def levels(folder):
    return [found.level for found in Folder(folder).examine() if found.subject == "large farm"]


def test_init_with_data_sets_it_only_where_it_is_needed(tmp_path, run):
    made = synthetic_set(farms=3, days=2)
    large = replace(made.sites[0], capacity_mw=3 * made.capacity_mw)
    write_set(replace(made, sites=(large, *made.sites[1:])), tmp_path / "set")
    output = run("init", tmp_path / "site", "--data", tmp_path / "set")
    assert "has `allow_dominant = true`" in output
    allowed = [load_settings(tmp_path / "site" / site.name).allow_dominant for site in made.sites]
    assert allowed == [True, False, False]
    assert levels(tmp_path / "site" / large.name) == [Level.OK]


def test_an_owner_is_told_and_decides(tmp_path, run):
    site = make_site(tmp_path, CLUSTER.replace("= 120", "= 500"))
    assert WAIT in " ".join(run("init", site, "--cluster", tmp_path / "cluster.toml").split())
    with listening(site, "north", "east") as (_, tokens):
        for token in tokens.values():
            assert WAIT in " ".join(run("join", token, "--into", tmp_path, "--yes").split())
    assert not load_settings(tmp_path / "north").allow_dominant
    assert (levels(tmp_path / "north"), levels(tmp_path / "east")) == ([Level.PROBLEM], [Level.OK])


def test_a_coming_rating_is_told_of_with_its_date():
    assert dominance_warnings(parse_cluster(CLUSTER), time.time()) == {}
    grown = CLUSTER.replace("= 120", "= 120, changes = [{from = 2090-01-01, capacity_mw = 500}]")
    assert (
        "All sums from 2090-01-01" in dominance_warnings(parse_cluster(grown), time.time())["north"]
    )
