"""`check --save` writes what a file needs into the member file, once nothing is open."""

import tomllib

import pytest
from click.testing import CliRunner

from windmesh.cluster.member import load_settings
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli

HOURS = [f"14.06.2025;{hour}:00" for hour in (10, 11, 12)]
BERLIN = ["--timezone", "Europe/Berlin"]


def run(*arguments):
    return CliRunner().invoke(cli, [*map(str, arguments)])


@pytest.fixture
def farm(tmp_path):
    write_set(synthetic_set(3, 1), tmp_path / "set")
    assert run("init", tmp_path / "site", "--data", tmp_path / "set").exit_code == 0
    [placeholder] = load_settings(tmp_path / "site/farm-01").sources
    placeholder.path.unlink()
    return tmp_path / "site/farm-01"


def export(path, header, cells):
    path.write_text("\n".join([f"Date;Time;{header}", *(f"{t};{cells}" for t in HOURS), ""]))
    return path


def tables(farm):
    return tomllib.loads((farm / "member.toml").read_text())["data"]


def test_the_placeholder_is_replaced_once_nothing_is_open(farm):
    path = export(farm / "scada.csv", "Output;Forecast", "31200,5;28000")
    member_file = farm / "member.toml"
    member_file.write_text(before := member_file.read_text() + "\n# Ours.\n")
    member_file.chmod(0o640)
    for options, asked in (([], "`unit`"), (["--unit", "kW"], "`stamp`")):
        refused = run("check", path, *BERLIN, *options, "--save", farm)
        assert refused.exit_code == 2 and asked in refused.stderr
        assert member_file.read_text() == before
    saved = run("check", path, *BERLIN, "--unit", "kW", "--stamp", "end", "--save", farm)
    assert saved.exit_code == 0 and [table["path"] for table in tables(farm)] == ["scada.csv"]
    series = read_readings(load_settings(farm).sources, capacity_mw=50).series
    assert series.power.tolist() == [[31.2005, 28]] * 3 and series.times[0] % 86400 == 7 * 3600
    after = member_file.read_text()
    assert after.startswith(before.partition("[[data]]")[0]) and after.endswith("# Ours.\n")
    assert member_file.stat().st_mode & 0o777 == 0o640


def test_a_table_stays_only_if_it_gives_the_other_series(farm, tmp_path):
    meter = export(farm / "meter.csv", "Output (MW)", "3")
    vendor = export(tmp_path / "vendor.csv", "Forecast (MW)", "4")
    both = export(farm / "both.csv", "Output (MW);Forecast (MW)", "3;4")
    for path, expected in (
        (meter, ["meter.csv"]),
        (vendor, ["meter.csv", str(vendor)]),
        (meter, [str(vendor), "meter.csv"]),
        (both, ["both.csv"]),
    ):
        assert run("check", path, *BERLIN, "--stamp", "start", "--save", farm).exit_code == 0
        assert [table["path"] for table in tables(farm)] == expected


def test_settings_that_give_nothing_usable_are_not_saved(farm):
    path = export(farm / "scada.csv", "Output;Forecast", "31200;28000")
    refused = run("check", path, *BERLIN, "--unit", "MW", "--stamp", "end", "--save", farm)
    assert refused.exit_code == 2 and "kW/MW mix-up" in refused.stderr
    assert "no farm" in run("check", path, "--save", farm.parent / "dcc").stderr
