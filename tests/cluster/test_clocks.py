import pytest

from windmesh.cluster.clocks import describe_lead, own_lead

YEAR = 365 * 86400


@pytest.mark.parametrize(
    ("leads", "ours"),
    [
        ([YEAR], None),
        ([0, YEAR], 0),
        ([-YEAR, 2, YEAR], 0),
        ([290, 299], 0),
        ([YEAR, YEAR], -YEAR),
        ([-400, -400, YEAR], 400),
    ],
)
def test_our_clock_is_wrong_only_if_most_others_say_so(leads, ours):
    assert own_lead(leads) == ours


def test_a_lead_is_told_in_a_fitting_unit():
    assert describe_lead(YEAR) == "365 days ahead of"
    assert describe_lead(-3600) == "60 minutes behind"
