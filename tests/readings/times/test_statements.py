"""What a file says about its times counts, wherever it says it."""

import zoneinfo
from datetime import UTC, datetime, timedelta
from importlib import resources

import pytest
import tzdata

from windmesh.data.series import iso_time
from windmesh.readings.times.rules import zone_rules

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
        ("Time UTC+10, no DST", "{s:Australia/Brisbane}"),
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


@pytest.mark.parametrize(
    ("head", "zone", "warns"),
    [
        ("Time CET", "UTC", True),
        ("Time CET", "Europe/Berlin", False),
        ("Time (EST)", "America/New_York", True),
        ("Time (UTC+1)", "Europe/Berlin", True),
        ("Time (UTC+2)", "Europe/Berlin", False),
    ],
)
def test_a_loose_label_checks_the_setting(read, head, zone, warns):
    warnings = assert_right(read(rows(head, f"{{s:{zone}}}"), timezone=zone))
    assert ("suggests another offset" in warnings) == warns


CHICAGO = "America/Chicago"


@pytest.mark.parametrize(
    ("head", "row", "named"),
    [
        ("Interval;GMTIntervalEnd", "{e:America/Chicago};{e}", "Interval"),
        ("Interval;GMTIntervalEnd", "{s:America/Chicago};{e}", "Interval"),
        ("start_utc;start_cpt", "{s};{s:America/Chicago}", "start_cpt"),
        ("STARTTIME_GMT;ENDTIME_GMT", "{s};{e}", "ENDTIME_GMT"),
        ("Time UTC;Local hour ending", "{e};{e:America/Chicago}", None),
        (
            "Date;Time (UTC);Time (local)",
            "{s:America/Chicago|%F};{s:|%R};{s:America/Chicago|%R}",
            None,
        ),
        (
            "UTC time;Date;Hour;Local time",
            "{e};{s:America/Chicago|%F};{s:America/Chicago|%N};{e:America/Chicago}",
            None,
        ),
    ],
)
@pytest.mark.parametrize("zone", [None, CHICAGO])
def test_time_columns_settle_each_other(read, head, row, named, zone):
    for time in {None, named}:
        assert "don't show" not in assert_right(read(rows(head, row), timezone=zone, time=time))


def test_period_numbers_show_that_a_time_is_an_end(read):
    row = "{e:|%F;%R};{s:Europe/London|%F};{s:Europe/London|%P}"
    text = rows("DATE_GMT;TIME_GMT;SETTLEMENT_DATE;SETTLEMENT_PERIOD", row, 30, 100)
    assert not assert_right(read(text, timezone="Europe/London"), 30, 100)
    assert "taken as ends" in assert_right(read(text), 30, 100)


def test_a_second_column_settles_the_order_of_day_and_month(read):
    first = datetime(2024, 7, 5, tzinfo=UTC)
    row = "{s:|%m/%d/%Y %R};{s:America/Chicago|%m/%d/%Y %R}"
    assert_right(read(rows("Time UTC;Local time", row, first=first)), first=first)


def test_a_setting_that_the_utc_column_contradicts_is_warned_of(read):
    text = rows("Time UTC;Local time", "{s};{s:America/Chicago}")
    assert "don't show the same times" in assert_right(read(text, **BERLIN))


def test_the_time_of_logging_is_no_twin_of_a_named_column(read):
    text = rows("Time;Logged UTC", "{s:Europe/Berlin};{s:|%F %H:07}")
    assert_right(read(text, time="Time", **BERLIN))


def test_a_local_issue_time_does_not_take_the_zone_of_the_periods(refusal):
    text = ["issued_ept;time_utc;forecast_mw", "2024-07-14 06:00;2024-07-15 06:00;1"]
    assert "`timezone`" in refusal(text, lead="24h").public


def test_a_start_and_an_end_give_the_length(read):
    text = ["From UTC;To UTC;Energy kWh", "2024-07-15 04:00;2024-07-15 04:15;500"]
    assert read(text).report.sums == {"actual": 2}


def test_an_issue_time_is_not_taken_for_the_period(refusal):
    text = rows("forecast_time_utc;timestamp", "2024-07-14 06:00;{s}")
    assert "when a forecast was made" in refusal(text, timezone="UTC").public


@pytest.mark.parametrize(("minutes", "count"), [(10, 12), (60, 48)])
def test_rows_that_look_stamped_at_their_end(read, minutes, count):
    first = datetime(2024, 7, 15, tzinfo=UTC)
    ends, starts = (rows("Time UTC", row, minutes, count, first) for row in ("{e}", "{s}"))
    assert any("look like the ends" in warning for warning in read(ends).warnings)
    assert not assert_right(read(ends, stamp="end"), minutes, count, first)
    assert not assert_right(read(starts), minutes, count, first)


def periods(day, count, name="Period"):
    return [f"Date;{name};Power MW", *(f"2024-06-{day};{n + 1};{n}" for n in range(count))]


def test_one_day_of_numbered_periods_could_be_of_two_lengths(read, refusal):
    assert any("part of a day" in w for w in read(periods(20, 24), timezone="UTC").warnings)
    text = periods(20, 24, "Settlement Period")
    assert "`interval_minutes`" in refusal(text, timezone="UTC").public
    assert len(read(periods(20, 24) + periods(21, 3)[1:], timezone="UTC").warnings) == 1


def test_yesterdays_file_gives_the_length_of_todays_periods(write, read_path):
    write(periods(20, 48), "days/20.csv")
    report = read_path(write(periods(21, 24), "days/21.csv").parent, timezone="UTC").report
    assert iso_time(report.last) == "2024-06-21T11:30:00Z"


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


def test_a_fixed_offset_on_a_local_file_is_warned_of(read):
    first = datetime(2025, 3, 29, 12, tzinfo=UTC)
    local, fixed = (rows("Time", f"{{s:{z}}}", first=first) for z in ("Europe/Paris", "Etc/GMT-1"))
    assert any("may be in local time" in w for w in read(local, timezone="+01:00").warnings)
    assert not assert_right(read(fixed, timezone="+01:00"), first=first)


@pytest.mark.parametrize(("version", "hour"), [("2001a", 10), ("2999a", 3), (None, 10)])
def test_the_newer_zone_rules_are_used(starts, tmp_path, monkeypatch, version, hour):
    """The system's folder is made to say that Berlin keeps Tokyo's time."""
    (tmp_path / "Europe").mkdir()
    tokyo = resources.files(tzdata) / "zoneinfo/Asia/Tokyo"
    (tmp_path / "Europe/Berlin").write_bytes(tokyo.read_bytes())
    if version:
        (tmp_path / "tzdata.zi").write_text(f"# version {version}\n")
    monkeypatch.setattr(zoneinfo, "TZPATH", (str(tmp_path),))
    assert list(starts(["2024-07-01 12:00"], **BERLIN)) == [f"2024-07-01T{hour:02}:00"]
    assert str(zone_rules()).startswith(version if hour == 3 else tzdata.IANA_VERSION)
