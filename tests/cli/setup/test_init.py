import re
import shutil
import time

import pytest

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import load_member
from windmesh_cli.setup import member_folder, provision
from windmesh_cli.setup.credentials import load_authority

FIFTH_FARM = '\n[[farm]]\nname = "new"\naddress = "127.0.0.1:7500"\ncapacity_mw = 9\n'


def edit(path, old, new):
    path.write_text(re.sub(old, new, path.read_text(encoding="utf-8")), encoding="utf-8")


def test_each_folder_stands_alone_with_only_its_own_key_and_data(site, small_set, contents):
    cluster = load_member(site / "operator").cluster
    assert not cluster.synthetic
    for port, name in enumerate(cluster.members, start=7400):
        folder = (site / name).rename(site.parent / f"moved-{port}")
        member = load_member(folder)
        assert (member.name, member.listen, member.cluster) == (name, f"127.0.0.1:{port}", cluster)
        assert not member.allow_paper
        keys = [path for path, data in contents(folder).items() if b"PRIVATE KEY" in data]
        assert keys == [folder / "key.pem"]
        assert keys[0].stat().st_mode & 0o777 == 0o600
        assert [source.path for source in member.sources] == list(folder.glob("*.csv"))
        if member.role is Role.FARM:
            assert member.sources[0].path.read_bytes() == (small_set / f"{name}.csv").read_bytes()
    assert (site / "authority/authority-key.pem").stat().st_mode & 0o777 == 0o600


def test_the_default_is_ten_farms_marked_as_synthetic(tmp_path, run):
    assert "10 synthetic farms" in run("init", tmp_path)
    cluster = load_member(tmp_path / "farm-10").cluster
    assert cluster.synthetic
    assert len(set(cluster.addresses.values())) == 12


def test_a_second_run_changes_nothing(site, small_set, run, contents):
    edit(site / "farm-01/member.toml", "allow_paper = false", "allow_paper = true")
    (site / "farm-01/state/store").write_text("state")
    (site / "farm-02/readings.csv").write_text("newer")
    before = contents(site)
    run("init", site, "--data", small_set, "--port", 9000)
    run("init", site)
    assert contents(site) == before


def test_adding_a_farm_changes_only_the_unedited_cluster_files(site, run, contents):
    edit(site / "farm-02/cluster.toml", '"4s"', '"9s"')
    edit(site / "cluster.toml", r"\Z", FIFTH_FARM)
    before = contents(site)
    assert f"Kept {site}/farm-02/cluster.toml" in run("init", site)
    changed = {path for path, data in before.items() if path.read_bytes() != data}
    assert {path.name for path in changed} == {"cluster.toml"}
    assert site / "farm-02/cluster.toml" not in changed
    new, old = load_member(site / "new"), load_member(site / "farm-01")
    assert (new.cluster, new.identity.authority_pem) == (old.cluster, old.identity.authority_pem)


@pytest.mark.parametrize("writes", range(1, 10))
def test_an_interrupted_run_is_completed_by_the_next(tmp_path, small_set, monkeypatch, writes):
    real, left = provision.write_file, iter(range(writes))

    def write_file(*arguments, **options):
        if next(left, None) is None:
            raise KeyboardInterrupt
        real(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for module in (provision, member_folder):
            patch.setattr(module, "write_file", write_file)
        provision.create_cluster(tmp_path / "site", small_set)
    cluster = provision.create_cluster(tmp_path / "site", small_set)
    for farm in cluster.farms:
        assert load_member(tmp_path / "site" / farm).sources[0].path.is_file()


def test_a_lost_authority_is_not_replaced(site, run):
    shutil.rmtree(site / "authority")
    assert "authority-key.pem is missing" in run("init", site, code=2)
    assert not (site / "authority").exists()


def test_another_set_does_not_mix_into_a_cluster(site, small_set, run, contents):
    before = contents(site)
    edit(small_set / "sites.csv", "farm-04", "other")
    (small_set / "farm-04.csv").rename(small_set / "other.csv")
    assert "already holds a cluster" in run("init", site, "--data", small_set, code=2)
    assert contents(site) == before


def test_a_name_with_markup_is_quoted_in_the_service_file(tmp_path, small_set, run):
    name = "<img src=x onerror=alert(1)> $HOME %n [a]"
    edit(small_set / "sites.csv", "farm-04", name)
    (small_set / "farm-04.csv").rename(small_set / f"{name}.csv")
    run("init", tmp_path / "site", "--data", small_set)
    member = load_member(tmp_path / "site" / name)
    assert member.identity.name == name
    (unit,) = member.folder.glob("*.service")
    assert not set("<$% ") & set(unit.name)
    assert 'node "/srv/windmesh/<img src=x onerror=alert(1)> $$HOME %%n [a]"\n' in unit.read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("sites.csv", "farm-04", "absent", "absent.csv"),
        ("sites.csv", "farm-0[34].*\n", "", "at least 3 farms"),
        ("sites.csv", "farm-04", "farm-03", "farm-03"),
        ("farm-02.csv", ",[^,\n]*\n", "\n", "forecast"),
        ("farm-02.csv", "2025-", "2019-", "no hours in common"),
    ],
)
def test_a_bad_set_is_refused_before_anything_is_written(
    tmp_path, small_set, run, file, old, new, message
):
    edit(small_set / file, old, new)
    assert message in run("init", tmp_path / "site", "--data", small_set, code=2)
    assert not (tmp_path / "site").exists()


def test_too_few_ports(tmp_path, small_set, run):
    assert "lower port" in run("init", tmp_path / "x", "--data", small_set, "--port", 65534, code=2)


def test_listening_is_separate_from_the_advertised_address(site):
    edit(site / "dcc/cluster.toml", "127.0.0.1:7404", "dcc.example.org:7404")
    assert load_member(site / "dcc").listen == "[::]:7404"
    edit(site / "dcc/member.toml", "# listen = .*", 'listen = "[::1]:9"')
    assert load_member(site / "dcc").listen == "[::1]:9"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("member.toml", "farm-01", "farm-1", "not in cluster.toml. Did you mean 'farm-01'"),
        ("member.toml", "farm-01", "farm-02", "certificate is that of farm-01"),
        ("member.toml", "allow_paper", "alow_paper", "Did you mean 'allow_paper'"),
        ("member.toml", "= false", '= "false"', "true or false"),
        ("member.toml", r"(?s)\[\[data.*", "", "needs a"),
        ("key.pem", "\n.*\n", "\n", "key is damaged"),
        ("certificate.pem", "\n.*\n", "\n", "certificate is damaged"),
    ],
)
def test_a_broken_member_folder_is_explained(site, file, old, new, message):
    edit(site / "farm-01" / file, old, new)
    with pytest.raises(InputError, match=message):
        load_member(site / "farm-01")


def test_other_folders_are_explained(site):
    with pytest.raises(InputError, match=r"several members.*operator"):
        load_member(site)
    with pytest.raises(InputError, match="no such folder"):
        load_member(site / "farm-99")


def test_renewing_an_expired_certificate_keeps_every_key(site, run, contents):
    authority = load_authority(site / "authority")
    expired = authority.identity("dcc", Role.DCC, expires_at=time.time() - 60)
    (site / "dcc/key.pem").write_bytes(expired.key_pem)
    (site / "dcc/certificate.pem").write_bytes(expired.certificate_pem)
    with pytest.raises(InputError, match="expired at"):
        load_member(site / "dcc")

    edit(site / "cluster.toml", r'\[\[farm]]\nname = "farm-04"[^[]*', "")
    assert "no longer lists it" in run("init", site)
    before = contents(site)
    run("cert", "renew", site, "--days", 10)
    days_left = (load_member(site / "dcc").identity.expires_at - time.time()) / 86400
    assert days_left == pytest.approx(10, abs=0.01)
    changed = {path.name for path, data in before.items() if path.read_bytes() != data}
    assert changed == {"certificate.pem"}


def test_the_signer_refuses_other_names_and_other_files(site, run, tmp_path):
    run("cert", "request", site / "farm-01")
    request, out = site / "farm-01/request.pem", tmp_path / "out.pem"
    for name, file, message in [
        ("coordinator", request, "asks for the name 'farm-01'"),
        ("stranger", request, "not a member"),
        ("farm-01", site / "farm-01/key.pem", "not a signing request"),
    ]:
        assert message in run("cert", "sign", site, name, file, "--out", out, code=2)
    assert not out.exists()
    key = site / "farm-01/key.pem"
    assert "not a cert" in run("cert", "sign", site, "farm-01", request, "--out", key, code=2)


def test_a_wrong_certificate_is_not_installed(site, run, contents):
    before = contents(site)
    output = run("cert", "install", site / "farm-01", site / "farm-02/certificate.pem", code=2)
    assert "another key" in output
    assert contents(site) == before


def test_farms_can_be_given_no_inbound_port(tmp_path, small_set, run):
    init = "init", tmp_path / "site", "--data", small_set
    three = [word for n in "123" for word in ("--no-inbound", f"farm-0{n}")]
    assert "Only farm-04 can be dialled" in run(*init, *three, code=2)
    assert "Did you mean" in run(*init, "--no-inbound", "farm-1", code=2)
    assert not (tmp_path / "site").exists()
    for _ in range(2):
        assert run(*init, *three[:4]).count("no inbound port") == 2
    assert load_member(tmp_path / "site/dcc").cluster.outbound_only == {"farm-01", "farm-02"}
    assert "Write `inbound = false`" in run(*init, "--no-inbound", "farm-04", code=2)


@pytest.mark.parametrize(
    ("address", "listen"),
    [("", "127.0.0.1:7400"), ('address = "192.0.2.9:7500"', "127.0.0.1:7500")],
)
def test_a_farm_with_no_inbound_port_listens_on_loopback_alone(site, run, address, listen):
    farm = f'\n[[farm]]\nname = "new"\ninbound = false\ncapacity_mw = 9\n{address}\n'
    edit(site / "cluster.toml", r"\Z", farm)
    run("init", site)
    assert load_member(site / "new").listen == listen
