import csv
from dataclasses import replace

from tests.owner.sites import Site, run
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import synthetic_set


def test_a_farm_called_like_a_formula_stays_text_in_the_receipt(tmp_path):
    plain = synthetic_set(4, days=2)
    sites = (replace(plain.sites[0], name="=1+1"), *plain.sites[1:])
    readings = dict(zip((site.name for site in sites), plain.readings.values(), strict=True))
    site = Site(tmp_path, FarmSet(sites, readings, synthetic=True))
    site.fit()
    text = run("report", site.folder / "farm-02", "--released", "--csv").stdout
    farms = {row["farms"] for row in csv.DictReader(text.splitlines())}
    assert farms == {"'=1+1;farm-02;farm-03;farm-04"}
