"""The interval that a row covers, where the plain reading of its time is wrong."""

from datetime import UTC, datetime, timedelta

import pytest

from windmesh.data.series import iso_time

START = datetime(2025, 7, 21, tzinfo=UTC)


def at(minutes, form="%Y-%m-%dT%H:%M:%SZ"):
    return f"{START + timedelta(minutes=minutes):{form}}"


def first(readings):
    return iso_time(readings.report.first)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "lengths",
    [
        [60] * 30 + [15] * 4,
        [60] * 6 + [15] * 40,
        [30] * 8 + [5] * 12 + [60] * 7,
        [15] * 8 + [60] * 7,
    ],
)
def test_energy_where_the_step_changes(read, lengths, stamp):
    lines, minute = ["time,actual_mwh,forecast_mw"], 0
    for length in lengths:
        lines.append(f"{at(minute + length * (stamp == 'end'))},{12 * length / 60},1")
        minute += length
    series = read(lines, stamp=stamp, capacity=12).series
    assert series.actual.tolist() == pytest.approx([12] * (minute // 60))


def test_a_change_of_step_that_is_not_followed_is_refused(refusal):
    lines = [f"2025-07-{d},{n + 1},3" for d, count in ((21, 24), (22, 96)) for n in range(count)]
    assert "seems to change" in refusal(["date,period,actual_mwh", *lines], timezone="UTC").public
    lines = ["time,actual_mwh", *(f"{at(m)},3" for m in (0, 60, 120, 135, 150, 165))]
    assert "closer together" in refusal(lines, interval_minutes=60).public


def test_the_first_shorter_row_does_not_alter_the_hour_before_it(read):
    lines = [f"{at(60 * n)},12,1" for n in range(1, 9)] + [f"{at(495)},3,1"]
    assert read(["end,actual_mwh,forecast_mw", *lines]).series.actual.tolist() == [12] * 8


def test_missing_rows_are_no_longer_step(read):
    minutes = [*range(0, 120, 15), 150, 180, *range(210, 300, 15)]
    readings = read(["time,actual_mwh", *(f"{at(m)},3" for m in minutes)])
    assert readings.report.sums["actual"] == 12 * len(minutes)


def test_a_few_rows_with_another_start_and_end(read):
    spans = [(60 * n, 60) for n in range(50)] + [(3000 + 15 * n, 15) for n in range(4)]
    lines = [f"{at(m)},{at(m + length)},{length / 5},1" for m, length in spans]
    series = read(["start,end,actual_mwh,forecast_mw", *lines], capacity=12).series
    assert series.actual.tolist() == [12] * 51


@pytest.mark.parametrize(
    ("step", "short", "form"),
    [(60, 1 / 60, "%FT%TZ"), (30, 1, "%FT%RZ"), (10, 1 / 60, "%FT%T.999Z"), (5, 1, "%F %R UTC")],
)
@pytest.mark.parametrize("stamp", [None, "end"])
def test_times_at_an_intervals_last_moment(read, step, short, form, stamp):
    lines = [f"{at(step * n - short, form)},{n},1" for n in range(1, 120 // step + 2)]
    readings = read(["time,actual_mw,forecast_mw", *lines], stamp=stamp)
    assert first(readings) == at(0) and readings.series.actual[0] == pytest.approx(
        (60 / step + 1) / 2
    )
    assert bool(readings.open_points) == (stamp is None and short == 1)


@pytest.mark.parametrize(("name", "minutes"), [("EndTime", 30), ("Time", 0)])
def test_unlabelled_utc_beside_local_periods_is_asked_about(read, refusal, name, minutes):
    def lines(offset):
        rows = (
            f"2025-07-21,{n + 1},{at(30 * n + minutes - offset, '%F %R')},{n}" for n in range(48)
        )
        return [f"Date,Period,{name},actual_mw", *rows]

    assert "`time`" in refusal(lines(120), timezone="Europe/Oslo").public
    by_period = read(lines(120), timezone="Europe/Oslo", time="Date+Period", interval_minutes=30)
    assert first(by_period) == first(read(lines(120), timezone="UTC", time=name)) == at(-120)


@pytest.mark.parametrize("minutes", [[30, 60, 90, 120], [30, 60, 90, 120, 133]])
def test_an_exports_start_and_stop_on_every_row(read, minutes):
    lines = [f"{at(0)},{at(minutes[-1])},{at(m)},{n},1" for n, m in enumerate(minutes)]
    readings = read(["_start,_stop,_time,actual_mw,forecast_mw", *lines])
    assert (first(readings), readings.series.actual.tolist()) == (at(0), [0.5, 2.5])
    assert "taken as ends" in readings.open_points[0]


@pytest.mark.parametrize("zeros", [0, 3, 6, 9])
def test_unix_time_in_any_unit(read, zeros):
    lines = [f"{(int(START.timestamp()) + 3600 * n) * 10**zeros},{n or ''}" for n in range(3)]
    assert first(read(["time,actual_mw", *lines])) == at(0)


@pytest.mark.parametrize(
    ("name", "leads", "minutes"),
    [
        ("hors", [1, 2, 3], 60),
        ("horizon", [60, 75, 90], 15),
        ("Lead (min)", [60, 70, 80], None),
        ("horizon", [4, 5, 6], 15),
    ],
)
def test_leads_after_an_issue_time(read, refusal, name, leads, minutes):
    lines = [f"date,{name},forecast_mw", *(f"2025072100,{lead},5" for lead in leads)]
    readings = read(lines, issued="date", timezone="UTC", interval_minutes=minutes)
    assert (first(readings), readings.report.rows) == (at(60), 3)
    if minutes:
        assert "states no unit" in refusal(lines, issued="date", timezone="UTC").public


@pytest.mark.parametrize(
    ("form", "time", "order"),
    [
        ("%m %d %Y %H %M", "1+2+3+4+5", "mdy"),
        ("%Y %m %d %H %M %S", "1+2+3+4+5+6", None),
        ("%d %m %y %H:%M", "1+2+3+4", "dmy"),
        ("%Y %m %d %H", "1+2+3+4", None),
    ],
)
def test_parts_of_a_time_with_no_header(read, refusal, form, time, order):
    lines = [f"{at(60 * n, form)} 1.5".replace(" ", "\t") for n in range(30)]
    settings = {"time": time, "timezone": "UTC", "actual": str(time.count("+") + 2), "unit": "MW"}
    readings = read(lines, date_order=order, **settings)
    assert (first(readings), iso_time(readings.report.last)) == (at(0), at(29 * 60))
    if order:
        assert "`date_order`" in refusal(lines, **settings).public


def test_trading_periods_across(read):
    lines = [["Date", *(f"TP{n}" for n in range(1, 51))], ["2025-07-21", *["2"] * 48, "", ""]]
    readings = read([*map(",".join, lines)], timezone="UTC", actual="value", unit="MWh")
    assert (first(readings), readings.report.sums) == (at(0), {"actual": 48 * 4})


def test_days_across_of_which_the_first_begins_late(read):
    lines = ["C,Wind forecast", "H,,Hour Ending,21.07.2025,22.07.2025"]
    lines += [f"D,,{hour},{'2' * (hour > 20)},3" for hour in range(1, 25)]
    readings = read([*lines, "T,24 lines"], timezone="UTC", unit="MW")
    assert (first(readings), readings.report.sums) == (at(20 * 60), {"forecast": 4 * 2 + 24 * 3})
