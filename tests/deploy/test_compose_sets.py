"""docker-compose.yml on a user's set, and before there is an image.

These use the oldest Compose there is, since test_compose.py has the newest.
"""

import json
from contextlib import closing
from itertools import takewhile

import pytest

from tests.clusters import central_fit
from tests.deploy.engine import ROOT, compose_commands, compose_project, named_set, unique_name
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set

pytestmark = pytest.mark.docker


def test_a_users_set_runs_with_spare_containers_and_others_are_refused(engine, image, tmp_path):
    ours = named_set("Høg-Jæren", "Smøla II", "farm-07")
    for name, farm_set in {"ours": ours, "large": synthetic_set(11, 2)}.items():
        write_set(farm_set, tmp_path / name)
    write_set(named_set("north", "east", "south"), tmp_path / "other")

    with compose_project(engine, image, compose_commands()[-1]) as compose:
        code, log = compose.up(WINDMESH_DATA=tmp_path / "large")
        assert (code, "The set has 11 farms" in log) == (2, True)

        code, log = compose.up(WINDMESH_DATA=tmp_path / "ours")
        assert code == 0, log
        assert "farm-02  runs Smøla II" in log
        model = compose.model()
        assert quantile_gap(model, central_fit(ours)) < 1e-6
        containers = compose.containers()
        for spare in (containers[f"farm-{number:02}"] for number in range(4, 11)):
            state = spare.status, spare.attrs["State"]["ExitCode"], spare.attrs["RestartCount"]
            assert (state, spare.logs()) == (("exited", 0, 0), b"")

        code, log = compose.up(WINDMESH_DATA=tmp_path / "other")
        assert (code, "docker compose down --volumes" in log) == (2, True)
        assert compose.model().provenance == model.provenance


@pytest.mark.long
def test_up_builds_the_image_once_and_only_if_it_is_missing(engine, image, tmp_path):
    build = {}
    if engine.images.list("windmesh-builder"):  # no registry: the bases that `make image` uses
        bases = {"BASE": "windmesh-base", "BUILDER": "windmesh-builder"}
        build = {"args": bases, "network": "none"}
    override = tmp_path / "bases.json"
    override.write_text(json.dumps({"services": {"setup": {"build": {"context": ".", **build}}}}))
    up = "-f", ROOT / "docker-compose.yml", "-f", override, "up", "-d"
    name = unique_name()

    def taggings(compose):
        with closing(engine.events(filters={"event": "tag"}, decode=True)) as events:
            output = compose(*up, DOCKER_BUILDKIT=int(not build))
            assert "pulling" not in (output.stdout + output.stderr).lower()
            engine.api.tag(name, name, "counted")  # marks the end of the events
            engine.api.remove_image(f"{name}:counted")
            tags = (event["Actor"]["Attributes"]["name"] for event in events)
            return sum(name in tag for tag in takewhile(f"{name}:counted".__ne__, tags))

    try:
        with compose_project(engine, name, compose_commands()[-1]) as compose:
            assert (taggings(compose), taggings(compose)) == (1, 0)
            images = {container.attrs["Image"] for container in compose.containers().values()}
            assert images == {engine.images.get(name).id}
    finally:
        if engine.images.list(name):
            engine.images.remove(name, noprune=True)  # the layers are the next build's cache
