import socket

import pytest

from tests.clusters import eventually, make_cluster
from tests.node.web.pages import fetch
from windmesh.base.errors import InputError
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.ports import free_ports
from windmesh_node.web import assets
from windmesh_node.web.host_names import host_names, is_allowed


def test_only_listed_names_local_names_and_addresses_are_allowed():
    names = host_names("dcc, Wind.Example.org.,")
    for host in ("dcc:8080", "WIND.example.org.", "a.localhost", "[::1]:80", "192.0.2.1"):
        assert is_allowed(host, names)
    for host in ("", "dcc.example.org", "a.wind.example.org", "localhost.example", "xlocalhost"):
        assert not is_allowed(host, names)


@pytest.mark.parametrize("text", ["http://dcc", "dcc:8080", "*", "a b"])
def test_a_name_that_could_never_match_is_refused(text):
    with pytest.raises(InputError, match="no scheme, port or wildcard"):
        host_names(text)


def test_a_node_on_all_interfaces_answers_only_to_its_own_names_and_those_listed(tmp_path):
    with make_cluster(tmp_path, synthetic_set(3, days=1)) as local:
        ports = dict(zip(("dcc", "farm-01"), free_ports(), strict=False))
        local.start("dcc", "--http", f"0.0.0.0:{ports['dcc']}", "--http-names", "wind.example,")
        local.start("farm-01", "--http", f"0.0.0.0:{ports['farm-01']}")

        def answers(name):
            eventually(lambda: "serving the page" in local.log(name))
            hosts = (name, socket.gethostname(), "192.0.2.1", "wind.example", "other.example")
            return [fetch(ports[name], "/", headers={"Host": host}).status for host in hosts]

        assert answers("dcc") == [200, 200, 200, 200, 403]
        assert answers("farm-01") == [200, 200, 200, 403, 403]


def test_a_checkout_with_crlf_gives_the_same_script_hash(tmp_path, monkeypatch):
    expected, page = assets.inline_script_source(), (assets._STATIC / "index.html").read_bytes()
    (tmp_path / "index.html").write_bytes(page.replace(b"\n", b"\r\n"))
    monkeypatch.setattr(assets, "_STATIC", tmp_path)
    assert assets.inline_script_source() == expected
