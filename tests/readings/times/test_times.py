import pytest

UTC = {"timezone": "UTC"}
BERLIN = {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-25T14:00:00Z",
        "2024-03-25t14:00z",
        "2024-03-25 14:00:00.000",
        "2024-03-25 13:59:59.999999",
        "2024-03-25T19:30:00+05:30",
        "2024-03-25 10:00:00-0400",
        "2024-03-25 10:00-04:00",
        "2024-03-25 15:00 UTC+1",
        "2024-03-25 14:00:00 UTC",
        "2024-03-25T15:00:00+01:00[Europe/Berlin]",
        "2024/3/25 14:00",
        "2024-03-25T14",
        "20240325T140000Z",
        "202403251400",
        "2024032514",
        "20240325 14:00",
        "25.03.2024 14:00",
        "25.03.2024 14.00",
        "25/03/2024 2:00:00 p. m.",
        "2024年3月25日 14时00分",
        "25/3/2024, 14:00",
        "25 03 2024 14:00",
        "3/25/2024 2:00 PM",
        "3/25/2024 2:00:00 p.m.",
        "25 March 2024 14:00",
        "25-Mar-24 14:00",
        "25MAR2024:14:00:00",
        "25. März 2024 14:00 Uhr",
        "25 mars 2024 14h00",
        "Mar 25, 2024 2 pm",
        "Monday, March 25th, 2024 14:00",
        "Mon, 25 Mar 2024 14:00:00 GMT",
        "2024年3月25日 14:00",
        "2024-03-25 14:00-15:00",
        "25.03.2024 14:00 - 25.03.2024 15:00",
        "25/03/2024 14:00:00 - 25/03/2024 15:00:00",
        "2024-03-25T14:00Z/2024-03-25T15:00Z",
        "1711375200",
        "1711375200000",
        "45376,58333",
    ],
)
def test_ways_to_write_a_time(starts, cell):
    assert starts([cell], **UTC) == {"2024-03-25T14:00": 0}


def test_noon_and_midnight_on_a_twelve_hour_clock(starts):
    found = starts(["3/25/2024 12:00 AM", "3/25/2024 12:00 PM"], **UTC)
    assert list(found) == ["2024-03-25T00:00", "2024-03-25T12:00"]


def test_a_date_alone_among_times_is_midnight(starts):
    assert "2024-03-26T00:00" in starts(["2024-03-25 23:00", "2024-03-26"], **UTC)


def test_an_open_order_of_day_and_month_is_asked_for(refusal, starts):
    error = refusal("time,actual_mw\n01/02/2024 05:00,1\n02/02/2024 05:00,2\n", **UTC)
    assert "line 2" in error.public and "`date_order`" in error.public
    assert list(starts(["01/02/2024 05:00"], date_order="mdy", **UTC)) == ["2024-01-02T05:00"]
    assert list(starts(["01/02/2024 05:00"], date_order="dmy", **UTC)) == ["2024-02-01T05:00"]


def test_two_digit_years_are_not_taken_for_days(starts):
    assert min(starts(["24-03-25 01:00", "24-03-26 01:00"], **UTC)) == "2024-03-25T01:00"
    assert min(starts(["25-03-24 01:00", "26-03-24 01:00"], **UTC)) == "2024-03-25T01:00"


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["2024-02-28 01:00", "2024-02-30 01:00"], "no such date"),
        (["1900-01-01 00:00", "2024-02-28 01:00"], "year 1900 is not between 1970 and 2199"),
        (["13/01/2024 01:00", "01/14/2024 01:00"], "no such date in the order"),
        (["2024-01-03 01:00", "2024-12-03 01:00", "13/03/2024 01:00"], "swapped day and month"),
        (["2024-03-01 01:00", "2024-03-01 25:00", "2024-03-01 03:00"], "time can't be read"),
        (["2024-03-01", "2024-03-02"], "no times of day"),
    ],
)
def test_wrong_times_are_refused(refusal, cells, cause):
    assert cause in refusal(["time,actual_mw", *(f"{c},1" for c in cells)], **UTC).public


@pytest.mark.parametrize("header", ["time", "time (UTC+01:00)", "time CET"])
def test_a_zone_is_never_guessed(refusal, header):
    assert "`timezone`" in refusal([f"{header},actual_mw", "2024-03-01 00:00,1"]).public


@pytest.mark.parametrize(
    ("header", "zone", "hour"),
    [
        ("timestamp_utc", None, 12),
        ("MTU (CET/CEST)", None, 10),
        ("time", "europe/berlin", 10),
        ("time", "+01:00", 11),
        ("time", "UTC-5", 17),
    ],
)
def test_zones(starts, header, zone, hour):
    assert list(starts(["2024-07-01 12:00"], header, timezone=zone)) == [f"2024-07-01T{hour}:00"]


@pytest.mark.parametrize("zone", ["Europe/Berln", "Europe", "../x"])
def test_an_unknown_zone(refusal, zone):
    assert "no time zone called" in str(refusal("t,actual\n2024-07-01 12:00,1\n", timezone=zone))


AUTUMN = ["2023-10-28T23:00", *(f"2023-10-29T0{hour}:00" for hour in range(3))]
SPRING = ["2023-03-25T23:00", *(f"2023-03-26T0{hour}:00" for hour in range(3))]


@pytest.mark.parametrize(
    ("day", "hours", "stamp", "expected"),
    [
        ("10-29", "1 2 2 3", "start", AUTUMN),
        ("10-29", "2 2 3 4", "end", AUTUMN),
        ("10-29", "2 3 3 4", "end", AUTUMN),
        ("03-26", "0 1 3 4", "start", SPRING),
        ("03-26", "1 3 4 5", "end", SPRING),
        ("03-26", "1 2 4 5", "end", SPRING),
    ],
)
def test_clock_changes(starts, day, hours, stamp, expected):
    cells = [f"2023-{day} 0{hour}:00" for hour in hours.split()]
    assert starts(cells, stamp=stamp, **BERLIN) == dict(zip(expected, range(4), strict=True))
    assert list(starts(cells[::-1], stamp=stamp, **BERLIN).values()) == [3, 2, 1, 0]


def test_an_interleaved_repeated_hour(starts):
    cells = [f"2023-10-29 02:{minute}" for minute in ("00", "00", "30", "30")]
    assert starts(cells, **BERLIN) == {AUTUMN[1]: 1, AUTUMN[2]: 2}


@pytest.mark.parametrize("hours", ["1 2 3", "2 3 1 2"])
def test_a_repeated_hour_that_cannot_be_placed_is_left_out(read, hours):
    rows = [f"2023-10-29 0{hour}:00,{n},1" for n, hour in enumerate(hours.split())]
    readings = read(["time,actual_mw,forecast_mw", *rows], **BERLIN)
    assert len(readings.series) == 2
    assert "the clocks went back" in readings.warnings[0]


def test_a_reading_in_the_skipped_hour_shows_that_the_zone_is_wrong(read, refusal):
    text = "time,actual_mw\n2023-03-26 01:00,1\n2023-03-26 02:00,{}\n2023-03-26 03:00,1\n"
    assert "line 3: this time doesn't exist" in refusal(text.format(5), **BERLIN).public
    assert read(text.format(""), **BERLIN).report.rows == 2


@pytest.mark.parametrize("last", ["24:00", "00:00"])
def test_a_day_that_runs_from_one_to_midnight_is_stamped_at_the_end(starts, last):
    cells = [f"2024-03-25;{hour:02}:00" for hour in range(1, 24)] + [f"2024-03-25;{last}"]
    assert starts(cells, "date;time", **UTC) == {f"2024-03-25T{h:02}:00": h for h in range(24)}


@pytest.mark.parametrize(
    ("name", "day", "numbers"),
    [
        ("Hour", "07-01", range(24)),
        ("Hour", "07-01", range(1, 25)),
        ("Period", "07-01", range(1, 25)),
        ("Hour", "10-29", range(1, 26)),
        ("Hour", "03-26", range(1, 24)),
        ("Period", "03-26", range(1, 24)),
        ("Hour Ending", "10-29", [1, 2, 3, *range(3, 25)]),
        ("Hour Ending", "03-26", [1, 2, *range(4, 25)]),
    ],
)
def test_numbered_hours_fill_the_local_day(starts, name, day, numbers):
    stamp = "end" if len(numbers) == 23 else None
    settings = BERLIN | {"stamp": stamp, "interval_minutes": 60 if name == "Period" else None}
    found = starts([f"2023-{day};{n}" for n in numbers], f"Date;{name}", **settings)
    assert list(found.values()) == list(range(len(numbers)))
    assert min(found)[11:] == ("23:00" if day == "03-26" else "22:00")
    assert max(found)[11:] == ("22:00" if day == "10-29" else "21:00")


@pytest.mark.parametrize(("name", "asked"), [("Hour", "`stamp`"), ("Period", "`interval_minutes`")])
def test_numbers_for_part_of_a_day_are_ambiguous(refusal, name, asked):
    text = f"Date,{name},actual_mw\n2024-03-25,3,1\n2024-03-25,4,1\n"
    assert asked in refusal(text, **UTC).public


def test_time_in_five_columns(starts):
    cells = ["2024;3;25;14;0", "2024;3;25;14;30"]
    assert starts(cells, "Year;Month;Day;Hour;Minute", **UTC) == {"2024-03-25T14:00": 0.5}


@pytest.mark.parametrize("header", ["Start;End", "time;issued at", "UTC time;Local time"])
def test_the_first_of_two_time_columns_is_meant(starts, header):
    assert list(starts(["2024-03-25 14:00;2024-03-25 15:00"], header, **UTC)) == [
        "2024-03-25T14:00"
    ]


def test_two_time_columns_that_differ_are_asked_about(refusal, starts):
    cell = "2024-03-25 14:00;2024-03-25 15:00"
    assert "`time`" in refusal(["a;b;actual", f"{cell};1"], **UTC).public
    assert list(starts([cell], "a;b", time="b", **UTC)) == ["2024-03-25T15:00"]
