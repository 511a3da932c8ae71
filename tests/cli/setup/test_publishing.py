"""What an authority signs after a restore, and what it is told of a roster."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest

from tests.clusters import make_cluster
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.administrator.publish_text import publication_text
from windmesh_cli.setup import publishing
from windmesh_cli.setup.publishing import Publication, Publisher
from windmesh_coordinator.service import running_coordinator


@pytest.mark.parametrize("unheard", [1, 2])
def test_rosters_that_reached_nobody_undo_no_revocation(tmp_path, monkeypatch, unheard):
    monkeypatch.setattr(publishing, "SPREAD_SECONDS", 0)
    site = make_cluster(tmp_path, synthetic_set(3, days=1)).folder
    restored = shutil.copytree(site / "authority", tmp_path / "restored")

    async def scenario():
        for _ in range(unheard):
            assert (await Publisher(restored).publish()).holders == []
        async with running_coordinator(load_member(site / "coordinator")) as server:
            await Publisher(site).revoke("farm-01")
            assert server.member.identity.revoked == {"farm-01": 1}
            publication = await Publisher(restored).publish()
            assert publication.holders == ["coordinator"]
            assert server.member.identity.revoked == {"farm-01": 1}

    asyncio.run(scenario())


@pytest.mark.parametrize(("awaited", "is_told"), [("farm-01", False), ("farm-02", True)])
def test_the_way_round_a_farm_that_is_gone_is_named(awaited, is_told):
    holder = SimpleNamespace(roster=0, newest_roster=1, awaited=(awaited,))
    survey = {"farm-01": holder, "farm-02": "no answer in time"}
    publication = Publication(SimpleNamespace(serial=1, text_serial=1), None, ["farm-01"], survey)
    assert ("all who stay can accept" in publication_text(publication, "")) == is_told
