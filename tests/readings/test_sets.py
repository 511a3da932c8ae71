import numpy as np
import pytest

from windmesh.base.errors import InputError
from windmesh.data.series import Series
from windmesh.data.site import Site
from windmesh.readings.sets import FarmSet, farm_file, read_set, write_set
from windmesh.readings.sites import read_sites

HEAD = "farm,capacity_mw,lat,lon\n"


def farm_set(starts):
    rng = np.random.default_rng(0)
    readings = {
        name: Series(3600 * (470_000 + start + np.arange(5)), rng.uniform(0, 9, (5, 2)))
        for name, start in starts.items()
    }
    return FarmSet(tuple(Site(name, 10.0, 54.5, -3.25) for name in starts), readings, True)


def test_a_set_reads_back_exactly_and_names_stay_text(tmp_path):
    written = farm_set({"=1+1": 0, '<b>"Süd", v1.2': 1, "007": 2})
    write_set(written, tmp_path)
    assert "\n'=1+1," in (tmp_path / "sites.csv").read_text(encoding="utf-8")
    found = read_set(tmp_path)
    assert (found.sites, found.synthetic, found.capacity_mw) == (written.sites, True, 30)
    a, b, c = (series.power for series in written.readings.values())
    np.testing.assert_array_equal(found.total().power, a[2:] + b[1:4] + c[:3])


def test_no_shared_hours():
    with pytest.raises(InputError, match="no hours in common"):
        farm_set({"a": 0, "b": 10}).total()


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}a,1200.5,54.125,-3.25\nb,2,,\n",
        "Our farms\n\nLongitude;Latitude;Capacity (MW);Farm name\n−3,25;54,125;1.200,5; a\n;;2;b\n",
        "Name\tRated power\tLat\tLon\n\tkW\t°\t°\na\t1200500\t54.125\t-3.25\n"
        "b\t2000\nTotal\t1202500\n",
    ],
)
def test_forms_of_sites(write, text):
    assert read_sites(write(text)) == (Site("a", 1200.5, 54.125, -3.25), Site("b", 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEAD, "no farm is listed"),
        ("farm,lat,lon\na,1,2\n", "no columns for the farm and its capacity"),
        (f"{HEAD}a,0,,\n", "line 2: the capacity is not a positive number"),
        (f"{HEAD}a,1,,\nA,2,,\n", "line 3: the farm is listed twice"),
        (f"{HEAD}a,1,54,\n", "`lon` is not a number"),
        (f"{HEAD}a,1,154,3\n", "`lat` is not a number from -90 to 90"),
        (f"{HEAD}a,1,5,54,3\n", "more cells"),
        ("farm;capacity_mw\na;1.200\nb;80\n", "decimal or a thousands mark"),
        (f"{HEAD}Нива,1,,\n".encode("cp1251"), "not UTF-8"),
    ],
)
def test_wrong_sites(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_sites(write(content))


def test_a_farms_file_confirms_the_code_page_of_its_name(write):
    write("", "Süd.csv")
    assert read_sites(write(f"{HEAD}Süd,1,,\n".encode("cp1252")))[0].name == "Süd"


def test_finding_a_farms_file(write, tmp_path):
    path = write("", "North.XLSX")
    assert farm_file(tmp_path, "north") == path
    with pytest.raises(InputError, match=r"no south\.csv"):
        farm_file(tmp_path, "south")
    write("", "North.csv")
    with pytest.raises(InputError, match="Keep only"):
        farm_file(tmp_path, "North")


@pytest.mark.parametrize("name", ["gefcom2014", "rts_gmlc", "perform_ercot"])
def test_screening_takes_nothing_from_the_public_sets(public_data, name):
    import pandas as pd

    folder = public_data / "sets" / name
    found = read_set(folder)
    frames = [pd.read_csv(folder / f"{site.name}.csv", index_col=0) for site in found.sites]
    assert [len(series) for series in found.readings.values()] == [len(f) for f in frames]
    np.testing.assert_allclose(found.total().power, sum(frames).dropna(), rtol=1e-13)
