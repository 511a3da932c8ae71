"""JSON records and IEC 62325 market documents."""

import json

import pytest

from windmesh.data.series import iso_time
from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError

TIMES = [f"2025-05-06T0{hour}:00:00Z" for hour in range(3)]
MW = [1.125, 2.25, 4]
RECORDS = [{"time": t, "forecast_mw": mw} for t, mw in zip(TIMES, MW, strict=True)]


def found(readings):
    return iso_time(readings.report.first), readings.report.rows, readings.report.sums


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"ok": True, "result": {"fields": [{"id": "time"}], "records": RECORDS}}),
        json.dumps([{"time": r["time"], "forecast": {"mw": r["forecast_mw"]}} for r in RECORDS]),
        json.dumps(
            [{"time": r["time"], "data": [{"forecast_mw": r["forecast_mw"]}]} for r in RECORDS]
        ),
        json.dumps({"hourly": {"time": TIMES, "forecast_mw": MW}}),
        json.dumps({"columns": ["forecast_mw"], "index": TIMES, "data": [[mw] for mw in MW]}),
        json.dumps({"timezone": "UTC", "rows": RECORDS}).replace(":00Z", ""),
        "\ufeff" + json.dumps([*RECORDS, {"time": TIMES[0], "forecast_mw": None, "note": "x"}]),
    ],
)
def test_json(read, text):
    assert found(read(text.encode())) == (TIMES[0], 3, {"forecast": sum(MW)})


def test_json_runs(read):
    runs = [{"issued": f"2025-05-05T{hour}:00Z", "values": RECORDS} for hour in (12, 18)]
    assert read(json.dumps({"runs": runs})).runs.forecast.tolist() == MW * 2
    assert len(read(json.dumps(runs[0])).runs) == 3


def test_json_with_several_lists(read, refusal):
    text = json.dumps({"north": RECORDS, "south": RECORDS[:2]})
    assert "'north', 'south'. Set `sheet`" in str(refusal(text))
    assert read(text, sheet="south").report.rows == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS)[:-9], "half written"),
        ("[" * 100_000, "half written"),
        ('{"error": "no such site"}', "no list of records"),
        ("[]", "no list of records"),
        ("<html><body>Sign in</body></html>", "HTML"),
        ('<?xml version="1.0"?><rows><row>1</row></rows>', "not an IEC 62325"),
    ],
    ids=range(6),
)
def test_what_holds_no_table(refusal, text, cause):
    assert cause in refusal(text).public


def series(points, kind="B19", curve="A01", unit="MAW", step="PT60M", side="in", hours=(0, 4)):
    start, end = (f"2025-05-06T{hour:02}:00Z" for hour in hours)
    body = "\n".join(
        f"<Point><position>{position}</position><quantity>{mw}</quantity>"
        "<UncertaintyPercentage_Quantity><quantity>99</quantity></UncertaintyPercentage_Quantity>"
        "</Point>"
        for position, mw in points.items()
    )
    return f"""<TimeSeries><{side}BiddingZone_Domain.mRID>Z1</{side}BiddingZone_Domain.mRID>
        <quantity_Measure_Unit.name>{unit}</quantity_Measure_Unit.name><curveType>{curve}</curveType>
        <MktPSRType><psrType>{kind}</psrType></MktPSRType><Period><resolution>{step}</resolution>
        <timeInterval><start>{start}</start><end>{end}</end></timeInterval>{body}</Period>
        </TimeSeries>"""


def document(*all_series, kind="A75", head=""):
    return (
        f'<?xml version="1.0"?>{head}<GL_MarketDocument xmlns="urn:x"><type>{kind}</type>'
        f"<createdDateTime>2025-05-05T16:00:00Z</createdDateTime>{''.join(all_series)}"
        "</GL_MarketDocument>"
    ).encode()


@pytest.mark.parametrize(("curve", "rows", "total"), [("A01", 2, 8.125), ("A03", 4, 16.25)])
def test_a_position_that_is_left_out(read, curve, rows, total):
    readings = read(document(series({1: "1.125", 3: 7}, curve=curve)))
    assert found(readings) == (TIMES[0], rows, {"actual": total}) and readings.runs is None


def test_a_forecast_in_energy_whose_resolution_changes(read):
    hours = series({1: 8000}, curve="A03", unit="KWH", hours=(0, 20))
    quarter = series({1: 2000}, curve="A03", unit="KWH", step="PT15M", hours=(20, 21))
    runs = read(document(hours, quarter, kind="A69"), issued="created").runs
    assert (iso_time(runs.issued[0]), runs.forecast.tolist()) == ("2025-05-05T16:00:00Z", [8] * 21)


def test_wind_is_taken_from_among_other_series(read, refusal):
    onshore, offshore, solar = (
        series({1: mw, 2: mw}, k) for k, mw in (("B19", 1), ("B18", 2), ("B16", 4))
    )
    consumed = series({1: 9}, side="out")
    assert read(document(solar, onshore, consumed)).report.sums == {"actual": 2}
    both = document(solar, onshore, offshore)
    assert "'psrType=B18', 'psrType=B19'" in str(refusal(both))
    assert read(both, where={"psrType": "B18"}).report.sums == {"actual": 4}
    assert read(both, sum_over="psrType").report.sums == {"actual": 6}
    assert "no series of wind" in refusal(document(solar)).public


def test_a_schedule_needs_its_role(read, refusal):
    schedule = document(series({1: 1500, 2: 500}, unit="KWT"), kind="A14")
    assert "'quantity (kW)'" in str(refusal(schedule))
    assert read(schedule, forecast="quantity").report.sums == {"forecast": 2}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (document(series({1: "&mw;"}), head='<!DOCTYPE d [<!ENTITY mw "5">]>'), "DOCTYPE"),
        (document(series({1: "&mw;"})), "damaged"),
        (document(series({1: 1}))[:-30], "half written"),
        (document(series({5: 1})), "outside its period"),
        (document(series({"x": 1})), "can't be read"),
        (document(series({1: 1}, step="P1D")), "resolution"),
        (document(series({1: 1}, curve="A05")), "curve type"),
        (document(series({1: 1}, unit="C62")), "`unit`"),
        (document(), "no series"),
    ],
    ids=range(9),
)
def test_documents_that_are_refused(refusal, data, cause):
    assert cause in refusal(data).public


def test_the_limits_hold_once_unfolded(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 4000)
    for data in (
        document(series({1: 1}, curve="A03", step="PT1S")),
        json.dumps(RECORDS * 400).encode(),
        json.dumps([{"time": TIMES[0], f"key{n}": 1} for n in range(100)]).encode(),
    ):
        with pytest.raises(ReadingsError, match="the limit is"):
            read(data)
