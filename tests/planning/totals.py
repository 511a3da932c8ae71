"""A model fitted with times, and totals whose last periods have no actual yet."""

import numpy as np
import pytest

import windmesh
from windmesh.data.series import Series

NOW = 720  # the first row with no actual


@pytest.fixture(scope="session")
def timed_model(farms):
    total = farms.total()
    times = total.times[:NOW].astype("datetime64[s]")
    return windmesh.fit(total.actual[:NOW], total.forecast[:NOW], farms.capacity_mw, times=times)


def totals_at(farms, now=NOW, ahead=36):
    total = farms.total()
    power = total.power[now - 72 : now + ahead].copy()
    power[72:, 0] = np.nan
    return Series(total.times[now - 72 : now + ahead], power)


def library_outlook(model, totals):
    return model.outlook(totals.times.astype("datetime64[s]"), totals.forecast, totals.actual)
