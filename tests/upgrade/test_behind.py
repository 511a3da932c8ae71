"""Who `status` says is behind."""

import pytest

from windmesh.cluster.fleet import Cluster
from windmesh.data.site import Site
from windmesh.status.member import MemberStatus
from windmesh.status.overview import overview, with_hearsay
from windmesh_cli.control_room.status_text import status_text

CLUSTER = Cluster.of(Site(name, 100.0) for name in "abc")


def survey(links=(), **versions):
    answers = dict.fromkeys(CLUSTER.members, "no answer")
    for name, (protocol, software) in versions.items():
        answers[name] = MemberStatus(
            name=name,
            links=links,
            fit=None,
            model=None,
            last_failure="",
            fingerprint=CLUSTER.fingerprint,
            started_at=0,
            software=software,
            protocol=protocol,
        )
    return answers


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ((2, "0.1.0"), (3, "0.2.0")),
        ((3, "0.9.0"), (3, "0.10.0")),
        ((3, "0.3.0rc1"), (3, "0.3.0")),
        ((2, "0.2.0"), (3, "0.2.0")),
        ((3, "home-made"), (3, "0.2.0")),
    ],
)
def test_the_older_member_is_behind_and_nothing_is_said_of_one_that_is_down(older, newer):
    view = overview(CLUSTER, survey(a=older, b=newer))
    assert [member["behind"] for member in view["members"]] == [True, False, None, None, None]


def test_the_text_names_them_by_version():
    answers = survey(a=(2, "0.1.0"), b=(3, "0.2.0"), c=(2, "0.1.0"), dcc=(3, "0.3.0"))
    assert (
        "a, c (windmesh 0.1.0); b (windmesh 0.2.0). Upgrade to 0.3.0, which others run."
        in status_text(CLUSTER, overview(CLUSTER, answers))
    )


@pytest.mark.parametrize("versions", [{}, {"a": (2, "0.1.0"), "b": (2, "0.1.0")}])
def test_among_equals_nobody_is_behind(versions):
    assert "Behind" not in status_text(CLUSTER, overview(CLUSTER, survey(**versions)))


def test_a_member_known_only_from_its_peers_is_not_called_behind():
    _, heard_of, *_ = with_hearsay(CLUSTER, survey(links=("b",), a=(3, "0.2.0")))["members"]
    assert (heard_of["up"], heard_of["behind"], heard_of["protocol"]) == (True, None, None)
