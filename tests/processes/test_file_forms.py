import asyncio

import pytest

from tests.clusters import central_fit, make_cluster, start_all
from tests.readings.forms import FORMS, write_form
from windmesh.base.durations import DAY
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import synthetic_set


@pytest.mark.slow
def test_farms_with_different_kinds_of_file_give_the_model_of_clean_files(tmp_path):
    whole = synthetic_set(len(FORMS), days=92)
    march = int(whole.total().times[0]) + 62 * DAY  # both continents change their clocks
    readings = {farm: series.between(march, None) for farm, series in whole.readings.items()}
    farm_set = FarmSet(whole.sites, readings)
    with make_cluster(tmp_path, farm_set) as local:
        for form, (farm, series) in zip(FORMS, readings.items(), strict=True):
            folder = local.folder / farm
            (folder / "readings.csv").unlink()
            tables = write_form(form, series, folder)
            (folder / "member.toml").write_text(f'version = 1\nname = "{farm}"\n{tables}')
        start_all(local)
        model = asyncio.run(local.client.fit(FitRequest()))
    assert model.samples == 30 * 24
    assert quantile_gap(model, central_fit(farm_set)) < 1e-9
