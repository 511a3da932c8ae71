import numpy as np
import pytest

from tests.planning.totals import library_outlook, totals_at
from windmesh import InputError
from windmesh.planning.day import day_risk
from windmesh.planning.scenarios import Scenarios


def quarter_hours(errors, probability, times=(0, 900, 1800)):
    forecast = np.array([100.0, 110.0, 100.0])
    return Scenarios(np.array(times), 900, forecast, np.array(errors, float), np.array(probability))


PATHS = quarter_hours([[-40, -10, 8], [4, 30, 0], [0, 0, 0]], [0.1, 0.3, 0.6])


def test_a_day_is_covered_only_if_every_period_is():
    assert PATHS.chance_covered(up_mw=20) == pytest.approx(0.9)
    assert PATHS.chance_covered(up_mw=[40, 10, 0]) == pytest.approx(1)
    assert PATHS.chance_covered(down_mw=20) == pytest.approx(0.7)
    assert PATHS.chance_covered(20, 20) == pytest.approx(0.6)


def test_a_reserve_delivers_no_more_than_its_size_for_the_length_of_a_period():
    assert PATHS.upward_energy_mwh().tolist() == [12.5, 0, 0]
    assert PATHS.upward_energy_mwh(20).tolist() == [7.5, 0, 0]
    assert PATHS.downward_energy_mwh(20).tolist() == [2, 6, 0]


def test_ramps_are_of_the_output_and_never_span_a_gap():
    assert PATHS.largest_rise_mw().tolist() == [40, 36, 10]
    assert PATHS.largest_fall_mw().tolist() == [0, 40, 10]
    broken = quarter_hours(PATHS.error_mw, PATHS.probability, times=(0, 900, 7200))
    assert broken.largest_fall_mw().tolist() == [0, 0, 0]


def test_the_days_figures_weigh_each_path():
    risk = day_risk(PATHS, np.full(3, 20.0), np.full(3, 20.0), confidence=0.85)
    assert (risk.start, risk.end) == (0, 2700)
    assert (risk.up_energy_mwh.mean, risk.up_energy_mwh.at_confidence) == (0.75, 0)
    assert risk.largest_rise_mw.at_confidence == 36


def test_reduction_finds_separate_groups_and_their_weights():
    random = np.random.default_rng(0)
    centres = np.repeat([-50.0, 0.0, 80.0], [20, 70, 10])
    paths = quarter_hours(centres[:, None] + random.normal(size=(100, 3)), np.full(100, 0.01))
    kept = paths.reduced(3)
    assert kept.probability == pytest.approx([0.7, 0.2, 0.1])
    assert kept.error_mw.mean(axis=1) == pytest.approx([0, -50, 80], abs=3)
    assert all((row == paths.error_mw).all(axis=1).any() for row in kept.error_mw)


def test_identical_paths_reduce_to_as_many_as_were_asked_for():
    same = quarter_hours(np.zeros((4, 3)), np.full(4, 0.25))
    assert same.reduced(2).probability.tolist() == [0.75, 0.25]
    with pytest.raises(InputError, match="keep from 1 to 4"):
        same.reduced(5)


def test_a_whole_day_is_riskier_than_an_hour_and_safer_than_independent_hours(farms, timed_model):
    outlook = library_outlook(timed_model, totals_at(farms, ahead=24))
    chance = Scenarios.draw(outlook, 2000, 1).chance_covered(outlook.reserves(0.9).up_mw)
    assert 0.9**24 + 0.1 < chance < 0.8
