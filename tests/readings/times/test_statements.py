"""What a file says about its times counts, wherever it says it."""

import zoneinfo
from datetime import UTC, datetime, timedelta
from importlib import resources

import pytest
import tzdata

from windmesh.data.series import iso_time
from windmesh.readings.times.zones import named_zone

FIRST = datetime(2024, 7, 15, 4, tzinfo=UTC)
BERLIN = {"timezone": "Europe/Berlin"}


class Shown(datetime):
    """Formats as "ZONE" or "ZONE|FORMAT"."""

    def __format__(self, spec):
        zone, _, form = spec.partition("|")
        local = self.astimezone(zoneinfo.ZoneInfo(zone or "UTC"))
        numbers = {"%N": local.hour + 1, "%P": local.hour * 2 + local.minute // 30 + 1}
        return str(numbers[form]) if form in numbers else local.strftime(form or "%Y-%m-%d %H:%M")


def rows(head, row, minutes=60, count=30, first=FIRST):
    """In `row`, s is the interval's start and e its end."""
    edges = [first + timedelta(minutes=minutes * i) for i in range(count + 1)]
    edges = [Shown.fromtimestamp(edge.timestamp(), UTC) for edge in edges]
    lines = [f"{row.format(s=edges[i], e=edges[i + 1])};{i * 7 % 13}" for i in range(count)]
    return [f"{head};Power MW", *lines]


def assert_right(readings, minutes=60, count=30, first=FIRST):
    last = first + timedelta(minutes=minutes * (count - 1))
    report = readings.report
    assert (report.rows, report.first, report.last) == (count, first.timestamp(), last.timestamp())
    return " ".join(w for w in readings.warnings if "needs both" not in w and "covers" not in w)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("GMTIntervalEnd", "{e}"),
        ("gmtintervalend", "{e}"),
        ("INTERVALENDTIME_GMT", "{e}"),
        ("HourUTC", "{s}"),
        ("Minutes5UTC", "{s}"),
        ("Time (converted to UTC)", "{s}"),
        ("Time UTC (no DST)", "{s}"),
        ("weekend_time_utc", "{s}"),
        ("Time (GMT Standard Time)", "{s:Europe/London}"),
        ("Time (GMT/BST)", "{s:Europe/London}"),
        ("Time Europe/Berlin (UTC+1)", "{s:Europe/Berlin}"),
        ("Date (period end);Time UTC", "{e:|%Y-%m-%d;%H:%M}"),
        ("# Time zone: UTC\nTime", "{s}"),
        ("Time zone;Europe/Berlin\nSite;North\nTime", "{s:Europe/Berlin}"),
        ("All times are UTC and mark the end of each interval\nTime", "{e}"),
        ("Time;Time Zone", "{s:America/New_York};EDT"),
        ("Time;UTC offset", "{s:Europe/Berlin};+02:00"),
        ("Date;von;Zeitzone von;bis;Zeitzone bis", "{s:|%d.%m.%Y;%H:%M};UTC;{e:|%H:%M};UTC"),
        ("Time", "{s:Europe/Berlin} CEST"),
    ],
)
@pytest.mark.parametrize("given", [None, "Asia/Tokyo"])
def test_a_stated_zone_or_end_outranks_the_setting(read, head, row, given):
    warnings = assert_right(read(rows(head, row), timezone=given))
    assert not warnings or (given and "states the zone" in warnings)


def test_a_note_below_the_table_counts(read):
    assert "states the zone" in assert_right(read([*rows("Time", "{s}"), "Times: UTC"], **BERLIN))


def test_an_owner_can_overrule_a_wrong_header(read):
    text = rows("Time UTC", "{s:Europe/Berlin}")
    assert not assert_right(read(text, force_timezone=True, **BERLIN))


@pytest.mark.parametrize(
    "head",
    [
        "Local time (not UTC)",
        "Time GMT or BST",
        "Time (UTC+00:00) Dublin",
        "time_gmt_8",
        "Time UTC+10, no DST",
        "Time zone: UTC\nTime (CET)",
        "Time (W. Europe Standard Time)",
        "outcome_time",
        "Exported 2024-07-20 10:00:00 UTC\nTime",
        "Report created: 20 July 2024, 10.00 (UTC)\nTime",
        "Units: time in UTC, local time in Europe/Berlin\nTime",
        "Time zone: UTC\nLocal time",
    ],
)
def test_a_label_that_only_mentions_utc_is_not_utc(read, refusal, head):
    text = rows(head, "{s:Europe/Berlin}")
    assert "`timezone`" in refusal(text).public
    assert_right(read(text, **BERLIN))


CHICAGO = "America/Chicago"


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Interval;GMTIntervalEnd", "{e:America/Chicago};{e}"),
        ("start_cpt;start_utc", "{s:America/Chicago};{s}"),
        ("STARTTIME_GMT;ENDTIME_GMT", "{s};{e}"),
        ("Start UTC;End (local)", "{s};{e:America/Chicago}"),
    ],
)
@pytest.mark.parametrize("zone", [None, CHICAGO])
def test_the_column_that_states_its_zone_is_used(read, head, row, zone):
    readings = read(rows(head, row), timezone=zone)
    assert_right(readings)
    assert not readings.open_points and readings.report.files[0].interval_seconds == 3600


def test_no_column_vouches_for_another(read, refusal):
    text = rows("Time UTC;Local hour ending", "{e};{e:America/Chicago}")
    assert "`stamp`" in read(text).open_points[0]
    assert_right(read(text, stamp="end"))
    row = "{s:America/Chicago|%F};{s:|%R};{s:America/Chicago|%R}"
    text = rows("Date;Time (UTC);Time (local)", row)
    assert "share one date" in refusal(text, timezone=CHICAGO).public
    assert_right(read(text, timezone=CHICAGO, time="Date + Time (local)"))


def test_the_time_of_logging_is_no_twin_of_a_named_column(read):
    text = rows("Time;Logged UTC", "{s:Europe/Berlin};{s:|%F %H:07}")
    assert_right(read(text, time="Time", **BERLIN))


def test_a_local_issue_time_does_not_take_the_zone_of_the_periods(refusal):
    text = ["issued_ept;time_utc;forecast_mw", "2024-07-14 06:00;2024-07-15 06:00;1"]
    assert "`timezone`" in refusal(text, lead="24h").public


def test_a_start_and_an_end_give_the_length(read):
    text = ["From UTC;To UTC;Energy kWh", "2024-07-15 04:00;2024-07-15 04:15;500"]
    assert read(text).report.sums == {"actual": 2}


def test_an_issue_time_is_not_taken_for_the_period(read, refusal):
    text = rows("forecast_time_utc;timestamp", "2024-07-14 06:00;{s}")
    assert_right(read(text, timezone="UTC"))
    text = rows("forecast_time_utc;timestamp", "{s:|%F} 00:01;{e}")
    assert "when a forecast was made" in refusal(text, timezone="UTC").public


def periods(day, count, name="Period"):
    return [f"Date;{name};Power MW", *(f"2024-06-{day};{n + 1};{n}" for n in range(count))]


def test_only_a_whole_day_gives_the_length_of_numbered_periods(read, refusal):
    assert "`interval_minutes`" in refusal(periods(20, 24), timezone="UTC").public
    report = read(periods(20, 48) + periods(21, 24)[1:], timezone="UTC").report
    assert iso_time(report.last) == "2024-06-21T11:30:00Z"
    assert report.sources[0].interval_minutes == 30


def spring(filler):
    values = [1, 2, 3, 4, *filler, 5, 6]
    cells = [f"2025-03-30 0{i // 2}:{i % 2 * 3}0" for i in range(8)]
    return ["Time;Power MW", *(f"{cell};{mw}" for cell, mw in zip(cells, values, strict=True))]


@pytest.mark.parametrize("filler", [(3, 4), (5, 6), (4, 4), (0, 0)])
def test_copies_in_the_skipped_hour_are_filler(read, filler):
    readings = read(spring(filler), **BERLIN)
    report = readings.report
    assert (iso_time(report.first), iso_time(report.last)) == (
        "2025-03-29T23:00:00Z",
        "2025-03-30T01:30:00Z",
    )
    assert report.sums == {"actual": 21} and "filler" in readings.warnings[1]


def test_other_values_there_need_proof_of_the_zone(read, refusal):
    assert "doesn't exist" in refusal(spring((8, 9)), **BERLIN).public
    autumn = [f"2025-10-26 02:{minute};7" for minute in ("00", "30", "00", "30")]
    assert read(spring((8, 9)) + autumn, **BERLIN).report.sums == {"actual": 21 + 28}


def test_the_zone_rules_are_the_tzdata_packages(starts, tmp_path):
    """The system's folder is made to say that Berlin keeps Tokyo's time."""
    (tmp_path / "Europe").mkdir()
    tokyo = resources.files(tzdata) / "zoneinfo/Asia/Tokyo"
    (tmp_path / "Europe/Berlin").write_bytes(tokyo.read_bytes())
    named_zone.cache_clear()
    zoneinfo.reset_tzpath([str(tmp_path)])
    try:
        assert list(starts(["2024-07-01 12:00"], **BERLIN)) == ["2024-07-01T10:00"]
    finally:
        zoneinfo.reset_tzpath()
